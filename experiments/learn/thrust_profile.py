"""Optimise a thrust profile with a bare optax loop: `python experiments/learn/thrust_profile.py`.

A spacecraft on a circular orbit is to climb 20 km and turn its plane by 0.1° in four revolutions,
for the least ∫ thrust² dt. For so small a change the optimum has a closed form to compare with.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxosc as jo

MASS, ENGINE = 100.0, jo.Engine(thrust=1.0, isp=1e5)  # the mass hardly changes
A, CLIMB, TURN = 7000.0, 20.0, np.radians(0.1)
START = jo.Orbit.from_classical(jo.EARTH, a=A, e=0.0, i=0.9)
TARGET = jo.Orbit.from_classical(jo.EARTH, a=A + CLIMB, e=0.0, i=0.9 + TURN)
DURATION = 4 * float(START.classical().period)
KNOTS = np.linspace(0.0, DURATION, 65)


def fly(stw, times=None):
    """`stw` is the thrust at each knot, in newtons: the 195 numbers to find."""
    profile = jo.ThrustProfile(KNOTS, stw)
    return jo.propagate(START, DURATION, thrust=profile, engine=ENGINE, mass=MASS, times=times)


def miss(stw):
    """In equinoctial elements, which are smooth on a circle. The place on the orbit is free."""
    final, goal = fly(stw).final.equinoctial(), TARGET.equinoctial()
    shape = [final.p / goal.p - 1, final.f - goal.f, final.g - goal.g]
    return jnp.array([*shape, 2 * (final.h - goal.h), 2 * (final.k - goal.k)])


def effort(stw):
    """The mean of thrust², in N², for a thrust that is linear between the knots."""
    first, second = stw[:-1], stw[1:]
    return jnp.sum(first**2 + first * second + second**2) / (3 * len(first))


def loss(stw):
    # A penalty is the simplest way to a target. It leaves a small miss, which `jo.solve` does not.
    return effort(stw) + 1e6 * jnp.sum(miss(stw) ** 2)


def main():
    optimiser = optax.sgd(0.005, momentum=0.6)  # any other optax optimiser fits here

    @jax.jit
    def step(stw, state):
        updates, state = optimiser.update(jax.grad(loss)(stw), state)
        return optax.apply_updates(stw, updates), state

    stw = jnp.zeros((len(KNOTS), 3))  # no guess: the gradient is finite at zero thrust
    state = optimiser.init(stw)
    for _ in range(60):
        stw, state = step(stw, state)

    # The linear theory: a constant T for the climb, and W in proportion to cos u for the turn.
    speed = 1e3 * np.sqrt(jo.EARTH.mu / (A + CLIMB / 2))
    along = MASS * speed * CLIMB / (2 * A + CLIMB) / DURATION
    across = 2 * MASS * speed * TURN / DURATION
    flight = fly(stw, times=np.linspace(0.0, DURATION, 400))
    final = flight.final.classical()
    print(f"climb {final.a - A:.2f} km, turn {np.degrees(final.i - 0.9):.4f}°")
    print(f"mean thrust² {effort(stw):.5f} N², closed form {along**2 + across**2 / 2:.5f} N²")
    jo.plot_thrust(flight).savefig(Path(__file__).parents[2] / "docs/figures/thrust-profile.png")


if __name__ == "__main__":
    main()
