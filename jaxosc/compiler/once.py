"""Keeping XLA from computing a value again for each of its users."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, PyTree

from jaxosc.compiler.platforms import register_lowerings
from jaxosc.compiler.rewriting import rewritten


def once(tree: PyTree) -> PyTree:
    """The same values, each computed once and stored.

    XLA copies a chain of cheap operations into every kernel that uses its result, which multiplies
    both the work and the time to compile, and on a CPU it drops `optimization_barrier` first. It
    never copies a division or a square root, so each value passes through one that changes nothing.
    `fusion` honours the request directly, and needs no division. On a GPU, where arithmetic costs
    less than memory, XLA is left to choose.
    """
    return jax.tree.map(lambda x: _once.bind(x) if isinstance(x, jax.core.Tracer) else x, tree)


def end_gpu_kernel(tree: PyTree) -> PyTree:
    """The same values, stored by a GPU where XLA would copy their arithmetic into their users."""
    return jax.tree.map(lambda x: _end.bind(x) if isinstance(x, jax.core.Tracer) else x, tree)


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


def _identity(name: str, on_cpu: Callable, on_gpu: Callable) -> Primitive:
    primitive = Primitive(name)
    primitive.def_impl(_same)
    primitive.def_abstract_eval(_same)
    lowerings = (mlir.lower_fun(x, multiple_results=False) for x in (on_cpu, on_gpu))
    register_lowerings(primitive, *lowerings)
    batching.primitive_batchers[primitive] = lambda x, axes: (primitive.bind(*x), axes[0])
    ad.deflinear2(primitive, lambda cotangent, _: [primitive.bind(cotangent)])
    return primitive


def _same(x: Array) -> Array:
    return x


_once = _identity("once", rewritten(_stored, _same), _same)
_end = _identity("end_gpu_kernel", _same, jax.lax.optimization_barrier)
