"""Keeping XLA from computing a value again for each of its users."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def once(tree: Any) -> Any:
    """The same values, each computed once and stored.

    XLA copies a chain of cheap operations into every kernel that uses its result, which multiplies
    both the work and the time to compile, and on a CPU it drops `optimization_barrier` first. It
    never copies a division or a square root, so each value passes through one that changes nothing.
    """
    return jax.tree.map(lambda x: _once(x) if isinstance(x, jax.core.Tracer) else x, tree)


def _once(x: Array) -> Array:
    if x.dtype == bool:
        return jnp.sqrt(x.astype(float)) > 0.5
    if jnp.issubdtype(x.dtype, jnp.integer):
        return _once(x.astype(float)).astype(x.dtype)
    return x / jax.lax.select(x == x, jnp.ones_like(x), jnp.zeros_like(x))
