"""Coasts in the osculating equations, which give mean elements and the place of a drifting target.

The verification finds both by a Cartesian flight of its own. States are those of `flight`.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from jaxosc.base.module import changed
from jaxosc.dynamics.averaging.mean import osculating_orbit
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.drag import Drag
from jaxosc.forces.force import prepare
from jaxosc.numerics.intervals import interpolate
from jaxosc.orbit.host import equinoctial, to_mean_longitude, to_true_longitude
from jaxosc.thrust.engine import Engine
from jaxosc.transfer.averaged.flight import TIME, fly_table
from jaxosc.transfer.motion import Drift, Followed, placed
from jaxosc.transfer.problem import Transfer

_AVERAGED_TURNS = np.linspace(0, 2.2, 2049)  # two periods of the mean longitude, and some to spare
_ROWS_PER_TURN = 64
_MOST_ARCS = 30


def osculating_to_mean(
    spacecraft: Spacecraft, longitude: float, state: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """The map from (n, 6) osculating p, f, g, h, k, L to mean ones, on orbits near that of `state`.

    Mean elements are the time average over the next revolution of a coast, less half of the drift
    to the average over the one after. They are NaN if the coast does not last so long. Unlike the
    series of `dynamics.averaging`, this needs no program of its own, and lets the Moon move.
    """
    longitudes = longitude + 2 * np.pi * _AVERAGED_TURNS
    states = fly_table(spacecraft, state, longitudes, np.zeros((len(longitudes), 3))).states
    if len(states) < len(longitudes):
        return lambda elements: elements * np.nan
    p, f, g = states.T[:3]
    if (p < spacecraft.body.radius * (1 + f * np.cos(longitudes) + g * np.sin(longitudes))).any():
        return lambda elements: elements * np.nan
    times = states[:, TIME] - state[TIME]
    slow = to_mean_longitude(np.column_stack([states[:, :TIME], longitudes]))
    slow -= slow[0]
    integral = CubicSpline(times, slow).antiderivative()
    period = np.interp(1.0, _AVERAGED_TURNS, times)
    for _ in range(3):  # to the period of the mean longitude
        first, second = np.diff(integral(period * np.arange(3)), axis=0) / period
        period *= 2 * np.pi / (second[5] - first[5])
    # The short-period terms, as periodic functions of the true longitude.
    terms = slow - first - np.outer(times / period - 0.5, second - first)
    terms -= _AVERAGED_TURNS[:, None] * (interpolate(np.ones(1), _AVERAGED_TURNS, terms) - terms[0])

    def mean(elements: np.ndarray) -> np.ndarray:
        turns = (elements[:, 5] - longitude) / (2 * np.pi) % 1
        return to_true_longitude(
            to_mean_longitude(elements) - interpolate(turns, _AVERAGED_TURNS, terms)
        )

    return mean


def coast_until(
    spacecraft: Spacecraft, longitude: float, state: np.ndarray, t: float
) -> tuple[float, np.ndarray]:
    """The longitude and the state at the time `t`, later or earlier; NaN if the orbit is lost.

    A mesh ends on a longitude, not on a time. So each arc is flown to where Kepler's equation
    puts the time, and the next makes up the difference.
    """
    for _ in range(_MOST_ARCS):
        slow = to_mean_longitude(np.append(state[:TIME], longitude)[None])
        anomaly = (t - state[TIME]) * np.sqrt(spacecraft.body.mu / slow[0, 0] ** 3)
        if not abs(anomaly) > 1e-9:
            return longitude, state
        # A long arc stops short, so as not to run past the tables of the forces.
        slow[0, 5] += anomaly * (0.95 if abs(anomaly) > 2 * np.pi else 1.0)
        last = to_true_longitude(slow)[0, 5]
        rows = 2 + int(_ROWS_PER_TURN * abs(last - longitude) / (2 * np.pi))
        arc = fly_table(spacecraft, state, np.linspace(longitude, last, rows), np.zeros((rows, 3)))
        if len(arc.states) < rows:
            break
        longitude, state = last, arc.states[-1]
    return np.nan, state * np.nan


class TargetCoast:
    """The true motion of a drifting target, of which a prepared transfer has only the average.

    Args:
        transfer: not prepared.
        engine: the spacecraft's. It stays off, but a target with the spacecraft's forces then
            shares its compiled flight.
        horizon: the seconds for which the tables of the forces are made.
    """

    def __init__(self, transfer: Transfer, engine: Engine, horizon: float) -> None:
        assert isinstance(transfer.target.motion, Drift)
        self.transfer, self.motion, self.engine = transfer, transfer.target.motion, engine
        self.forces = self.motion.forces(transfer.forces)
        self.model = self._model(horizon)
        self._latest: tuple[float, np.ndarray] | None = None

    def elements(self, t: float, averaged_as: Spacecraft | None = None) -> np.ndarray:
        """(6,) p, f, g, h, k, L at the time `t`; NaN if it is not there. If the target is mean
        they are mean ones, under its own forces or those of `averaged_as`."""
        if isinstance(self.motion, Followed):
            assert self.motion.source is not None
            states = self.motion.source.states(self.transfer.start, [t])
            longitude, state = self._state(states[0], t)
        else:
            longitude, state = coast_until(self.model, *(self._latest or self._at_departure()), t)
            if np.isfinite(longitude):
                self._latest = longitude, state
        elements, model = np.append(state[:TIME], longitude), averaged_as or self.model
        if self.transfer.target.mean and model.forces:
            return osculating_to_mean(model, longitude, state)(elements[None])[0]
        return elements

    def _at_departure(self) -> tuple[float, np.ndarray]:
        orbit, lead = placed(self.motion.orbit, self.transfer.start)
        if self.motion.mean:
            orbit = osculating_orbit(orbit, self.forces)
        at_epoch = self._state(np.concatenate([orbit.position, orbit.velocity]), -float(lead))
        return coast_until(self._model(-float(lead)), *at_epoch, 0.0) if lead else at_epoch

    def _state(self, cartesian: np.ndarray, t: float) -> tuple[float, np.ndarray]:
        *elements, longitude = equinoctial(float(self.model.body.mu), cartesian[:3], cartesian[3:])
        return longitude, np.array([*elements, t, self.transfer.mass], float)

    def _model(self, duration: float) -> Spacecraft:
        start, forces = self.transfer.start, []
        for force in prepare(self.forces, start, duration):
            # The same Cd·A/m on the mass of the state, as the spacecraft's own drag has it.
            if isinstance(force, Drag) and force.mass is not None:
                area = np.asarray(force.area * self.transfer.mass / force.mass)
                force = changed(force, area=area, mass=None)
            forces.append(force)
        return Spacecraft(start.body, tuple(forces), engine=self.engine, epoch=start.epoch)
