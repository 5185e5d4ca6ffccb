"""Where a target in motion is, by a Cartesian flight of its own or from its file."""

import dataclasses

import numpy as np

from jaxosc.dynamics.averaging.mean import osculating_orbit
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import prepare
from jaxosc.orbit.host import equinoctial
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.motion import Drift, Followed, Forces, Kepler, placed
from jaxosc.verification.elements import coast_average
from jaxosc.verification.flight import coast


class TargetPath:
    """The path of the target of a problem that has not been prepared."""

    def __init__(self, problem: Leg) -> None:
        motion = problem.target.motion
        assert isinstance(motion, Kepler | Drift)
        self.problem, self.motion, self.forces = problem, motion, motion.forces(problem.forces)

    def state(self, t: float, forces: Forces | None = None) -> np.ndarray:
        """(6,) position and velocity `t` seconds after departure, under its own model's forces or
        else `forces`. NaN if it has re-entered, or its file has no state then."""
        motion, forces = self.motion, self.forces if forces is None else forces
        if isinstance(motion, Followed):
            assert motion.source is not None
            return motion.source.states(self.problem.start, [t])[0]
        orbit, lead = placed(motion.orbit, self.problem.start)
        if isinstance(motion, Drift) and motion.mean:
            orbit = osculating_orbit(orbit, self.forces)
        state = np.concatenate([orbit.position, orbit.velocity, [self.problem.mass]])
        for first, last in ((-float(lead), 0.0), (0.0, t)):
            flown = coast(self._spacecraft(forces, first or last), state, first, last)
            if flown.fault:
                return np.full(6, np.nan)
            state = flown.states[-1, :7]
        return state[:6]

    def elements(self, state: np.ndarray, t: float) -> np.ndarray:
        """(6,) p, f, g, h, k, L of a state: mean ones, under its own forces, if the target is."""
        if self.problem.target.mean and self.forces:
            spacecraft = self._spacecraft(self.forces, t)
            return coast_average(spacecraft, np.append(state, self.problem.mass), t)
        return equinoctial(float(self.problem.body.mu), state[:3], state[3:])

    def _spacecraft(self, forces: Forces, duration: float) -> Spacecraft:
        start, body = self.problem.start, self.problem.body
        if not forces:  # a conic may pass through the body
            body = dataclasses.replace(body, radius=0.0)
        forces = prepare(forces, start, duration)
        return Spacecraft(body, forces, engine=self.problem.engine, epoch=start.epoch)
