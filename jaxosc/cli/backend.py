"""The device and the compilation cache of a command, for this process alone."""

import atexit
import contextlib
import gc
import glob
import os
import re
import sys
import zlib
from pathlib import Path

from jaxosc.base.errors import InputError
from jaxosc.compiler.runtime import keep_programs, set_option

DEVICES = ("auto", "cpu", "gpu")
UNREADABLE = "Error reading persistent compilation cache entry"
"""How the warning starts that JAX gives for a damaged entry, which it never replaces."""

_CACHE_BYTES = 2**30
_QUICKEST_CACHED = 0.02  # s: a command compiles dozens of small programs, and they add up


def configure(device: str) -> None:
    """Set what the user's own environment has not. It does not import JAX."""
    # Imports and tracing make millions of long-lived objects, which the garbage collector would
    # otherwise scan again and again, and several times more as Python exits.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if device == "cpu":
        set_option("jax_platforms", "cpu")
    if "jax" not in sys.modules and (folder := _cache()) is not None:
        keep_programs(folder)
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            set_option("jax_persistent_cache_min_compile_time_secs", _QUICKEST_CACHED)


def drop_unreadable(warning: str) -> bool:
    """Delete the cache entry that JAX warns of, so that it is written anew. False if none is."""
    import jax

    named, dropped = re.match(f"{UNREADABLE} for '(.+?)'", warning), False
    folder = Path(jax.config.values["jax_compilation_cache_dir"] or "")
    # The warning names only the function. Of its entries, those that unpack are whole.
    for entry in folder.glob(f"{glob.escape(named[1])}-*-cache") if named else ():
        with contextlib.suppress(OSError):
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:
                entry.unlink()
                dropped = True
    return dropped


def cache_folder() -> Path:
    """jaxosc's folder in the user's cache folder."""
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen) / "jaxosc"
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"]) / "jaxosc" / "Cache"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxosc"


def _cache() -> Path | None:
    """The folder for compiled programs: the user's choice, or else ours, trimmed to size. None
    where there can be none, or where the choice is a URL, which only JAX can use."""
    try:
        if (chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
            if not chosen or "://" in chosen:
                return None
            os.makedirs(chosen, exist_ok=True)
            return Path(chosen)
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


def require_gpu() -> None:
    """Compute on the GPUs. This starts JAX's back end, so other processes are joined first."""
    import jax

    try:
        jax.devices("gpu")
    except RuntimeError as error:
        raise InputError(
            failure_to_start(error)
            or "--device is gpu, but JAX finds none. Install jax[cuda13], or use --device cpu."
        ) from None
    jax.config.update("jax_default_device", "gpu")


def failure_to_start(error: Exception) -> str | None:
    """What to say if the error is that of a GPU which is there, but cannot be used."""
    if not (found := re.search(r"Unable to initialize backend '(?:cuda|rocm)': (.*)", str(error))):
        return None
    if "OUT_OF_MEMORY" in found[1] or "RESOURCE_EXHAUSTED" in found[1]:
        return "the GPU's memory is full. Stop what else uses it, or use --device cpu."
    return (
        f"the GPU cannot be started ({found[1][:200]}). Check its driver, and that each process "
        "has a GPU of its own, or use --device cpu."
    )
