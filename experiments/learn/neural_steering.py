"""Train a small network to steer: `python experiments/learn/neural_steering.py`.

The network sees the orbit and points the engine. It is trained through the propagator to take any
of a family of orbits to one circle, and is then tried on orbits that it has not seen.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxosc as jo

RADIUS, DURATION = 42164.0, 3 * 86400.0
MASS, ENGINE = 1000.0, jo.Engine(thrust=0.5, isp=2000.0)
SPREAD = 0.02  # of the starts about the circle, in p / RADIUS and in e


def errors(elements):
    """The distance from the circle, in numbers of size 1."""
    return jnp.stack([elements.p / RADIUS - 1, elements.f, elements.g], axis=-1) / SPREAD


class Pilot(eqx.Module):
    """Any callable of (t, state) that gives S, T, W in newtons is a thrust."""

    network: eqx.nn.MLP

    def __call__(self, t, state):
        # Turned to the spacecraft's longitude, the errors need no other input beside them.
        p, f, g = errors(state.elements)
        sine, cosine = jnp.sin(state.longitude), jnp.cos(state.longitude)
        wish = self.network(jnp.stack([p, f * cosine + g * sine, f * sine - g * cosine]))
        # A smooth limit on the size keeps the gradient alive, and the integrator's steps long.
        return ENGINE.thrust * jnp.append(wish / jnp.sqrt(1 + wish @ wish), 0.0)


def starts(seed, count):
    size, e, argp, nu = np.random.default_rng(seed).random((4, count))
    p = RADIUS * (1 + SPREAD * (2 * size - 1))
    return jo.Orbit.from_classical(
        jo.EARTH, p=p, e=SPREAD * e, i=0.0, argp=2 * np.pi * argp, nu=2 * np.pi * nu
    )


def loss(pilot, orbits):
    """The mean square error at the end. One call flies the batch, all with the same network."""
    flight = jo.propagate(orbits, DURATION, thrust=pilot, engine=ENGINE, mass=MASS, tolerance=1e-6)
    return jnp.mean(jnp.sum(errors(flight.final.equinoctial()) ** 2, axis=-1))


def main():
    pilot = Pilot(eqx.nn.MLP(3, 2, 8, depth=1, activation=jnp.tanh, key=jax.random.key(0)))
    optimiser = optax.adam(0.05)
    state = optimiser.init(eqx.filter(pilot, eqx.is_array))

    @eqx.filter_jit
    def step(pilot, state, orbits):
        value, gradient = eqx.filter_value_and_grad(loss)(pilot, orbits)
        updates, state = optimiser.update(gradient, state)
        return eqx.apply_updates(pilot, updates), state, value

    for n in range(1, 151):
        pilot, state, value = step(pilot, state, starts(seed=n, count=8))
        if n == 1 or n % 50 == 0:
            print(f"step {n:3}: rms error {RADIUS * SPREAD * np.sqrt(value):6.1f} km")

    unseen = starts(seed=0, count=60)
    before = np.mean(np.sum(errors(unseen.equinoctial()) ** 2, axis=-1))
    before, after = RADIUS * SPREAD * np.sqrt([before, loss(pilot, unseen)])
    print(f"60 new orbits: rms error {before:.1f} km at the start, {after:.1f} km at the end")


if __name__ == "__main__":
    main()
