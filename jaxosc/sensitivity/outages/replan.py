"""New plans after outages, and the search for the longest that leaves one."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.planning.result import TransferResult
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.batch import Task, method_for, solve_all
from jaxosc.sensitivity.outages.remainder import (
    remainder,
    rest_of_plan,
    states_at,
    time_to_next_burn,
)
from jaxosc.sensitivity.quantities import MASS, TIME
from jaxosc.transfer.problem import Transfer

Coast = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From (n, 9) states and (n,) later times, the states then, with the engine off."""

_LIMITS = {"short_of_propellant": "propellant", "unreachable": "time"}
# The bisection ends within this fraction of the outage, or else of the transfer's duration.
_OF_OUTAGE, _OF_DURATION = 0.02, 2e-4
_NEAR_LIMIT = 5  # times that resolution: so near the longest outage, the optimiser may stall
_NOTHING_LEFT = 1e-9  # of the deadline, or of the dry mass


class NewPlan(NamedTuple):
    """`final_mass`, and `arrival` in seconds since departure, are NaN if no plan was found."""

    status: str
    final_mass: float = np.nan
    arrival: float = np.nan


class Replanner:
    """Optimises what is left of a transfer after outages.

    Args:
        problem: the transfer's own, with the deadline and the tank that a new plan must keep to.
    """

    def __init__(self, result: TransferResult, problem: Transfer, coast: Coast) -> None:
        self._result, self._problem, self._coast = result, problem, coast
        self._method = method_for(problem.replace(shortest_burn=None))

    def after(self, times: np.ndarray, lengths: np.ndarray) -> list[NewPlan]:
        """The new plan after each outage. It starts from the old one, and failing that afresh."""
        if not len(times):
            return []
        states = self._coast(states_at(self._result, times), times + lengths)
        answers = self._solved(states, range(len(states)), warm=True)
        failed = [n for n, answer in answers.items() if answer.status != "solved"]
        again = failed if self._method.name == "direct" else []  # no other starts from a plan
        for n, answer in self._solved(states, again, warm=False).items():
            answers[n] = min(answers[n], answer, key=lambda x: x.rank(self._problem.maximizing))
        ordered = ((answers[n], now) for n, now in enumerate(states[:, TIME]))
        return [NewPlan(x.status, x.final_mass, now + x.duration) for x, now in ordered]

    def longest(
        self,
        times: np.ndarray,
        lengths: np.ndarray,
        statuses: np.ndarray,
        report: Callable[[float], None],
    ) -> tuple[np.ndarray, list[str]]:
        """For each time, the longest outage that was survived, and what limits it.

        An outage shorter than a survivable one is survived by waiting, so this is a bisection on
        the optimiser's status, with one batch of optimisations a step. `statuses` are those
        already known, by time and length. SciPy's bracketing finders would spend two more batches
        on the ends of the brackets, and could not keep the reason for a failure.
        """
        duration, deadline = self._result.duration, float(self._problem.longest)
        most = deadline - times if deadline < np.inf else np.full(len(times), duration)
        low = np.where(statuses == "solved", lengths, 0.0).max(axis=1)
        low = np.minimum(np.maximum(low, time_to_next_burn(self._result, times)), most)
        failed = np.where((statuses != "solved") & (lengths > low[:, None]), lengths, np.inf)
        high = np.minimum(failed.min(axis=1), most)
        reasons = statuses[np.arange(len(times)), failed.argmin(axis=1)].astype(object)
        reasons[failed.min(axis=1) > most] = "unreachable" if deadline < np.inf else "untried"
        reasons[low >= most] = "solved"
        while True:
            resolution = np.maximum(_OF_OUTAGE * low, _OF_DURATION * duration)
            wide = np.flatnonzero(high - low > resolution)
            if not wide.size:
                break
            report(1 - len(wide) / len(times))
            # An outage is at most doubled, since the optimiser starts from the old plan.
            middle = np.minimum((low + high) / 2, 2 * np.maximum(low, lengths.max()))
            trials = np.where(reasons == "untried", high, middle)[wide]
            for n, length, new in zip(wide, trials, self.after(times[wide], trials), strict=True):
                if new.status == "solved":
                    low[n], reasons[n] = length, "solved" if length == most[n] else reasons[n]
                else:
                    # A stall near the limit does not replace the reason found just beyond it.
                    known = new.status not in _LIMITS and reasons[n] in _LIMITS
                    near = high[n] - low[n] < _NEAR_LIMIT * resolution[n]
                    high[n], reasons[n] = length, reasons[n] if known and near else new.status
        return low, ["none" if x == "solved" else _LIMITS.get(x, "optimiser") for x in reasons]

    def _solved(self, states: np.ndarray, rows: Sequence[int], warm: bool) -> dict[int, Answer]:
        answers, tasks = {}, {}
        for n in rows:
            now, dry = states[n, TIME], self._problem.engine.dry_mass
            if not now < self._problem.longest * (1 - _NOTHING_LEFT):  # or the spacecraft was lost
                answers[n] = Answer("unreachable")
            elif states[n, MASS] <= dry * (1 + _NOTHING_LEFT):
                answers[n] = Answer("short_of_propellant")
            else:
                start = rest_of_plan(self._result, now) if warm else None
                make = functools.partial(remainder, self._problem, states[n])
                tasks[n] = Task(make, self._method, start)
        places = list(tasks)
        for block in solve_all(list(tasks.values())):
            answers |= {places[place]: answer for place, answer in block.items()}
        return answers


def with_margins(result: TransferResult, delay: float | None, reserve: float | None) -> Transfer:
    """The transfer's problem, with so many seconds and kilograms to spare beyond its plan."""
    problem = result.problem
    if reserve is not None:
        if reserve >= result.final_mass:
            raise InputError(
                f"reserve is {reserve:g} kg, but the whole final mass is {result.final_mass:g} kg."
            )
        dry_mass = result.final_mass - reserve
        problem = problem.replace(engine=problem.engine.replace(dry_mass=dry_mass))
    if delay is None and (problem.timing != "free" or problem.objective == "time"):
        return problem
    # With a free duration, a new plan would take longer and seem to save propellant.
    deadline = result.duration + (delay or 0.0)
    if problem.objective == "time":
        return problem.replace(duration=(0.0, deadline))
    return problem.replace(duration=(result.duration, deadline) if delay else deadline)
