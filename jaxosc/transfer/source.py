"""A target's path over the dates of a transfer: as its file gives it, and as a table for JAX."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import is_concrete
from jaxosc.base.errors import InputError
from jaxosc.base.vector import Scalar
from jaxosc.forces.drag import Drag
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.sgp4 import Sgp4

_SAMPLES = 1024  # always as many, so that a new duration compiles nothing
_STENCIL = 6


@dataclass(frozen=True)
class Source:
    """What an orbit file says of an object beyond one state.

    Attributes:
        ballistic: its Cd·A/m in m²/kg, if the file gives that.
        track: its element set or its `Ephemeris`, if it has one.
    """

    name: str
    ballistic: float | None = None
    track: Any = None  # `Ephemeris` and `Entry` belong to a later layer, `formats`

    @staticmethod
    def of(entry: Any) -> "Source":
        """From an `Entry` of `read_orbits`."""
        known, ballistic = entry.spacecraft, entry.spacecraft.get("ballistic")
        if known.get("mass") and "drag_area" in known:
            ballistic = known.get("cd", Drag.cd) * known["drag_area"] / known["mass"]
        ephemeris = entry.ephemeris
        if ephemeris is not None and ephemeris.orbit.shape[0] < 2:
            ephemeris = None
        return Source(entry.name, ballistic, entry.sgp4 or ephemeris)

    @property
    def model(self) -> str:
        """The `motion` of a scenario that follows the track."""
        return "sgp4" if isinstance(self.track, Sgp4) else "ephemeris"

    def span(self, start: Orbit) -> tuple[float, float]:
        """The first and last seconds since `start` at which the track may have a state."""
        if isinstance(self.track, Sgp4):
            return -np.inf, np.inf
        times = np.asarray(self.track.orbit.epoch - start.epoch)
        return float(times.min()), float(times.max())

    def states(self, start: Orbit, times: np.ndarray | list[float]) -> np.ndarray:
        """(n, 6) in the frame of `start`, some seconds after it; NaN where the track has none."""
        assert start.epoch is not None and start.frame is not None
        times = np.asarray(times, float)
        with contextlib.suppress(InputError):
            orbit = self.track.at(start.epoch + times)
            return np.hstack(orbit.to_frame(start.frame).cartesian())
        if len(times) == 1:
            return np.full((1, 6), np.nan)
        # An ephemeris refuses a batch for one date that it does not hold.
        return np.vstack([self.states(start, half) for half in np.array_split(times, 2)])


class ElementTable(eqx.Module):
    """A target's six elements at even times from `first` to `last`, interpolated by a local
    quintic so that an optimiser can differentiate them."""

    first: Scalar
    last: Scalar
    values: Float[Array | np.ndarray, "samples 6"]

    @staticmethod
    def times(first: Scalar, last: Scalar) -> Scalar:
        return first + np.linspace(0, 1, _SAMPLES) * (last - first)

    @staticmethod
    def of(
        function: Callable[[Scalar], Array | np.ndarray], first: Scalar, last: Scalar
    ) -> "ElementTable | None":
        """The table of a function of an array of times, which is NaN where it has no value.

        The span shrinks to the times that have one, and gaps within it are bridged by straight
        lines. None if there are no such times.
        """
        times = ElementTable.times(first, last)
        values = function(times)
        if is_concrete(values) and not np.isfinite(values).all():
            held = np.asarray(times)[np.isfinite(values).all(axis=1)]
            if len(held) < 2:
                return None
            first, last = held[0], held[-1]
            times = ElementTable.times(first, last)
            values = np.asarray(function(times))
            good = np.isfinite(values).all(axis=1)
            values = np.column_stack([np.interp(times, times[good], x[good]) for x in values.T])
        return ElementTable(*(jnp.asarray(x, float) for x in (first, last, values)))

    def at(self, t: ArrayLike) -> Float[Array, "6"]:
        place = (t - self.first) / (self.last - self.first) * (_SAMPLES - 1)
        first = jnp.clip(jnp.floor(place).astype(int) - 2, 0, _SAMPLES - _STENCIL)
        rows = jax.lax.dynamic_slice_in_dim(self.values, first, _STENCIL)
        x = place - first
        # Newton's forward differences; past the table's ends only the straight line goes on.
        inside = (place >= -1) & (place <= _SAMPLES)
        total, weight = rows[0], 1.0
        for order in range(1, _STENCIL):
            rows, weight = jnp.diff(rows, axis=0), weight * (x - order + 1) / order
            total = total + jnp.where(inside | (order == 1), weight, 0.0) * rows[0]
        return total
