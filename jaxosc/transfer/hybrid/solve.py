"""Solve a transfer of few revolutions from its statement alone."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.thrust.engine import G0
from jaxosc.thrust.thrust import as_thrust
from jaxosc.transfer.direct.boundary import TIME
from jaxosc.transfer.direct.canonical import T
from jaxosc.transfer.direct.formulation import FORMULATIONS
from jaxosc.transfer.direct.iterate import TURN
from jaxosc.transfer.direct.search import Candidate, Search
from jaxosc.transfer.direct.stage import Choices, Stage
from jaxosc.transfer.estimate import estimate, open_horizon
from jaxosc.transfer.hybrid import continuation, failure
from jaxosc.transfer.hybrid.plans import Restart
from jaxosc.transfer.hybrid.selection import Contest
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.progress import Progress
from jaxosc.transfer.table import ThrustTable

SUPPORTED = frozenset(
    """fuel time energy element fixed_duration bounded_duration free_duration free_departure
    revolutions excess_speed coasts lowest_radius lowest_pericentre highest_apocentre shortest_burn
    phase moving_target mean_target target_bounds eclipse varying_thrust pointing_limit
    constraints""".split()  # noqa: SIM905
)

_LEISURE = 3.0  # with no limit on the duration, so many times the estimate of the shortest
_MASS = 1e-7  # of the mass at departure, by which the dry mass may be passed


def solve_few(
    problem: Transfer,
    *,
    progress: Progress | None = None,
    optimizer: Any = None,
    cost: Callable | None = None,
    steering: Any = None,
    warm_start: Plan | None = None,
    formulation: str = "equinoctial",
    indirect: bool = True,
) -> Plan:
    """The best local optimum found or, if the target was not reached, the closest approach.

    Args:
        optimizer: an optax optimiser, in place of L-BFGS. Its variables are scaled to the size of
            a throttle.
        cost: a function of a `Path`, to be made least in place of the problem's objective.
        steering: a thrust law, whose float arrays are tuned in place of a profile.
        warm_start: the plan of a similar problem. Only its number of revolutions is tried, unless
            that fails or a least time can be shortened.
        formulation: the elements that the direct stage integrates, "equinoctial" or "classical".
        indirect: False stops after the direct stage, as a cost or a steering law does.
    """
    progress = progress or Progress()
    choices = _checked(problem, Choices(optimizer, cost, steering, formulation))
    indirect = indirect and cost is None and steering is None
    if problem.timing != "free" or (problem.objective == "time" and cost is None):
        return _plan(problem, choices, indirect, progress, warm_start)
    # Most costs fall for ever with more time, so a duration left open gets a limit.
    longest = _ample_duration(problem)
    plan = _plan(problem.replace(duration=(0.0, longest)), choices, indirect, progress, warm_start)
    if plan.status == "too_short" and "shortest_duration_s" in plan.findings:
        longest = _LEISURE * plan.findings["shortest_duration_s"]
        plan = _plan(problem.replace(duration=(0.0, longest)), choices, indirect, progress, None)
    return failure.left_open(problem, plan, longest)


def _plan(
    problem: Transfer, choices: Choices, indirect: bool, progress: Progress, warm_start: Plan | None
) -> Plan:
    progress("compilation")
    horizon = open_horizon(problem) if problem.timing == "free" else float(problem.longest)
    plan = _Solver(problem, horizon, choices, indirect, progress).plan(warm_start)
    tabulated = problem.forces or problem.target.kind not in ("state", "moving", "elements")
    if tabulated and plan.status != "not_converged" and plan.table.duration > 1.001 * horizon:
        plan = _Solver(problem, 2 * plan.table.duration, choices, indirect, progress).plan(plan)
    return plan


class _Solver:
    """One problem, with the tables of its forces and target made for `horizon` seconds."""

    def __init__(
        self,
        problem: Transfer,
        horizon: float,
        choices: Choices,
        indirect: bool,
        progress: Progress,
    ) -> None:
        self._problem, self._indirect, self._progress = problem, indirect, progress
        self._stage = stage = Stage(problem.prepare(horizon), choices)
        self._contest = Contest(stage, progress, indirect)
        size = estimate(problem)
        many = size.closed and size.revolutions >= 2
        self._span = TURN * size.revolutions if many else stage.first_span(stage.terms)

    def plan(self, warm_start: Plan | None) -> Plan:
        stage, problem = self._stage, self._problem
        plan = None
        if warm_start is not None:
            plan = self._contest.best(self._search().warm(warm_start.table))
        plan = plan or self._cold()
        solved = plan.status in ("optimal", "feasible")
        if solved and plan.restart.final_mass < problem.engine.dry_mass - _MASS * problem.mass:
            return failure.short_of_propellant(stage, plan)
        return plan

    def _cold(self) -> Plan:
        stage, progress, best = self._stage, self._progress, self._contest.best
        candidates, thriftiest = self._search().cold(self._span), None
        first, tank = candidates[0], continuation.has_tank(stage)
        empties = continuation.final_mass(first) * stage.model.mass < 1.001 * stage.terms.lightest
        if tank and stage.terms.objective[TIME] and (empties or not first.reached):
            fastest = continuation.quickest(stage, progress)
            if fastest is not None and _duration(stage, fastest) < stage.terms.longest:
                longest = _duration(stage, first) if first.reached else float(stage.terms.longest)
                in_tank, thriftiest = continuation.within_tank(stage, fastest, longest, progress)
                candidates = sorted(filter(None, [*candidates, in_tank]), key=lambda c: c.rank)
        if plan := best(candidates) or _already_there(stage):
            return plan
        progress.keep(lambda: failure.unfinished(stage, first))
        if tank and thriftiest is None and stage.terms.longest < np.inf:
            thriftiest = continuation.cheapest(stage, self._span, progress)
        if thriftiest is not None and (cheap := best([thriftiest])):
            if cheap.restart.final_mass < stage.terms.lightest:
                return cheap
            if plan := best(self._search().after(thriftiest)):
                return plan
        return self._by_way_of_the_quickest(first)

    def _by_way_of_the_quickest(self, closest: Candidate) -> Plan:
        """The quickest transfer is a way into a slower one, or else tells what would help."""
        stage, problem, progress = self._stage, self._problem, self._progress
        horizon = max(open_horizon(problem), 0 if problem.timing == "free" else problem.longest)
        longer = Stage(problem.prepare(float(horizon)), stage.choices._replace(optimizer=None))
        fastest, quickest = continuation.quickest(longer, progress), None
        if fastest is not None:
            in_time = _duration(stage, fastest) < stage.terms.longest
            if in_time and (plan := self._contest.best(self._search().after(fastest))):
                return plan
            quiet = Progress(lambda *_: progress("easier problems"))
            quickest = Contest(longer, quiet, self._indirect).best([fastest])
        return failure.explain(stage, closest, quickest)

    def _search(self) -> Search:
        stage, progress = self._stage, self._progress

        def report(best: Candidate) -> None:
            progress.keep(lambda: failure.unfinished(stage, best))
            miss = float(best.attempt.figures.miss)  # infinite until a candidate has been flown
            figures: dict[str, Any] = {"miss": miss} if np.isfinite(miss) else {}
            progress("direct", **figures)

        return Search(stage, stage.terms, report)


def _duration(stage: Stage, candidate: Candidate) -> float:
    return float(candidate.attempt.figures.final[T] * stage.model.time)


def _already_there(stage: Stage) -> Plan | None:
    """The least time to a target that the start meets is none, which no descent comes to."""
    problem, elements = stage.problem, stage.model.elements(stage.start)
    if not stage.terms.objective[TIME] or problem.shortest > 0:
        return None
    errors = np.append(np.abs(problem.residuals(elements, 0.0)), -problem.margins(elements, 0.0))
    if not errors.max() < 1e-9:
        return None
    instant = np.array([0.0, 1e-9 * stage.model.time])
    table = ThrustTable(instant, np.zeros((2, 3)), np.full(2, elements.L))
    advice, restart = ["The start already meets the target."], Restart(float(problem.mass), None)
    return Plan(table, problem.start, "feasible", "direct", advice=advice, restart=restart)


def _checked(problem: Transfer, choices: Choices) -> Choices:
    optimizer, cost, steering, formulation = choices
    require_choice("formulation", formulation, tuple(FORMULATIONS))
    if optimizer is not None and not all(hasattr(optimizer, name) for name in ("init", "update")):
        raise InputError(
            f"optimizer is {optimizer!r}, but it must be one such as optax.adam(1e-2)."
        )
    if cost is not None and not callable(cost):
        raise InputError(f"cost is {cost!r}, but it must be a function of the path.")
    if formulation == "classical":
        conic = problem.start.classical()
        if min(conic.e, np.sin(conic.i)) < 1e-3:
            raise InputError(
                f"The start has e = {conic.e:.3g} and i = {np.degrees(conic.i):.3g}°, where the "
                'classical elements are singular. Use the default formulation, "equinoctial".'
            )
    if steering is None:
        return choices
    steering = as_thrust(steering)
    if not jax.tree.leaves(eqx.filter(steering, eqx.is_inexact_array)):
        raise InputError(
            "steering holds no float array to tune. Make it an equinox module, such as a "
            "SteeringLaw, whose parameters are arrays."
        )
    return choices._replace(steering=steering)


def _ample_duration(problem: Transfer) -> float:
    """The seconds to allow a transfer whose duration was left open."""
    engine, size = problem.engine, estimate(problem)
    longest = _LEISURE * size.duration
    if problem.objective not in COSTS:
        if not engine.dry_mass > 0:
            raise InputError(
                f"With no limit on time or propellant, {problem.objective} has no best value. Give "
                "a duration, or the engine's dry mass."
            )
        impulse = 1e3 * (problem.mass - engine.dry_mass) * engine.isp * G0
        longest = _LEISURE * float(impulse / (engine.thrust * engine.duty))
    conic = problem.start.classical()
    if conic.e < 1:
        turns = 1.0 if problem.revolutions is None else 2 * (1 + problem.revolutions)
        longest += float(turns * conic.period)
    return longest
