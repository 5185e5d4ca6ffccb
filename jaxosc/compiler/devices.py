"""Running a function of a batch inside the caller's own `shard_map`, or on the caller's mesh."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree


def mesh_of(arguments: Sequence) -> AbstractMesh | None:
    """The mesh that the caller has set or is inside, or else that of an explicit sharding."""
    if not (mesh := jax.sharding.get_abstract_mesh()).empty:
        return mesh
    meshes = (jax.typeof(x).sharding.mesh for x in arguments if isinstance(x, jax.Array))
    return next((x for x in meshes if x.explicit_axes), None)


def on_mesh(function: Callable, batched: Sequence[bool], *arguments: Array) -> PyTree:
    """`function` of arrays, whose rows are independent, on the devices of the caller's mesh.

    The rows are shared out if the devices divide them evenly. Otherwise XLA places them.
    Call it under `jit`.
    """
    if (mesh := mesh_of(arguments)) is None:
        return function(*arguments)
    if not (axes := tuple(x for x in mesh.axis_names if x not in mesh.manual_axes)):
        return _on_each_device(function, *arguments)
    explicit = tuple(x for x in axes if x in mesh.explicit_axes)
    rows = next((x.shape[0] for x, flag in zip(arguments, batched, strict=True) if flag), None)
    local = functools.partial(_on_each_device, function)
    if rows is None or rows % math.prod(mesh.shape[x] for x in axes) != 0:
        if not explicit:
            return local(*arguments)
        whole = NamedSharding(mesh, PartitionSpec())
        return jax.sharding.auto_axes(local, axes=explicit, out_sharding=whole)(*arguments)
    if explicit:
        typed = (NamedSharding(mesh, PartitionSpec(*[explicit] * flag)) for flag in batched)
        arguments = tuple(map(jax.reshard, arguments, typed))
    return jax.shard_map(
        local,
        mesh=mesh,
        axis_names=frozenset(axes),
        in_specs=tuple(PartitionSpec(*[axes] * flag) for flag in batched),
        out_specs=PartitionSpec(axes),
    )(*arguments)


def _on_each_device(function: Callable, *arguments: Array) -> PyTree:
    """`shard_map` has each value's type say whether it varies among the devices, and refuses a
    loop whose state starts as a constant and then varies. A function with no collective needs no
    such types, so they are taken off its arguments and put on its results."""
    same = jnp.zeros((), bool)
    varying = functools.reduce(jnp.logical_or, (jnp.zeros_like(x, bool, ()) for x in arguments))
    # `where` casts a shared argument to a varying one, whose cotangents JAX then sums.
    plain = (_cast.bind(jnp.where(varying, x, x), varying, same) for x in arguments)
    return jax.tree.map(lambda x: _cast.bind(x, same, varying), function(*plain))


# `_cast.bind(x, old, new)` is x, which varies as `old` does, typed to vary as `new` does.
_cast = Primitive("cast_variance")
_cast.def_impl(lambda x, old, new: x)
_cast.def_abstract_eval(lambda x, old, new: new.update(shape=x.shape, dtype=x.dtype))
mlir.register_lowering(_cast, lambda _, x, old, new: [x])
batching.primitive_batchers[_cast] = lambda x, axes: (_cast.bind(*x), axes[0])
ad.defjvp(_cast, lambda tangent, x, old, new: _cast.bind(tangent, old, new), None, None)
ad.primitive_transposes[_cast] = lambda on_x, x, old, new: [
    _cast.bind(ad.instantiate_zeros(on_x), new, old),
    None,
    None,
]
