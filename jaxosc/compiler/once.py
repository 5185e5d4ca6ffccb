"""Keeping XLA from computing a value again for each of its users."""

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, PyTree

from jaxosc.compiler.rewriting import rewritten


def once(tree: PyTree) -> PyTree:
    """The same values, each computed once and stored.

    XLA copies a chain of cheap operations into every kernel that uses its result, which multiplies
    both the work and the time to compile, and on a CPU it drops `optimization_barrier` first. It
    never copies a division or a square root, so each value passes through one that changes nothing.
    `fusion` honours the request directly, and needs no division.
    """
    return jax.tree.map(lambda x: _once.bind(x) if isinstance(x, jax.core.Tracer) else x, tree)


def rows_of(tables: PyTree, indices: ArrayLike) -> PyTree:
    """The same rows, which must exist, of several vectors. The lookups compile to one kernel, where
    XLA would copy the arithmetic of the indices into each."""
    stored = once(jnp.asarray(indices, jnp.int32))
    options: dict = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    return jax.tree.map(lambda x: jnp.asarray(x).at[stored].get(**options), tables)


def _stored(x: Array) -> Array:
    if x.dtype == bool:
        return jnp.sqrt(x.astype(float)) > 0.5
    if jnp.issubdtype(x.dtype, jnp.integer):
        return _stored(x.astype(float)).astype(x.dtype)
    return x / jax.lax.select(x == x, jnp.ones_like(x), jnp.zeros_like(x))


_once = Primitive("once")
_once.def_impl(lambda x: x)
_once.def_abstract_eval(lambda x: x)
mlir.register_lowering(
    _once, mlir.lower_fun(rewritten(_stored, lambda x: x), multiple_results=False)
)
batching.primitive_batchers[_once] = lambda x, axes: (_once.bind(*x), axes[0])
ad.deflinear2(_once, lambda cotangent, _: [_once.bind(cotangent)])
