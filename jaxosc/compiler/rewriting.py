"""The one switch for every rewriting of programs, and for the options that we give XLA.

The rewrites change only rounding, but they lean on how JAX and XLA work. `JAXOSC_FUSION=0` turns
them all off. So does a failed self-check or an error, on a version of JAX that we have not tested.
"""

import concurrent.futures
import functools
import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxosc.base.errors import JaxoscWarning
from jaxosc.compiler.batch_last import vmap_last
from jaxosc.compiler.batching import any_in_batch
from jaxosc.compiler.fusion import writing
from jaxosc.compiler.fusion.building import EXPANSIONS
from jaxosc.compiler.platforms import imitates_gpu, register_lowerings

TESTED = ("0.10.2", "0.12.2")
"""The versions of JAX, each with its own jaxlib, on which the tests have passed."""

_faults: list[str] = []


def is_enabled() -> bool:
    """Whether programs may be rewritten."""
    if os.environ.get("JAXOSC_FUSION", "").strip().lower() in ("0", "false", "no", "off"):
        return False
    if not _is_tested():
        _check_once()
    return not (_faults or imitates_gpu())


def rewritten(quick: Callable, plain: Callable) -> Callable:
    """`quick` where programs may be rewritten, and otherwise `plain`, which computes the same."""

    def chosen(*arguments: Any, **fixed: Any) -> Any:
        if not is_enabled():
            return plain(*arguments, **fixed)
        try:
            return quick(*arguments, **fixed)
        except Exception as error:
            if _is_tested():
                raise
            fault = f"rewriting raised {error!r}"
        results = plain(*arguments, **fixed)  # if this raises too, the rewrite was not at fault
        _disable(fault)
        return results

    return chosen


def fused(function: Callable) -> Callable:
    """The same function of pytrees of arrays, in few CPU kernels.

    It can be neither mapped nor differentiated.
    """
    return rewritten(writing.fused(function), function)


def lower_fused(primitive: Primitive, function: Callable[..., list], on_gpu: Callable) -> None:
    """Make `function` of its inputs and parameters what a primitive compiles to on a CPU, and
    `on_gpu` what it does elsewhere."""

    def lower(context: mlir.LoweringRuleContext, *inputs: Any, **params: Any) -> Any:
        # An exported program may meet another compiler, and may not constrain layouts.
        portable = context.module_context.lowering_parameters.for_export
        return mlir.lower_fun(function if portable else fused(function))(context, *inputs, **params)

    EXPANSIONS[primitive] = function
    register_lowerings(primitive, lower, mlir.lower_fun(on_gpu))


def _is_tested() -> bool:
    return jax.__version__ == jaxlib.__version__ and jax.__version__ in TESTED


def _disable(fault: str) -> None:
    _faults.append(fault)
    if len(_faults) == 1:
        warnings.warn(
            f"jaxosc has not been tested with JAX {jax.__version__} (jaxlib {jaxlib.__version__}), "
            f"on which {fault}. It uses plain programs, which are slower but give the same "
            f"results. Install JAX {TESTED[-1]} for speed, or set JAXOSC_FUSION=0 for no warning.",
            JaxoscWarning,
            stacklevel=2,
        )


@functools.cache
def _check_once() -> None:
    # A new thread is outside every transformation and setting of the caller's.
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        check = thread.submit(_agrees)
    if (error := check.exception()) is not None:
        _disable(f"its self-check raised {error!r}")
    elif not check.result():
        _disable("a fused kernel failed its self-check")


def _agrees() -> bool:
    """Whether a small mapped loop gives the same when rewritten, as a flight's is, and when not."""

    def body(carry: tuple) -> tuple:
        count, x, y = carry
        ratio = x / jnp.sqrt(1 + y * y)
        return count + 1, jnp.where(ratio > y, ratio, x - y), ratio * y + 0.5

    def loop(x: jax.Array, y: jax.Array) -> list:
        return list(jax.lax.while_loop(lambda c: any_in_batch(c[0] < 3), body, (0, x, y))[1:])

    x, y = np.random.default_rng(0).normal(size=(2, 3, 20))
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        found = jax.jit(writing.fused(vmap_last(loop, 20, [True, True])))(x, y)
        wanted = jax.jit(jax.vmap(loop, -1, -1))(x, y)
    return np.allclose(found, wanted, rtol=0, atol=1000 * np.finfo(wanted[0].dtype).eps)
