"""The optimiser of transfers of many revolutions."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.forces.drag import Drag
from jaxosc.transfer.averaged import guess, search, tradeoff
from jaxosc.transfer.averaged.choice import Choice, choose, shortfall
from jaxosc.transfer.averaged.correct import Flown, correct, rank
from jaxosc.transfer.averaged.flight import MASS, TIME
from jaxosc.transfer.averaged.limits import final_element
from jaxosc.transfer.averaged.outcome import as_plan, no_plan
from jaxosc.transfer.averaged.search import Answer, Setting
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.problem import Transfer, path_limits
from jaxosc.transfer.progress import Progress

SUPPORTED = frozenset(
    {"time", "fuel", "element", "fixed_duration", "bounded_duration", "free_duration"}
    | {"phase", "moving_target", "mean_target", "target_bounds", "eclipse"}
    | {"coasts", "lowest_radius", "lowest_pericentre", "highest_apocentre", "shortest_burn"}
)

_EASINGS = (0.002, 0.01, 0.03, 0.1)  # of the least time, where that leaves no room to correct


class Averaged(NamedTuple):
    """The figures of an averaged optimum, in s, kg and km/s. Nothing has flown it.

    Attributes:
        status: "optimal", "too_short", "short_of_propellant" or "not_converged".
        objective: the final element, if that is optimised; otherwise NaN.
        restart: a warm start for a similar problem.
    """

    status: str
    duration: float = np.nan
    propellant: float = np.nan
    delta_v: float = np.nan
    revolutions: float = np.nan
    objective: float = np.nan
    restart: Any = None


def solve_averaged(problem: Transfer, warm: Any = None) -> Averaged:
    """The averaged optimum alone, for studies of many transfers. `warm` is a `restart`."""
    setting = _setting(problem, warm)
    answer = choose(setting).answer if setting.averages else None
    if answer is None or not answer.path.solved:
        return Averaged("not_converged")
    question, path = answer
    duration = answer.duration
    if question.objective != "time":  # it meets its limit only as closely as it was solved
        duration = min(duration, question.longest)
    lack = shortfall(problem, duration, answer.propellant)
    element = np.nan
    if problem.objective not in COSTS:
        element = final_element(
            problem.objective, question.spacecraft, question.scales, path.points[-1]
        )
    figures = (duration, answer.propellant, answer.delta_v, answer.revolutions, element)
    restart = guess.as_sketch(question.scales, path)
    return Averaged(lack.status if lack else "optimal", *figures, restart)


def solve_spiral(
    problem: Transfer,
    *,
    progress: Progress | None = None,
    warm_start: Plan | None = None,
    curve: bool = True,
) -> Plan:
    """Solve the orbit-averaged transfer, then correct it until the flight of its table arrives.

    Args:
        problem: a transfer between closed orbits, not yet prepared.
        warm_start: a plan of this method, whose averaged path is tried before a straight one.
        curve: whether to find the curve of propellant against duration too.
    """
    progress = progress or Progress()
    progress("averaged transfer", 0.0)
    setting = _setting(problem, None if warm_start is None else warm_start.restart)
    if not setting.averages:
        return no_plan(setting, "The start orbit does not last two revolutions, so it has no mean.")
    choice = choose(setting)
    if not choice.answer.path.solved:
        return no_plan(setting, _unsolved(problem), {"averaged_defect": choice.answer.path.defect})
    plan = _plan(setting, choice, progress)
    progress.keep(lambda: plan)
    if curve and problem.objective in ("time", "fuel") and plan.status in ("optimal", "feasible"):
        progress("propellant against duration", 0.0)
        plan = replace(plan, curve=tradeoff.curve(setting, choice.answer))
    return plan


def _unsolved(problem: Transfer) -> str:
    advice = "No averaged transfer was found that reaches the target."
    if limits := path_limits(problem):
        advice += f" Check that the {limits} leaves room for one."
    if any(isinstance(force, Drag) for force in problem.forces):
        advice += " Check that the thrust outweighs the drag."
    return advice


def _setting(problem: Transfer, warm: Any) -> Setting:
    if lacking := sorted(problem.features() - SUPPORTED):
        raise InputError(f'The "spiral" method takes no {", ".join(lacking)}. Use method="few".')
    if not estimate(problem).closed:
        raise InputError('The "spiral" method needs closed orbits. Use method="few".')
    return Setting(problem, warm)


def _plan(setting: Setting, choice: Choice, progress: Progress) -> Plan:
    """The plan that flies a choice, or a neighbour of it if that leaves no room to correct."""

    def report(flown: Flown) -> None:
        progress("osculating correction", None, miss=flown.trimmed.miss)
        progress.keep(lambda: as_plan(setting, flown, flown.answer))

    problem, answer = setting.stated, choice.answer
    first = flown = correct(setting, answer, choice.duration, report)
    for duration in _other_durations(problem, choice):
        if not flown.sound and (other := search.retimed(*answer, duration)).path.solved:
            flown = min(flown, correct(setting, other, duration, report), key=rank)
    plan = as_plan(setting, flown, first.answer)
    if choice.advice:
        plan = replace(plan, advice=[choice.advice, *plan.advice])
    duration, mass = flown.trimmed.track.states[-1, [TIME, MASS]]
    if flown.trimmed.arrived:
        lack = shortfall(problem, flown.duration or duration, float(problem.mass - mass))
    else:
        lack = shortfall(problem, choice.duration or answer.duration, answer.propellant)
    if lack is None:
        return plan
    return replace(plan, status=lack.status, findings=lack.findings, advice=[lack.advice])


def _other_durations(problem: Transfer, choice: Choice) -> list[float]:
    answer: Answer = choice.answer
    durations = []
    if problem.objective == "time":
        turn = 2 * np.pi / answer.path.pace.min()
        durations = [answer.duration * (1 + x) + turn * min(100 * x, 1.5) for x in _EASINGS]
    elif problem.objective == "fuel":
        durations = [0.97 * answer.duration]
    return [x for x in durations if problem.shortest <= x <= problem.longest]
