"""Where a target in motion is, by a Cartesian flight of its own or from its file."""

import dataclasses

import numpy as np

from jaxosc.dynamics.averaging.mean import osculating_orbit
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import ForceLike, prepare
from jaxosc.orbit.host import equinoctial
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.motion import Drift, Followed, Kepler, placed
from jaxosc.verification.elements import coast_average
from jaxosc.verification.flight import Flown, coast


class TargetPath:
    """The path of the target of a problem that has not been prepared.

    Args:
        forces: others to move it by, in place of its own model's.
        margin: the share by which to fly beyond each time asked for, to serve later ones too.
    """

    def __init__(
        self, problem: Leg, forces: tuple[ForceLike, ...] | None = None, margin: float = 0.0
    ):
        motion = problem.target.motion
        assert isinstance(motion, Kepler | Drift)
        self.problem, self.motion, self.margin = problem, motion, margin
        self.own_forces = motion.forces(problem.forces)
        self.forces = self.own_forces if forces is None else forces
        self._flown: Flown | None = None

    def state(self, t: float) -> np.ndarray:
        """(6,) position and velocity `t` seconds after departure; NaN if it is not there."""
        if isinstance(self.motion, Followed):
            assert self.motion.source is not None
            return self.motion.source.states(self.problem.start, [t])[0]
        if self._flown is None or (self._flown.times[-1] < t and not self._flown.fault):
            self._flown = self._from_departure(t * (1 + self.margin))
        if not self._flown.times[0] <= t <= self._flown.times[-1]:
            return np.full(6, np.nan)
        return np.concatenate(self._flown.at(np.array([t])), axis=1)[0]

    def elements(
        self, state: np.ndarray, t: float, spacecraft: Spacecraft | None = None
    ) -> np.ndarray:
        """(6,) p, f, g, h, k, L of a state. If the target is mean they are mean ones, under the
        forces on it or those of `spacecraft`."""
        spacecraft = spacecraft or self._spacecraft(self.own_forces, t)
        if self.problem.target.mean and spacecraft.forces:
            return coast_average(spacecraft, np.append(state, self.problem.mass), t)
        return equinoctial(float(spacecraft.body.mu), state[:3], state[3:])

    def _from_departure(self, t: float) -> Flown:
        orbit, lead = placed(self.motion.orbit, self.problem.start)
        if isinstance(self.motion, Drift) and self.motion.mean:
            orbit = osculating_orbit(orbit, self.own_forces)
        state = np.concatenate([orbit.position, orbit.velocity, [self.problem.mass]])
        before = self._coast(state, -float(lead), 0.0)
        if before.fault:
            return dataclasses.replace(before, times=before.times * np.nan)
        return self._coast(before.states[-1, :7], 0.0, t)

    def _coast(self, state: np.ndarray, first: float, last: float) -> Flown:
        spacecraft = self._spacecraft(self.forces, first or last)
        return coast(spacecraft, state, first, last)

    def _spacecraft(self, forces: tuple[ForceLike, ...], duration: float) -> Spacecraft:
        start, body = self.problem.start, self.problem.body
        if not forces:  # a conic may pass through the body
            body = dataclasses.replace(body, radius=0.0)
        return Spacecraft(
            body, prepare(forces, start, duration), None, self.problem.engine, start.epoch
        )
