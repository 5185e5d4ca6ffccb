"""Least values and negative stretches of a smooth function of time, between its samples too.

SciPy's searches are imported when needed, as that takes longer than most verifications.
"""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]

_RESOLUTION = 1e-5  # of the time between two samples, in placing a minimum
_ZERO_TOLERANCE = 1e-9  # s


def least(curve: Curve, times: np.ndarray) -> float:
    """The lowest value from the first to the last of `times`, which resolve the curve's bends."""
    return float(_with_minima(curve, times, None)[1].min())


def negative_stretches(curve: Curve, times: np.ndarray) -> np.ndarray:
    """(n, 2) first and last times of the stretches below zero, even those between two samples."""
    times, values = _with_minima(curve, times, 0.0)
    order = np.argsort(times, kind="stable")
    times, below = times[order], values[order] < 0
    crossed = np.flatnonzero(below[1:] != below[:-1])
    zeros = times[crossed]
    if len(crossed):
        from scipy.optimize.elementwise import find_root  # slow to import

        bracket = zeros, times[crossed + 1]
        found = find_root(curve, bracket, tolerances={"xatol": _ZERO_TOLERANCE}).x
        zeros = np.where(np.isfinite(found), found, zeros)  # the flight may have gone to NaN
    return np.concatenate([times[:1][below[:1]], zeros, times[-1:][below[-1:]]]).reshape(-1, 2)


def _with_minima(
    curve: Curve, times: np.ndarray, level: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Times and values: the samples, then the local minima that might reach below `level`, by
    default that of the lowest sample."""
    # A sample just inside each end brackets a minimum in the first or the last interval.
    inside = times[[0, -1]] + 10 * _RESOLUTION * (times[[1, -2]] - times[[0, -1]])
    times = np.insert(times, [1, -1], inside)
    values = curve(times)
    level, middle = values.min() if level is None else level, values[1:-1]
    with np.errstate(all="ignore"):
        before, after = values[:-2] - middle, values[2:] - middle
        # A convex curve stays above each chord's continuation over the next interval.
        ratio = np.diff(times)[1:] / np.diff(times)[:-1]
        near = (middle >= level) & (middle - before * ratio - after / ratio < level)
    index = 1 + np.flatnonzero((before >= 0) & (after >= 0) & near)
    if not len(index):
        return times, values
    from scipy.optimize.elementwise import find_minimum

    centre, width = times[index], times[index + 1] - times[index - 1]
    found = find_minimum(
        lambda x, centre, width: curve(centre + x * width),
        tuple((times[index + side] - centre) / width for side in (-1, 0, 1)),
        args=(centre, width),
        tolerances={"xatol": _RESOLUTION, "xrtol": 0.0},
    )
    good = np.isfinite(found.x) & np.isfinite(found.f_x)
    return np.append(times, (centre + found.x * width)[good]), np.append(values, found.f_x[good])
