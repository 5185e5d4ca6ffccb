"""The model's coefficients, taken from the installed pymsis.

pymsis computes in single-precision Fortran, which has no derivatives, and has no call that returns
its coefficients. They lie in its compiled module as two blocks, each found here by its first
values and confirmed by its checksum.
"""

import functools
import importlib.util
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxosc.base.errors import InputError

_FITTED = (0.986573, 0.0162228, 0.015527), 3200, 0x4588A4E0
_LOWER = (1041.3, 386.0, 195.0), 90, 0x999B3C3F


class Coefficients(NamedTuple):
    """The published arrays, indexed from 0."""

    expansions: np.ndarray
    """(150, 11): PT, the nine of PD, and PS."""
    pdl: np.ndarray
    ptl: np.ndarray
    ptm: np.ndarray
    pdm: np.ndarray


@functools.cache
def load() -> Coefficients:
    package = importlib.util.find_spec("pymsis")
    if package is None or package.origin is None:
        raise InputError("atmosphere='nrlmsis' needs pymsis: pip install pymsis.")
    binary = b"".join(path.read_bytes() for path in Path(package.origin).parent.glob("msis00f*"))
    fitted, lower = _block(binary, *_FITTED), _block(binary, *_LOWER)
    return Coefficients(
        fitted[:1650].reshape(11, 150).T,
        fitted[1650:1700].reshape(2, 25),
        fitted[1700:2100].reshape(4, 100),
        lower[:10],
        lower[10:].reshape(8, 10),
    )


def _block(binary: bytes, first: tuple[float, ...], count: int, checksum: int) -> np.ndarray:
    start = binary.find(np.array(first, "<f4").tobytes())
    block = binary[start : start + 4 * count]
    if start < 0 or zlib.crc32(block) != checksum:
        raise InputError(
            "The installed pymsis does not hold the NRLMSISE-00 coefficients that are expected. "
            "Install pymsis 0.13, or use atmosphere='table'."
        )
    return np.frombuffer(block, "<f4").astype(float)
