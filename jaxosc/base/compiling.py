"""Compiler options for an outermost `jit`. Each is empty where XLA does not know it."""

import functools
from typing import Any

import jax
from jax.extend.core import find_top_trace


def is_untransformed() -> bool:
    """Whether this code runs under no JAX transformation at all."""
    return type(find_top_trace(())).__name__ == "EvalTrace"


def eager_lanes() -> int | None:
    """The lanes of all enclosing `vmap`s; None if a `jit` called here would not be outermost.

    It is outermost under `jvp` and `vmap`, but not under `jit` or `grad`.
    """
    trace: Any = find_top_trace(())
    lanes = 1
    while type(trace).__name__ in ("JVPTrace", "BatchTrace"):
        lanes *= getattr(getattr(trace, "axis_data", None), "size", 1)
        trace = getattr(trace, "parent_trace", None)
    return lanes if type(trace).__name__ == "EvalTrace" else None


@functools.cache
def quick_to_compile() -> dict[str, Any]:
    """For a program over small arrays.

    XLA's older CPU emitters compile in 40% of the time. Their code is slower only on long arrays.
    """
    return _if_known(xla_cpu_use_fusion_emitters=False)


@functools.cache
def quick_to_run() -> dict[str, Any]:
    """For a program over long arrays, which AVX-512 speeds by a fifth.

    Never for a user's code: with it JAX 0.10 computes `arctan` wrongly.
    """
    wide = _if_known(xla_cpu_prefer_vector_width=512) | _if_known(xla_cpu_use_fusion_emitters=True)
    # Each device has one core, so arrays may as well share memory as kernels run side by side.
    return wide | _if_known(xla_cpu_scheduler_type="CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED")


def _if_known(**options: Any) -> dict[str, Any]:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
