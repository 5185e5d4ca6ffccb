"""Models whose numbers may differ from orbit to orbit in a batch."""

import dataclasses
import functools
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree, PyTreeDef

from jaxosc.base.checks import as_floats
from jaxosc.base.errors import InputError

_Module = TypeVar("_Module", bound=eqx.Module)


class Model(eqx.Module):
    """A pytree whose `number()` fields may carry leading batch axes."""


def number(ndim: int = 0, **options: Any) -> Any:
    """Declare a field of your own `Force`, law or event that may hold a row for each orbit.

    With `size: float = jaxosc.number()`, the model sees one orbit's `size` at a time. The values
    are made floats, and must be finite.

    Args:
        ndim: how many of its last axes belong to one orbit: 1 for a vector. Any others broadcast
            with the batch.
        options: those of `dataclasses.field`, such as `default`.
    """
    return eqx.field(converter=_floats, metadata={"ndim": ndim}, **options)


def shared(**options: Any) -> Any:
    """Declare a field, such as a table, that is the same for every orbit of a batch.

    `options` are those of `dataclasses.field`.
    """
    return eqx.field(metadata={"shared": True}, **options)


def assembled(kind: type[_Module], **fields: object) -> _Module:
    """A module with these fields, without its constructor's conversions and checks."""
    module = object.__new__(kind)
    vars(module).update(fields)
    return module


def changed(module: _Module, **fields: object) -> _Module:
    """Like `dataclasses.replace`, but with no conversion or check of the new values."""
    return assembled(type(module), **vars(module) | fields)


def has_user_code(tree: PyTree) -> bool:
    """Whether a pytree holds a function or a module that the user wrote."""

    def is_users(node: object) -> bool:
        has_code = callable(node) or isinstance(node, eqx.Module)
        return has_code and not type(node).__module__.startswith("jaxosc.")

    return any(map(is_users, jax.tree.leaves(tree, is_leaf=is_users)))


def _floats(value: object) -> Array | None:
    return None if value is None else as_floats("a model's parameter", value)


@functools.cache
def _dynamic_fields(cls: type) -> tuple[dataclasses.Field, ...]:
    return tuple(f for f in dataclasses.fields(cls) if not f.metadata.get("static"))


def core_ndims(tree: PyTree) -> list[int | None]:
    """For each leaf of `tree`, the number of axes that belong to one orbit; None if it is shared.

    Only `number()` fields are batched.
    """
    return _core_ndims(jax.tree.structure(tree))


@functools.lru_cache(maxsize=1024)
def _core_ndims(structure: PyTreeDef) -> list[int | None]:
    fields = leaf_fields(structure.unflatten([0] * structure.num_leaves))
    return [None if field is None else field.metadata.get("ndim") for field in fields]


def leaf_fields(tree: PyTree) -> list[dataclasses.Field | None]:
    """For each leaf of `tree`, the field that declares it or that it is the value of. It is None
    in a list or a dict, and in equinox's networks."""

    def is_model(node: object) -> bool:
        return isinstance(node, eqx.Module) and not type(node).__module__.startswith("equinox.")

    fields: list[dataclasses.Field | None] = []
    for node in jax.tree.leaves(tree, is_leaf=is_model):
        if not is_model(node):
            fields.append(None)
            continue
        kind: type = type(node)
        for field in _dynamic_fields(kind):
            leaves = jax.tree.leaves(value := vars(node).get(field.name))
            if {"ndim", "shared"} & field.metadata.keys() or (leaves and leaves[0] is value):
                fields += [field] * len(leaves)
            else:
                fields += leaf_fields(value)
    return fields


def batch_shapes(tree: PyTree) -> list[tuple[int, ...]]:
    """The leading (batch) shape of each leaf of `tree`; () for one that is shared."""
    return [
        () if ndim is None else np.shape(leaf)[: max(np.ndim(leaf) - ndim, 0)]
        for leaf, ndim in zip(jax.tree.leaves(tree), core_ndims(tree), strict=True)
    ]


def common_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return jax.numpy.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"The batch shapes do not fit together: {listed}. Give each one row an orbit, or one "
            "value for all."
        ) from None
