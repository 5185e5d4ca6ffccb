"""`vmap` in chunks that fit the cache, with like work side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

CPU_LANES = 64
DEVICE_LANES = 16384
_VECTOR = 8


def in_chunks(function: Callable, size: int, batched: Sequence[bool], lanes: int) -> Callable:
    """`function` over the leading axis of its `batched` arguments, at most `lanes` rows at a time.

    A chunk lasts as long as its slowest row, so rows are sorted by the first argument.
    """
    mapped = jax.vmap(function, [0 if flag else None for flag in batched], axis_size=size)
    if size <= lanes:
        return mapped
    count = -(-size // lanes)
    width = _VECTOR * -(-size // (count * _VECTOR))
    mapped = jax.vmap(function, [0 if flag else None for flag in batched], axis_size=width)

    def chunked(*arguments: Array) -> Any:
        work = arguments[0].reshape(size, -1).max(axis=1) if batched[0] else jnp.zeros(size)
        order = jnp.argsort(work)
        rank = jnp.zeros_like(order).at[order].set(jnp.arange(size), unique_indices=True)

        def chunk(rows: Array) -> Any:
            pairs = zip(arguments, batched, strict=True)
            return mapped(*(x.at[rows].get(mode="clip") if flag else x for x, flag in pairs))

        padded = jnp.pad(order, (0, count * width - size), mode="edge")
        results = jax.lax.map(chunk, padded.reshape(count, width))
        return [x.reshape(count * width, *x.shape[2:]).at[rank].get(mode="clip") for x in results]

    return chunked
