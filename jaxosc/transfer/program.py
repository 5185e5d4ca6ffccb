"""Compiled functions that are called many times with the same problem."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxosc.base.callables import Revision, revision
from jaxosc.base.compiling import quick_to_compile


def bind(function: Callable, fixed: Any) -> Callable:
    """`function(fixed, *args)`, compiled, as a function of arrays that gives NumPy arrays.

    `fixed` is any pytree. It is taken apart once, which costs as much as a short flight.
    """
    leaves, structure = jax.tree.flatten(fixed)
    arrays = [jax.device_put(leaf) if eqx.is_array(leaf) else None for leaf in leaves]
    others = tuple(None if eqx.is_array(leaf) else _Key(leaf) for leaf in leaves)
    options = tuple(quick_to_compile(arrays).items())
    compiled = _compile(function, structure, others, revision(leaves, structure), options)
    return lambda *args: jax.tree.map(np.asarray, compiled(arrays, *args))


class _Key:
    """A leaf that is not an array, compared by value if it can be hashed, or else by identity."""

    def __init__(self, leaf: Any) -> None:
        self.leaf = leaf
        try:
            hash(leaf)
            self.key = (type(leaf), leaf)
        except TypeError:
            self.key = (type(leaf), id(leaf))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.key == other.key


@functools.lru_cache(maxsize=256)
def _compile(
    function: Callable, structure: Any, others: tuple, current: Revision, options: tuple
) -> Callable:
    @functools.wraps(function)
    def call(arrays: list, *args: Any) -> Any:
        leaves = [x if key is None else key.leaf for x, key in zip(arrays, others, strict=True)]
        with current.tracing():
            return function(structure.unflatten(leaves), *args)

    del call.__wrapped__  # type: ignore[attr-defined]
    return jax.jit(call, compiler_options=dict(options))
