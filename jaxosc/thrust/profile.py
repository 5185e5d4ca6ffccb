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
from jaxosc.orbit.state import State
from jaxosc.thrust.bounded import throttle
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.thrust import Thrust, headroom

# A crossing of the engine's limit gets no step within this fraction of a piece from its ends, or
# within the rounding of the time or the longitude.
_SLIVER, _ROUNDING = 1e-7, 1e-12


class ThrustProfile(Thrust):
    """Thrust in S, T, W, linear or constant between knots. Steps end on every knot.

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
        """The straight line of the table between knots `index` − 1 and `index`."""
        knots, stw = jnp.asarray(self.knots), jnp.asarray(self.stw)
        rows, linear = len(stw), self.interpolation == "linear"
        first = jnp.clip(index - 1, 0, rows - 1 - linear)
        inside = (index >= 1) & (index <= rows - linear)
        value, slope = jnp.where(inside, stw[first], 0.0), jnp.zeros(3)
        if linear:
            width = knots[first + 1] - knots[first]
            inside &= width > 0
            slope = jnp.where(inside, stw[first + 1] - value, 0.0) / jnp.where(inside, width, 1.0)
        return Ramp(knots[first], knots[first + linear], STW.of(value), STW.of(slope), self.over)


class Ramp(Thrust):
    """One piece of a profile, continued past its knots so that a trial step stays smooth."""

    origin: Scalar
    end: Scalar
    value: STW
    slope: STW
    over: str = eqx.field(static=True)

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        at = t if self.over == "time" else state.longitude
        return self.value.plus(self.slope.times(at - self.origin))

    def newtons_within_knots(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        at = jnp.clip(t if self.over == "time" else state.longitude, self.origin, self.end)
        return self.value.plus(self.slope.times(at - self.origin))

    def saturation(self, limit: Scalar, at: Scalar, direction: Scalar) -> tuple[Scalar, Scalar]:
        """The next place from `at` where the thrust's size is `limit`, infinite if the piece has
        none; and whether the thrust is over the limit until then. The square of the size is a
        quadratic in the time or the longitude, and `direction` is the sign of the flight."""
        value, slope = Vector(*self.value), Vector(*self.slope)
        square, inner = slope.dot(slope), slope.dot(value)
        discriminant = inner**2 + square * headroom(self.value, limit)
        meets = (discriminant > 0) & (square > 0)
        sliver = _SLIVER * (self.end - self.origin) + _ROUNDING * jnp.abs(at)
        until = last = jnp.where(direction > 0, self.end, self.origin)
        for side in (direction, -direction):  # the farther root first
            offset = (side * safe_sqrt(discriminant) - inner) / jnp.where(meets, square, 1.0)
            root = self.origin + offset
            ahead = (direction * (root - at) > sliver) & (direction * (last - root) > sliver)
            until = jnp.where(meets & ahead, root, until)
        midway = self.value.plus(self.slope.times(0.5 * (at + until) - self.origin))
        return jnp.where(until == last, direction * jnp.inf, until), headroom(midway, limit) < 0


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
