"""The averaged Gauss equations, to first or second order in the perturbations.

A first sweep around the mean ellipse gives the rates and, integrated, the short-period terms. A
second sweep evaluates the natural forces on the ellipse displaced by those terms. Its average is
right to second order: it holds J2², and the drag at the height where J2 really puts the orbit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.forces import force
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.propagation.averaging.elements import Mean, longitude_slopes, mean_motion
from jaxosc.propagation.averaging.quadrature import Revolution, revolution
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch
from jaxosc.thrust.engine import Engine
from jaxosc.thrust.thrust import ConstantAcceleration, Thrust, delivered

N, LONGITUDE = Mean._fields.index("n"), Mean._fields.index("longitude")

_SECOND_ORDER_LIMIT = 0.01
"""The change of mean motion in a revolution past which second-order terms stop being a help."""

Trig = tuple[Scalar, Scalar]


class Dynamics(eqx.Module):
    """Everything that acts on one orbit. The forces have been prepared.

    `flip` is as in `State.from_equinoctial`, and `running` is False once the tank is empty.
    If `massless`, no mass was given, and forces that need one can say so.
    """

    body: Body
    forces: Sequence[force.ForceLike] = ()
    thrust: Thrust | None = None
    engine: Engine | None = None
    epoch: Epoch | None = None
    flip: Scalar = None
    running: Scalar = True
    massless: bool = eqx.field(static=True, default=False)

    def state(self, elements: Equinoctial, mass: Scalar, trig: Trig | None = None) -> State:
        mass = None if self.massless else mass
        return State.from_equinoctial(
            self.body, elements, mass=mass, epoch=self.epoch, trig=trig, flip=self.flip
        )

    def switches(self, t: Scalar, state: State) -> tuple[tuple[Scalar, ...], tuple[Scalar, ...]]:
        """Functions that are zero at the edges: those of nature, and those of the steering."""
        natural, steered = force.edges(self.forces, t, state), ()
        if self.thrust is not None:
            natural += force.gates(self.forces, t, state)
        if self.thrust is not None and self.engine is not None:
            natural += self.engine.gates(t, state) + self.engine.edges(t, state)
            arguments = (t, state, self.engine)
            steered = self.thrust.gates(*arguments) + self.thrust.edges(*arguments)  # type: ignore[assignment]
        return natural, steered

    def push(self, t: Scalar, state: State) -> tuple[STW, Scalar]:
        """The engine's acceleration in km/s², and the mass rate in kg/s."""
        if self.thrust is None:
            return STW(0.0, 0.0, 0.0), 0.0
        gates = force.gates(self.forces, t, state)
        if self.engine is None:
            assert isinstance(self.thrust, ConstantAcceleration)
            stw, flow = STW.of(self.thrust.stw), 0.0
        else:
            gates += self.engine.gates(t, state) + self.thrust.gates(t, state, self.engine)
            newtons = delivered(self.thrust, t, state, self.engine)
            stw = newtons.times(1e-3 / state.mass)
            flow = self.engine.mass_rate(newtons.norm(), state)
        on = jnp.all(jnp.stack([self.running, *(gate > 0 for gate in gates)]))
        return STW(*(jnp.where(on, x, 0.0) for x in stw)), jnp.where(on, flow, 0.0)


class Sweep(NamedTuple):
    """The perturbations' share of the rate of each variable of `Mean`, at every node."""

    around: Revolution
    rates: Float[Array, "8 nodes"]
    push: tuple[STW, Array]
    strength: Scalar
    """The greatest ratio of the perturbing acceleration to the body's gravity."""


def mean_rates(dynamics: Dynamics, t: Scalar, mean: Mean, order: int = 2) -> Mean:
    """The rates of one orbit's mean variables, per second, `t` seconds after the start."""
    sweep = first_sweep(dynamics, t, mean)
    return secular_rates(mean, sweep if order == 1 else second_sweep(dynamics, t, mean, sweep))


def secular_rates(mean: Mean, sweep: Sweep) -> Mean:
    average = Mean(*sweep.around.mean(sweep.rates))
    return average._replace(longitude=mean.n + average.longitude)


def first_sweep(dynamics: Dynamics, t: Scalar, mean: Mean, start: Scalar = None) -> Sweep:
    """Evaluate everything around the mean ellipse, with time held still."""
    ellipse = (mean.p(dynamics.body.mu), mean.f, mean.g, mean.h, mean.k)

    def state(longitude: Scalar, trig: Trig | None = None) -> State:
        return dynamics.state(Equinoctial(*ellipse, longitude), mean.mass, trig)

    def switches(longitude: Scalar, trig: Trig) -> tuple[Scalar, ...]:
        return sum(dynamics.switches(t, state(longitude, trig)), ())

    def node(longitude: Scalar, trig: Trig) -> tuple:
        here = state(longitude, trig)
        push = dynamics.push(t, here)
        return *_node_rates(dynamics, t, here, trig, push), push

    # A shadow is crossed twice a revolution; a steering law may burn at both apsides or nodes.
    natural, steered = jax.eval_shape(lambda: dynamics.switches(t, state(0.0)))
    crossings = (2,) * len(natural) + (4,) * len(steered)
    around = revolution(
        mean.f, mean.g, switches if crossings else None, crossings=crossings, start=start
    )
    values, strength, push = jax.vmap(node)(around.longitude, (around.sin, around.cos))
    return Sweep(around, jnp.stack(values), push, strength.max())


def second_sweep(dynamics: Dynamics, t: Scalar, mean: Mean, first: Sweep) -> Sweep:
    """Evaluate the forces again, on the path that the first sweep's short-period terms give.

    The thrust keeps its first values: a steering law sees mean elements.
    """
    around, mu = first.around, dynamics.body.mu
    shift = Mean(*around.oscillation(first.rates) * (second_order_share(mean, first) / mean.n))
    lead = shift.longitude + around.oscillation(shift.n) / mean.n
    # The shifts are of first order, so nothing is lost by taking them to p and L linearly.
    squeeze = 2 * (mean.f * shift.f + mean.g * shift.g) / (1 - mean.f**2 - mean.g**2)
    by_f, by_g, by_longitude = longitude_slopes(mean.f, mean.g, around.sin, around.cos)
    path = Equinoctial(
        mean.p(mu) * (1 - 2 * shift.n / (3 * mean.n) - squeeze),
        *(a + b for a, b in zip(mean[1:5], shift[1:5], strict=True)),
        around.longitude + (lead - by_f * shift.f - by_g * shift.g) / by_longitude,
    )

    def node(elements: Equinoctial, push: tuple[STW, Array]) -> Any:
        trig = sincos(elements.L)
        return _node_rates(dynamics, t, dynamics.state(elements, mean.mass, trig), trig, push)[0]

    return first._replace(rates=jnp.stack(jax.vmap(node)(path, first.push)))


def change_per_revolution(mean: Mean, sweep: Sweep) -> Scalar:
    """The relative change of the mean motion in one revolution."""
    return 2 * jnp.pi * sweep.around.mean(sweep.rates[N]) / mean.n**2


def second_order_share(mean: Mean, first: Sweep) -> Scalar:
    """One while the series converges; zero in the last revolutions of a decay, where it does not."""
    return 1 / (1 + (change_per_revolution(mean, first) / _SECOND_ORDER_LIMIT) ** 4)


def _node_rates(
    dynamics: Dynamics, t: Scalar, state: State, trig: Trig, push: tuple[STW, Scalar]
) -> tuple[Mean, Scalar]:
    mu, (thrust, flow) = dynamics.body.mu, push
    p, f, g, *_ = state.elements
    stw = force.acceleration(dynamics.forces, t, state).plus(thrust)
    rate = rates(mu, state.elements, stw, trig)
    n = mean_motion(mu, p, f, g)
    n_rate = -1.5 * n * (rate.p / p + 2 * (f * rate.f + g * rate.g) / (1 - f * f - g * g))
    by_f, by_g, by_longitude = longitude_slopes(f, g, *trig)
    drift = by_f * rate.f + by_g * rate.g + by_longitude * rate.L - n
    values = Mean(n_rate, rate.f, rate.g, rate.h, rate.k, drift, flow, thrust.norm())
    return values, stw.norm() * state.radius**2 / mu
