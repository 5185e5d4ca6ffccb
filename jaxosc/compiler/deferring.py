"""A function that is compiled only if, and when, the program that holds it first calls it.

XLA compiles every branch of a program, taken or not. So a branch that is rarely taken calls back to
Python, which compiles and runs it. That needs one CPU device, and a program that stays in this
process: JAX can neither export one with a callback nor keep it in its compilation cache.
"""

import concurrent.futures
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Array

from jaxosc.compiler import runtime
from jaxosc.compiler.rewriting import is_enabled

_thread = threading.local()


def can_defer(context: mlir.LoweringRuleContext) -> bool:
    """Whether the program that is being lowered may hold a `deferred` call."""
    module = context.module_context
    alone = (
        tuple(module.platforms) == ("cpu",) and getattr(module.axis_context, "num_devices", 0) == 1
    )
    stays = not (module.lowering_parameters.for_export or runtime.programs_folder())
    numbers = all(isinstance(x.dtype, np.dtype) for x in context.avals_in)  # type: ignore[attr-defined]
    nested = getattr(_thread, "is_deferred", False)
    return alone and stays and numbers and not nested and is_enabled() and _device() is not None


def is_cached_by_jax() -> bool:
    """Whether the user has JAX keep compiled programs on disk."""
    settings = jax.config.values
    return bool(settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"])


def deferred(function: Callable[..., list], results: Sequence, *arrays: Array) -> list[Array]:
    """`function(*arrays)`, whose `results` have these shapes. It is not traced until it is run."""
    compiled, x64 = jax.jit(function), jax.enable_x64.value

    def call(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        outcome: concurrent.futures.Future = concurrent.futures.Future()

        def run() -> None:
            _thread.is_deferred = True
            try:
                with jax.enable_x64(x64), jax.default_device(_device()):
                    found = compiled(*jax.device_put(list(map(np.array, arrays)), _device()))
                    outcome.set_result(tuple(map(np.asarray, found)))
            except BaseException as error:
                outcome.set_exception(error)

        # A new thread is outside every transformation and setting of the caller's. A pool would
        # refuse work once the main thread has ended.
        threading.Thread(target=run).start()
        return outcome.result()

    return _callback.bind(*map(jnp.asarray, arrays), call=call, results=tuple(results))


@functools.cache
def _device() -> Any:
    """A CPU device with threads of its own, or None. On JAX's own device a callback could wait
    for ever for the threads that are waiting for it."""
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False, num_devices=1)
        return client.devices()[0]
    except (ImportError, TypeError):
        return None


def _lower(context: mlir.LoweringRuleContext, *inputs: Any, call: Callable, results: tuple) -> Any:
    # `jax.pure_callback` would first put the arguments on JAX's own device.
    shapes: tuple = context.avals_in, context.avals_out
    return mlir.emit_python_callback(context, call, None, inputs, *shapes, has_side_effect=False)[0]


_callback = Primitive("deferred_call")
_callback.multiple_results = True
_callback.def_abstract_eval(lambda *_, call, results: results)
mlir.register_lowering(_callback, _lower)
