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
