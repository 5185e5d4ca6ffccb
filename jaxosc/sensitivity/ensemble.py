"""Many flights along one course, each with errors or an outage of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxosc.dynamics.status import Status
from jaxosc.sensitivity import segments
from jaxosc.sensitivity.miss import deviations
from jaxosc.sensitivity.reference import LONGITUDE, TIME, Course
from jaxosc.sensitivity.schedule import Schedule

_ROWS_A_LEG = 40  # of the schedule: every flight of a batch may need its own copy of them


class Fleet:
    """Flights that go from station to station together.

    Args:
        states: (n, 9) at the start.
        halts: the stations at which they will be stopped, from the first to the last.

    Attributes:
        states: where each is now; NaN for one that was lost.
        dry: whether each has emptied its tank.
    """

    def __init__(self, course: Course, states: np.ndarray, halts: np.ndarray) -> None:
        self.course, self.states = course, states
        self.dry, self._arrived = np.zeros((2, len(states)), bool)
        self._width = segments.window_width(course, halts)

    def advance(
        self, first: int, last: int, errors: Mapping[str, Any], outage: np.ndarray | None = None
    ) -> None:
        """Fly from one station to a later one. `outage` is (n, 2) times with no thrust between."""
        goal = segments.goal_of(self.course, first, last, self._width)
        going = ~self._arrived
        # An outage's ends cut a leg into at most three parts.
        for _ in range(3):
            now, until = self.states[:, TIME], np.broadcast_to(goal.time, going.shape)
            if outage is not None:
                ahead = outage > now[:, None] + 1e-12 * self.course.duration
                until = np.minimum(until, np.where(ahead, outage, np.inf).min(axis=1))
                errors = {**errors, "thrust": np.where(ahead[:, 1] & ~ahead[:, 0], -1.0, 0.0)}
            self._fly(goal._replace(time=np.where(going, until, now)), errors)
            going &= (until < goal.time) & ~self._arrived & self._short_of(goal)
            if not going.any():
                return

    def finish(self, errors: Mapping[str, Any]) -> None:
        """Coast to the nominal time of arrival. The time of each state stays that of its plan's
        end, and a flight that never got there is lost."""
        course = self.course
        if course.ends_late:
            self.states[self.states[:, TIME] >= course.horizon * (1 - 1e-12)] = np.nan
            ended = self.states[:, TIME].copy()
            self.coast(np.full(len(ended), course.duration), errors)
            self.states[:, TIME] = np.where(np.isnan(self.states[:, 0]), np.nan, ended)

    def coast(self, until: np.ndarray, errors: Mapping[str, Any]) -> None:
        """Fly on, or back, with no thrust."""
        goal = segments.goal_of(self.course, self.course.legs, self.course.legs, self._width)
        self._fly(goal._replace(time=until, coasting=True), errors)

    def deviations(self, station: int, *, finished: bool = False) -> np.ndarray:
        """(n, quantities) from the nominal state at the station where the flights are."""
        mu, nominal = self.course.start.body.mu, self.course.stations[station]
        return np.asarray(deviations(mu, self.states, nominal, not finished))

    def _fly(self, goal: segments.Goal, errors: Mapping[str, Any]) -> None:
        self.states, status = segments.fly(self.course, self.states, goal, errors)
        status = np.asarray(status)
        self.states[~segments.survived(status)] = np.nan
        self._arrived |= status == Status.EVENT
        self.dry |= status == Status.TANK_EMPTY

    def _short_of(self, goal: segments.Goal) -> Any:
        return (
            self.course.replay != "longitude" or self.states[:, LONGITUDE] < goal.longitude - 1e-11
        )


def halts_of(course: Course, fewest: int) -> np.ndarray:
    """Evenly spread stations: `fewest` legs, or a multiple of that for a long schedule."""
    rows = len(course.thrust.knots) if isinstance(course.thrust, Schedule) else 0
    count = fewest * max(1, -(-rows // (fewest * _ROWS_A_LEG)))
    return np.unique(np.linspace(0, course.legs, count + 1).round().astype(int))
