"""The trade of propellant against duration among averaged optima, and the one that is flown."""

from typing import NamedTuple

import numpy as np

from jaxosc.sky.timescales import DAY
from jaxosc.transfer.averaged.problem import Solution
from jaxosc.transfer.averaged.search import AveragedSolver, retimed
from jaxosc.transfer.averaged.settings import AVERAGED
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.reach import Shortfall

_AT_LIMIT = 0.999  # of the longest duration: an optimum meets a bound only so closely


class Selected(NamedTuple):
    """The averaged optimum to fly. It may be unsolved, or take too much time or propellant.

    Attributes:
        arrival: the time at which the flight must arrive, or None for as soon as it can.
    """

    solution: Solution
    arrival: float | None = None
    advice: str = ""


def select(solver: AveragedSolver) -> Selected:
    return _least_time(solver) if solver.stated.objective == "time" else _in_given_time(solver)


def shortfall(transfer: Transfer, duration: float, propellant: float) -> Shortfall | None:
    """What the best transfer that was found lacks, if anything."""
    if duration > transfer.longest * (1 + 1e-9):
        text = (
            f"The quickest transfer found takes {duration / DAY:.5g} d, and the table is that one. "
            f"Allow that long, or about {duration / transfer.longest:.3g} times the thrust."
        )
        return Shortfall("too_short", {"shortest_duration_s": duration}, text)
    if propellant > transfer.mass - transfer.engine.dry_mass:
        text = (
            f"The transfer needs {propellant:.5g} kg of propellant in {duration / DAY:.5g} d. "
            "Carry that much, or raise the Isp."
        )
        return Shortfall("short_of_propellant", {"propellant_needed_kg": propellant}, text)
    return None


def _least_time(solver: AveragedSolver) -> Selected:
    transfer = solver.stated
    shortest, longest = float(transfer.shortest), float(transfer.longest)
    tank = float(transfer.mass - transfer.engine.dry_mass)
    if transfer.running_cost is None:
        solution = solver.quickest()
    elif not (solution := solver.solve("time", shortest, longest)).solved:
        too_short = solver.quickest().solved and solver.quickest().duration > longest
        return Selected(solver.quickest() if too_short else solution)
    elif solution.propellant <= tank and not (
        shortest / _AT_LIMIT < solution.duration < _AT_LIMIT * longest
    ):
        return Selected(solution, longest if solution.duration > _AT_LIMIT * longest else shortest)
    if not solution.solved:
        return Selected(solution)
    if solution.duration < shortest:
        solution = _slowed(solver, solution, shortest)
        if not solution.solved or solution.propellant <= tank:
            return Selected(solution, shortest)
    if solution.propellant > tank and solution.duration < longest:
        solution = _within_tank(solver, solution, tank, longest)
        advice = "The tank sets the duration: the engine coasts to make the propellant last."
        arrival = None if solution.problem.objective == "time" else solution.duration
        return Selected(solution, arrival, advice * (solution.propellant <= tank))
    return Selected(solution)


def _in_given_time(solver: AveragedSolver) -> Selected:
    transfer, advice = solver.stated, ""
    shortest, longest = float(transfer.shortest), float(transfer.longest)
    if longest == np.inf:
        if not solver.quickest().solved:
            return Selected(solver.quickest())
        longest = AVERAGED.open_duration * solver.quickest().duration
        advice = (
            f"The duration was free, and more time nearly always helps, so it was held to "
            f"{longest / DAY:.4g} d. Give a duration to choose another."
        )
    solution = solver.solve(transfer.objective, shortest, longest)
    # Just short of the least time, a model of the limited thrust may still find a way.
    doubtful = not solution.solved or not solution.path.settled
    if doubtful and (quickest := solver.quickest()).solved:
        if quickest.duration > longest:
            return Selected(quickest)
        if transfer.objective == "fuel" and not solution.solved:
            solution = _slowed(solver, quickest, longest)
    at_limit = solution.duration > _AT_LIMIT * longest
    return Selected(solution, longest if at_limit else max(solution.duration, shortest), advice)


def _slowed(solver: AveragedSolver, solution: Solution, duration: float) -> Solution:
    """The transfer of least fuel in `duration`, by continuation from a quicker one."""
    steps = int(np.ceil(np.log(duration / solution.duration) / np.log(AVERAGED.duration_ratio)))
    for each in np.geomspace(solution.duration, duration, max(steps, 1) + 1)[1:]:
        solution = retimed(solver.extended(solution, each), each)
        if not solution.solved:
            break
    return solution


def _within_tank(
    solver: AveragedSolver, quickest: Solution, tank: float, longest: float
) -> Solution:
    """The quickest transfer that burns less than `tank` or, failing that, the cheapest found."""
    allowed, quick, slow = (1 - AVERAGED.reserve) * tank, quickest, quickest
    longest = min(longest, AVERAGED.longest_duration * quickest.duration)
    while slow.propellant > allowed:
        longer = min(AVERAGED.duration_ratio * slow.duration, longest)
        quick, slow = slow, _slowed(solver, slow, longer)
        if not slow.solved or slow.propellant > (1 - 1e-3) * quick.propellant:
            return quick  # more time no longer helps
        if slow.duration > _AT_LIMIT * longest and slow.propellant > allowed:
            return slow
    # Bisection, to 0.2%. Each trial starts from the solution that fits the tank, and may fail.
    while slow.duration > 1.002 * quick.duration:
        middle = retimed(slow, (quick.duration + slow.duration) / 2)
        if not middle.solved:
            break
        quick, slow = (middle, slow) if middle.propellant > allowed else (quick, middle)
    return slow


def trade_curve(solver: AveragedSolver, selected: Solution) -> list[dict[str, float]]:
    """Propellant against duration, from the least time to twice that, or to 30% past the duration
    of `selected`. It ends at the second failure."""
    quickest = solver.quickest()
    found = [selected] if quickest is selected or not quickest.solved else [quickest, selected]
    least, failures = found[0].duration, 0
    power = max(1.0, np.log2(1.3 * selected.duration / least))
    for duration in least * np.array(AVERAGED.curve) ** power:
        nearest = min(found, key=lambda each: abs(np.log(each.duration / duration)))
        if abs(nearest.duration / duration - 1) > 0.01 and failures < 2:
            solution = retimed(solver.extended(nearest, duration), duration)
            found += [solution] * solution.solved
            failures += not solution.solved
    points = sorted((each.duration, each.propellant) for each in found)
    return [{"duration_s": float(time), "propellant_kg": float(mass)} for time, mass in points]
