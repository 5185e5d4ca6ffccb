"""An iterate as a `Plan`: one thrust table over all its legs, and its itinerary."""

import numpy as np

from jaxosc.orbit.host import cartesian
from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.convex.mesh import LAUNCH, Iterate, arrival, leaving, swept
from jaxosc.transfer.convex.problem import Problem
from jaxosc.transfer.convex.segments import LONGITUDE, MASS
from jaxosc.transfer.convex.settings import CONVEX
from jaxosc.transfer.plan import Itinerary, Plan
from jaxosc.transfer.table import ThrustTable, tabulate

_SAME_THRUST = 1e-7  # of the greatest: a smaller step between two segments is rounding


def plan_of(problem: Problem, flight: Iterate, status: str, *, rough: bool = False) -> Plan:
    """A `rough` table is for a flight that has not converged."""
    mission, numbers = problem.mission, np.arange(problem.legs)
    wait = float(np.clip(flight.dates[LAUNCH], *problem.windows.launch) * problem.time)
    start, excess = mission.launched(wait).start, flight.excess[0, 0] * problem.speed
    if (speed := np.linalg.norm(excess)) > 0:
        excess *= min(1.0, float(mission.whole.excess_speed) / speed)
    departure = Orbit(start.body, start.position, start.velocity + excess, start.epoch, start.frame)
    lifted = mission.lifted(excess @ excess)
    mass = (
        lifted
        if mission.launch.mass is None
        else min(lifted, flight.states[0, MASS] * mission.mass)
    )

    seconds = (flight.dates - flight.dates[LAUNCH]) * problem.time
    arrivals, stays = seconds[arrival(numbers)], mission.windows().stays
    leaves = arrivals + np.clip(seconds[leaving(numbers)] - arrivals, *stays.T)
    ends = flight.states[flight.mesh.leg_ends]
    velocities = cartesian(1.0, np.vstack([ends[1:, 0], ends[-1:, 1]])[:, :6])[1] * problem.speed
    itinerary = Itinerary(mission, wait, float(mass), arrivals, leaves, velocities)
    table = _table(problem, flight, itinerary, 1e-3 if rough else _tolerance(problem, flight))
    return Plan(table, departure, status, "convex", itinerary=itinerary)


def _tolerance(problem: Problem, flight: Iterate) -> float:
    """The error of a table is about its tolerance times a leg's Δv, and grows along the leg."""
    masses = flight.states[flight.mesh.leg_ends, MASS]
    delta_v = problem.exhaust * np.log(masses[:, 0] / masses[:, 1])
    growth = np.max(delta_v * (1 + np.abs(swept(flight))), initial=1e-9)
    # Rows are joined along S, T, W, so a chord's rate errs by a share of that frame's.
    p, f, g = flight.states[:, :3].T
    turning = CONVEX.slew_reserve * problem.slew_rate / np.max((1 + np.hypot(f, g)) ** 2 / p**1.5)
    coarsest = np.clip(16 * turning**2, CONVEX.finest_table, CONVEX.coarsest_table)
    return min(CONVEX.table_share * problem.tolerance / growth, coarsest)


def _table(
    problem: Problem, flight: Iterate, itinerary: Itinerary, tolerance: float
) -> ThrustTable:
    """Each segment is an arc of the table, and so is the gap before each leg, which is any stay."""
    mesh, mission = flight.mesh, problem.mission
    rows = np.insert(np.arange(len(mesh)), np.flatnonzero(np.diff(mesh.leg)) + 1, -1)
    edges, gaps = np.zeros(len(rows) + 1), np.flatnonzero(rows < 0)
    edges[1:] = (flight.times[rows, 1] - flight.dates[LAUNCH]) * problem.time
    edges[np.append(gaps, len(rows))] = itinerary.arrivals
    docked = [mission.is_docked(n) for n in range(problem.legs - 1)]
    edges[gaps + 1] = np.where(docked, itinerary.leaves[:-1], itinerary.arrivals[:-1])
    edges = np.maximum.accumulate(edges)
    longitudes = flight.states[mesh.leg_ends, LONGITUDE] + _turns(problem, flight)[:, None]
    shifts = longitudes[:, 0] - flight.states[mesh.leg_ends[:, 0], LONGITUDE]
    in_gaps = np.c_[edges[gaps], edges[gaps + 1]].ravel(), longitudes.ravel()[1:-1]

    def sample(arc: np.ndarray, t: np.ndarray) -> tuple:
        shares, staying = (t - edges[arc]) / np.diff(edges)[arc], rows[arc] < 0
        states, stw = flight.sampled(problem, rows[arc], shares)[:2]
        angles = states[:, LONGITUDE] + shifts[mesh.leg[rows[arc]]]
        if staying.any():
            angles[staying] = np.interp(t[staying], *in_gaps)
        return t, np.nan_to_num(stw) * ~staying[:, None] + 0.0, np.nan_to_num(angles)

    table = tabulate(sample, edges, tolerance=tolerance)
    steps, on = (
        np.abs(np.diff(table.stw, axis=0)).max(axis=1),
        np.count_nonzero(table.stw, axis=1) > 0,
    )
    same = (np.diff(table.times) == 0) & (steps <= _SAME_THRUST * np.abs(table.stw).max())
    kept = ~np.append(False, same & (on[1:] == on[:-1]))
    return ThrustTable(
        table.times[kept], table.stw[kept], np.maximum.accumulate(table.longitudes[kept])
    )


def _turns(problem: Problem, flight: Iterate) -> np.ndarray:
    """(legs,) the whole turns, in radians, that carry the longitude on from leg to leg."""
    ends = flight.states[flight.mesh.leg_ends, LONGITUDE]
    gaps = ends[:-1, 1] - ends[1:, 0]
    for n in range(problem.legs - 1):
        if problem.mission.is_docked(n):
            stay = flight.dates[[arrival(n), leaving(n)]]
            gaps[n] += np.diff(problem.object_at(n + 1, stay)[0][:, LONGITUDE])[0]
    return 2 * np.pi * np.cumsum([-(ends[0, 0] // (2 * np.pi)), *np.round(gaps / (2 * np.pi))])
