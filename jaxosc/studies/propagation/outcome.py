"""Fly a mission, a chunk of rows at a time, and gather where each row ended."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxosc.dynamics.status import Status
from jaxosc.formats.manoeuvre import finite_delta_v
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.flight import Flight
from jaxosc.sky.epoch import Epoch
from jaxosc.studies.propagation.mission import Mission
from jaxosc.studies.propagation.sampling import Samples, first_flight, samples_of

Progress = Callable[..., None]
FIGURES = ("time", "mass", "delta_v", "revolutions", "peak_perturbation")
INTERRUPTED = "interrupted"

_NOT_ARRIVED = "not arrived: the time ran out before the target was met"
_STOPPED = {Status.OK: "ok", Status.SURFACE: "hit the surface", Status.TANK_EMPTY: "tank empty"}
_FAILED = {
    Status.BAD_INPUT: "bad input: a number is out of range, or a model does not cover the date",
    Status.INSIDE_BODY: "bad input: it starts inside the body",
    Status.MAX_STEPS: "too many steps: shorten the flight, or use the averaged formulation",
    Status.STALLED: "stalled: the steps shrank to nothing",
    Status.SINGULAR: "singular: this formulation does not hold for it; use the equinoctial one",
}
_CHUNKS = (4096, 512, 64)  # rows a device: sizes that `propagate` compiles, so none is padded
_CHUNK_REVOLUTIONS = 2e5  # a few seconds of work


@dataclass
class Outcome:
    """The end of each row. One that could not be flown to a physical end holds NaN.

    Attributes:
        statuses: "ok", or the reason why not.
        figures: (n,) columns, named as the fields of a `Flight`.
        covariances: (6, 6) by row, for those that started with one.
        lifetimes: by solar activity, (n, 2): seconds left, and their slope with Cd·A/m.
    """

    statuses: np.ndarray
    states: np.ndarray
    figures: dict[str, np.ndarray]
    covariances: dict[int, np.ndarray] = field(default_factory=dict)
    lifetimes: dict[str, np.ndarray] = field(default_factory=dict)
    samples: Samples | None = None

    def succeeded(self) -> bool:
        """Whether any row was flown to its end, or to a stop that answers the question."""
        return bool((np.isfinite(self.states[:, 0]) & (self.statuses != _NOT_ARRIVED)).any())

    def interrupted(self) -> bool:
        return INTERRUPTED in self.statuses

    def orbit(self, start: Orbit, rows: Any = slice(None)) -> Orbit:
        """The final orbits of some rows of a fleet that set out as `start`."""
        states, time = self.states[rows], self.figures["time"][rows]
        epoch = None if start.epoch is None else Epoch(start.epoch.tt[rows] + time)
        return Orbit(start.body, states[..., :3], states[..., 3:], epoch, start.frame)


def fly(mission: Mission, progress: Progress) -> Outcome:
    """Fly every sound row. If a batch is interrupted, the rows that are done are kept."""
    fleet, count = mission.fleet, len(mission.fleet)
    outcome = Outcome(
        np.full(count, INTERRUPTED, object),
        np.full((count, 6), np.nan),
        {name: np.full(count, np.nan) for name in FIGURES},
    )
    for row, fault in fleet.faults.items():
        outcome.statuses[row] = f"bad input: {fault}"
    alone = [row for row in fleet.entries if row not in fleet.faults]
    together = np.setdiff1d(np.flatnonzero(fleet.sound), alone)
    done, total = 0, len(together) + len(alone)
    progress("propagating", 0.0)
    try:
        for rows, orbit, wanted in chunks(together, mission.start, _revolutions(mission, together)):
            _keep(outcome, mission, rows[:wanted], mission.fly(rows, orbit))
            progress("propagating", (done := done + wanted) / total, {"orbits": done})
        for row in alone:
            _fly_alone(outcome, mission, row, progress)
            progress("propagating", (done := done + 1) / total, {"orbits": done})
    except KeyboardInterrupt:
        if not done:
            raise
    return outcome


def chunks(
    rows: np.ndarray, orbits: Callable[[np.ndarray], Orbit], work: float = np.inf
) -> Iterator[tuple[np.ndarray, Orbit, int]]:
    """Rows, their orbits and how many of them count, in chunks of one size. The last is filled with
    NaN, which takes no steps, so that it needs no other program. `work` is a row's revolutions."""
    size = next((n for n in _CHUNKS if n * work <= _CHUNK_REVOLUTIONS), _CHUNKS[-1])
    size = min(size * jax.device_count(), max(len(rows), 1))
    for first in range(0, len(rows), size):
        some = rows[first : first + size]
        orbit = orbits(np.resize(some, size))
        orbit.position[len(some) :] = np.nan  # type: ignore[index]
        yield np.resize(some, size), orbit, len(some)


def _revolutions(mission: Mission, rows: np.ndarray) -> float:
    orbit = mission.fleet.orbit
    periods = 2 * np.pi * np.linalg.norm(orbit.position[rows], axis=-1) ** 1.5 / orbit.body.mu**0.5
    return float(np.sum(np.abs(mission.durations[rows]) / periods)) / max(len(rows), 1)


def _fly_alone(outcome: Outcome, mission: Mission, row: int, progress: Progress) -> None:
    only, start = len(mission.fleet) == 1, mission.start(row)
    flight = first_flight(mission) if only else mission.fly(row, start)
    _keep(outcome, mission, np.array([row]), flight)
    if only and np.isfinite(outcome.states).all():
        outcome.samples = samples_of(mission, flight)
    if (covariance := mission.fleet.entries[row].covariance) is not None and flight.ok:
        progress("covariance")

        def final(state: Any) -> Any:
            orbit = Orbit(start.body, state[:3], state[3:], start.epoch, start.frame)
            return jax.numpy.concatenate(mission.fly(row, orbit).final.cartesian())

        transition = np.asarray(jax.jacfwd(final)(np.hstack(start.cartesian())))
        outcome.covariances[row] = transition @ covariance @ transition.T


def _keep(outcome: Outcome, mission: Mission, rows: np.ndarray, flight: Flight) -> None:
    codes, events = (np.ravel(x)[: len(rows)] for x in (flight.status, flight.event))
    statuses = np.empty(len(rows), object)
    for code in map(Status, np.unique(codes)):
        statuses[codes == code] = (_STOPPED | _FAILED).get(code, code.name.lower())
    if "ok" in mission.stops:
        statuses[codes == Status.OK] = _NOT_ARRIVED
    for index, status in enumerate(mission.stops):
        statuses[(codes == Status.EVENT) & (events == index)] = status
    ended = np.flatnonzero(np.isin(codes, [*_STOPPED, Status.EVENT]))
    states = np.concatenate(flight.final.cartesian(), axis=-1).reshape(-1, 6)
    outcome.states[rows[ended]] = states[ended]
    for name, column in outcome.figures.items():
        if (values := getattr(flight, name)) is not None:
            column[rows[ended]] = np.ravel(values)[ended]
    if not np.ndim(flight.status):  # finite burns are forces, whose Δv a flight does not count
        manoeuvres = mission.fleet.entries[rows[0]].manoeuvres
        outcome.figures["delta_v"][rows] += finite_delta_v(manoeuvres, float(flight.time))
    outcome.statuses[rows] = statuses
