"""The transfer that is left to fly from some point of a solved one."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxosc.compiler.compiling import filter_jit
from jaxosc.forces.force import prepare
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.grid import dated
from jaxosc.sensitivity.faults import LaterForce
from jaxosc.sensitivity.reference import MASS, TIME
from jaxosc.transfer.motion import Drift, Kepler, Slot
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target

_ROWS = 321  # of a plan to start from


def idle(result: TransferResult, times: np.ndarray) -> np.ndarray:
    """The seconds from each time until the plan next uses the engine."""
    lit, out = result.burns.T
    coming = np.where(out > times[:, None], lit, np.inf)
    return np.maximum(coming.min(axis=1, initial=np.inf) - times, 0.0)


def states_at(result: TransferResult, times: np.ndarray) -> np.ndarray:
    """(n, 9) states on the verified flight, as a `Course` has them."""
    from scipy.interpolate import CubicHermiteSpline

    path = result.trajectory
    track = CubicHermiteSpline(path.times, path.position, path.velocity)
    others = [np.interp(times, path.times, x) for x in (path.mass, path.times, path.elements["L"])]
    return np.column_stack([track(times), track(times, 1), *others])


def remainder(problem: Transfer, state: Any) -> Transfer:
    """What `problem` still asks of a spacecraft in `state`, on a clock that starts there."""
    now, start = float(state[TIME]), problem.start
    epoch = None if start.epoch is None else start.epoch + now
    durations = {
        "fixed": problem.longest - now,
        "bounded": (max(problem.shortest - now, 0.0), problem.longest - now),
        "free": None,
    }
    return problem.replace(
        start=Orbit(start.body, state[:3], state[3:6], epoch, start.frame),
        mass=state[MASS],
        target=_later_target(problem, now),
        forces=[_later_force(problem, force, now) for force in problem.forces],
        duration=durations[problem.timing],
        coasts=None if problem.coasts is None else _later_coasts(problem.coasts, now),
        free_departure=False,
        excess_speed=None,
        revolutions=None,
        shortest_burn=None,
    )


def rest_of_plan(result: TransferResult, now: float) -> Answer:
    """The plan from `now` on, as a start for an optimiser."""
    table = result.table
    first = np.interp(now, table.times, table.longitudes)
    if table.longitudes[-1] - first < 1e-2:
        return Answer("pending")
    angles = np.linspace(first, table.longitudes[-1], _ROWS)
    stw = table.at(np.interp(angles, table.longitudes, table.times))
    guess = np.column_stack([angles - first, stw])
    return Answer("solved", duration=result.duration - now, guess=guess)


def _later_coasts(coasts: np.ndarray, now: float) -> np.ndarray:
    # One that is over shrinks to an instant: dropping it would need another compiled program.
    return np.maximum(np.asarray(coasts) - now, [0.0, 1e-6])


def _later_force(problem: Transfer, force: Any, now: float) -> Any:
    """A built-in force reads the date from the orbit. A user's may read the clock."""
    if type(force).__module__.startswith("jaxosc."):
        return force
    horizon = problem.longest if problem.timing != "free" else 0.0
    return LaterForce(prepare([force], problem.start, horizon)[0], now)


def _later_target(problem: Transfer, now: float) -> Target:
    """A target that moves keeps its place by its date, or with no date by being moved on."""
    start, target, motion = problem.start, problem.target, problem.target.motion
    if start.epoch is not None:
        return dated(target, start.epoch)
    if isinstance(motion, Slot) and motion.longitude is not None:
        turned = motion.longitude + start.body.rotation * now
        return dataclasses.replace(target, motion=Slot(np.asarray(turned)))
    if not isinstance(motion, Kepler | Drift):
        return target
    elements = _elements_at(motion.prepare(start, problem.forces, max(now, 1.0)), np.asarray(now))
    orbit = jax.tree.map(np.asarray, Orbit.from_equinoctial(start.body, *elements))
    if isinstance(motion, Kepler):
        return dataclasses.replace(target, motion=Kepler(orbit))
    moved = dataclasses.replace(motion, orbit=orbit, mean=True)
    return dataclasses.replace(target, motion=moved)


@filter_jit
def _elements_at(motion: Kepler | Drift, t: Any) -> Any:
    return motion.at(t)
