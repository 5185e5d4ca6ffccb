"""What each limit costs and which one binds, from the averaged optimum without it."""

from jaxosc.base.types import Json
from jaxosc.transfer.averaged.duration import Selected, select, shortfall
from jaxosc.transfer.averaged.guess import InitialGuess
from jaxosc.transfer.averaged.problem import Solution
from jaxosc.transfer.averaged.search import AveragedSolver, refined
from jaxosc.transfer.easing import blamed, cost_record


def limit_costs(solver: AveragedSolver, optimum: Solution) -> list[Json]:
    """For each limit, the refined averaged `optimum` less the one without that limit."""
    records, stated = [], solver.stated
    for n, limit in enumerate(stated.constraints or ()):
        eased = solver.without([n], InitialGuess.of(optimum))
        if stated.timing == "free" and stated.objective != "time":  # in the same time, then
            eased.stated = eased.stated.unchecked(longest=optimum.problem.longest)
        found, costs = select(eased), (float("nan"), float("nan"))
        if found.solution.solved:
            other = refined(found.solution, found.arrival)
            costs = optimum.duration - other.duration, optimum.propellant - other.propellant
            # Below the optima's own error, and on the wrong side of it, a limit costs nothing.
            change = (
                costs[0] / other.duration
                if stated.objective == "time"
                else costs[1] / other.propellant
            )
            if stated.objective in ("time", "fuel") and stated.running_cost is None:
                costs = (0.0, 0.0) if -_ERROR < change < _NOTHING else costs
        records.append(cost_record(limit, *costs))
    return records


_ERROR, _NOTHING = 1e-3, 1e-5  # of the cost


def binding_limits(solver: AveragedSolver) -> tuple[Json, str] | None:
    """As `blamed`, for a transfer that failed; None if it would fail without its limits too."""
    limits = solver.stated.constraints or ()

    def is_met(found: Selected) -> bool:
        solution = found.solution
        duration = found.arrival or solution.duration
        return solution.solved and shortfall(solver.stated, duration, solution.propellant) is None

    if not limits or not is_met(select(solver.without(list(range(len(limits))), None))):
        return None
    if len(limits) == 1:
        return blamed(list(limits))
    alone = [x for n, x in enumerate(limits) if is_met(select(solver.without([n], None)))]
    return blamed(alone or list(limits), together=not alone)
