"""The verdict on a verified plan, and its figures as `result.json` holds them."""

from typing import Any

import numpy as np

from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.motion import Planet
from jaxosc.transfer.plan import Plan, plain
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.verification.elements import equinoctial, named
from jaxosc.transfer.verification.verify import Verification

_CLASSICAL = ("a", "e", "i", "raan", "argp", "nu", "pericentre", "apocentre")
_UNITS = {"a": "_km", "pericentre": "_km", "apocentre": "_km", "e": ""}


def verdict(plan: Plan, verification: Verification) -> str:
    """The status: the optimiser's claim, where the verification bears it out."""
    if plan.status == "interrupted":
        return plan.status
    if verification.passed:
        return "optimal" if plan.status == "optimal" and plan.evidence else "feasible"
    if plan.status not in ("optimal", "feasible"):
        return plan.status
    only_mass = [check.name for check in verification.failures] == ["final_mass"]
    return "short_of_propellant" if only_mass else "not_converged"


def summarize(problem: Transfer, plan: Plan, verification: Verification) -> dict[str, Any]:
    """Every figure comes from the verification flight, but for those that the plan alone has."""
    flown, body, start = verification.flown, problem.body, problem.start
    duration, last = flown.times[-1], flown.states[-1]
    status, burns, shadows = verdict(plan, verification), plan.table.burns(), verification.eclipses
    dated = start.epoch is not None
    final = _state(float(body.mu), last[:3], last[3:6])
    if problem.target.mean and problem.forces:
        final["mean"] = _classical(verification.arrival)
    summary = {
        "converged": verification.passed,
        "status": status,
        "method": plan.method,
        "objective": f"{'maximize' if problem.maximizing else 'minimize'} {problem.objective}",
        "duration_s": duration,
        "initial_mass_kg": problem.mass,
        "final_mass_kg": last[6],
        "propellant_kg": problem.mass - last[6],
        "delta_v_km_s": last[7],
        "revolutions": verification.revolutions,
        "energy_N2_s": _energy(plan),
        "body": {
            "name": body.name or None,
            "mu_km3_s2": body.mu,
            "radius_km": body.radius,
            "j2": body.j2,
            "rotation_rad_s": body.rotation,
        },
        "epoch": _date(start, 0.0) if dated else None,
        "arrival_epoch": _date(start, duration) if dated else None,
        "frame": start.frame,
        "departure": _state(float(body.mu), plan.departure.position, plan.departure.velocity),
        "final": final,
        "target_equinoctial": verification.goal,
        "engine": {"starts": len(burns), "hours": np.diff(burns).sum() / 3600, "burns_s": burns},
        "eclipses": {
            "count": len(shadows),
            "longest_s": np.diff(shadows).max(initial=0.0),
            "total_s": np.diff(shadows).sum(),
            "table": shadows,
        },
        "time_below": [],
        "verification": verification_record(verification)
        | {"optimality": _optimality(plan, status)},
        "derivatives": plan.derivatives if verification.passed else {},
        "alternatives": plan.alternatives,
        "curve": plan.curve,
        "figures": plan.figures,
        "findings": plan.findings,
        "advice": [*plan.advice, *_complaints(verification), *_cautions(problem)],
    }
    return plain(summary)


def verification_record(verification: Verification) -> dict[str, Any]:
    """The independent flight's part of the summary."""
    return {
        "passed": verification.passed,
        "integrator": "Dormand–Prince 8(7) in Cartesian coordinates, at a tolerance of 1e-13",
        "steps": len(verification.flown.times) - 1,
        "checks": [check.record() for check in verification.checks],
    }


def _complaints(verification: Verification) -> list[str]:
    sentences = []
    if fault := verification.flown.fault:
        when = verification.flown.times[-1]
        sentences.append(f"The verification flight stopped after {when:.6g} s: {fault}.")
    if failures := verification.failures:
        sentences.append(f"In the verification flight, {'; '.join(map(str, failures))}.")
    return sentences


def _cautions(problem: Transfer) -> list[str]:
    planet = problem.target.motion
    if not isinstance(planet, Planet) or planet.ephemeris or planet.name in ("earth", "moon"):
        return []
    return [
        f"{planet.name.title()} is placed by the built-in theory, which errs by more than the "
        'tolerance. For a real arrival give an ephemeris, such as "de440".'
    ]


def _optimality(plan: Plan, status: str) -> dict[str, Any]:
    claim = "locally optimal" if status == "optimal" else "no evidence of optimality"
    return {"claim": claim, **plan.evidence}


def _energy(plan: Plan) -> float:
    """∫ thrust² dt, exact for thrust that is linear between rows."""
    before, after = plan.table.stw[:-1], plan.table.stw[1:]
    mean_square = (before * before + before * after + after * after).sum(axis=1) / 3
    return float(mean_square @ np.diff(plan.table.times))


def _date(start: Orbit, t: float) -> str:
    assert start.epoch is not None
    return f"{(start.epoch + t).iso('UTC', 6)} UTC"


def _state(mu: float, r: Any, v: Any) -> dict[str, Any]:
    r, v = np.asarray(r), np.asarray(v)
    return {"position_km": r, "velocity_km_s": v, "osculating": _classical(equinoctial(mu, r, v))}


def _classical(elements: np.ndarray) -> dict[str, float]:
    each = named(elements)
    return {
        name + _UNITS.get(name, "_deg"): each[name]
        if name in _UNITS
        else round(float(np.degrees(each[name])), 12) % 360
        for name in _CLASSICAL
    }
