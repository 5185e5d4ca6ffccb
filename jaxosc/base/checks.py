"""Checks of input. They raise for one concrete value; in a batch or under `jit`, statuses do."""

import contextlib
import difflib
import warnings
from collections.abc import Collection
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxosc.base.errors import InputError, JaxoscWarning


def is_concrete(tree: PyTree) -> bool:
    """Whether every number in a pytree is known now, outside any JAX transformation."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def known(value: object) -> np.ndarray | None:
    """The value on the host if it is known, as it is under `grad` and `jvp` but not `jit`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def eagerly_if(condition: bool) -> contextlib.AbstractContextManager:
    """A context in which operations run at once, where `jit` would defer them."""
    return jax.core.eval_context() if condition else contextlib.nullcontext()


def require(ok: ArrayLike, field: str, value: object, rule: str) -> None:
    """Raise "`field` is `value`, but `rule`" if `ok` is one concrete False."""
    if is_concrete((ok, value)) and np.ndim(ok) == 0 and not ok:
        raise InputError(f"{field} is {np.asarray(value).tolist()}, but {rule}.")


def require_positive(field: str, value: object, unit: str, *, or_zero: bool = False) -> None:
    """Require a finite number above zero, or zero itself if `or_zero`."""
    if is_concrete(value):
        x = np.asarray(value)
        ok = np.isfinite(x) & ((x >= 0) if or_zero else (x > 0))
        sign = "zero or a positive" if or_zero else "a positive"
        require(ok, field, value, f"it must be {sign} number, in {unit}")


def require_finite(field: str, value: object, ndim: int = 0) -> None:
    """Require that a value whose last `ndim` axes belong to one orbit holds no NaN or infinity."""
    if is_concrete(value):
        ok = np.isfinite(np.asarray(value)).all(axis=tuple(range(-ndim, 0)))
        require(ok, field, value, "it must be finite")


def require_choice(field: str, value: object, choices: Collection[str]) -> None:
    """Require one of a few names, and suggest the nearest."""
    if not isinstance(value, str) or value not in choices:
        near = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{field} is {value!r}, but it must be one of {listed}.{hint}")


def as_floats(field: str, value: object, last: int | None = None) -> Any:
    """`value` as a float array, with a last axis of length `last` if that is given.

    Host values stay on the host: making a device array of each would dominate a short call.
    """
    array: Any
    try:
        if isinstance(value, jax.Array):
            given, wanted = value.dtype, jax.dtypes.canonicalize_dtype(float)
            array = value if given == wanted else value.astype(wanted)
        elif value is None or isinstance(value, str):
            raise TypeError
        else:
            array = (np.asarray if is_concrete(value) else jax.numpy.asarray)(value)
            if array.dtype.kind == "c":
                raise TypeError
            given, array = array.dtype, array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{field} is {value!r}, but it must be a number or an array of numbers, "
            "in km, s, kg, N or radians."
        ) from None
    if given.itemsize < 8 and jax.dtypes.issubdtype(given, np.floating) and jax.enable_x64.value:
        warnings.warn(
            f"{field} is {given}, so it has lost digits: float32 moves a low orbit by about a "
            "kilometre a month, and a date by minutes. Give float64, and import jaxosc before you "
            "make any JAX array.",
            JaxoscWarning,
            stacklevel=2,
        )
    if last is not None and array.shape[-1:] != (last,):
        raise InputError(
            f"{field} has shape {array.shape}, but its last axis must have length {last}."
        )
    return array
