"""The averaged Gauss equations, to first or second order in the perturbations.

The rates at quadrature nodes along the mean ellipse give the first-order averages and, integrated,
the short-period terms. For second order, the natural forces are evaluated again on the ellipse
displaced by those terms. That average holds J2², and drag at the height where J2 puts the orbit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.averaging.elements import Mean, longitude_slopes, mean_motion
from jaxosc.dynamics.averaging.quadrature import Revolution, even_revolution, revolution
from jaxosc.dynamics.spacecraft import Spacecraft, Trig
from jaxosc.forces import force
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State

N, LONGITUDE = Mean._fields.index("n"), Mean._fields.index("longitude")

_SECOND_ORDER_LIMIT = 0.01
"""The relative change of mean motion in a revolution at which second-order terms are halved."""

_FORCE_CAP = 0.05
"""Natural forces are smoothly capped at this ratio to gravity. Only drag in a decay's last minutes
reaches it, where the mean ellipse crosses dense air at a speed that the spacecraft never has."""


class NodeRates(NamedTuple):
    """The rates of the variables of `Mean`, less Kepler motion, at every quadrature node."""

    quadrature: Revolution
    rates: Mean
    propulsion: tuple[STW, Array]  # the thrust's acceleration, and the mass rate
    perturbation: Scalar  # the greatest ratio of the perturbing acceleration to the body's gravity


def mean_rates(spacecraft: Spacecraft, t: Scalar, mean: Mean, order: int = 2) -> Mean:
    """The rates of one orbit's mean variables, per second, `t` seconds after the start."""
    first = first_order_rates(spacecraft, t, mean)
    return secular_rates(
        mean, first if order == 1 else second_order_rates(spacecraft, t, mean, first)
    )


def secular_rates(mean: Mean, nodes: NodeRates) -> Mean:
    """The averages, with the Kepler motion added to that of the longitude."""
    average = Mean(*nodes.quadrature.each(nodes.quadrature.mean, nodes.rates))
    return average._replace(longitude=mean.n + average.longitude)


def first_order_rates(
    spacecraft: Spacecraft, t: Scalar, mean: Mean, start: Scalar = None, even: bool = False
) -> NodeRates:
    """The rates along the mean ellipse from the longitude `start`, all at the time `t`. The nodes
    may be `even` only if the spacecraft has no gates or edges."""
    ellipse = (mean.p(spacecraft.body.mu), mean.f, mean.g, mean.h, mean.k)

    def state(longitude: Scalar, trig: Trig | None = None) -> State:
        return spacecraft.state(Equinoctial(*ellipse, longitude), mean.mass, trig)

    def switches(longitude: Scalar, trig: Trig) -> tuple[Scalar, ...]:
        here = state(longitude, trig)
        return spacecraft.gates(t, here) + spacecraft.edges(t, here)

    def node(longitude: Scalar, trig: Trig) -> tuple:
        here = state(longitude, trig)
        thrust, mass_rate = spacecraft.gated(t, here).propulsion(t, here)
        propulsion = thrust, 0.0 if mass_rate is None else mass_rate
        return *_node_rates(spacecraft, t, here, trig, propulsion), propulsion

    quadrature: Revolution
    if even:
        quadrature = even_revolution(mean.f, mean.g, start)
    else:
        crossings = _crossings(spacecraft, t, state(0.0))
        cut_at = switches if crossings else None
        quadrature = revolution(mean.f, mean.g, cut_at, crossings=crossings, start=start)
    values, perturbation, propulsion = jax.vmap(node)(
        quadrature.longitude, (quadrature.sin, quadrature.cos)
    )
    return NodeRates(quadrature, values, propulsion, perturbation.max())


def second_order_rates(
    spacecraft: Spacecraft, t: Scalar, mean: Mean, first: NodeRates
) -> NodeRates:
    """The rates along the path that the first-order short-period terms give.

    The thrust keeps its first values: a steering law sees mean elements.
    """
    quadrature, mu = first.quadrature, spacecraft.body.mu
    per_rate = second_order_weight(mean, first) / mean.n
    shift = Mean._make(x * per_rate for x in quadrature.each(quadrature.oscillation, first.rates))
    longitude_shift = shift.longitude + quadrature.oscillation(shift.n) / mean.n
    # The shifts are of first order, so nothing is lost by taking them to p and L linearly.
    from_e = 2 * (mean.f * shift.f + mean.g * shift.g) / (1 - mean.f**2 - mean.g**2)
    by_f, by_g, by_longitude = longitude_slopes(mean.f, mean.g, quadrature.sin, quadrature.cos)
    path = Equinoctial(
        mean.p(mu) * (1 - 2 * shift.n / (3 * mean.n) - from_e),
        mean.f + shift.f,
        mean.g + shift.g,
        mean.h + shift.h,
        mean.k + shift.k,
        quadrature.longitude + (longitude_shift - by_f * shift.f - by_g * shift.g) / by_longitude,
    )

    def node(elements: Equinoctial, propulsion: tuple[STW, Array]) -> Mean:
        trig = sincos(elements.L)
        state = spacecraft.state(elements, mean.mass, trig)
        return _node_rates(spacecraft, t, state, trig, propulsion)[0]

    return first._replace(rates=jax.vmap(node)(path, first.propulsion))


def change_per_revolution(mean: Mean, nodes: NodeRates) -> Scalar:
    """The relative change of the mean motion in one revolution."""
    return 2 * jnp.pi * nodes.quadrature.mean(nodes.rates[N]) / mean.n**2


def second_order_weight(mean: Mean, first: NodeRates) -> Scalar:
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
    spacecraft: Spacecraft, t: Scalar, state: State, trig: Trig, propulsion: tuple[STW, Scalar]
) -> tuple[Mean, Scalar]:
    mu, (thrust, mass_rate) = spacecraft.body.mu, propulsion
    p, f, g, *_ = state.elements
    natural, per_gravity = force.acceleration(spacecraft.forces, t, state), state.radius**2 / mu
    excess = Vector(*natural).dot(Vector(*natural)) * (per_gravity / _FORCE_CAP) ** 2
    stw = natural.times(jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(1 + excess**4)))).plus(thrust)
    rate = rates(mu, state.elements, stw, trig)
    n = mean_motion(mu, p, f, g)
    n_rate = -1.5 * n * (rate.p / p + 2 * (f * rate.f + g * rate.g) / (1 - f * f - g * g))
    by_f, by_g, by_longitude = longitude_slopes(f, g, *trig)
    drift = by_f * rate.f + by_g * rate.g + by_longitude * rate.L - n
    values = Mean(n_rate, rate.f, rate.g, rate.h, rate.k, drift, mass_rate, thrust.norm())
    return values, stw.norm() * per_gravity
