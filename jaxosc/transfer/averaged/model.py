"""The averaged dynamics of a spiral, and their Hamiltonian with the best thrust put in.

There are nine variables, each scaled to change by about one over the transfer:

    0      a third of the logarithm of the mean motion
    1 - 4  f, g, h, k, on axes that turn with the apse and the node as J2 turns them
    5      the Δv spent
    6, 7   the angles through which the axes of the node and of the apse have turned
    8      the mean longitude's lead over that of the first orbit

On the turning axes a path is nearly straight however often the node goes round, so a few dozen
intervals describe it. A tenth number, the logarithm of the duration, completes a point.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.module import changed
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.compiler.once import once
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces import force
from jaxosc.forces.eclipse import accelerates
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.thrust.engine import G0, Engine

VARIABLES, SPENT, NODE, APSE, LEAD, STRETCH = 9, 5, 6, 7, 8, 9
STEERED = 6  # the variables that thrust moves directly come first

CHUNK = 32  # intervals in one compiled call

_NODES = 96
_SPACING = 2 * np.pi / _NODES
_BLUR = 1.4475  # the half-width, in nodes, at which a quintic step leaves no ripple on a grid


def engine_of(spacecraft: Spacecraft) -> Engine:
    """The engine, which `Setting.prepare` has reduced to a constant thrust and Isp."""
    assert isinstance(spacecraft.engine, Engine)
    return spacecraft.engine


def full_thrust(spacecraft: Spacecraft) -> Scalar:
    """The engine's thrust in kg km/s², which over a mass is an acceleration."""
    return 1e-3 * engine_of(spacecraft).thrust


def exhaust_speed(spacecraft: Spacecraft) -> Scalar:
    return engine_of(spacecraft).isp * G0


def has_shadows(spacecraft: Spacecraft) -> bool:
    return any(map(force.stops_engine, spacecraft.forces))


# Each compiled program is given only the parts of the spacecraft that it uses, so that transfers
# which differ in the other parts share it.


def without_shadows(spacecraft: Spacecraft) -> Spacecraft:
    """With only the forces that accelerate it, and no imposed coasts."""
    return changed(spacecraft, forces=tuple(filter(accelerates, spacecraft.forces)), coasts=None)


def without_perturbations(spacecraft: Spacecraft) -> Spacecraft:
    """With only the forces that stop the engine."""
    shadows = tuple(filter(force.stops_engine, spacecraft.forces))
    return changed(spacecraft, forces=shadows, epoch=spacecraft.epoch if shadows else None)


def engine_only(spacecraft: Spacecraft) -> Spacecraft:
    return Spacecraft(spacecraft.body, engine=spacecraft.engine)


class Scales(NamedTuple):
    """The variables' values at departure and their units, in km, s and radians."""

    origin: Float[np.ndarray, "9"]
    unit: Float[np.ndarray, "9"]
    mass: Any
    duration: Any
    oblateness: Any
    """1.5 J2 R², or zero if no force holds J2."""
    phased: Any
    """One if the lead is followed, and zero if it is of no concern."""


class Nodes(NamedTuple):
    """The rates over one revolution, per unit share of the duration."""

    drift: Float[Array | np.ndarray, "9"]
    """The turning of the axes, and the lead that the mean motion gives."""
    gain: Float[Array | np.ndarray, "3 5 nodes"]
    """The rates of the elements per unit of Δv spent along S, T and W."""
    weight: Float[Array | np.ndarray, " nodes"]
    """The rate of Δv that each node offers: none in shadow."""
    pace: Scalar
    """The mean motion, rad/s."""


def turned(x: Scalar, y: Scalar, trig: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
    sin, cos = trig
    return x * cos - y * sin, x * sin + y * cos


def turning_rates(mu: Any, oblateness: Any, n: Any, e2: Any, tilt2: Any) -> tuple[Any, Any]:
    """The rates of the axes of the node and the apse, given e² and tan²(i/2)."""
    cos = (1 - tilt2) / (1 + tilt2)
    rate = oblateness * n * (n * n / mu) ** (2 / 3) / (1 - e2) ** 2
    return -rate * cos, rate * (2.5 * cos * cos - cos - 0.5)


def mean_at(
    spacecraft: Spacecraft, scales: Scales, point: Array, share: Scalar
) -> tuple[Mean, Scalar]:
    """The mean variables and the time, at a point `share` of the way through the transfer."""
    x = scales.origin + scales.unit * point[:VARIABLES]
    t = share * scales.duration * jnp.exp(point[STRETCH])
    shape, plane = turned(x[1], x[2], sincos(x[APSE])), turned(x[3], x[4], sincos(x[NODE]))
    longitude = x[LEAD] + jnp.exp(3 * scales.origin[0]) * t
    mass = scales.mass * jnp.exp(-x[SPENT] / exhaust_speed(spacecraft))
    return Mean(jnp.exp(3 * x[0]), *shape, *plane, longitude, mass, x[SPENT]), t


def unturned(scales: Scales, point: Array, change: list) -> Array:
    """Changes of the five elements, on the turning axes and in the variables' units."""
    apse, node = (once(sincos(-scales.unit[i] * point[i])) for i in (APSE, NODE))
    parts = (change[0], *turned(change[1], change[2], apse), *turned(change[3], change[4], node))
    return jnp.stack(jnp.broadcast_arrays(*parts)) / scales.unit[0]


def gain(spacecraft: Spacecraft, scales: Scales, point: Array, mean: Mean, trig: tuple) -> Array:
    """(3, 5, ...) the rates of the elements per unit of Δv along S, T and W, at a longitude."""
    mu = spacecraft.body.mu
    p, f, g = mean.p(mu), mean.f, mean.g
    rows = []
    for axis in np.eye(3).tolist():
        rate = rates(mu, Equinoctial(p, f, g, mean.h, mean.k, 0.0), STW(*axis), trig)
        size = -0.5 * rate.p / p - (f * rate.f + g * rate.g) / (1 - f * f - g * g)
        rows.append(unturned(scales, point, [size, *rate[1:5]]))
    return jnp.stack(rows) * scales.unit[SPENT]


def nodes(
    spacecraft: Spacecraft, scales: Scales, point: Array, share: Scalar, width: Scalar
) -> Nodes:
    """Everything that the Hamiltonian needs, for an interval of `width` about `share`."""
    mean, t = once(mean_at(spacecraft, scales, point, share))
    duration = scales.duration * jnp.exp(point[STRETCH])
    f, g, beta = mean.f, mean.g, jnp.sqrt(1 - mean.f**2 - mean.g**2)
    # The nodes are even in eccentric longitude, and turn with the apse.
    grid = _SPACING * (np.arange(_NODES) + 0.3)
    cos, sin = turned(np.cos(grid), np.sin(grid), once(sincos(scales.unit[APSE] * point[APSE])))
    radius, across = 1 - f * cos - g * sin, (f * sin - g * cos) / (1 + beta)
    trig = (sin - g - f * across) / radius, (cos - f + g * across) / radius

    mu = spacecraft.body.mu
    state = spacecraft.state(Equinoctial(mean.p(mu), *mean[1:6]), mean.mass)
    full = engine_of(spacecraft).command(STW(0.0, 1.0, 0.0), 1.0, state)
    acceleration = spacecraft.propulsion(t, state, full)[0][1]
    weight = radius * (acceleration * duration / scales.unit[SPENT] / _NODES)
    if has_shadows(spacecraft):
        light = jax.vmap(lambda *at: _light(spacecraft, t, mean, *at))
        weight *= light(trig, _SPACING * beta / radius)
    if spacecraft.coasts is not None:
        begun, ended = _step((t - spacecraft.coasts.T) / (_BLUR * width * duration))
        weight *= jnp.maximum(1 - (begun - ended).sum(), 0.0)
    tilt2 = mean.h**2 + mean.k**2
    turning = turning_rates(mu, scales.oblateness, mean.n, f * f + g * g, tilt2)
    lead = scales.phased * (mean.n - jnp.exp(3 * scales.origin[0]))
    drift = jnp.append(jnp.zeros(STEERED), jnp.stack([*turning, lead])) * duration / scales.unit
    return Nodes(drift, gain(spacecraft, scales, point, mean, trig), weight, mean.n)


def _light(spacecraft: Spacecraft, t: Scalar, mean: Mean, trig: tuple, spacing: Scalar) -> Scalar:
    # A shadow's edge is blurred over three nodes. The average then follows the edge as it moves,
    # and stays smooth at the start of an eclipse season, where the true one has a square root.
    body = spacecraft.body
    elements = Equinoctial(mean.p(body.mu), *mean[1:5], jnp.arctan2(*trig))
    state = spacecraft.state(elements, mean.mass, trig)
    blur = _BLUR * spacing * jnp.maximum(body.radius / state.radius, 0.02)
    return jnp.stack(
        [_step(gate / blur) for gate in spacecraft.gates(t, state, commanded=True)]
    ).prod()


def _step(x: Array) -> Array:
    x = jnp.clip(x, -1.0, 1.0)
    return 0.5 + x * (15 + x * x * (3 * x * x - 10)) / 16


class Best(NamedTuple):
    """The best thrust at each node, with the corners of the law rounded off by a `softness`."""

    primer: Array
    size: Array
    worth: Array
    """What a unit of the Δv on offer adds to the Hamiltonian."""
    throttle: Array
    steepness: Array
    """The throttle's derivative in the primer's size."""


def best_thrust(gains: Scalar, costate: Array, softness: Scalar) -> Best:
    primer = (gains * costate[:SPENT, None]).sum(axis=1)
    size = jnp.sqrt((primer**2).sum(axis=0) + softness**2)
    switch = size + costate[SPENT]
    root = jnp.sqrt(switch**2 + softness**2)
    worth = (switch + root) / 2
    return Best(primer, size, worth, worth / root, softness**2 / (2 * root**3))


def slopes(
    fixed: tuple[Spacecraft, Scales], softness: Array, points: Array, costates: Array, places: Array
) -> tuple[Array, ...]:
    """For each interval: the Hamiltonian's gradient in the point and the costate, and its `Nodes`.

    `places` holds each interval's middle and width, as shares of the duration.
    """
    spacecraft, scales = fixed

    def hamiltonian(point: Array, costate: Array, place: Array) -> tuple[Array, Nodes]:
        here = nodes(spacecraft, scales, point, *place)
        worth = best_thrust(here.gain, costate, softness).worth
        return (costate * here.drift).sum() + (here.weight * worth).sum(), here

    gradient = jax.vmap(jax.grad(hamiltonian, argnums=(0, 1), has_aux=True))
    (by_point, by_costate), here = gradient(points, costates, places)
    return by_point, by_costate, *here
