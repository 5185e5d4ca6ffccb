"""JAX settings that must be made before its back end starts. Never imports JAX itself.

They go to JAX's configuration, and not to the environment, which child processes would inherit.
"""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxosc.base.errors import JaxoscWarning

_FALSE = ("0", "false", "f", "no", "n", "off")
_folders: list[Path] = []

STARTED = time.time()
"""When jaxosc was imported."""


def configure_jax() -> None:
    """Turn on float64 and give each CPU core a device, except where the user has chosen."""
    if os.environ.get("JAX_ENABLE_X64", "1").lower() in _FALSE:
        warnings.warn(
            "JAX_ENABLE_X64 is off, so jaxosc computes in float32: expect errors of about 1 km a "
            "day in low orbit, and of minutes in epochs. Unset it for millimetres.",
            JaxoscWarning,
            stacklevel=3,
        )
    else:
        set_option("jax_enable_x64", True)
    _with_jax(_use_all_cores)


def set_option(name: str, value: object) -> None:
    """`jax.config.update`: now if JAX is imported, and otherwise as soon as it is."""
    _with_jax(lambda jax: jax.config.update(name, value))


def keep_programs(folder: Path) -> None:
    """Keep compiled programs in a folder. They are then compiled whole, with nothing deferred."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() not in _FALSE:
        _folders.append(folder)
        set_option("jax_compilation_cache_dir", str(folder))


def programs_folder() -> Path | None:
    return _folders[-1] if _folders else None


def _use_all_cores(jax: ModuleType) -> None:
    # XLA runs a propagation loop on one core, so a batch is spread over one device a core.
    if jax.config.jax_num_cpu_devices < 0 and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        from loky import cpu_count  # it heeds the affinity mask and a container's quota

        with contextlib.suppress(RuntimeError):  # the back end has already started
            jax.config.update("jax_num_cpu_devices", cpu_count())


def _with_jax(action: Callable[[ModuleType], None]) -> None:
    if "jax" in sys.modules:
        action(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterImport(action))


class _AfterImport:
    """An import hook that runs `action` once JAX's own loader has run."""

    def __init__(self, action: Callable[[ModuleType], None]) -> None:
        self._action = action

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "jax":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec: Any = next(filter(None, (x.find_spec(name, path, target) for x in later)), None)
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_then_act(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:  # a loader may serve other modules too
                    self._action(module)

            spec.loader.exec_module = execute_then_act
        return spec
