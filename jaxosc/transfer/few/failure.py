"""When no plan reaches the target: the closest approach, why, and what would help."""

import dataclasses

import numpy as np

from jaxosc.transfer.few import answers
from jaxosc.transfer.few.direct import finish
from jaxosc.transfer.few.direct.attempt import STALLED, TURN
from jaxosc.transfer.few.direct.search import Candidate, Search
from jaxosc.transfer.few.direct.stage import MOST_REVOLUTIONS, Stage
from jaxosc.transfer.few.ends import FUEL, TIME, Terms
from jaxosc.transfer.few.indirect.boundary import Boundary
from jaxosc.transfer.few.indirect.shooting import Shooter
from jaxosc.transfer.few.physics import M, T
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.progress import Progress
from jaxosc.transfer.table import ThrustTable

_DAY = 86400.0


def unfinished(stage: Stage, candidate: Candidate) -> Plan:
    """The plan of a descent as it stands; a coast if even that cannot be flown."""
    found = finish.as_it_stands(stage, candidate)
    if np.isfinite(found.miss):
        return dataclasses.replace(answers.from_direct(stage, found), status="not_converged")
    duration = min(float(candidate.terms.longest), TURN * float(stage.physics.time))
    duration = max(duration, float(candidate.terms.shortest))
    table = ThrustTable(np.array([0, duration]), np.zeros((2, 3)), np.full(2, stage.start[5]))
    return Plan(table, stage.problem.start, "not_converged", "direct")


def explain(stage: Stage, longer: Stage, closest: Candidate, progress: Progress) -> Plan:
    """The closest approach, with the reason. `longer` is the stage with its tables extended."""
    plan = unfinished(stage, closest)
    terms, problem = stage.terms, stage.problem
    plan.findings["closest_relative_miss"] = float(closest.attempt.figures.miss)
    progress.keep(lambda: plan)
    light = np.asarray(np.minimum(terms.lightest, 0.01 * problem.mass))

    if terms.lightest > light and terms.longest < np.inf:
        thrifty = _relaxed(
            stage, terms._replace(objective=np.eye(4)[FUEL], lightest=light), progress
        )
        if thrifty is not None and thrifty[M] * stage.physics.mass < terms.lightest:
            return short_of_propellant(stage, plan, thrifty[M] * stage.physics.mass)

    hurried = terms._replace(
        objective=np.eye(4)[TIME], shortest=np.zeros(()), longest=np.array(np.inf)
    )
    relaxes = terms.longest < np.inf or terms.lightest > light
    quickest = _relaxed(longer, hurried._replace(lightest=light), progress) if relaxes else None
    if quickest is not None:
        shortest, mass = quickest[T] * stage.physics.time, quickest[M] * stage.physics.mass
        plan.findings["shortest_duration_s"] = float(shortest)
        plan.findings["its_propellant_kg"] = float(problem.mass - mass)
        if shortest > terms.longest:
            plan.advice.append(
                f"The shortest transfer found takes {_span(shortest)}, and this one may take only "
                f"{_span(terms.longest)}. Allow more time, or give it more thrust or less mass."
            )
            return dataclasses.replace(plan, status="too_short")
        if mass < terms.lightest and terms.longest == np.inf:
            plan.advice.append(
                f"No transfer was found within the propellant. The quickest takes {_span(shortest)} "
                f"and {problem.mass - mass:.6g} kg: carry more, or raise the Isp."
            )
            return dataclasses.replace(plan, status="short_of_propellant")
        plan.advice.append(
            f"The target can be reached in {_span(shortest)}, but no transfer of the duration asked "
            "for was found. Give a range of durations, or another number of revolutions."
        )
    elif closest.attempt.verdict != STALLED and terms.longest < np.inf:
        plan.advice.append(
            "The target is out of reach with the engine always on, and no longer transfer was "
            "found either. Give it more thrust or less mass, and check the limits on the path."
        )
        return dataclasses.replace(plan, status="too_short")
    elif closest.attempt.span > MOST_REVOLUTIONS * TURN:
        plan.advice.append(
            f'It takes over {MOST_REVOLUTIONS} revolutions: use the "spiral" method.'
        )
    else:
        plan.advice.append(
            "No descent reached the target. Ease the limits on the path, give the number of "
            "revolutions, or start warm from the result of an easier transfer."
        )
    return plan


def short_of_propellant(stage: Stage, plan: Plan, final_mass: float) -> Plan:
    """The plan, with the finding that the cheapest transfer ends below the dry mass."""
    mass, dry = float(stage.problem.mass), float(stage.problem.engine.dry_mass)
    findings = {"propellant_needed_kg": mass - final_mass, "propellant_carried_kg": mass - dry}
    advice = (
        f"The cheapest transfer found takes {mass - final_mass:.6g} kg of propellant, and there is "
        f"{mass - dry:.6g} kg. Carry more, raise the Isp, or allow more time."
    )
    return dataclasses.replace(
        plan,
        status="short_of_propellant",
        findings=plan.findings | findings,
        advice=[*plan.advice, advice],
    )


def _relaxed(stage: Stage, terms: Terms, progress: Progress) -> np.ndarray | None:
    """The final state of the optimum under easier terms, or None."""
    search = Search(stage, terms, lambda _: progress("what would help"))
    best = search.cold(1.0)[0]
    if not best.reached:
        return None
    if stage.choices.steering is None and not best.attempt.path_multipliers.any():
        boundary = Boundary(stage.general, stage.physics, stage.start)
        extremal = Shooter(boundary, best.terms, lambda _: None).polish(best.attempt)
        figures = best.attempt.figures
        if extremal is not None and extremal.cost < figures.cost + 0.02 * figures.unit:
            return extremal.shot.flow.end
    return stage.descend(*best, lambda _: True, own=False).figures.final


def _span(seconds: float) -> str:
    return f"{seconds / _DAY:.6g} d" if seconds > 2 * _DAY else f"{seconds:.6g} s"
