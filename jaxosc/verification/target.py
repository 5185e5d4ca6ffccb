"""Where a target in motion is, and what its mean elements are, by Cartesian coasts."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxosc.dynamics.averaging.mean import osculating_orbit
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import prepare
from jaxosc.orbit.host import equinoctial, named, to_mean_longitude, to_true_longitude
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.motion import Drift, Followed, Forces, Kepler, placed
from jaxosc.verification.flight import CartesianFlight, coast

_SAMPLES = 2048  # in a revolution
_COAST = 2.2  # osculating periods: two revolutions, and room for their period to differ
_PERIOD_ITERATIONS = 3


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
        flown = self._flight(t, forces)
        return np.full(6, np.nan) if flown.fault else flown.states[-1, :6]

    def until(self, t: float) -> Callable[[np.ndarray], np.ndarray]:
        """A function from n times, up to `t`, to the (n, 6) states then."""
        if isinstance(self.motion, Followed):
            source = self.motion.source
            assert source is not None
            return lambda times: source.states(self.problem.start, times)
        flown = self._flight(t, self.forces)
        return lambda times: np.hstack(flown.at(times)) * (np.nan if flown.fault else 1.0)

    def _flight(self, t: float, forces: Forces) -> CartesianFlight:
        """From the departure; or, with a fault, from its own epoch."""
        motion = self.motion
        orbit, lead = placed(motion.orbit, self.problem.start)
        if isinstance(motion, Drift) and motion.mean:
            orbit = osculating_orbit(orbit, self.forces)
        state = np.concatenate([orbit.position, orbit.velocity, [self.problem.mass]])
        for first, last in ((-float(lead), 0.0), (0.0, t)):
            flown = coast(self._spacecraft(forces, first or last), state, first, last)
            if flown.fault:
                break
            state = flown.states[-1, :7]
        return flown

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


def coast_average(spacecraft: Spacecraft, state: np.ndarray, t: float) -> np.ndarray:
    """Mean p, f, g, h, k, L at time `t`: the time average over one more, coasting, revolution,
    less half of the drift to the next one's. NaN if there are no such revolutions."""
    mu = float(spacecraft.body.mu)
    here = equinoctial(mu, state[:3], state[3:6])
    if not 0 < (a := named(here)["a"]) < np.inf:
        return np.full(6, np.nan)
    period = 2 * np.pi * np.sqrt(a**3 / mu)
    arc = coast(spacecraft, state[:7], t, t + _COAST * period)
    if arc.fault:
        return np.full(6, np.nan)
    middles = (np.arange(2 * _SAMPLES) + 0.5) / _SAMPLES
    for _ in range(_PERIOD_ITERATIONS):  # that of the mean longitude is not the osculating one
        elements = equinoctial(mu, *arc.at(t + period * middles))
        elements[:, 5] = np.unwrap(np.append(here[5], elements[:, 5]))[1:]
        first, second = to_mean_longitude(elements).reshape(2, _SAMPLES, 6).mean(axis=1)
        period *= 2 * np.pi / (second[5] - first[5])
    return to_true_longitude((first - (second - first) / 2)[None])[0]
