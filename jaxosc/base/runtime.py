"""JAX settings that must be made before its back end starts. Never imports JAX itself."""

import contextlib
import os
import sys
import warnings

from jaxosc.base.errors import JaxoscWarning

_FALSE = ("0", "false", "f", "no", "n", "off")


def configure_jax() -> None:
    """Turn on float64 and give each CPU core a device, except where the user has chosen."""
    _use_float64()
    _use_all_cores()


def _use_float64() -> None:
    if os.environ.get("JAX_ENABLE_X64", "1").lower() in _FALSE:
        warnings.warn(
            "JAX_ENABLE_X64 is off, so jaxosc computes in float32: expect errors of about 1 km a "
            "day in low orbit, and of minutes in epochs. Unset it for millimetres.",
            JaxoscWarning,
            stacklevel=4,
        )
    elif "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def _use_all_cores() -> None:
    # XLA runs a propagation loop on one core, so a batch is spread over one device a core.
    if "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if "jax" not in sys.modules:
        os.environ["JAX_NUM_CPU_DEVICES"] = str(cores or 1)
    elif sys.modules["jax"].config.jax_num_cpu_devices < 0:
        with contextlib.suppress(RuntimeError):  # the back end has already started
            sys.modules["jax"].config.update("jax_num_cpu_devices", cores or 1)
