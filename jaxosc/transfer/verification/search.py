"""Least values and negative stretches of a smooth function of time, between its samples too."""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]

_GOLDEN = (np.sqrt(5) - 1) / 2


def least(curve: Curve, times: np.ndarray) -> float:
    """The lowest value from the first to the last of `times`, which resolve the curve's bends."""
    values = curve(times)
    dips = _dips(curve, times, values, values.min())
    return float(np.min(np.append(values, curve(dips) if len(dips) else [])))


def negative_stretches(curve: Curve, times: np.ndarray) -> np.ndarray:
    """(n, 2) first and last times of the stretches below zero, even those between two samples."""
    times = np.union1d(times, _dips(curve, times, curve(times), 0.0))
    below = curve(times) < 0
    crossed = np.flatnonzero(below[1:] != below[:-1])
    early, late = times[crossed], times[crossed + 1]
    for _ in range(32 if len(crossed) else 0):
        middle = (early + late) / 2
        passed = (curve(middle) < 0) != below[crossed]
        early, late = np.where(passed, early, middle), np.where(passed, middle, late)
    edges = (times[:1][below[:1]], (early + late) / 2, times[-1:][below[-1:]])
    return np.concatenate(edges).reshape(-1, 2)


def merged(stretches: np.ndarray) -> np.ndarray:
    """(n, 2) stretches in order, with those that overlap joined."""
    if not len(stretches):
        return np.zeros((0, 2))
    starts, ends = stretches[np.argsort(stretches[:, 0])].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1]
    return np.stack([starts[np.append(True, apart)], ends[np.append(apart, True)]], axis=-1)


def longest_overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The longest time that a stretch of one merged set shares with a stretch of the other."""
    longest = 0.0
    for ours, theirs in ((first, second), (second, first)):
        if len(ours) and len(theirs):  # of two that overlap, one begins within the other
            before = theirs[np.maximum(np.searchsorted(theirs[:, 0], ours[:, 0], "right") - 1, 0)]
            shared = np.minimum(ours[:, 1], before[:, 1]) - np.maximum(ours[:, 0], before[:, 0])
            longest = max(longest, float(shared.max()))
    return longest


def _dips(curve: Curve, times: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """The times of the local minima that could reach below `level`, by golden section."""
    around = np.pad(values, 1, mode="reflect")
    with np.errstate(invalid="ignore"):
        before, after = around[:-2] - values, around[2:] - values
        near = (before >= 0) & (after >= 0) & (values >= level) & (values - before - after < level)
    index = np.flatnonzero(near)
    early, late = times[np.maximum(index - 1, 0)], times[np.minimum(index + 1, len(times) - 1)]
    for _ in range(24 if len(index) else 0):
        inner = np.stack([late - _GOLDEN * (late - early), early + _GOLDEN * (late - early)])
        left, right = curve(inner.ravel()).reshape(2, -1)
        early, late = np.where(left < right, [early, inner[1]], [inner[0], late])
    return (early + late) / 2
