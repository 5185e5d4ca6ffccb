"""The transfer that is left to fly from some point of a solved one."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array

from jaxosc.base.module import changed, has_user_code, number
from jaxosc.base.vector import Scalar
from jaxosc.compiler.compiling import filter_jit
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import ForceLike, prepare
from jaxosc.forces.third_body import ThirdBody
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.planning.result import TransferResult
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.grid import dated
from jaxosc.sensitivity.perturbed import ShiftedForce, with_epoch
from jaxosc.sensitivity.quantities import MASS, TIME
from jaxosc.sensitivity.throttle import states_of
from jaxosc.sky.epoch import Epoch
from jaxosc.transfer.constraints.constraint import Constraint
from jaxosc.transfer.motion import Drift, Kepler, Slot
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target

_GUESS_ROWS = 321  # as many as the finest mesh has knots
_SHORTEST_GUESS = 1e-2  # rad of longitude: with less of the plan left, the optimiser starts afresh
_INSTANT = 1e-6  # s


class ShiftedConstraint(Constraint):
    """A constraint of a transfer that began `start` seconds earlier, on the date `epoch`."""

    inner: Constraint
    start: Scalar = number()
    epoch: Epoch | None = None

    def margin(self, t: Scalar, state: State) -> Scalar:
        return self.inner.margin(t + self.start, with_epoch(state, self.epoch))

    def mesh_margins(
        self, spacecraft: Spacecraft, t: Array, elements: Equinoctial, mass: Array
    ) -> Array:
        earlier = changed(spacecraft, epoch=self.epoch)
        return self.inner.mesh_margins(earlier, t + self.start, elements, mass)


def time_to_next_burn(result: TransferResult, times: np.ndarray) -> np.ndarray:
    """The seconds from each time until the plan next uses the engine."""
    starts, ends = result.burns.T
    coming = np.where(ends > times[:, None], starts, np.inf)
    return np.maximum(coming.min(axis=1, initial=np.inf) - times, 0.0)


def states_at(result: TransferResult, times: np.ndarray) -> np.ndarray:
    """(n, 9) states on the verified flight."""
    from scipy.interpolate import CubicHermiteSpline

    path = result.trajectory
    track = CubicHermiteSpline(path.times, path.position, path.velocity)
    others = [np.interp(times, path.times, x) for x in states_of(result)[:, MASS:].T]
    return np.column_stack([track(times), track(times, 1), *others])


def remainder(problem: Transfer, state: np.ndarray) -> Transfer:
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
        target=_shifted_target(problem, now),
        forces=[_shifted_force(problem, force, now) for force in problem.forces],
        duration=durations[problem.timing],
        coasts=None if problem.coasts is None else _shifted_coasts(problem.coasts, now),
        constraints=[ShiftedConstraint(x, now, start.epoch) for x in problem.constraints or ()],
        free_departure=False,
        excess_speed=None,
        revolutions=None,
        shortest_burn=None,
    )


def rest_of_plan(result: TransferResult, now: float) -> Answer:
    """The plan from `now` on, as an initial guess."""
    table = result.table
    first = np.interp(now, table.times, table.longitudes)
    if table.longitudes[-1] - first < _SHORTEST_GUESS:
        return Answer("pending")
    angles = np.linspace(first, table.longitudes[-1], _GUESS_ROWS)
    stw = table.at(np.interp(angles, table.longitudes, table.times))
    guess = np.column_stack([angles - first, stw])
    return Answer("solved", duration=result.duration - now, guess=guess)


def _shifted_coasts(coasts: np.ndarray, now: float) -> np.ndarray:
    # A past coast shrinks to an instant: dropping it would need another compiled program.
    return np.maximum(np.asarray(coasts) - now, [0.0, _INSTANT])


def _shifted_force(problem: Transfer, force: ForceLike, now: float) -> ForceLike:
    """A built-in force reads the date from the orbit. A user's function may read the clock."""
    has_own_path = isinstance(force, ThirdBody) and has_user_code(force)
    if type(force).__module__.startswith("jaxosc.") and not has_own_path:
        return force
    horizon = problem.longest if problem.timing != "free" else 0.0
    return ShiftedForce(prepare([force], problem.start, horizon)[0], now, epoch=problem.start.epoch)


def _shifted_target(problem: Transfer, now: float) -> Target:
    """A moving target is tied to its date. With no date, it is propagated to `now`."""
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
def _elements_at(motion: Kepler | Drift, t: Scalar) -> Equinoctial:
    return motion.at(t)
