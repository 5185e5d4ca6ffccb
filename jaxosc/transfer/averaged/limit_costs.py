"""What each limit costs and which one binds, from the averaged optimum without it."""

import numpy as np

from jaxosc.base.types import Json
from jaxosc.transfer.averaged.duration import Selected, select, shortfall
from jaxosc.transfer.averaged.problem import Solution
from jaxosc.transfer.averaged.search import AveragedSolver
from jaxosc.transfer.easing import blamed, cost_record

_NOTHING = 2e-5  # of the cost: what an optimum is good to


def limit_costs(solver: AveragedSolver, selected: Solution) -> list[Json]:
    """For each limit, the `selected` optimum less the one without that limit. Both come from the
    same guess, mesh and smoothing, so the errors of those cancel."""
    records, stated = [], solver.stated
    for n, limit in enumerate(stated.constraints or ()):
        eased = solver.without([n])
        if stated.timing == "free" and stated.objective != "time":  # in the same time, then
            eased.stated = eased.stated.unchecked(longest=selected.problem.longest)
        other, costs = select(eased).solution, (np.nan, np.nan)
        if other.solved:
            costs = selected.duration - other.duration, selected.propellant - other.propellant
            shares = {"time": costs[0] / other.duration, "fuel": costs[1] / other.propellant}
            # The optimum with a limit serves without it too, so the cost is never below nothing.
            share = shares.get(stated.objective, np.inf)
            if (share if stated.running_cost is None else abs(share)) < _NOTHING:
                costs = 0.0, 0.0
        records.append(cost_record(limit, *costs))
    return records


def binding_limits(solver: AveragedSolver) -> tuple[Json, str] | None:
    """As `blamed`, for a transfer that failed; None if it would fail without its limits too."""
    limits = solver.stated.constraints or ()

    def is_met(found: Selected) -> bool:
        solution = found.solution
        duration = found.arrival or solution.duration
        return solution.solved and shortfall(solver.stated, duration, solution.propellant) is None

    if not limits or not is_met(select(solver.without(range(len(limits))))):
        return None
    if len(limits) == 1:
        return blamed(list(limits))
    alone = [x for n, x in enumerate(limits) if is_met(select(solver.without([n])))]
    return blamed(alone or list(limits), together=not alone)
