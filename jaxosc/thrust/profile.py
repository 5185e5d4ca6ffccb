"""The thrust history: a table over time or true longitude."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import as_floats, is_concrete, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import number
from jaxosc.base.smooth import safe_sqrt
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.once import rows_of
from jaxosc.orbit.state import State
from jaxosc.thrust.bounded import throttle
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.thrust import Thrust, headroom

# A kink in the thrust's size gets no step within this fraction of a piece from its ends, or
# within the rounding of the time or the longitude.
_SLIVER, _ROUNDING = 1e-7, 1e-12
_NIL = 1e-8  # of a piece's change of thrust
_CORNER = (
    0.3  # a thrust that comes within this share of its change of zero has a corner in its size
)


class ThrustProfile(Thrust):
    """Thrust in S, T, W, linear or constant between knots. No step straddles a knot.

    Args:
        knots: of shape (*batch, N), rising: seconds since the start, or the true longitude in
            radians, counted on from the start's value in [0, 2π), as `Flight.longitude` is. A
            repeated knot marks a jump.
        stw: of shape (*batch, N, 3), in newtons. With constant interpolation each row holds from
            its knot to the next; give N − 1 rows, or N for the last to hold for good.
        over: "time" or "longitude".
        interpolation: "linear" or "constant".

    There is no thrust outside the knots.
    """

    may_saturate: ClassVar[bool] = True

    knots: Float[Array, "*batch N"] = number(ndim=1)
    stw: Float[Array, "*batch N 3"] = number(ndim=2)
    over: str = eqx.field(static=True, default="time")
    interpolation: str = eqx.field(static=True, default="linear")

    def __check_init__(self) -> None:
        require_choice("over", self.over, ("time", "longitude"))
        require_choice("interpolation", self.interpolation, ("linear", "constant"))
        as_floats("stw", self.stw, last=3)
        count = self.knots.shape[-1] if self.knots.ndim else 0
        rows = self.stw.shape[-2] if self.stw.ndim > 1 else 0
        linear = self.interpolation == "linear"
        if rows < 1 + linear or count - rows not in ((0,) if linear else (0, 1)):
            raise InputError(
                f"knots has shape {self.knots.shape} and stw has shape {self.stw.shape}, but they "
                "must be (N,) and (N, 3): a row of thrust for each of two or more knots."
            )
        for name, values, ndim in (("knots", self.knots, 1), ("stw", self.stw, 2)):
            if is_concrete(values) and values.ndim == ndim:
                _require_rows(name, np.asarray(values), rising=ndim == 1)

    @classmethod
    def bounded(
        cls,
        knots: Float[ArrayLike, "*batch N"],
        z: Float[ArrayLike, "*batch N 3"],
        limit: Float[ArrayLike, "*batch"],
        *,
        over: str = "time",
        interpolation: str = "linear",
    ) -> "ThrustProfile":
        """A profile that never exceeds `limit` newtons, for an optimiser that knows no bounds.

        Each row of `z`, of shape (*batch, N, 3), gives a thrust in S, T, W along itself, of size
        limit × (|z| / (1 + |z|²/4))². That is zero at z = 0 and full at |z| = 2, with zero slope
        at both, so coasts and full burns are smooth minima. Start from a z between the two.
        """
        z, limit = as_floats("z", z, last=3), as_floats("limit", limit)
        require_positive("limit", limit, "N")
        if is_concrete(z) and z.ndim == 2:
            _require_rows("z", np.asarray(z), rising=False)
        stw = limit[..., None, None] * throttle(z, 0.0)[0]
        return cls(as_floats("knots", knots), stw, over, interpolation)

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        at = t if self.over == "time" else state.longitude
        return self.piece(jnp.searchsorted(self.knots, at, side="right")).newtons(t, state, engine)

    def piece(self, index: Scalar) -> "Ramp":
        """The straight line of the table between knots `index` − 1 and `index`, for one index or
        for an array of them."""
        rows, linear = len(self.stw), self.interpolation == "linear"
        first = jnp.clip(index - 1, 0, rows - 1 - linear)
        columns = self.knots, *STW.of(self.stw)
        (origin, *value), (end, *after) = (rows_of(columns, first + n) for n in (0, linear))
        inside = (index >= 1) & (index <= rows - linear)
        per_width = 1 / jnp.where(inside & (end > origin), end - origin, jnp.inf)
        slope = STW(*((b - a) * per_width for a, b in zip(value, after, strict=True)))
        return Ramp(origin, end, STW(*(jnp.where(inside, x, 0.0) for x in value)), slope, self.over)


class Ramp(Thrust):
    """One piece of a profile, continued past its knots so that a trial step stays smooth."""

    origin: Scalar
    end: Scalar
    value: STW
    slope: STW
    over: str = eqx.field(static=True)

    def at(self, where: Scalar) -> STW:
        """The thrust at a time or a longitude, N."""
        return self.value.plus(self.slope.times(where - self.origin))

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        return self.at(t if self.over == "time" else state.longitude)

    def newtons_within_knots(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        at = t if self.over == "time" else state.longitude
        return self.at(jnp.clip(at, self.origin, self.end))

    def within(self, limit: Scalar) -> tuple[Scalar, Scalar]:
        """Where the thrust is least, and for how far on either side it stays within `limit`: from
        zero to infinity. The square of its size is a quadratic in the time or the longitude."""
        value, slope = Vector(*self.value), Vector(*self.slope)
        square, inner, room = slope.dot(slope), slope.dot(value), headroom(self.value, limit)
        inverse = 1 / jnp.where(square > 0, square, 1.0)
        reach = safe_sqrt(inner**2 + square * room) * inverse
        return self.origin - inner * inverse, jnp.where((square > 0) | (room < 0), reach, jnp.inf)

    def sliver(self, at: Scalar) -> Scalar:
        """The distance from `at` within which a kink gets no step."""
        return _SLIVER * (self.end - self.origin) + _ROUNDING * jnp.abs(at)

    def next_kink(self, limit: Scalar, at: Scalar, direction: Scalar) -> tuple[Scalar, Scalar]:
        """The next place from `at` where the thrust's size is `limit` or has a corner, infinite if
        the piece has none; and whether the thrust is over the limit until then. `direction` is the
        sign of the flight."""
        (least, reach), sliver = self.within(limit), self.sliver(at)
        nearest, change = Vector(*self.at(least)), Vector(*self.slope) * (self.end - self.origin)
        has_corner = nearest.dot(nearest) < _CORNER**2 * change.dot(change)
        ahead = jnp.where(direction > 0, reach, -reach)
        until = last = jnp.where(direction > 0, self.end, self.origin)
        kinks = (least + ahead, reach > 0), (least, has_corner), (least - ahead, reach > 0)
        for place, exists in kinks:  # the farthest first
            between = (direction * (place - at) > sliver) & (direction * (last - place) > sliver)
            until = jnp.where(exists & between, place, until)
        midway = self.at(0.5 * (at + until))
        return jnp.where(until == last, direction * jnp.inf, until), headroom(midway, limit) < 0

    def mean_size(self, start: Scalar, end: Scalar) -> Scalar:
        """The mean of the thrust's size between two places, N, in closed form."""
        a, b = Vector(*self.at(start)), Vector(*self.at(end))
        a2, b2, chord2 = a.dot(a), b.dot(b), (b - a).dot(b - a)
        # An end that is zero but for rounding has no direction, and its size no derivatives.
        first, last = (safe_sqrt(jnp.where(x > _NIL**2 * chord2, x, 0.0)) for x in (a2, b2))
        inverse = 1 / jnp.where(first + last > 0, first + last, 1.0)
        bend = (chord2 - (last - first) ** 2) * inverse
        ratio = jnp.where(first * last > 0, chord2 * inverse * inverse, 1.0)
        return 0.5 * (first + last) - 0.25 * bend * _sag(ratio)


def _sag(u: Scalar) -> Scalar:
    """(1 − (1 − u) artanh(√u) / √u) / u, which rises from 2/3 to 1 as u goes from 0 to 1."""
    small, whole = u < 1e-3, u > 1 - 1e-14
    v = jnp.where(small | whole, 0.5, u)
    root = jnp.sqrt(v)
    closed = (1 - (1 - v) * jnp.log((1 + root) / (1 - root)) / (2 * root)) / v
    series = 2 / 3 + u * (2 / 15 + u * (2 / 35 + u * (2 / 63)))
    return jnp.where(small, series, jnp.where(whole, 1.0, closed))


def _require_rows(name: str, values: np.ndarray, rising: bool) -> None:
    bad = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {values[bad[0]].tolist()}, but it must be finite.")
    if rising and (falls := np.flatnonzero(np.diff(values) < 0)).size:
        n = falls[0]
        raise InputError(
            f"{name}[{n + 1}] is {values[n + 1]}, but knots must not fall, and the one before is "
            f"{values[n]}. Sort them, and unwrap a longitude."
        )
