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
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.few import failure
from jaxosc.transfer.few.contest import Contest
from jaxosc.transfer.few.direct.formulation import FORMULATIONS
from jaxosc.transfer.few.direct.search import Candidate, Search
from jaxosc.transfer.few.direct.stage import Choices, Stage
from jaxosc.transfer.few.ends import FUEL
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.progress import Progress

SUPPORTED = frozenset(
    """fuel time energy element fixed_duration bounded_duration free_duration free_departure
    revolutions excess_speed coasts lowest_radius lowest_pericentre highest_apocentre shortest_burn
    phase moving_target mean_target target_bounds eclipse solar_power""".split()  # noqa: SIM905
)

_LEISURE = 3.0  # with no limit on the duration, so many times the estimate of the shortest
_HORIZON = 6.0  # tables are made for so many times the estimate of a duration that is open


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
            that fails.
        formulation: the elements that the direct stage integrates, "equinoctial" or "classical".
        indirect: False stops after the direct stage, as a cost or a steering law does.
    """
    progress = progress or Progress()
    choices = _checked(problem, Choices(optimizer, cost, steering, formulation))
    problem, advice = _bounded(problem, cost is not None)
    size = estimate(problem)
    open_ended = _HORIZON * size.duration
    progress("compilation")
    horizon = float(problem.longest) if problem.timing != "free" else open_ended
    stage = Stage(problem.prepare(horizon), choices)
    contest = Contest(stage, progress, indirect and cost is None and steering is None)

    def report(best: Candidate) -> None:
        progress.keep(lambda: failure.unfinished(stage, best))
        progress("direct", miss=float(best.attempt.figures.miss))

    plan = None
    if warm_start is not None:
        plan = contest.best(Search(stage, stage.terms, report).warm(warm_start.table))
    if plan is None:
        candidates = Search(stage, stage.terms, report).cold(
            size.revolutions if size.closed else None
        )
        plan = contest.best(candidates)
    if plan is None:
        longer = Stage(problem.prepare(max(horizon, open_ended)), choices)
        return failure.explain(stage, longer, candidates[0], progress)
    plan.advice.extend(advice if plan.table.duration > 0.999 * problem.longest else [])
    if stage.terms.objective[FUEL] and plan.restart.final_mass < problem.engine.dry_mass:
        plan = failure.short_of_propellant(stage, plan, plan.restart.final_mass)
    return plan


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


def _bounded(problem: Transfer, own_cost: bool) -> tuple[Transfer, list[str]]:
    """Most costs fall for ever with more time, so a duration left open gets a limit."""
    if problem.timing != "free" or (problem.objective == "time" and not own_cost):
        return problem, []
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
    advice = (
        f"The duration was left open, so it was limited to {longest:.6g} s, and the optimum takes "
        "all of that. A longer transfer may do better: give a duration, or a range."
    )
    return problem.replace(duration=(0.0, longest)), [advice]
