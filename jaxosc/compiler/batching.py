"""One decision for all the rows of a `vmap`, so that a branch or a loop stays a real one."""

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

_any, _count, _valid_row = map(Primitive, ("any_in_batch", "count_in_batch", "valid_row"))

BATCH_OPERATIONS = frozenset(x.name for x in (_any, _count, _valid_row))
"""Outside `vmap`, each gives its first input."""


def any_in_batch(flag: ArrayLike) -> Bool[Array, ""]:
    """Whether `flag` holds in any row of any enclosing `vmap`. The answer is not batched.

    With a batched predicate, `lax.cond` runs both branches and `lax.while_loop` masks its whole
    state. With this one, the caller must make the work harmless for rows that did not ask for it.
    """
    return _any.bind(jnp.any(flag))


def count_in_batch(flag: ArrayLike) -> Int[Array, ""]:
    """In how many rows `flag` holds, of the `vmap`s that batch it. The answer is not batched."""
    return _count.bind(jnp.sum(flag))


def from_valid_row(valid: ArrayLike, tree: PyTree) -> PyTree:
    """The pytree, in which a row that is not `valid` has the values of one that is, if any is.

    Idle rows compute too, and a user's code may raise or loop for ever on numbers made up for
    them. What is not batched stays so. The results of such a row must not be used.
    """
    return jax.tree.map(
        lambda x: _valid_row.bind(x, valid) if isinstance(x, jax.core.Tracer) else x, tree
    )


def select(flag: ArrayLike, chosen: PyTree, other: PyTree) -> PyTree:
    """`jnp.where` on each leaf of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, other)


def _batch_valid_row(operands: tuple, axes: tuple) -> tuple:
    (x, valid), (axis, valid_axis) = operands, axes
    if axis is not None and valid_axis is not None:
        x, axis = jnp.moveaxis(x, axis, 0), 0
        spare = jax.lax.stop_gradient(x[jnp.argmax(valid)])
        x = jnp.where(jnp.expand_dims(valid, range(1, x.ndim)), x, spare)
    return _valid_row.bind(x, jnp.any(valid)), axis


for _primitive in (_any, _count, _valid_row):
    _primitive.def_impl(lambda x, *_: x)
    _primitive.def_abstract_eval(lambda x, *_: x)
    mlir.register_lowering(_primitive, lambda _, x, *__: [x])
batching.primitive_batchers[_any] = lambda flags, _: (any_in_batch(flags[0]), None)
batching.primitive_batchers[_count] = lambda counts, _: (count_in_batch(counts[0]), None)
batching.primitive_batchers[_valid_row] = _batch_valid_row
ad.defjvp(_valid_row, lambda tangent, *_: tangent, None)
