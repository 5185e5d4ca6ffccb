"""When no plan reaches the target: the closest approach, why, and what would help."""

import dataclasses

import numpy as np

from jaxosc.transfer.few import answers
from jaxosc.transfer.few.direct import finish
from jaxosc.transfer.few.direct.attempt import TURN, UNREACHABLE
from jaxosc.transfer.few.direct.search import Candidate
from jaxosc.transfer.few.direct.stage import MOST_REVOLUTIONS, Stage
from jaxosc.transfer.plan import Plan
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


def explain(stage: Stage, closest: Candidate, quickest: Plan | None) -> Plan:
    """The closest approach, with the reason. `quickest` ignores the limit on the duration."""
    plan, terms = unfinished(stage, closest), stage.terms
    plan.findings["closest_relative_miss"] = float(closest.attempt.figures.miss)
    status = "not_converged"
    if quickest is not None:
        shortest, dry = quickest.table.duration, stage.problem.engine.dry_mass
        propellant = float(stage.problem.mass - quickest.restart.final_mass)
        plan.findings.update(shortest_duration_s=shortest, its_propellant_kg=propellant)
        advice = (
            f"The target can be reached in {_span(shortest)}, but no transfer of the duration "
            "asked for was found. Give a range of durations, or another number of revolutions."
        )
        if shortest > terms.longest:
            status = "too_short"
            lacking = ", which is more than there is" * bool(quickest.restart.final_mass < dry)
            advice = (
                f"The shortest transfer found takes {_span(shortest)} and {propellant:.6g} kg of "
                f"propellant{lacking}, and this one may take only {_span(terms.longest)}. Allow "
                "more time, or give it more thrust or less mass."
            )
    elif closest.attempt.verdict == UNREACHABLE and terms.longest < np.inf:
        status = "too_short"
        advice = (
            "The target is out of reach with the engine always on, and no longer transfer was "
            "found either. Give it more thrust or less mass, and check the limits on the path."
        )
    elif closest.attempt.span > MOST_REVOLUTIONS * TURN:
        advice = f'It takes over {MOST_REVOLUTIONS} revolutions: use the "spiral" method.'
    else:
        advice = (
            "No descent reached the target. Ease the limits on the path, give the number of "
            "revolutions, or start warm from the result of an easier transfer."
        )
    return dataclasses.replace(plan, status=status, advice=[advice])


def short_of_propellant(stage: Stage, plan: Plan) -> Plan:
    """The plan, with the finding that the cheapest transfer ends below the dry mass."""
    mass, dry = float(stage.problem.mass), float(stage.problem.engine.dry_mass)
    final_mass = plan.restart.final_mass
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


def _span(seconds: float) -> str:
    return f"{seconds / _DAY:.6g} d" if seconds > 2 * _DAY else f"{seconds:.6g} s"
