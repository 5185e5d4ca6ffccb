"""Keeping a table in time from running away.

A spacecraft that is a little early meets each row of the table further round its orbit. On an
ellipse that changes the power it gets, hence its period, hence how early it is. With one sign the
error only swings. With the other it grows exponentially, for some optimal transfers by 1e9, and no
one could fly the table. The feedback comes mostly from the thrust near pericentre, where little
time is spent, so a small lean of the thrust there removes it at little cost.
"""

from dataclasses import replace

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.flight import MASS, TableFlight
from jaxosc.transfer.averaged.model import (
    full_thrust,
)
from jaxosc.transfer.averaged.schedule import FAINT, Schedule

MOST_GROWTH = 8.0  # e-foldings over the transfer
_AIM = 6.0
_HALVINGS = 16
_MOST_LEAN = 4.0


class Feedback:
    """The feedback of a timing error on itself, for each revolution of a flight."""

    def __init__(self, spacecraft: Spacecraft, schedule: Schedule, track: TableFlight) -> None:
        self.schedule, grid = schedule, schedule.grid
        states = track.at(grid)
        p, f, g = states.T[:3]
        e_cos, e_sin = f * np.cos(grid) + g * np.sin(grid), f * np.sin(grid) - g * np.cos(grid)
        roundness, zero = 1 - f * f - g * g, np.zeros_like(p)
        # The change of the velocity's S, T and W with the longitude, over √(μ/p).
        self.bend = np.column_stack([e_cos, -e_sin, zero])
        self.lean = self.bend * ((1 + e_cos) ** 2 / roundness**1.5)[:, None]

        whole = max(int((schedule.end - grid[0]) // (2 * np.pi)), 1)
        self.cuts = grid[0] + 2 * np.pi * np.arange(whole + 1)
        self.periods = np.diff(track.time(self.cuts))
        self.turn = np.minimum((grid - grid[0]) // (2 * np.pi), whole).astype(int)
        cells = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
        lit = np.diff(intervals.covered(schedule.firings(schedule.end), cells)) / (2 * np.pi)
        self.weight = 3 * lit * full_thrust(spacecraft) / states[:, MASS] * np.sqrt(roundness) / p

    def squares(self, leans: np.ndarray | float = 0.0) -> np.ndarray:
        """Each revolution's rate of growth, squared; negative where an error only swings."""
        each = np.append(np.broadcast_to(leans, self.periods.shape), 0.0)[self.turn]
        primer = self.schedule.primer + each[:, None] * self.lean
        along = np.vecdot(primer, self.bend) / np.maximum(np.linalg.norm(primer, axis=1), FAINT)
        return -np.bincount(self.turn, self.weight * along, len(self.cuts))[:-1]

    def growth(self) -> float:
        """The e-foldings of a timing error over the flight."""
        return float(self._rates() @ self.periods)

    def steadied(self) -> Schedule:
        """The schedule with its fastest growth capped, by the least lean that does it."""
        rates = self._rates()
        caps = np.linspace(0, rates.max(), 200)
        cap = np.interp(_AIM, np.minimum(rates, caps[:, None]) @ self.periods, caps)
        low, high = np.zeros_like(rates), np.where(rates > cap, _MOST_LEAN, 0.0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = self.squares(middle) < cap**2
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        leans = np.interp(self.schedule.grid, self.cuts[:-1] + np.pi, high)
        return replace(self.schedule, primer=self.schedule.primer + leans[:, None] * self.lean)

    def _rates(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.squares(), 0.0))
