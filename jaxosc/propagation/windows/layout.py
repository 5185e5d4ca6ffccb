"""The mesh of a window: where its intervals end in time. It is chosen with no derivatives.

Each arc is cut into equal steps of the independent variable, as Kepler motion foretells them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.compiler.once import rows_of
from jaxosc.compiler.products import apply_matrix
from jaxosc.propagation.windows.arcs import UNUSED, WITHIN, Arcs, Label

_MOST_PARTS = 1e6  # of one arc: a window holds only its first few


class Mesh(NamedTuple):
    """For each interval of a window: the time at its end, and the number of its `Label`."""

    ends: Array
    labels: Array


def lay_out(
    arcs: Arcs, first: Scalar, t: Scalar, seconds: Float[Array, " intervals"]
) -> tuple[Mesh, Array, Array]:
    """The intervals that follow time `t`, which lies on the arc `first`.

    `seconds` holds the signed durations of the next steps of the greatest width allowed. Also
    returns each interval's width in those steps, and the number of arcs that end before it.
    """
    count = len(seconds)
    slots = np.arange(count, dtype=float)
    ends = jax.lax.dynamic_slice_in_dim(arcs.ends, first, count)

    # The place of each arc's end, in steps. The last step is continued for as far as is needed.
    shares = ((ends - t)[None] - sum_earlier(seconds)[:, None]) * (1 / seconds)[:, None]
    most = np.where(slots < count - 1, 1.0, _MOST_PARTS)
    places = _column_sums(jnp.clip(shares, 0.0, most[:, None]))
    spans = places - jnp.pad(places[:-1], (1, 0))
    parts = jnp.maximum(-jnp.floor(-spans), 1.0)
    totals = sum_earlier(parts) + parts

    passed = _column_sums(jnp.where(totals[:, None] <= slots[None], 1.0, 0.0)).astype(int)
    total, width, place, end = rows_of((totals, spans / parts, places, ends), passed)
    label = Label.of(rows_of(arcs.labels, first + passed))
    left = total - (slots + 1)  # the intervals of its arc that follow each
    elapsed = _column_sums(
        seconds[:, None] * jnp.clip((place - left * width)[None] - slots[:, None], 0, 1)
    )
    inside = (left > 0) & (label.kind != UNUSED)
    label = label._replace(kind=jnp.where(inside, WITHIN, label.kind))
    return Mesh(jnp.where(inside, t + elapsed, end), label.number()), width, passed


def sum_earlier(values: Float[Array, "... intervals"]) -> Array:
    """For each interval, the sum over those before it."""
    return apply_matrix(np.tri(values.shape[-1], k=-1), values, values.ndim - 1)


def _column_sums(matrix: Array) -> Array:
    """XLA's CPU code for a sum over a leading axis is scalar; that for a product is not."""
    return apply_matrix(np.ones((1, len(matrix))), matrix)[0]
