"""Models whose numbers may differ from orbit to orbit in a batch."""

import dataclasses
import functools
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxosc.base.checks import as_floats
from jaxosc.base.errors import InputError

_Module = TypeVar("_Module", bound=eqx.Module)


class Model(eqx.Module):
    """A pytree whose `number()` fields may carry leading batch axes."""


def number(ndim: int = 0, **options: Any) -> Any:
    """Declare a float field whose last `ndim` axes belong to one orbit, after any of a batch."""
    return eqx.field(converter=_floats, metadata={"ndim": ndim}, **options)


def shared(**options: Any) -> Any:
    """Declare a field, such as a table, that is the same for every orbit of a batch."""
    return eqx.field(metadata={"shared": True}, **options)


def assembled(kind: type[_Module], **fields: Any) -> _Module:
    """A module made of all its fields as they are: no conversion, no check, and no delay."""
    module = object.__new__(kind)
    vars(module).update(fields)
    return module


def changed(module: _Module, **fields: Any) -> _Module:
    """A copy with some other fields, taken as they are."""
    return assembled(type(module), **vars(module) | fields)


def has_foreign_code(tree: Any) -> bool:
    """Whether a pytree holds a function or a module from outside this package."""

    def foreign(node: Any) -> bool:
        has_code = callable(node) or isinstance(node, eqx.Module)
        return has_code and not type(node).__module__.startswith("jaxosc.")

    return any(map(foreign, jax.tree.leaves(tree, is_leaf=foreign)))


def _floats(value: Any) -> Any:
    return None if value is None else as_floats("a model's parameter", value)


@functools.cache
def _dynamic_fields(cls: type) -> tuple[dataclasses.Field, ...]:
    return tuple(f for f in dataclasses.fields(cls) if not f.metadata.get("static"))


def core_ndims(tree: Any) -> list[int | None]:
    """For each leaf of `tree`, the number of axes that belong to one orbit; None if it is shared.

    Only `number()` fields are batched, so a user's own module, such as a network, is shared.
    """
    return _core_ndims(jax.tree.structure(tree))


@functools.lru_cache(maxsize=1024)
def _core_ndims(structure: Any) -> list[int | None]:
    return _declared_ndims(structure.unflatten([0] * structure.num_leaves))


def _declared_ndims(tree: Any) -> list[int | None]:
    ndims: list[int | None] = []
    for node in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Model)):
        if not isinstance(node, Model):
            ndims.append(None)
            continue
        for field in _dynamic_fields(type(node)):
            value = getattr(node, field.name)
            if "ndim" in field.metadata or "shared" in field.metadata:
                ndims += [field.metadata.get("ndim")] * len(jax.tree.leaves(value))
            elif value is not None:
                ndims += _declared_ndims(value)
    return ndims


def batch_shapes(tree: Any) -> list[tuple[int, ...]]:
    """The leading (batch) shape of each leaf of `tree`; () for one that is shared."""
    return [
        () if ndim is None else np.shape(leaf)[: max(np.ndim(leaf) - ndim, 0)]
        for leaf, ndim in zip(jax.tree.leaves(tree), core_ndims(tree), strict=True)
    ]


def common_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"The batch shapes do not fit together: {listed}. Give each one row an orbit, or one "
            "value for all."
        ) from None
