"""A local model of how mean elements differ from osculating ones.

The conversion itself would take minutes to compile with its derivatives inside the optimiser's
loops. So it is evaluated around the latest arrival, and the loops see only this model, which is
exact there to first order.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos, wrap
from jaxosc.transfer.direct.canonical import CanonicalModel, L, T
from jaxosc.transfer.motion import mean_elements
from jaxosc.transfer.problem import Transfer

_STEP = 1e-4
_FARTHEST = 0.3  # in any variable but L, from the state at which the model was made


class Ripple(NamedTuple):
    """Mean minus osculating p, f, g, h, k, L at a state, its slopes in all but the mass, and its
    curvature in L."""

    state: Float[Array, "7"]
    value: Float[Array, "6"]
    slopes: Float[Array, "7 6"]
    curvature: Float[Array, "6"]

    def mean(self, x: Array) -> Array:
        """The state `x` with mean elements in place of its own."""
        apart = x[: T + 1] - self.state
        sine, cosine = sincos(2 * apart[L])  # most of the ripple comes twice a revolution
        apart = jnp.where(np.arange(T + 1) == L, sine / 2, _FARTHEST * jnp.tanh(apart / _FARTHEST))
        change = self.value + (apart[:, None] * self.slopes).sum(axis=0)
        return x + jnp.pad(change + self.curvature * (1 - cosine) / 4, (0, 2))


def ripple(fixed: tuple[Transfer, CanonicalModel], x: Any) -> Ripple:
    """The model around the state `x`; one of no difference where there is no mean orbit."""
    problem, model = fixed

    def difference(x: Array) -> Array:
        elements, t = model.elements(x), x[T] * model.time
        mean = mean_elements(problem.start, problem.forces, elements, t, problem.mass)
        change = jnp.stack([mean.p / model.length, *mean[1:]]) - x[:6]
        return jnp.append(change[:L], wrap(change[L]))

    steps = _STEP * np.eye(7, 8)
    values = jax.lax.map(difference, x + np.concatenate([0 * steps[:1], steps, -steps]))
    values = jnp.where(jnp.isfinite(values.sum()), values, 0.0)
    here, above, below = values[0], values[1:8], values[8:]
    curvature = (above[L] + below[L] - 2 * here) / _STEP**2
    return Ripple(x[: T + 1], here, (above - below) / (2 * _STEP), curvature)
