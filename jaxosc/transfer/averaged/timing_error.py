"""The stability of a thrust table in time against an error of timing.

A spacecraft that is a little early meets each row of the table further round its orbit. On an
ellipse that changes the power it gets, hence its period, hence how early it is. With one sign the
error only oscillates. With the other it grows exponentially, for some optimal transfers by 1e9, and
no one could fly the table. The feedback comes mostly from the thrust near pericentre, where little
time is spent, so a small tilt of the thrust there removes it at little cost.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import elementwise

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics import intervals
from jaxosc.numerics.intervals import midpoints
from jaxosc.transfer.averaged.flight import MASS, TableFlight
from jaxosc.transfer.averaged.model import full_thrust
from jaxosc.transfer.averaged.schedule import BurnSchedule
from jaxosc.transfer.averaged.settings import AVERAGED


class TimingFeedback:
    """The feedback of a timing error on itself, for each revolution of a flight."""

    def __init__(self, spacecraft: Spacecraft, schedule: BurnSchedule, flight: TableFlight) -> None:
        self.schedule, grid = schedule, schedule.grid
        states = flight.at(grid)
        p, f, g = states.T[:3]
        e_cos, e_sin = f * np.cos(grid) + g * np.sin(grid), f * np.sin(grid) - g * np.cos(grid)
        beta2 = 1 - f * f - g * g
        # The change of the velocity's S, T and W with the longitude, over √(μ/p).
        self.velocity_slope = np.column_stack([e_cos, -e_sin, np.zeros_like(p)])
        # The change of the primer per unit of tilt: along that, and most where least time is spent.
        self.tilt = self.velocity_slope * ((1 + e_cos) ** 2 / beta2**1.5)[:, None]

        whole = max(int((schedule.end - grid[0]) // (2 * np.pi)), 1)
        self.cuts = grid[0] + 2 * np.pi * np.arange(whole + 1)
        self.periods = np.diff(flight.time(self.cuts))
        self.revolution = np.minimum((grid - grid[0]) // (2 * np.pi), whole).astype(int)
        cells = np.concatenate([grid[:1], midpoints(grid), grid[-1:]])
        firing = np.diff(intervals.covered(schedule.firings(schedule.end), cells)) / (2 * np.pi)
        self.weight = 3 * firing * full_thrust(spacecraft) / states[:, MASS] * np.sqrt(beta2) / p
        self.rates = np.sqrt(np.maximum(self._squared_rates(0.0, np.arange(whole)), 0.0))

    def growth(self) -> float:
        """The e-foldings of a timing error over the flight."""
        return float(self.rates @ self.periods)

    def stabilised(self) -> BurnSchedule:
        """The schedule with its fastest rates of growth capped, by the tilt that does it."""
        caps = np.linspace(0, self.rates.max(), 200)
        growths = np.minimum(self.rates, caps[:, None]) @ self.periods
        cap = np.interp(AVERAGED.growth_aim, growths, caps)
        fast, tilts = np.flatnonzero(self.rates > cap), np.zeros_like(self.rates)
        found = elementwise.find_root(
            lambda *at: self._squared_rates(*at) - cap**2, (0.0, AVERAGED.most_tilt), args=(fast,)
        )
        tilts[fast] = np.where(found.success, found.x, AVERAGED.most_tilt)
        tilts = np.interp(self.schedule.grid, self.cuts[:-1] + np.pi, tilts)
        return replace(self.schedule, primer=self.schedule.primer + tilts[:, None] * self.tilt)

    def _squared_rates(self, tilts: np.ndarray | float, turns: np.ndarray) -> np.ndarray:
        """The squared rates of growth of some revolutions; negative where an error oscillates."""
        each = np.zeros(len(self.cuts))
        each[turns] = tilts
        primer = self.schedule.primer + each[self.revolution, None] * self.tilt
        size = np.maximum(np.linalg.norm(primer, axis=1), AVERAGED.faint_primer)
        along = np.vecdot(primer, self.velocity_slope) / size
        return -np.bincount(self.revolution, self.weight * along, len(self.cuts))[turns]
