"""A thrust history over true longitude, and the rows of the table that it gives."""

from dataclasses import dataclass

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.flight import TableFlight, shadow_function
from jaxosc.transfer.averaged.model import (
    has_shadows,
)
from jaxosc.transfer.averaged.optimise import interpolate

FAINT = 2e-3
"""Below this size of the primer the thrust fades, so that a reversal is continuous."""

_TURN = 0.06  # radians from row to row; the straight line between them loses 2e-4 of the thrust
_MOST_HALVINGS = 10
_CLEARANCE = 1.0  # seconds between a burn and a shadow or a coast


@dataclass(frozen=True)
class Schedule:
    """Where the engine runs and where it points. It goes on some way past the arrival.

    Attributes:
        grid: (n,) true longitudes, the first being that of departure.
        primer: (n, 3) S, T, W of a vector of size about one, along which the engine pushes.
        burns: the arcs on which the engine is wanted.
        barred: the arcs on which it may not run: shadows and the problem's coasts.
        end: the longitude of arrival.
    """

    grid: np.ndarray
    primer: np.ndarray
    burns: np.ndarray
    barred: np.ndarray
    end: float

    def firings(self, stop: float) -> np.ndarray:
        """The arcs on which the engine runs, up to the longitude `stop`."""
        return intervals.within(intervals.without(self.burns, self.barred), self.grid[0], stop)

    def direction(self, longitudes: np.ndarray) -> np.ndarray:
        primer = interpolate(longitudes, self.grid, self.primer)
        return primer / np.maximum(np.linalg.norm(primer, axis=1, keepdims=True), FAINT)

    def rows(self, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and throttles up to `stop`, with two rows at each jump and one at the end."""
        firings = self.firings(stop)
        points = np.unique(
            np.concatenate([self.grid[self.grid < stop], *firings.T, [self.end, stop]])
        )
        running = intervals.inside(firings, points[:-1])
        low, high, added = points[:-1][running], points[1:][running], [points]
        for _ in range(_MOST_HALVINGS):
            coarse = np.linalg.norm(self.direction(high) - self.direction(low), axis=1) > _TURN
            low, high = low[coarse], high[coarse]
            added.append((low + high) / 2)
            low, high = np.append(low, added[-1]), np.append(added[-1], high)
        points = np.unique(np.concatenate(added))
        running = intervals.inside(firings, points[:-1])
        sides = np.column_stack([np.append(running[0], running), np.append(running, running[-1])])
        kept = np.column_stack([np.ones(len(points), bool), sides[:, 0] != sides[:, 1]])
        throttle = self.direction(points)[:, None] * sides[..., None]
        return np.repeat(points, kept.sum(axis=1)), throttle[kept] + 0.0


def barred(spacecraft: Spacecraft, track: TableFlight, grid: np.ndarray) -> np.ndarray:
    """The arcs of a flight that lie in shadow or in a coast, widened by the clearance."""
    times = np.zeros((0, 2)) if spacecraft.coasts is None else np.asarray(spacecraft.coasts)
    found = track.longitude(times)
    if has_shadows(spacecraft):
        grid = np.append(grid[grid < track.longitudes[-1]], track.longitudes[-1])
        found = np.vstack(
            [found, intervals.negative(lambda x: shadow_function(spacecraft, track, x), grid)]
        )
    found = intervals.union(found)
    p, f, g = track.at(found.ravel()).T[:3]
    w = 1 + f * np.cos(found.ravel()) + g * np.sin(found.ravel())
    pace = (np.sqrt(spacecraft.body.mu / p**3) * w * w).reshape(-1, 2)
    return intervals.union(found + _CLEARANCE * pace * [-1, 1])
