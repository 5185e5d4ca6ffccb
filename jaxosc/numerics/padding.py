"""Running a compiled function over any number of rows, without compiling it again."""

from collections.abc import Callable
from typing import Any

import numpy as np


def padded(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows` made up to `size` by repeating the last."""
    missing = size - len(rows)
    return np.concatenate([rows, np.repeat(rows[-1:], missing, axis=0)]) if missing else rows


def in_chunks(function: Callable[..., Any], size: int, *arrays: np.ndarray) -> list[np.ndarray]:
    """The outputs of a function that takes exactly `size` rows of each array."""
    count = len(arrays[0])
    parts = [
        function(*(padded(array[first : first + size], size) for array in arrays))
        for first in range(0, count, size)
    ]
    return [np.concatenate(outputs)[:count] for outputs in zip(*parts, strict=True)]
