"""Broadcasting and indexing the batch axes of a pytree. NumPy arrays stay on the host."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxosc.base.checks import is_concrete

Shape = tuple[int, ...]


def broadcast(array: Any, shape: Shape) -> Any:
    """`array` in that shape. A known number becomes a NumPy view, which takes no memory."""
    if np.shape(array) == shape:
        return array
    on_host = not isinstance(array, jax.Array) or (not array.ndim and is_concrete(array))
    sizes_known = not any(map(jax.export.is_symbolic_dim, shape))
    return (np if on_host and sizes_known else jnp).broadcast_to(array, shape)


def take(tree: PyTree, batches: Sequence[Shape], shape: Shape, index: Any) -> PyTree:
    """Index the axes of a batch of that `shape`. `batches` has those of each leaf, which broadcast
    to it; a leaf with none is left whole."""
    rows: Any = np.arange(math.prod(shape)).reshape(shape)
    rows = rows[index] if is_concrete(index) else jnp.asarray(rows)[index]

    def pick(leaf: Any, batch: Shape) -> Any:
        if not batch:
            return leaf
        core = np.shape(leaf)[len(batch) :]
        flat = broadcast(leaf, shape + core).reshape(math.prod(shape), *core)
        return (flat if is_concrete(rows) else jnp.asarray(flat))[rows]

    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, map(pick, leaves, batches))


def length(kind: str, shape: Shape) -> int:
    """The `len` of a batch."""
    if not shape:
        raise TypeError(f"This is one {kind}, not a batch, so it has no length.")
    return shape[0]
