"""Fly a thrust table as it is written, and judge it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import prepare
from jaxosc.numerics.placement import serial_work
from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.constraints.constraint import Check
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification import constraints
from jaxosc.verification.arrival import Arrival, check_arrival
from jaxosc.verification.collision import check_collision
from jaxosc.verification.flight import CartesianFlight, fly
from jaxosc.verification.keeping import check_keeping
from jaxosc.verification.target_model import target_record


@dataclass(frozen=True)
class Verification:
    """What the independent flight found.

    Attributes:
        checks: those of the target first, then those of the constraints.
        flown: the flight.
        arrival: (6,) its last p, f, g, h, k, L; mean ones if the target is mean.
        goal: (6,) the target's on arrival, or None if it leaves some free.
        eclipses: (n, 2) seconds of entry into shadow and of exit.
        revolutions: the change of true longitude over 2π.
        miss: the worst error of the arrival, as a multiple of its tolerance.
        target: for an object in motion, its model, its state on arrival and the Cartesian miss.
        records: further entries of `result.json`: those of a station or a conjunction.
    """

    checks: list[Check]
    flown: CartesianFlight
    arrival: np.ndarray
    goal: np.ndarray | None
    eclipses: np.ndarray
    revolutions: float
    miss: float
    target: Json | None = None
    records: Json = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]


@serial_work()
def verify(
    problem: Leg,
    table: ThrustTable,
    departure: Orbit | None = None,
    report: Callable[[float], None] = lambda _: None,
) -> Verification:
    """Fly `table` from `departure`, by default the start, and check all that `problem` asks.

    `problem` has not been prepared. `report` is told the share of the flight that is done.
    """
    require_flyable(table)
    departure = problem.start if departure is None else departure
    spacecraft = spacecraft_for(problem, table.duration)
    state = np.concatenate([departure.position, departure.velocity, [problem.mass]])
    flown = fly(spacecraft, state, table.times, table.stw, report)
    with np.errstate(all="ignore"):  # a flight gone astray fails its checks, with NaN if need be
        arrival = check_arrival(problem, spacecraft, flown)
    return judged(problem, spacecraft, table, flown, arrival)


def require_flyable(table: ThrustTable) -> None:
    if (fault := table.fault()) is not None:
        raise InputError(f"Row {fault[0] + 1} of the thrust table cannot be flown: {fault[1]}.")


def spacecraft_for(problem: Leg, duration: float) -> Spacecraft:
    """The model that flies a table, with its forces prepared for so many seconds."""
    start = problem.start
    forces = prepare(problem.forces, start, duration)
    return Spacecraft(start.body, forces, None, problem.engine, start.epoch)


def judged(
    problem: Leg,
    spacecraft: Spacecraft,
    table: ThrustTable,
    flown: CartesianFlight,
    arrival: Arrival,
) -> Verification:
    """The checks of an arrival, and those of all that must hold on the way to it."""
    shadows = constraints.eclipses(spacecraft, flown)
    with np.errstate(all="ignore"):
        checks = [
            *arrival.checks,
            *constraints.check_departure(problem, flown),
            *constraints.check_duration(problem, table, flown),
            *constraints.check_engine(problem, table, flown, shadows),
            *constraints.check_limits(problem, spacecraft, table, flown),
        ]
        turns, records = constraints.revolutions(problem, flown), dict[str, object]()
        for judge in (check_keeping, check_collision):
            more, record = judge(problem, spacecraft, flown)
            checks, records = checks + more, records | record
    ratios = [c.value / c.limit for c in arrival.checks if c.name.endswith("_miss")]
    miss = float(np.nan_to_num(np.max(ratios, initial=0.0), nan=np.inf, posinf=np.inf))
    shadows = np.zeros((0, 2)) if shadows is None else shadows
    target = target_record(problem, flown.states[-1], arrival.state)
    ends = arrival.elements, arrival.goal
    return Verification(checks, flown, *ends, shadows, turns, miss, target, records)
