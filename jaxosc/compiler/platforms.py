"""Operations that are written one way for a CPU and another for a GPU.

A CPU wants short loops over long vectors, and a GPU a thread for each element and few kernels. The
choice is made when a program is lowered, so it is right for one that is exported too.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike

Lowering = Callable[..., Any]


def imitates_gpu() -> bool:
    """Whether a CPU is given a GPU's programs, to test them where there is no GPU."""
    return os.environ.get("JAXOSC_FUSION", "").strip().lower() == "gpu"


def register_lowerings(primitive: Primitive, on_cpu: Lowering, on_gpu: Lowering) -> None:
    """`on_gpu` serves every platform but the CPU."""

    def chosen(*arguments: Any, **params: Any) -> Any:
        return (on_gpu if imitates_gpu() else on_cpu)(*arguments, **params)

    mlir.register_lowering(primitive, on_gpu)
    mlir.register_lowering(primitive, chosen, platform="cpu")


def by_platform(on_cpu: Callable[..., Array], on_gpu: Callable[..., Array], *x: ArrayLike) -> Array:
    """Either function of the arrays, which close over none. Derivatives are those of `on_cpu`.

    Unlike `lax.platform_dependent`, it leaves `on_cpu` open to our rewrites.
    """
    return _either.bind(*x, jaxpr=jax.make_jaxpr(on_cpu)(*x), on_gpu=on_gpu)[0]


def _on_cpu(*x: Array, jaxpr: ClosedJaxpr, on_gpu: Callable) -> list[Array]:
    return jaxpr_as_fun(jaxpr)(*x)


def _batch(operands: tuple, axes: tuple, jaxpr: ClosedJaxpr, on_gpu: Callable) -> tuple:
    on_cpu = jax.vmap(lambda *x: jaxpr_as_fun(jaxpr)(*x)[0], axes)
    return [by_platform(on_cpu, jax.vmap(on_gpu, axes), *operands)], [0]


def _jvp(operands: tuple, tangents: tuple, **params: Any) -> tuple:
    changes = tuple(map(ad.instantiate_zeros, tangents))
    return jax.jvp(functools.partial(_on_cpu, **params), tuple(operands), changes)


_either = Primitive("by_platform")
_either.multiple_results = True
_either.def_impl(_on_cpu)
_either.def_abstract_eval(lambda *_, jaxpr, on_gpu: jaxpr.out_avals)
batching.primitive_batchers[_either] = _batch
ad.primitive_jvps[_either] = _jvp
register_lowerings(
    _either, mlir.lower_fun(_on_cpu), mlir.lower_fun(lambda *x, jaxpr, on_gpu: [on_gpu(*x)])
)
