"""The finished stages of a long search, kept in its folder so that it can resume."""

import contextlib
import io
import os
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np

from jaxosc.formats.text import write_atomically
from jaxosc.numerics.distributed import all_gather

FOLDER = "search"


class Checkpoints:
    """Of several processes only the first touches the folder, and tells the others what is there.

    Args:
        out: the result's folder; None keeps nothing.
        fingerprint: of the search, so that the stages of another are never used.
    """

    def __init__(self, out: str | os.PathLike[str] | None, fingerprint: str) -> None:
        self._folder = None if out is None or jax.process_index() else Path(out) / FOLDER
        self._prefix = fingerprint[:16]

    def get(self, key: str, make: Callable[[], Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
        """The arrays of a stage, which are made if they are missing or damaged."""
        path, content = self._folder and self._folder / f"{self._prefix}-{key}.npz", b""
        with contextlib.suppress(OSError):
            content = path.read_bytes() if path else b""
        content = all_gather(content)[0]
        with contextlib.suppress(ValueError, EOFError, zipfile.BadZipFile):  # a zip has checksums
            return list(np.load(io.BytesIO(content)).values())
        arrays = make()
        if path is not None:
            np.savez(packed := io.BytesIO(), *arrays)
            write_atomically(path, packed.getvalue())
        return arrays

    def clear(self) -> None:
        """Delete this search's stages."""
        if self._folder is not None:
            with contextlib.suppress(OSError):
                for path in self._folder.glob(f"{self._prefix}-*.npz"):
                    path.unlink()
                self._folder.rmdir()
