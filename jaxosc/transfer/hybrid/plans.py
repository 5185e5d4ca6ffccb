"""Solutions of either stage, as plans with their evidence."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxosc.orbit.host import cartesian
from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.direct.boundary import FUEL, Terms
from jaxosc.transfer.direct.canonical import L, M, T
from jaxosc.transfer.direct.finish import Finished
from jaxosc.transfer.direct.iterate import CONVERGED, TURN
from jaxosc.transfer.direct.search import Candidate
from jaxosc.transfer.direct.stage import Stage
from jaxosc.transfer.hybrid.derivatives import Optimum, derivatives
from jaxosc.transfer.indirect.boundary import DEPARTURE, FIRST_COSTATE, Boundary
from jaxosc.transfer.indirect.hamiltonian import GAINS
from jaxosc.transfer.indirect.newton import Newton
from jaxosc.transfer.indirect.schedule import violation
from jaxosc.transfer.indirect.shooting import Extremal
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable

_SAMPLING_STEP = 0.12  # radians
_STATIONARY = 1e-2
_REACHED = 1e-6


class Restart(NamedTuple):
    """What a plan keeps beside its table: its final mass, and any steering law, as tuned."""

    final_mass: float
    steering: Any


def from_extremal(stage: Stage, extremal: Extremal) -> Plan | None:
    """The plan of an extremal, or None if it does not survive a closer integration."""
    # The rows must stay within the engine's thrust after they are moved outward, so the last
    # shots are flown with that much less. It sets the number of rows, and costs next to nothing.
    spare = 2e-7 * max(extremal.shot.lengths.sum() / TURN, 1.0) ** 1.4
    model = stage.model
    weaker = eqx.tree_at(
        lambda p: p.spacecraft.engine.duty, model, np.asarray(model.engine.duty * (1 - spare))
    )
    boundary = Boundary(stage, weaker)
    newton, shot = Newton(boundary, extremal.terms, 20, step=_SAMPLING_STEP), extremal.shot
    closer = newton.solve(newton.shoot(shot.unknowns, 0.0, shot.orders), 1e-11, 12)
    if closer is None:
        return None
    found, shot, steps = extremal._replace(shot=closer), closer, closer.steps
    size = np.abs(shot.unknowns[FIRST_COSTATE]).max()
    checks = {
        "boundary_residual": shot.residual,
        "largest_hamiltonian": np.abs(steps.hamiltonian).max() / size,
        "switching_violation": violation(shot).max(),
    }
    evidence = {
        "pontryagin_residual": max(checks.values()),
        **checks,
        "relative_miss": shot.miss,
        "switches": int(np.count_nonzero(np.diff(steps.on))),
    }
    choice = shot.unknowns[DEPARTURE]
    optimum = Optimum(
        found.terms,
        np.append(shot.unknowns[FIRST_COSTATE], shot.end[GAINS]),
        shot.multipliers,
        np.asarray(choice[0]),
        choice[1:],
        np.asarray(shot.start[L]),
        shot.end[:8],
    )
    return Plan(
        _on_time(found.pieces.table(model, spare), found.terms),
        _departure(stage, shot.start),
        "optimal",
        "direct + indirect",
        evidence,
        derivatives(stage, optimum),
        restart=Restart(float(shot.end[M] * model.mass), None),
    )


def from_direct(stage: Stage, finished: Finished) -> Plan:
    """The plan of a direct solution. It is optimal only if its gradient has vanished."""
    (terms, attempt), profile = finished.candidate, finished.profile
    states, figures = finished.closeup.trial.flown.states, attempt.figures
    table = _on_time(finished.pieces.table(stage.model, 3e-7), terms)
    restart = Restart(float(states[-1, M] * stage.model.mass), stage.law(profile))
    plan = Plan(table, _departure(stage, states[0]), "not_converged", "direct", restart=restart)
    if not finished.miss < _REACHED:
        return plan
    tampered = stage.problem.shortest_burn is not None
    if attempt.verdict != CONVERGED or figures.stationarity > _STATIONARY or tampered:
        return dataclasses.replace(plan, status="feasible")
    evidence = {
        "lagrangian_gradient": figures.stationarity,
        "relative_miss": finished.miss,
        "intervals": len(profile.z),
    }
    multipliers, origin = attempt.multipliers * figures.unit, np.asarray(states[0, L])
    optimum = Optimum(
        terms, figures.costates, multipliers, profile.place, profile.launch, origin, figures.final
    )
    slopes = derivatives(stage, optimum)
    return dataclasses.replace(plan, status="optimal", evidence=evidence, derivatives=slopes)


def alternative(stage: Stage, found: Extremal | Candidate) -> dict[str, Any]:
    """The figures of a local optimum that was not chosen."""
    if isinstance(found, Extremal):
        final, first, method = found.shot.end, found.shot.start[L], "direct + indirect"
        mass = final[M]
    else:
        figures, first = found.attempt.figures, found.attempt.profile.knots[0]
        method = "direct" if found.attempt.verdict == CONVERGED else "direct, a rough estimate"
        final = figures.final
        mass = 1 - figures.cost if found.terms.objective[FUEL] else final[M]
    return {
        "revolutions": float((final[L] - first) / TURN),
        "duration_s": float(final[T] * stage.model.time),
        "final_mass_kg": float(mass * stage.model.mass),
        "method": method,
    }


def _departure(stage: Stage, x: np.ndarray) -> Orbit:
    problem = stage.problem
    if not problem.free_departure and problem.excess_speed is None:
        return problem.start
    state: Any = cartesian(float(problem.body.mu), np.array(stage.model.elements(x)))
    return dataclasses.replace(problem.start, position=state[0], velocity=state[1])


def _on_time(table: ThrustTable, terms: Terms) -> ThrustTable:
    """The table cut short, or ended with a coast, so that its duration is one allowed."""
    end = float(np.clip(table.duration, terms.shortest, terms.longest))
    times, stw, longitudes = table.times, table.stw, table.longitudes
    if end > table.duration * (1 + 1e-7):
        coast = np.zeros((2, 3))
        times, stw = np.append(times, [table.duration, end]), np.concatenate([stw, coast])
        return ThrustTable(times, stw, np.append(longitudes, [longitudes[-1]] * 2))
    kept, last = times < min(end, table.duration), np.array([min(end, table.duration)])
    return ThrustTable(
        np.append(times[kept], end),
        np.concatenate([stw[kept], table.at(last)]),
        np.append(longitudes[kept], np.interp(last, times, longitudes)),
    )
