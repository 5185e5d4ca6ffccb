"""Limits on where the thrust may point, and on how fast it may turn.

They bind only while the engine runs. Through a coast the spacecraft turns along the shortest arc,
so a coast gives time to turn and is not held to the cones.
"""

import itertools
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.checks import require, require_choice, require_positive
from jaxosc.base.module import changed, number
from jaxosc.base.smooth import safe_sqrt
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces import surroundings
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.host import angle_between, to_inertial
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.ephemeris import Track
from jaxosc.transfer.constraints.constraint import CHUNK, Check, ControlLimit, FlownPath
from jaxosc.transfer.names import ANGLE_TOLERANCE, CONE_AXES

_RATE_SLACK = 1e-3  # of the slew rate: a table turns along chords, and not evenly
_INSTANT, _NO_JUMP = 1e-2, 1e-6  # s, the time that a jump is given; radians, one that is rounding
_ON_CONE = 1e-9  # in a cosine


class SlewRate(ControlLimit):
    """The thrust turns in inertial space at no more than `limit`, rad/s. A coast gives it time."""

    limit: Scalar = number()

    def __check_init__(self) -> None:
        require_positive("slew_rate", self.limit, "rad/s")

    def check(self, path: FlownPath) -> Check | None:
        assert path.thrusting is not None
        samples, stw = path.thrusting()
        if len(stw) < 2:
            return None
        directions = to_inertial(samples.elements, stw)
        turns, lasts = angle_between(directions[1:], directions[:-1]), np.diff(samples.times)
        rates = (turns - _NO_JUMP * (lasts < _INSTANT)).clip(0) / np.maximum(lasts, _INSTANT)
        worst, allowed = 60 * np.degrees([rates.max(), self.limit * (1 + _RATE_SLACK)])
        return Check(self.key(), worst, allowed, "deg/min")


class PointingLimit(ControlLimit):
    """A range of the angle between the thrust and an axis. A subclass gives both."""

    @property
    def feature(self) -> str:
        return "pointing"

    def toward(self, t: Scalar, state: State) -> STW:
        """The unit vector of the axis."""
        raise NotImplementedError

    def angles(self) -> tuple[Scalar, Scalar]:
        """The least and the greatest angle, in radians from 0 to π."""
        raise NotImplementedError

    def check(self, path: FlownPath) -> Check | None:
        assert path.thrusting is not None
        samples, stw = path.thrusting()
        if not len(stw):
            return None
        axes = bind(_axes, (self, path.spacecraft))
        found = in_chunks(axes, CHUNK, samples.times, samples.elements, samples.mass)[0]
        angles, (least, most) = np.degrees(angle_between(found, stw)), np.degrees(self.angles())
        slack = np.degrees(ANGLE_TOLERANCE)
        if least > 0 and angles.min() - least < most - angles.max():
            return Check(self.key(), angles.min(), least - slack, "deg", floor=True)
        return Check(self.key(), angles.max(), most + slack, "deg")


class SunAngle(PointingLimit):
    """The angle between the thrust and the Sun stays from `min` to `max`, in radians.

    About any body but the Sun, the start needs an epoch.
    """

    min: Scalar = number(default=0.0)
    max: Scalar = number(default=np.pi)
    _track: Track | None = surroundings.prepared()

    def __check_init__(self) -> None:
        ordered = (self.min >= 0) & (self.min < self.max) & (self.max <= np.pi)
        rule = "it must have 0 ≤ min < max ≤ π (180°)"
        require(ordered, "sun_angle", jnp.stack([self.min, self.max]), rule)

    def prepare(self, orbit: Orbit, duration: Scalar) -> Self:
        if orbit.body.name == "sun":
            return self
        track = surroundings.track_for(self.key(), "sun", orbit, duration, "leave the limit out")
        return changed(self, _track=track)

    def toward(self, t: Scalar, state: State) -> STW:
        if state.body.name == "sun":
            return STW(-1.0, 0.0, 0.0)
        sun = surroundings.place(self._track, t, state) - state.r
        return state.to_stw(sun / sun.norm())

    def angles(self) -> tuple[Scalar, Scalar]:
        return self.min, self.max


class Cone(PointingLimit):
    """The thrust stays within `angle` radians of an axis.

    Args:
        axis: "S", "T", "W" or "velocity", or one of those after a minus sign.
    """

    axis: str = eqx.field(static=True)
    angle: Scalar = number()

    def __check_init__(self) -> None:
        require_choice("The cone's axis", self.axis, CONE_AXES)
        rule = "it must be above 0 and at most π (180°)"
        require((self.angle > 0) & (self.angle <= np.pi), "The cone's angle", self.angle, rule)

    def toward(self, t: Scalar, state: State) -> STW:
        name, sign = self.axis.removeprefix("-"), -1.0 if self.axis.startswith("-") else 1.0
        if name == "velocity":
            return state.to_stw(state.v * (sign / state.v.norm()))
        return STW(*(sign * (name == x) for x in "STW"))

    def angles(self) -> tuple[Scalar, Scalar]:
        return 0.0, self.angle


def permitted(limits: Sequence[PointingLimit], vector: STW, t: Scalar, state: State) -> STW:
    """The projection of a vector onto the directions that all the limits allow: the nearest of
    those, times the vector's component along it. It is zero if none has a positive one.

    For a primer vector that is the best thrust. The set need not be convex, so it may jump.
    """
    if not limits:
        return vector
    wanted = Vector(*vector)
    axes = [Vector(*x.toward(t, state)) for x in limits]
    cosines = [[jnp.cos(angle) for angle in x.angles()] for x in limits]
    size = safe_sqrt(wanted.dot(wanted))
    unit = wanted / jnp.where(size > 0, size, 1.0)
    # The nearest is the vector's own, or on one limit's edge, or where two edges cross.
    candidates = [unit]
    for axis, (most, least) in zip(axes, cosines, strict=True):
        candidates.append(_on_cone(axis, jnp.clip(unit.dot(axis), least, most), unit))
    for (a, of_a), (b, of_b) in itertools.combinations(zip(axes, cosines, strict=True), 2):
        candidates += (x for pair in itertools.product(of_a, of_b) for x in _crossings(a, b, *pair))
    best, reach = Vector(0.0, 0.0, 0.0), 0.0 * size
    for x in candidates:
        better = (x.dot(wanted) > reach) & (jnp.abs(x.dot(x) - 1) < _ON_CONE)
        for axis, (most, least) in zip(axes, cosines, strict=True):
            better &= (x.dot(axis) <= most + _ON_CONE) & (x.dot(axis) >= least - _ON_CONE)
        best = Vector(*(jnp.where(better, new, old) for new, old in zip(x, best, strict=True)))
        reach = jnp.where(better, x.dot(wanted), reach)
    return STW(*(best * reach))


def _on_cone(axis: Vector, cosine: Scalar, near: Vector) -> Vector:
    """The unit vector at that cosine from the axis, on the side of `near`."""
    near = near + Vector(3e-9, 2e-9, 1e-9)  # so that a vector along the axis has a side
    across = near - axis * near.dot(axis)
    across = across - axis * across.dot(axis)
    return axis * cosine + across * (safe_sqrt(1 - cosine**2) * jax.lax.rsqrt(across.dot(across)))


def _crossings(a: Vector, b: Vector, cos_a: Scalar, cos_b: Scalar) -> tuple[Vector, Vector]:
    """The unit vectors at these cosines from two axes. Where there are none, they are longer."""
    normal, cosine = a.cross(b), a.dot(b)
    square = jnp.maximum(normal.dot(normal), 1e-18)
    in_plane = (a * (cos_a - cos_b * cosine) + b * (cos_b - cos_a * cosine)) / square
    out = normal * safe_sqrt((1 - in_plane.dot(in_plane)) / square)
    return in_plane + out, in_plane - out


def _axes(
    fixed: tuple[PointingLimit, Spacecraft], t: Array, elements: Array, mass: Array
) -> tuple[Array]:
    limit, spacecraft = fixed

    def one(t: Array, elements: Array, mass: Array) -> Array:
        return limit.toward(t, spacecraft.state(Equinoctial(*elements), mass)).array()

    return (jax.vmap(one)(t, elements, mass),)
