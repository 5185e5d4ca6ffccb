"""One decision for all the lanes of a `vmap`, so that a branch or a loop stays a real one."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Bool, Int

_any_lane, _count_lanes, _good_lane = map(Primitive, ("any_lane", "count_lanes", "good_lane"))

LANE_OPERATIONS = frozenset(x.name for x in (_any_lane, _count_lanes, _good_lane))
"""Outside `vmap`, each gives its first input."""


def any_lane(flag: ArrayLike) -> Bool[Array, ""]:
    """Whether `flag` holds in any lane of any enclosing `vmap`. The answer is not batched.

    With a batched predicate, `lax.cond` runs both branches and `lax.while_loop` masks its whole
    state. With this one, the caller must make the work harmless for lanes that did not ask for it.
    """
    return _any_lane.bind(jnp.any(flag))


def count_lanes(flag: ArrayLike) -> Int[Array, ""]:
    """In how many lanes `flag` holds, of the `vmap`s that batch it. The answer is not batched."""
    return _count_lanes.bind(jnp.sum(flag))


def from_good_lane(good: ArrayLike, tree: Any) -> Any:
    """The pytree, in which a lane that is not `good` has the values of one that is, if any is.

    Idle lanes compute too, and a user's code may raise or loop for ever on numbers made up for
    them. What is not batched stays so. The results of such a lane must not be used.
    """
    return jax.tree.map(
        lambda x: _good_lane.bind(x, good) if isinstance(x, jax.core.Tracer) else x, tree
    )


def select(flag: ArrayLike, chosen: Any, other: Any) -> Any:
    """`jnp.where` on each leaf of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, other)


def _batch_good_lane(operands: tuple, axes: tuple) -> tuple:
    (x, good), (axis, good_axis) = operands, axes
    if axis is not None and good_axis is not None:
        x, axis = jnp.moveaxis(x, axis, 0), 0
        spare = jax.lax.stop_gradient(x[jnp.argmax(good)])
        x = jnp.where(jnp.expand_dims(good, range(1, x.ndim)), x, spare)
    return _good_lane.bind(x, jnp.any(good)), axis


for _primitive in (_any_lane, _count_lanes, _good_lane):
    _primitive.def_impl(lambda x, *_: x)
    _primitive.def_abstract_eval(lambda x, *_: x)
    mlir.register_lowering(_primitive, lambda _, x, *__: [x])
batching.primitive_batchers[_any_lane] = lambda flags, _: (any_lane(flags[0]), None)
batching.primitive_batchers[_count_lanes] = lambda counts, _: (count_lanes(counts[0]), None)
batching.primitive_batchers[_good_lane] = _batch_good_lane
ad.defjvp(_good_lane, lambda tangent, *_: tangent, None)
