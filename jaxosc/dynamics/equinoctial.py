"""The default formulation: equinoctial elements and time, as functions of the true longitude."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.once import once
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.dynamics.status import HANDED_OVER, RUNNING
from jaxosc.gauss.equinoctial import rates
from jaxosc.numerics.collocation import Collocation
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State

_LEAST_P_OVER_R = 1e-3
_MOST_TILT = 100.0  # tan(i/2), at 178.9°
_MOST_WARM = 0.35  # the eccentricity up to which a default step can be a whole revolution


class Slow(NamedTuple):
    p: Scalar
    f: Scalar
    g: Scalar
    h: Scalar
    k: Scalar
    t: Scalar


class InLongitude(Formulation):
    """The elements then move slowly, and an eccentric orbit gets its nodes where it needs them."""

    independent: ClassVar[str] = "longitude"
    period: ClassVar[float | None] = 2 * jnp.pi
    unsuited: ClassVar[int] = HANDED_OVER

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: Any
    ) -> tuple[Scalar, Slow]:
        near = None if before is None else before[0]
        *slow, L = State.from_cartesian(
            spacecraft.body, r, v, near=near, flip=spacecraft.flip
        ).elements
        return L, Slow._make([*slow, t])

    def suits(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        momentum = r.cross(v)
        square = momentum.dot(momentum)
        upright = spacecraft.flip * momentum.z > (2 / (1 + _MOST_TILT**2) - 1) * jnp.sqrt(square)
        return upright & (square > _LEAST_P_OVER_R * spacecraft.body.mu * r.norm())

    def place(self, s: Scalar) -> tuple:
        return s, sincos(s)

    def state(self, spacecraft: Spacecraft, place: tuple, y: Slow, mass: Scalar) -> State:
        return spacecraft.state(Equinoctial(*y[:5], place[0]), mass, place[1])

    def rates(self, spacecraft: Spacecraft, place: tuple, y: Slow, state: State, stw: STW) -> tuple:
        *slow, turning = rates(spacecraft.body.mu, state.elements, stw, place[1])
        pace = 1 / turning
        return Slow._make([*(rate * pace for rate in slow), pace]), pace

    def mark(self, name: str, spacecraft: Spacecraft, s: Scalar, y: Slow) -> Scalar:
        return y.t if name == "time" else s

    def scale(self, spacecraft: Spacecraft, s: Scalar, y: Slow) -> Slow:
        e_cos, _, e = _shape(s, y)
        # The energy is sensitive to e near 1, and the radius is where p/r is small.
        shape = jnp.clip(jnp.abs(1 - e), 0.05, jnp.maximum(1 + e_cos, 0.05))
        tilt = 0.5 * (1 + y.h**2 + y.k**2)
        return Slow(y.p, shape, shape, tilt, tilt, y.p * jnp.sqrt(y.p / spacecraft.body.mu))

    def reach(
        self, spacecraft: Spacecraft, s: Scalar, y: Slow, direction: Scalar, decay: Scalar
    ) -> Scalar:
        return jnp.minimum(_clearances(s, y, direction, decay)[0], 2 * jnp.pi)

    def lead_in(self, s: Scalar, y: Slow, direction: Scalar, decay: Scalar) -> Scalar:
        here, from_apocentre, ahead = _clearances(s, y, direction, decay)
        gains = (here < 2 * jnp.pi) & (from_apocentre > 2.04 * jnp.pi) & (ahead > 0.1)
        return jnp.where(gains & (_shape(s, y)[2] < _MOST_WARM), ahead, jnp.inf)

    def span(self, name: str, spacecraft: Spacecraft, s: Scalar, y: Slow, change: Scalar) -> Scalar:
        e_cos, e_sin, e = _shape(s, y)
        w = 1 + e_cos
        turn = change * jnp.sqrt(spacecraft.body.mu / y.p) * w * w / y.p
        bend = jnp.clip(-turn * e_sin / w, -e / w, 4.0) + e / w * jnp.minimum(turn * turn, 5.0)
        return jnp.abs(turn) * (1.001 + jnp.maximum(bend, -0.5) + 0.01 * jnp.minimum(turn**2, 1.0))

    def verdict(self, spacecraft: Spacecraft, s: Scalar, y: Slow, perturbation: Scalar) -> Scalar:
        w, tilt = 1 + _shape(s, y)[0], jnp.sqrt(y.h**2 + y.k**2)
        # The last test bounds W's share of dL/dt, which must never turn the longitude back.
        serves = (w > _LEAST_P_OVER_R) & (tilt < _MOST_TILT) & (perturbation * tilt < 0.5 * w)
        return jnp.where(serves, RUNNING, HANDED_OVER)

    def may_land(
        self, spacecraft: Spacecraft, start: tuple, end: tuple, perturbation: Scalar
    ) -> Scalar:
        def low(y: Slow) -> Scalar:
            e = jnp.sqrt(y.f**2 + y.g**2)
            wander = 8 * perturbation / jnp.maximum(jnp.abs(1 - e), 0.01)
            return y.p * (1 - wander) <= spacecraft.body.radius * (1 + e)

        return (low(start[1]) | low(end[1])) & (spacecraft.body.radius > 0)

    def closeness(self, spacecraft: Spacecraft, y: Slow, state: State) -> Scalar:
        # A node lies within 0.3 rad of the pericentre, where e cos ν is over e / 1.05.
        return spacecraft.body.radius * (1.05 * state.inverse_radius - 0.05 * (1 / y.p))

    def work(self, spacecraft: Spacecraft, s: Scalar, y: Slow, duration: Scalar) -> Scalar:
        e = jnp.sqrt(y.f**2 + y.g**2)
        # Orbits whose steps are less than a revolution start each cold, and are kept apart.
        per_turn = jnp.where(e < _MOST_WARM, 1.0, 1e6 * (0.45 + 2 * e))
        return (_turns(spacecraft, y, duration) + 0.5) * per_turn

    def sweep_share(self, spacecraft: Spacecraft, s: Scalar, y: Slow, duration: Scalar) -> Scalar:
        # What the sweeps leave in the energy grows along the track as the square of the turns.
        growth = _turns(spacecraft, y, duration) ** 2 / jnp.maximum(1 - y.f**2 - y.g**2, 0.01) ** 2
        return super().sweep_share(spacecraft, s, y, duration) * jnp.clip(250 / growth, 0.04, 1.0)

    def solver(self, knotted: bool) -> Collocation:
        return Collocation(16 if knotted else 24)


def clock(mu: Scalar, place: tuple, y: Slow, change: Slow, turn: Scalar) -> Scalar:
    """The time that passes while L changes by a small `turn` and the elements by `change`.

    It needs no force: W's share of dL/dt is the plane's own rotation.
    """
    kepler = rates(mu, Equinoctial(*y[:5], place[0]), STW(0.0, 0.0, 0.0), place[1]).L
    return (turn - 2 * (y.h * change.k - y.k * change.h) / (1 + y.h**2 + y.k**2)) / kepler


def _clearances(s: Scalar, y: Slow, direction: Scalar, decay: Scalar) -> tuple[Scalar, ...]:
    """The longest step from here, that from the apocentre, and the angle to the apocentre."""
    # dt/dL has poles where 1 + e cos ν = 0. Its coefficients fall by `decay` if the ellipse
    # with foci at the step's ends, and axes that sum to `decay` steps, holds none of them.
    e_cos, e_sin, e = _shape(s, y)
    inverse = 1 / jnp.maximum(e, 1e-6)
    aside = _rough_log(jnp.maximum(inverse + jnp.sqrt(jnp.maximum(inverse**2 - 1, 0.0)), 1.0))
    opening = _rough_angle(jnp.sqrt(jnp.maximum(e * e - 1, 0.0)), 1.0)
    ahead = _rough_angle(direction * e_sin, -e_cos) - opening
    axis = 0.5 * (decay + 1 / decay)

    def clear_of(x: Scalar) -> Scalar:
        return 2 * (axis * jnp.sqrt(x * x + aside * aside) - x) / (axis * axis - 1)

    longest = jnp.minimum(clear_of(ahead), clear_of(ahead + 2 * opening - 2 * jnp.pi))
    return longest, clear_of(0.0), ahead


def _turns(spacecraft: Spacecraft, y: Slow, duration: Scalar) -> Scalar:
    inverse_a = jnp.maximum(1 - y.f**2 - y.g**2, 0.0) / y.p
    return jnp.abs(duration) * jnp.sqrt(spacecraft.body.mu * inverse_a**3) / (2 * jnp.pi)


def _shape(s: Scalar, y: Slow) -> tuple[Scalar, Scalar, Scalar]:
    """e cos ν, e sin ν and e."""
    sine, cosine = once(sincos(s))
    return y.f * cosine + y.g * sine, y.f * sine - y.g * cosine, jnp.sqrt(y.f**2 + y.g**2)


def _rough_log(x: Scalar) -> Scalar:
    """ln x, within 3% up to x = 20 and never above 6, without the scalar library logarithm."""
    return 6 * (x - 1) / (x + 1 + 4 * jnp.sqrt(x))


def _rough_angle(y: Scalar, x: Scalar) -> Scalar:
    """The angle of (x, y) in [0, 2π], to 1e-5, without the scalar library arctangent."""
    size = jnp.sqrt(x * x + y * y) + 1e-30
    tangent = jnp.abs(y) / (size + jnp.abs(x))
    tangent = tangent / (1 + jnp.sqrt(1 + tangent * tangent))
    square = tangent * tangent
    angle = (
        4 * tangent * (945 + square * (735 + 64 * square)) / (945 + square * (1050 + 225 * square))
    )
    angle = jnp.where(x < 0, jnp.pi - angle, angle)
    return jnp.where(y < 0, 2 * jnp.pi - angle, angle)
