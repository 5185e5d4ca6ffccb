"""A corrected flight as a `Plan`."""

from typing import Any

import numpy as np

from jaxosc.transfer.averaged import guess
from jaxosc.transfer.averaged.correct import Flown
from jaxosc.transfer.averaged.flight import MASS, TIME
from jaxosc.transfer.averaged.model import (
    engine_of,
)
from jaxosc.transfer.averaged.search import Answer, Setting
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.plan import ONLY_A_COAST, Plan
from jaxosc.transfer.problem import Transfer, path_limits
from jaxosc.transfer.table import ThrustTable

_METHOD = "averaged + osculating correction"
_LARGEST_GAP = 0.01  # from the averaged optimum, for the flight still to be called optimal
_NOTED_GAP = 0.003
_STATIONARY = 1e-5
_NEAR_MISS = 100.0  # tolerances: beyond this, widening them is no remedy


def as_plan(setting: Setting, flown: Flown, reference: Answer) -> Plan:
    """The plan of a flight; `reference` is the averaged optimum that it is measured against."""
    (question, path), trimmed = reference, flown.trimmed
    duration, mass = trimmed.track.states[-1, [TIME, MASS]]
    averaged = {"time": reference.duration, "fuel": reference.propellant}
    evidence = {
        "averaged_duration_s": averaged["time"],
        "averaged_propellant_kg": averaged["fuel"],
        "averaged_defect": path.defect,
        "averaged_cost_left_to_gain": path.stationarity,
    }
    gap = 0.0
    if question.objective in averaged:
        cost = duration if question.objective == "time" else setting.stated.mass - mass
        gap = evidence["cost_above_averaged"] = float(cost / averaged[question.objective] - 1)
    status, advice = "feasible", []
    if not trimmed.arrived:
        status = "not_converged"
        advice = [_not_corrected(setting.stated, trimmed.miss)]
    elif not flown.sound:
        status = "not_converged"
        advice = ["The flight arrives, but passes below the surface on its way."]
        if limits := path_limits(setting.stated):
            advice = [f"The flight arrives, but breaks its {limits}. Leave that more room."]
    elif abs(gap) < _LARGEST_GAP and path.stationarity < _STATIONARY:
        status = "optimal"
    if flown.sound and trimmed.leaned and gap > _NOTED_GAP:
        advice.append(
            "The optimal steering would amplify an error of timing too much to be flown from a "
            f"table in time. It was made steady, which costs {gap:.1%}."
        )
    figures = {
        "correction_passes": trimmed.passes,
        "uncorrected_miss_tolerances": trimmed.first_miss,
        "last_correction_of_thrust": trimmed.last_correction,
        "timing_error_growth": float(np.exp(trimmed.growth)),
    }
    restart = guess.as_sketch(flown.question.scales, flown.path)
    table, start = _table(setting, flown), setting.stated.start
    return Plan(
        table, start, status, _METHOD, evidence, advice=advice, figures=figures, restart=restart
    )


def no_plan(setting: Setting, advice: str, findings: dict[str, Any] | None = None) -> Plan:
    """A coast of one revolution at most, and the reason that there is nothing better."""
    size = estimate(setting.stated)
    share = min(1.0, 1 / size.revolutions)
    longitudes = setting.longitude + np.array([0, 2 * np.pi * share * size.revolutions])
    table = ThrustTable(np.array([0, share * size.duration]), np.zeros((2, 3)), longitudes)
    start, notes = setting.stated.start, [advice, ONLY_A_COAST]
    return Plan(table, start, "not_converged", _METHOD, findings=findings or {}, advice=notes)


def _not_corrected(problem: Transfer, miss: float) -> str:
    """What would help, among the things that were stated. `miss` is in tolerances."""
    if not np.isfinite(miss):
        return "The averaged transfer was solved, but its flight strayed, and was given up."
    fixes = ["more time"] * (problem.timing != "free")
    fixes += ["a shorter shortest burn"] * (problem.shortest_burn is not None)
    fixes += ["a wider tolerance"] * bool(miss < _NEAR_MISS)
    return (
        "The averaged transfer was solved, but its flight could not be brought onto the target."
        + f" Allow {' or '.join(fixes)}." * bool(fixes)
    )


def _table(setting: Setting, flown: Flown) -> ThrustTable:
    track, question = flown.trimmed.track, flown.question
    # Rounding must not part the two rows of a jump, nor put a row before the one above.
    first_of_jump = np.searchsorted(track.longitudes, track.longitudes)
    times = np.maximum.accumulate(track.states[first_of_jump, TIME])
    if flown.trimmed.arrived and question.shortest == question.longest:
        times = np.minimum(times, question.longest)
        times[-1] = question.longest
    # A coast needs no rows but its first and last.
    running = np.convolve(track.controls.any(axis=1), np.ones(3), mode="full")[1:-1] > 0
    running[[0, -1]] = True
    rows = np.resize(np.flatnonzero(running), max(running.sum(), 2))
    newtons = engine_of(setting.spacecraft).thrust * track.controls[rows]
    return ThrustTable(times[rows], newtons, track.longitudes[rows])
