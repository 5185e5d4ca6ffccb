"""A batch in chunks that fit the cache, with like work side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.lanes_last import vmap_last
from jaxosc.compiler.rewriting import rewritten

CPU_LANES = 104
"""With a power of two, the arrays of a kernel would all compete for one set of the cache."""

DEVICE_LANES = 16384
_VECTOR = 8

LONE_COST = 8
"""The most lanes that a row costs when flown alone on a CPU. Under J2 it is about four."""

_LONG = 8
_SHORT = 86400.0
"""A duration is long if it is so many times both its neighbours' and this many seconds."""


def long_rows(durations: np.ndarray) -> np.ndarray:
    """The few rows, if any, that last so long that they are quicker flown alone."""
    spans = np.nan_to_num(np.abs(durations), posinf=0.0)
    few = min(len(spans), CPU_LANES) // LONE_COST
    usual = np.sort(spans)[-few - 1] if few else np.inf
    return np.flatnonzero(spans > _LONG * max(usual, _SHORT))


def in_chunks(function: Callable, size: int, batched: Sequence[bool], lanes: int) -> Callable:
    """`function` over the leading axis of its `batched` arguments, at most `lanes` rows at a time.

    A chunk lasts as long as its slowest row, so rows are sorted by the first argument.
    """

    def together(arguments: Sequence[Array], width: int) -> list[Array]:
        def lanes_last(*arguments: Array) -> list[Array]:
            pairs = zip(arguments, batched, strict=True)
            across = [jnp.moveaxis(x, 0, -1) if flag else x for x, flag in pairs]
            return [jnp.moveaxis(x, -1, 0) for x in vmap_last(function, width, batched)(*across)]

        plain = jax.vmap(function, [0 if flag else None for flag in batched], axis_size=width)
        return rewritten(lanes_last, plain)(*arguments)

    if size <= lanes:
        return lambda *arguments: together(arguments, size)
    count = -(-size // lanes)
    width = _VECTOR * -(-size // (count * _VECTOR))

    def chunked(*arguments: Array) -> Any:
        work = arguments[0].reshape(size, -1).max(axis=1) if batched[0] else jnp.zeros(size)
        order, spare = jnp.argsort(work), count * width - size
        rank = jnp.zeros_like(order).at[order].set(spare + jnp.arange(size), unique_indices=True)

        def chunk(rows: Array) -> Any:
            pairs = zip(arguments, batched, strict=True)
            return together([x.at[rows].get(mode="clip") if f else x for x, f in pairs], width)

        padded = jnp.pad(order, (spare, 0), mode="edge")  # with copies of the quickest row
        results = jax.lax.map(chunk, padded.reshape(count, width))
        return [x.reshape(count * width, *x.shape[2:]).at[rank].get(mode="clip") for x in results]

    return chunked
