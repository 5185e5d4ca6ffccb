"""What is left of a solved transfer from some point on."""

import numpy as np

from jaxosc.planning.result import TransferResult
from jaxosc.planning.scan.answer import Answer
from jaxosc.sensitivity.quantities import MASS, TIME
from jaxosc.sensitivity.throttle import states_of
from jaxosc.transfer import remainder as shifting
from jaxosc.transfer.problem import Transfer

_GUESS_ROWS = 321  # as many as the finest mesh has knots
_SHORTEST_GUESS = 1e-2  # rad of longitude: with less of the plan left, the optimiser starts afresh


def remainder(problem: Transfer, state: np.ndarray) -> Transfer:
    """What `problem` still asks of a spacecraft in a (9,) `state`."""
    return shifting.remainder(problem, state[:6], state[MASS], float(state[TIME]))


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
