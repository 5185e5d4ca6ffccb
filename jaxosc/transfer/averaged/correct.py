"""From the averaged optimum to a flight that arrives and keeps within the limits on its path."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxosc.transfer.averaged.differential_correction import (
    CorrectedFlight,
    differential_correction,
)
from jaxosc.transfer.averaged.flight import MASS
from jaxosc.transfer.averaged.limited import limited_optimum
from jaxosc.transfer.averaged.limits import flown_margins, tightened_bounds
from jaxosc.transfer.averaged.osculating import initial_schedule
from jaxosc.transfer.averaged.problem import Solution
from jaxosc.transfer.averaged.search import AveragedSolver, refined
from jaxosc.transfer.averaged.settings import AVERAGED
from jaxosc.transfer.averaged.targeting import ArrivalConditions
from jaxosc.transfer.constraints.burns import LongestBurn


class Candidate(NamedTuple):
    """An averaged optimum and its corrected flight.

    Attributes:
        arrival: the time of arrival, if that was set.
        violation: the most by which a limit on the path is broken, as a fraction of it.
    """

    solution: Solution
    arrival: float | None
    corrected: CorrectedFlight
    violation: float

    @staticmethod
    def of(solution: Solution, arrival: float | None, corrected: CorrectedFlight) -> "Candidate":
        margins = flown_margins(solution.problem, corrected.flight)
        needed = np.minimum(margins[0] - 5e-6, AVERAGED.between_rows)  # the start may be on a limit
        return Candidate(solution, arrival, corrected, float((needed - margins).max()))

    @property
    def propellant(self) -> float:
        return float(self.solution.problem.scales.mass - self.corrected.flight.states[-1, MASS])

    @property
    def feasible(self) -> bool:
        return self.corrected.arrived and self.violation <= 0

    def rank(self) -> tuple[int, float]:
        """Feasible flights first, by their propellant; then those that arrive; then the closest."""
        if self.feasible:
            return 0, self.propellant
        return (1, self.violation) if self.corrected.arrived else (2, self.corrected.miss)


def correct(
    solver: AveragedSolver,
    solution: Solution,
    arrival: float | None,
    report: Callable[[Candidate], None],
) -> Candidate:
    """Refine a solution and fly it, to arrive at the time `arrival` if that is given."""
    coarse, solution = solution, refined(solution, arrival)

    def fly(solution: Solution, long_burns: bool) -> Candidate:
        corrected = differential_correction(
            solution.problem.spacecraft,
            ArrivalConditions(solution, arrival, solver.target),
            solver.first,
            initial_schedule(solution, long_burns),
            lambda so_far: report(Candidate.of(solution, arrival, so_far)),
        )
        return Candidate.of(solution, arrival, corrected)

    long = _within_limits(solution, lambda x: fly(x, long_burns=True))
    excess = long.propellant / max(long.solution.propellant, 1e-300) - 1
    cheap = long.feasible and excess < AVERAGED.long_burn_excess
    if cheap or solution.problem.objective != "fuel":
        return long
    short = _within_limits(solution, lambda x: fly(x, long_burns=False))
    best = min(long, short, key=Candidate.rank)
    # A few burns that are all as long as they may be leave nothing to correct with.
    for reserve in AVERAGED.burn_reserves if solver.stated.limit(LongestBurn) else ():
        if best.corrected.arrived:
            break
        problem = replace(solution.problem, burn_reserve=reserve)
        if (other := limited_optimum(problem, coarse.path, AVERAGED.continued_stages)).solved:
            other_flight = _within_limits(other, lambda x: fly(x, long_burns=True))
            best = min(best, other_flight, key=Candidate.rank)
    return best


def _within_limits(solution: Solution, fly: Callable[[Solution], Candidate]) -> Candidate:
    """The limits bind the osculating orbit. Where the flight breaks one, the averaged problem is
    solved again with room for the short-period terms that the flight has shown."""
    found = []
    for attempt in range(AVERAGED.most_tightenings):
        found.append(latest := fly(solution))
        if latest.violation <= 0 or not latest.corrected.arrived:
            break
        clearance = AVERAGED.first_clearance * 2**attempt
        bounds = tightened_bounds(solution, latest.corrected.flight, clearance)
        problem = replace(solution.problem, apse_bounds=bounds)
        if not (solution := limited_optimum(problem, solution.path, AVERAGED.fine_stages)).solved:
            break
    return min(found, key=Candidate.rank)
