"""The averaged Gauss equations, to first or second order in the perturbations.

A first sweep around the mean ellipse gives the rates and, integrated, the short-period terms. A
second sweep evaluates the natural forces on the ellipse displaced by those terms. Its average is
right to second order: it holds J2², and the drag at the height where J2 really puts the orbit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.averaging.elements import Mean, longitude_slopes, mean_motion
from jaxosc.dynamics.averaging.quadrature import Revolution, revolution
from jaxosc.dynamics.spacecraft import Spacecraft, Trig
from jaxosc.forces import force
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State

N, LONGITUDE = Mean._fields.index("n"), Mean._fields.index("longitude")

_SECOND_ORDER_LIMIT = 0.01
"""The change of mean motion in a revolution past which second-order terms stop being a help."""

_STRONGEST = 0.05
"""The share of gravity to which natural forces are cut. Only the air of a decay's last minutes
reaches it: an ellipse would cross that at orbital speed, which no spacecraft does."""


class Sweep(NamedTuple):
    """The perturbations' share of the rate of each variable of `Mean`, at every node."""

    around: Revolution
    rates: Float[Array, "8 nodes"]
    push: tuple[STW, Array]
    strength: Scalar
    """The greatest ratio of the perturbing acceleration to the body's gravity."""


def mean_rates(spacecraft: Spacecraft, t: Scalar, mean: Mean, order: int = 2) -> Mean:
    """The rates of one orbit's mean variables, per second, `t` seconds after the start."""
    sweep = first_sweep(spacecraft, t, mean)
    return secular_rates(mean, sweep if order == 1 else second_sweep(spacecraft, t, mean, sweep))


def secular_rates(mean: Mean, sweep: Sweep) -> Mean:
    average = Mean(*sweep.around.mean(sweep.rates))
    return average._replace(longitude=mean.n + average.longitude)


def first_sweep(spacecraft: Spacecraft, t: Scalar, mean: Mean, start: Scalar = None) -> Sweep:
    """Evaluate everything around the mean ellipse, with time held still."""
    ellipse = (mean.p(spacecraft.body.mu), mean.f, mean.g, mean.h, mean.k)

    def state(longitude: Scalar, trig: Trig | None = None) -> State:
        return spacecraft.state(Equinoctial(*ellipse, longitude), mean.mass, trig)

    def switches(longitude: Scalar, trig: Trig) -> tuple[Scalar, ...]:
        here = state(longitude, trig)
        return spacecraft.gates(t, here) + spacecraft.edges(t, here)

    def node(longitude: Scalar, trig: Trig) -> tuple:
        here = state(longitude, trig)
        thrust, flow = spacecraft.gated(t, here).propulsion(t, here)
        push = thrust, 0.0 if flow is None else flow
        return *_node_rates(spacecraft, t, here, trig, push), push

    crossings = _crossings(spacecraft, t, state(0.0))
    around = revolution(
        mean.f, mean.g, switches if crossings else None, crossings=crossings, start=start
    )
    values, strength, push = jax.vmap(node)(around.longitude, (around.sin, around.cos))
    return Sweep(around, jnp.stack(values), push, strength.max())


def second_sweep(spacecraft: Spacecraft, t: Scalar, mean: Mean, first: Sweep) -> Sweep:
    """Evaluate the forces again, on the path that the first sweep's short-period terms give.

    The thrust keeps its first values: a steering law sees mean elements.
    """
    around, mu = first.around, spacecraft.body.mu
    shift = Mean(*around.oscillation(first.rates) * (second_order_share(mean, first) / mean.n))
    lead = shift.longitude + around.oscillation(shift.n) / mean.n
    # The shifts are of first order, so nothing is lost by taking them to p and L linearly.
    squeeze = 2 * (mean.f * shift.f + mean.g * shift.g) / (1 - mean.f**2 - mean.g**2)
    by_f, by_g, by_longitude = longitude_slopes(mean.f, mean.g, around.sin, around.cos)
    path = Equinoctial(
        mean.p(mu) * (1 - 2 * shift.n / (3 * mean.n) - squeeze),
        mean.f + shift.f,
        mean.g + shift.g,
        mean.h + shift.h,
        mean.k + shift.k,
        around.longitude + (lead - by_f * shift.f - by_g * shift.g) / by_longitude,
    )

    def node(elements: Equinoctial, push: tuple[STW, Array]) -> Any:
        trig = sincos(elements.L)
        return _node_rates(spacecraft, t, spacecraft.state(elements, mean.mass, trig), trig, push)[
            0
        ]

    return first._replace(rates=jnp.stack(jax.vmap(node)(path, first.push)))


def change_per_revolution(mean: Mean, sweep: Sweep) -> Scalar:
    """The relative change of the mean motion in one revolution."""
    return 2 * jnp.pi * sweep.around.mean(sweep.rates[N]) / mean.n**2


def second_order_share(mean: Mean, first: Sweep) -> Scalar:
    """One while the series converges; zero in a decay's last revolutions, where it does not."""
    return 1 / (1 + (change_per_revolution(mean, first) / _SECOND_ORDER_LIMIT) ** 4)


def _crossings(spacecraft: Spacecraft, t: Scalar, state: State) -> tuple[int, ...]:
    """The most zeros of each gate and edge in a revolution. A shadow is crossed twice; a steering
    law, whose own come last, may burn at both apsides or nodes."""
    counts: tuple[int, ...] = ()
    for kind in ("gates", "edges"):
        every, steered = len(getattr(spacecraft, kind)(t, state)), 0
        if spacecraft.thrust is not None and spacecraft.engine is not None:
            steered = len(getattr(spacecraft.thrust, kind)(t, state, spacecraft.engine))
        counts += (2,) * (every - steered) + (4,) * steered
    return counts


def _node_rates(
    spacecraft: Spacecraft, t: Scalar, state: State, trig: Trig, push: tuple[STW, Scalar]
) -> tuple[Mean, Scalar]:
    mu, (thrust, flow) = spacecraft.body.mu, push
    p, f, g, *_ = state.elements
    natural, per_gravity = force.acceleration(spacecraft.forces, t, state), state.radius**2 / mu
    excess = Vector(*natural).dot(Vector(*natural)) * (per_gravity / _STRONGEST) ** 2
    stw = natural.times(jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(1 + excess**4)))).plus(thrust)
    rate = rates(mu, state.elements, stw, trig)
    n = mean_motion(mu, p, f, g)
    n_rate = -1.5 * n * (rate.p / p + 2 * (f * rate.f + g * rate.g) / (1 - f * f - g * g))
    by_f, by_g, by_longitude = longitude_slopes(f, g, *trig)
    drift = by_f * rate.f + by_g * rate.g + by_longitude * rate.L - n
    values = Mean(n_rate, rate.f, rate.g, rate.h, rate.k, drift, flow, thrust.norm())
    return values, stw.norm() * per_gravity
