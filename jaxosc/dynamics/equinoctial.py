"""The default formulation: equinoctial elements and time, as functions of the true longitude."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import PyTree

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.once import once
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft, Trig
from jaxosc.dynamics.status import NEEDS_SECOND_PASS, RUNNING
from jaxosc.gauss.equinoctial import rates
from jaxosc.numerics.collocation import Collocation
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State

MOST_TILT = 100.0  # tan(i/2), at 178.9°: h and k are infinite at 180°
_LEAST_P_OVER_R = 1e-3  # below it the motion is nearly radial, and L hardly moves
_WHOLE_TURN_E = 0.35  # the eccentricity up to which a default step can be a whole revolution
LEAST_E_SCALE = 0.05  # keeps the error allowed in f and g from vanishing on a parabola
_SHORT_STEP = 0.01  # rad
_FULL_TOLERANCE_GROWTH = 250  # revolutions², beyond which the Picard tolerance is tightened

Node = tuple[Scalar, Trig]
"""The true longitude L, with its sine and cosine."""


class SlowElements(NamedTuple):
    """The five equinoctial elements that are constant on a Kepler orbit, and the time."""

    p: Scalar
    f: Scalar
    g: Scalar
    h: Scalar
    k: Scalar
    t: Scalar


class EquinoctialInLongitude(Formulation):
    """A Sundman transformation, so that steps are short in time at the pericentre."""

    independent: ClassVar[str] = "longitude"
    period: ClassVar[float | None] = 2 * jnp.pi
    singular_status: ClassVar[int] = NEEDS_SECOND_PASS

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: PyTree
    ) -> tuple[Scalar, SlowElements]:
        near = None if before is None else before[0]
        state = State.from_cartesian(spacecraft.body, r, v, near=near, flip=spacecraft.flip)
        return state.elements.L, SlowElements(*state.elements[:5], t)

    def can_encode(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        momentum = r.cross(v)
        square = momentum.dot(momentum)
        upright = spacecraft.flip * momentum.z > (2 / (1 + MOST_TILT**2) - 1) * jnp.sqrt(square)
        return upright & (square > _LEAST_P_OVER_R * spacecraft.body.mu * r.norm())

    def precompute(self, s: Scalar) -> Node:
        return s, sincos(s)

    def state(self, spacecraft: Spacecraft, node: Node, y: SlowElements, mass: Scalar) -> State:
        return spacecraft.state(Equinoctial(*y[:5], node[0]), mass, node[1])

    def rates(
        self, spacecraft: Spacecraft, node: Node, y: SlowElements, state: State, stw: STW
    ) -> tuple[SlowElements, Scalar]:
        *slow, L_rate = rates(spacecraft.body.mu, state.elements, stw, node[1])
        dt_dL = 1 / L_rate
        return SlowElements._make([*(rate * dt_dL for rate in slow), dt_dL]), dt_dL

    def time(self, spacecraft: Spacecraft, s: Scalar, y: SlowElements) -> Scalar:
        return y.t

    def true_longitude(self, spacecraft: Spacecraft, s: Scalar, y: SlowElements) -> Scalar:
        return s

    def error_scale(self, spacecraft: Spacecraft, s: Scalar, y: SlowElements) -> SlowElements:
        e_cos, _, e = _eccentricity(s, y)
        # The energy is sensitive to e near 1, and the radius is where p/r is small.
        shape = jnp.clip(jnp.abs(1 - e), LEAST_E_SCALE, jnp.maximum(1 + e_cos, LEAST_E_SCALE))
        tilt = 0.5 * (1 + y.h**2 + y.k**2)
        return SlowElements(y.p, shape, shape, tilt, tilt, y.p * jnp.sqrt(y.p / spacecraft.body.mu))

    def max_step(
        self, spacecraft: Spacecraft, s: Scalar, y: SlowElements, direction: Scalar, decay: Scalar
    ) -> Scalar:
        return jnp.minimum(_step_limits(s, y, direction, decay)[0], 2 * jnp.pi)

    def aligning_step(self, s: Scalar, y: SlowElements, direction: Scalar, decay: Scalar) -> Scalar:
        """The step to the apocentre, if only from there can a step be a whole revolution."""
        here, from_apocentre, ahead = _step_limits(s, y, direction, decay)
        gains = (here < 2 * jnp.pi) & (from_apocentre > 2.04 * jnp.pi) & (ahead > 0.1)
        return jnp.where(gains & (_eccentricity(s, y)[2] < _WHOLE_TURN_E), ahead, jnp.inf)

    def step_for(
        self, name: str, spacecraft: Spacecraft, s: Scalar, y: SlowElements, change: Scalar
    ) -> Scalar:
        """The angle swept in `change` seconds, to second order and with a margin."""
        e_cos, e_sin, e = _eccentricity(s, y)
        w = 1 + e_cos
        dL = change * jnp.sqrt(spacecraft.body.mu / y.p) * w * w / y.p
        second = jnp.clip(-dL * e_sin / w, -e / w, 4.0) + e / w * jnp.minimum(dL * dL, 5.0)
        size = jnp.abs(dL)
        angle = size * (1.001 + jnp.maximum(second, -0.5) + 0.01 * jnp.minimum(dL**2, 1.0))
        # W's share of dL/dt is left out, so steps could fall short again and again, and close in
        # on the breakpoint without reaching it. A short step can overshoot at no cost.
        return jnp.where(size < _SHORT_STEP, 2 * size, angle)

    def kepler_pace(self, spacecraft: Spacecraft, s: Scalar, y: SlowElements) -> Scalar:
        """dt/dL with no perturbation. Past an asymptote it is very large."""
        w = jnp.maximum(1 + _eccentricity(s, y)[0], 0.1 * _LEAST_P_OVER_R)
        return y.p * jnp.sqrt(y.p / spacecraft.body.mu) / (w * w)

    def status(
        self, spacecraft: Spacecraft, s: Scalar, y: SlowElements, perturbation: Scalar
    ) -> Scalar:
        w, tilt = 1 + _eccentricity(s, y)[0], jnp.sqrt(y.h**2 + y.k**2)
        # The last test bounds W's share of dL/dt, which must never turn the longitude back.
        regular = (w > _LEAST_P_OVER_R) & (tilt < MOST_TILT) & (perturbation * tilt < 0.5 * w)
        return jnp.where(regular, RUNNING, NEEDS_SECOND_PASS)

    def may_impact(
        self, spacecraft: Spacecraft, start: SlowElements, end: SlowElements, perturbation: Scalar
    ) -> Scalar:
        radius = spacecraft.body.radius
        low = (is_low(y.p, jnp.sqrt(y.f**2 + y.g**2), radius, perturbation) for y in (start, end))
        return (next(low) | next(low)) & (radius > 0)

    def proximity(self, spacecraft: Spacecraft, y: SlowElements, state: State) -> Scalar:
        # A collocation node lies within 0.3 rad of the pericentre, where e cos ν is over e / 1.05.
        return spacecraft.body.radius * (1.05 * state.inverse_radius - 0.05 * (1 / y.p))

    def cost(self, spacecraft: Spacecraft, y: SlowElements, duration: Scalar) -> Scalar:
        e = jnp.sqrt(y.f**2 + y.g**2)
        # Steps shorter than a revolution have no predictor, so such orbits are sorted last.
        per_turn = jnp.where(e < _WHOLE_TURN_E, 1.0, 1e6 * (0.45 + 2 * e))
        return (_revolutions(spacecraft, y, duration) + 0.5) * per_turn

    def picard_tolerance(self, spacecraft: Spacecraft, y: SlowElements, duration: Scalar) -> Scalar:
        # The residual in the energy grows along the track as the square of the revolutions.
        growth = (
            _revolutions(spacecraft, y, duration) ** 2 / jnp.maximum(1 - y.f**2 - y.g**2, 0.01) ** 2
        )
        usual = super().picard_tolerance(spacecraft, y, duration)
        return usual * jnp.clip(_FULL_TOLERANCE_GROWTH / growth, 0.04, 1.0)

    def solver(self, has_profile: bool) -> Collocation:
        return Collocation(16 if has_profile else 24)


def is_low(p: Scalar, e: Scalar, radius: Scalar, perturbation: Scalar) -> Scalar:
    """Whether a perturbation of this ratio to gravity may take the pericentre below `radius`."""
    margin = 8 * perturbation / jnp.maximum(jnp.abs(1 - e), 0.01)
    return p * (1 - margin) <= radius * (1 + e)


def elapsed(mu: Scalar, node: Node, y: SlowElements, change: SlowElements, dL: Scalar) -> Scalar:
    """The time that passes while L changes by a small `dL` and the elements by `change`.

    It needs no force: W's share of dL/dt is the plane's own rotation.
    """
    kepler = rates(mu, Equinoctial(*y[:5], node[0]), STW(0.0, 0.0, 0.0), node[1]).L
    return (dL - 2 * (y.h * change.k - y.k * change.h) / (1 + y.h**2 + y.k**2)) / kepler


def _step_limits(
    s: Scalar, y: SlowElements, direction: Scalar, decay: Scalar
) -> tuple[Scalar, ...]:
    """The longest step from here, that from the apocentre, and the angle to the apocentre or the
    asymptote."""
    # dt/dL has complex poles where 1 + e cos ν = 0, at `ahead` ± i `imag`. Its Legendre
    # coefficients fall by `decay` if the step's Bernstein ellipse of that parameter holds neither.
    e_cos, e_sin, e = _eccentricity(s, y)
    inverse = 1 / jnp.maximum(e, 1e-6)
    imag = _rough_log(jnp.maximum(inverse + jnp.sqrt(jnp.maximum(inverse**2 - 1, 0.0)), 1.0))
    half_gap = _rough_angle(jnp.sqrt(jnp.maximum(e * e - 1, 0.0)), 1.0)
    ahead = _rough_angle(direction * e_sin, -e_cos) - half_gap
    axis = 0.5 * (decay + 1 / decay)

    def longest_for(x: Scalar) -> Scalar:
        return 2 * (axis * jnp.sqrt(x * x + imag * imag) - x) / (axis * axis - 1)

    longest = jnp.minimum(longest_for(ahead), longest_for(ahead + 2 * half_gap - 2 * jnp.pi))
    return longest, longest_for(0.0), ahead


def _revolutions(spacecraft: Spacecraft, y: SlowElements, duration: Scalar) -> Scalar:
    inverse_a = jnp.maximum(1 - y.f**2 - y.g**2, 0.0) / y.p
    return jnp.abs(duration) * jnp.sqrt(spacecraft.body.mu * inverse_a**3) / (2 * jnp.pi)


def _eccentricity(s: Scalar, y: SlowElements) -> tuple[Scalar, Scalar, Scalar]:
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
