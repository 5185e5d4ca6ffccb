"""A target's elements, sampled over the dates of a transfer, as a smooth JAX function."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import is_concrete

_SAMPLES = 1024
_STENCIL = 6


class Samples(eqx.Module):
    """Six slowly bending quantities at even times from `first` to `last`, read by a local
    quintic."""

    first: Any
    last: Any
    values: Float[Array | np.ndarray, "samples 6"]

    @staticmethod
    def times(first: Any, last: Any) -> Any:
        return first + np.linspace(0, 1, _SAMPLES) * (last - first)

    @staticmethod
    def of(function: Callable[[Any], Any], first: Any, last: Any) -> "Samples | None":
        """Samples of a function of an array of times, which is NaN where it has no value.

        The span shrinks to the times that have one, and gaps within it are bridged by straight
        lines. None if there are no such times.
        """
        times = Samples.times(first, last)
        values = function(times)
        if is_concrete(values) and not np.isfinite(values).all():
            held = np.asarray(times)[np.isfinite(values).all(axis=1)]
            if len(held) < 2:
                return None
            first, last = held[0], held[-1]
            times = Samples.times(first, last)
            values = np.asarray(function(times))
            good = np.isfinite(values).all(axis=1)
            values = np.column_stack([np.interp(times, times[good], x[good]) for x in values.T])
        return Samples(*(jnp.asarray(x, float) for x in (first, last, values)))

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
