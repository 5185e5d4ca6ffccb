"""The device and the compilation cache of a command, chosen before JAX is imported."""

import gc
import os
import sys
from pathlib import Path

from jaxosc.base.errors import InputError

DEVICES = ("auto", "cpu", "gpu")

_CACHE_BYTES = 2**30
_QUICKEST_CACHED = 0.02  # s: a command compiles dozens of small programs, and they add up


def configure(device: str) -> None:
    """Set what the user's own environment has not. JAX reads these when it is imported."""
    # Imports and tracing make millions of objects that last, and the collector would sift them
    # again and again.
    gc.set_threshold(100_000)
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    settled = "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ
    if not settled and (folder := _cache()) is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", str(_QUICKEST_CACHED))
    if device == "gpu":
        _require_gpu()


def cache_folder() -> Path:
    """jaxosc's folder in the user's cache folder."""
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen) / "jaxosc"
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"]) / "jaxosc" / "Cache"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxosc"


def _cache() -> Path | None:
    """The folder for compiled programs, trimmed to size; None where there can be none."""
    try:
        folder = cache_folder() / "xla"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        room = _CACHE_BYTES
        for entry in sorted(os.scandir(folder), key=lambda x: -x.stat().st_mtime):
            room -= entry.stat().st_size
            if room < 0:
                os.unlink(entry)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _require_gpu() -> None:
    import jax

    try:
        jax.config.update("jax_default_device", jax.devices("gpu")[0])
    except RuntimeError:
        raise InputError(
            "--device is gpu, but JAX finds none. Install jax[cuda13], or use --device cpu."
        ) from None
