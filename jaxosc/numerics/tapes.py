"""Pytrees as the rows of one array, which a loop writes and reads.

XLA would otherwise compile and launch a kernel to save each leaf, and one to read it.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, PyTree


def packed(tree: PyTree, dtype: DTypeLike = float) -> Array:
    return jnp.concatenate([jnp.ravel(x).astype(dtype) for x in jax.tree.leaves(tree)])


def unpacked(vector: Array, like: PyTree) -> PyTree:
    leaves, structure = jax.tree.flatten(like)
    bounds = itertools.pairwise(np.cumsum([0, *(x.size for x in leaves)]))
    pairs = zip(bounds, leaves, strict=True)
    return jax.tree.unflatten(
        structure, [vector[a:b].reshape(x.shape).astype(x.dtype) for (a, b), x in pairs]
    )


def read_row(tape: Array, row: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(tape, row, keepdims=False, allow_negative_indices=False)
