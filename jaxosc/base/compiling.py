"""Compiler options for programs that take longer to compile than to run."""

import functools
from typing import Any

import jax


@functools.cache
def quick_to_compile() -> dict[str, Any]:
    """`compiler_options` for an outermost `jit` over small arrays; empty if XLA does not know them.

    XLA's older CPU emitters compile in 40% of the time. Their code is slower only on long arrays.
    """
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
