"""One decision for all the lanes of a `vmap`, so that a branch or a loop stays a real one."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array, ArrayLike, Bool

_any_lane = Primitive("any_lane")


def any_lane(flag: ArrayLike) -> Bool[Array, ""]:
    """Whether `flag` holds in any lane of any enclosing `vmap`. The answer is not batched.

    With a batched predicate, `lax.cond` runs both branches and `lax.while_loop` masks its whole
    state. With this one, the caller must make the work harmless for lanes that did not ask for it.
    """
    return _any_lane.bind(jnp.any(flag))


def select(flag: ArrayLike, chosen: Any, other: Any) -> Any:
    """`jnp.where` on each leaf of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, other)


_any_lane.def_impl(lambda flag: flag)
_any_lane.def_abstract_eval(lambda flag: flag)
mlir.register_lowering(_any_lane, lambda _, flag: [flag])
batching.primitive_batchers[_any_lane] = lambda flags, _: (any_lane(flags[0]), None)
