"""Lagrange and Hermite interpolation of a table of states, with its error. Imports no JAX.

Both are summed in Newton's form, nearest row first, so that the last terms estimate the error.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from jaxosc.formats.records import FEWEST_POSITIONS

SLACK = 1e-6
"""Seconds within which two dates are one: they are written to the microsecond."""

_LEAST_TOLERANCE, _RELATIVE_TOLERANCE = 0.01, 1e-8  # km; and of the distance, 1.5 km at 1 AU
_SPARE_ROWS = 2  # the terms that these would add are the estimate of the error
_PREDICTOR_TERMS = 10  # of the polynomial that predicts a row from those on one side of it
_JUMP = 10.0  # a jump: a row misses its prediction by this many times the predictor's error
_GAP = 4.0  # a gap: an interval of this many times the median, which cannot be interpolated
_WIDEST_ANGLE = 2.0  # rad of a circular orbit between rows; beyond it, revolutions may be aliased
_ROWS_AT_ONCE = 2**14  # bounds the memory


def tolerance(position: np.ndarray) -> np.ndarray:
    """The error of interpolation, km, that is not worth a warning at positions (..., 3)."""
    return np.maximum(_LEAST_TOLERANCE, _RELATIVE_TOLERANCE * norm(position, axis=-1))


class Estimate(NamedTuple):
    """States (m, 6), and the estimated errors (m,) of their positions and of their velocities."""

    states: np.ndarray
    error: np.ndarray
    velocity_error: np.ndarray


@dataclass
class Interpolant:
    """States (n, 6) or positions (n, 3) at the rising dates `tt`, about a body of this `mu`."""

    tt: np.ndarray
    rows: np.ndarray
    hermite: bool
    degree: int
    mu: float

    def __call__(self, tt: np.ndarray) -> Estimate:
        """At dates (m,) within the table. Only a date inside a jump or a gap uses both sides."""
        last = len(self.tt) - 1
        before = np.clip(np.searchsorted(self.tt, tt + SLACK) - 1, 0, last)
        between = tt > self.tt[before] + SLACK
        piece = np.searchsorted(self.boundaries, before, side="right")
        low, high = self.boundaries[piece - 1], self.boundaries[piece]
        bridged = between & (before + 1 == high)
        if self.rows.shape[1] == 3:
            bridged |= high - low < FEWEST_POSITIONS
        found = self._within(tt, np.where(bridged, 0, low), np.where(bridged, last + 1, high))
        error = np.maximum(found.error, np.append(self._jumps, 0.0)[before])

        # Rows too far apart along the orbit can look smooth, so their estimate is not trusted.
        start = np.clip(before, 0, max(last - 1, 0))
        ends = np.stack([start, np.minimum(start + 1, last)])
        radius, step = norm(self.rows[ends, :3], axis=-1).max(axis=0), np.ptp(self.tt[ends], axis=0)
        aliased = step * np.sqrt(self.mu / radius**3) > _WIDEST_ANGLE
        error = np.where(aliased, np.maximum(error, radius), error)
        unknown = aliased & (between | (self.rows.shape[1] == 3)) & (bridged | (before + 1 < high))
        velocity_error = np.where(unknown, np.inf, found.velocity_error)
        return Estimate(found.states, np.where(between, error, 0.0), velocity_error)

    @cached_property
    def boundaries(self) -> np.ndarray:
        """The first row of each smooth piece, and the count of rows. Jumps and gaps part them."""
        steps, cuts = np.diff(self.tt), self._jumps > 0
        if steps.size and (long := np.flatnonzero(steps > _GAP * np.median(steps))).size:
            low, high = np.zeros_like(long), np.full_like(long, len(self.tt))
            middle = self._within(self.tt[long] + steps[long] / 2, low, high)
            cuts[long] |= middle.error > tolerance(self.rows[long, :3])
        return np.concatenate([[0], np.flatnonzero(cuts) + 1, [len(self.tt)]])

    @cached_property
    def _jumps(self) -> np.ndarray:
        """For each interval, the size in km of a jump inside it, or 0.

        The rows on each side are extrapolated to the first row on the other. There is a jump if
        both predictions miss by far more than the better predictor's own error.
        """
        count, hermite = len(self.tt), self.rows.shape[1] == 6
        size = min(_PREDICTOR_TERMS // (1 + hermite), count // 2)
        if size * (1 + hermite) < FEWEST_POSITIONS:
            return np.zeros(count - 1)
        miss, expected = np.full((2, count - 1), np.inf)
        for direction, nearest in (
            (1, np.arange(size - 1, count - 1)),
            (-1, np.arange(1, count - size + 1)),
        ):
            for near in _blocks(nearest):
                far, interval = near + direction, np.minimum(near, near + direction)
                window = near - direction * np.arange(size)[:, None]
                values, slopes = self._terms(window, self.tt[far], hermite)
                wrong = norm(values.sum(axis=0) - self.rows[far, :3], axis=-1)
                last_terms = norm(values[-2:], axis=-1).sum(axis=0)
                if hermite:  # a step in velocity moves the interpolated position by about Δv·h/4
                    reach = np.abs(self.tt[far] - self.tt[near]) / 4
                    wrong += reach * norm(slopes.sum(axis=0) - self.rows[far, 3:], axis=-1)
                    last_terms += reach * norm(slopes[-2:], axis=-1).sum(axis=0)
                steps = np.abs(np.diff(self.tt[window], axis=0))
                # Across a gap the last terms are small, and no estimate of the error.
                last_terms[steps.max(axis=0) > _GAP * np.median(steps, axis=0)] = np.inf
                miss[interval] = np.minimum(miss[interval], wrong)
                expected[interval] = np.minimum(expected[interval], last_terms)
        return np.where(
            miss > np.maximum(_JUMP * expected, tolerance(self.rows[1:, :3])), miss, 0.0
        )

    def _within(self, tt: np.ndarray, low: np.ndarray, high: np.ndarray) -> Estimate:
        """Interpolate each date in its own rows, from `low` to before `high`."""
        wanted = max(self.degree // 2 + 1 if self.hermite else self.degree + 1, 2)
        totals = np.minimum(high - low, wanted + _SPARE_ROWS)
        found = Estimate(np.empty((len(tt), 6)), np.empty(len(tt)), np.empty(len(tt)))
        for total in np.unique(totals).tolist():
            count = min(wanted, total)
            for at in _blocks(np.flatnonzero(totals == total)):
                first = np.searchsorted(self.tt, tt[at]) - (count + 1) // 2
                first = np.clip(first, low[at], high[at] - count)
                window = np.clip(first - 1, low[at], high[at] - total) + np.arange(total)[:, None]
                spare = (window < first) | (window >= first + count)
                order = np.lexsort((np.abs(self.tt[window] - tt[at]), spare), axis=0)
                window, used = np.take_along_axis(window, order, 0), count * (1 + self.hermite)
                values, slopes = self._terms(window, tt[at], self.hermite)
                terms = values if values.shape[-1] == 6 else np.concatenate([values, slopes], -1)
                found.states[at] = terms[:used].sum(axis=0)
                found.error[at] = _remainder(terms[..., :3], used)
                found.velocity_error[at] = _remainder(terms[..., 3:], used)
        return found

    def _terms(self, window: np.ndarray, tt: np.ndarray, hermite: bool) -> tuple[np.ndarray, ...]:
        """The terms at `tt` (m,) of Newton's polynomial through rows (k, m), and of its slope."""
        window = np.repeat(window, 1 + hermite, axis=0)
        nodes, rows = (self.tt[window] - tt)[..., None], self.rows[window]
        differences = rows[..., :3].copy() if hermite else rows
        for order in range(1, len(nodes)):
            widths = nodes[order:] - nodes[:-order]
            rises = np.diff(differences[order - 1 :], axis=0)
            differences[order:] = rises / np.where(widths == 0, 1.0, widths)
            if order == 1 and hermite:
                differences[1::2] = rows[1::2, :, 3:]
        basis, slope = np.ones_like(nodes), np.zeros_like(nodes)
        for k, node in enumerate(nodes[:-1]):
            basis[k + 1], slope[k + 1] = -node * basis[k], basis[k] - node * slope[k]
        return differences * basis, differences * slope


def _remainder(terms: np.ndarray, used: int) -> np.ndarray:
    """The error of the sum of the first terms: those that follow, or else the next one's trend."""
    sizes = norm(terms, axis=-1)
    if used < len(sizes):  # rounding in rows that are very close swells the higher terms
        return np.minimum(sizes[used:].sum(axis=0), sizes[used - 2 : used].sum(axis=0))
    if used < 2:
        return np.zeros_like(sizes[0])
    return sizes[-1] ** 2 / np.maximum(sizes[-2:].max(axis=0), np.finfo(float).tiny)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
