"""First iterates: from chains of rough legs, and from the direct method's legs."""

import contextlib
import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.compiler.compiling import filter_jit, quick_to_compile
from jaxosc.orbit.host import cartesian, to_inertial
from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.convex.mesh import (
    Iterate,
    Mesh,
    arrival,
    evenly_cut,
    imposed_arcs,
    leaving,
    node_times,
)
from jaxosc.transfer.convex.problem import Problem
from jaxosc.transfer.convex.segments import LONGITUDE, MASS
from jaxosc.transfer.convex.settings import CONVEX
from jaxosc.transfer.direct.flight import Path
from jaxosc.transfer.direct.optimise import optimise
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.remainder import remainder
from jaxosc.transfer.sequence.chains import Chains

_SAMPLES = 129  # along a leg
_FARTHEST = 0.02  # the least 1 + e cos ν of a guess

Leg = tuple[np.ndarray, np.ndarray]
"""(n,) times, and (n, 7) states at those."""


def from_chain(problem: Problem, chain: Chains) -> Iterate:
    """A coast along one chain's legs, which leaves the thrust to the first step."""
    legs, shares = [], np.linspace(0, 1, _SAMPLES)[:, None]
    for n in range(problem.legs):
        first, last = problem.canonical(chain.arcs.first[n]), problem.canonical(chain.arcs.last[n])
        states = np.column_stack([first + (last - first) * shares, np.ones(_SAMPLES)])
        p, f, g, _, _, longitude, _ = states.T
        pace = (
            p**1.5 / np.maximum(1 + f * np.cos(longitude) + g * np.sin(longitude), _FARTHEST) ** 2
        )
        elapsed = np.append(0.0, np.cumsum(pace[1:] + pace[:-1]))
        begins, ends = chain.leaves[n] / problem.time, chain.arrives[n] / problem.time
        legs.append((begins + (ends - begins) * elapsed / elapsed[-1], states))
    return from_legs(problem, legs)


def from_leg_solver(problem: Problem, flight: Iterate, wanted: np.ndarray) -> Iterate:
    """The flight with each `wanted` leg as the direct method flies it between the same two states.
    That has its own search over the revolutions."""
    (numbers, times), mission = node_times(flight.mesh, flight.dates), problem.mission
    legs = [(times[numbers == n], flight.states[numbers == n]) for n in range(problem.legs)]
    steps = [
        (flight.times[flight.mesh.leg == n, 0], flight.controls[flight.mesh.leg == n, 0])
        for n in range(problem.legs)
    ]
    mu = float(mission.start.body.mu)
    for n in np.flatnonzero(wanted):
        (known, states), units = legs[n], problem.canonical(np.ones(6))
        (r, v), (first, last) = cartesian(mu, states[[0, -1], :6] / units), known[[0, -1]]
        end = Orbit(mission.start.body, r[1], v[1])
        with contextlib.suppress(InputError):  # the ends of a failed flight may be anywhere
            whole = _unlimited(mission.whole).replace(
                target=end,
                engine=mission.engine.replace(dry_mass=0.0),
                duration=last * problem.time,
                minimize="fuel",
                coasts=None,
            )
            mass = max(states[0, MASS], CONVEX.lightest) * mission.mass
            leg = remainder(whole, np.r_[r[0], v[0]], mass, first * problem.time)
            if (found := _direct_leg(problem, leg)) is not None:
                known = first + (last - first) * found[0] / found[0][-1]
                legs[n], steps[n] = (known, found[1]), (known[:-1], found[2])
        problem.tick()
    begins, controls = (np.concatenate(x) for x in zip(*steps, strict=True))
    return from_legs(
        problem, legs, lambda t: controls[np.searchsorted(begins, t) - 1], flight.dates
    )


def from_free_optimum(problem: Problem) -> list[Iterate]:
    """For a limited transfer that may arrive anywhere on an orbit, the direct method's optimum
    without the limits. That searches the arrival's longitude more finely than the chains do."""
    mission, whole = problem.searched, problem.searched.whole
    is_plain = problem.legs == 1 and mission.launch.window is None and not whole.target.has_phase
    if not is_plain or (free := _unlimited(whole)).features() == whole.features():
        return []
    if (found := _direct_leg(problem, free)) is None:
        return []
    times, states, controls = found
    times *= np.clip(times[-1], *problem.windows.elapsed[0]) / times[-1]
    return [
        from_legs(problem, [(times, states)], lambda t: controls[np.searchsorted(times, t) - 1])
    ]


def _unlimited(whole: Transfer) -> Transfer:
    """Without what the direct method cannot take."""
    on_path = [x for x in whole.constraints or () if x.limits_path]
    return whole.replace(constraints=on_path, running_cost=None, shortest_burn=None)


def _direct_leg(problem: Problem, leg: Transfer) -> tuple[np.ndarray, ...] | None:
    """The (n + 1) times and states, and the n controls, of the direct method's flight."""
    path = jax.tree.map(np.asarray, _direct_path(leg.prepare(leg.longest)))
    if not np.isfinite(path.times).all():
        return None
    elements = problem.canonical(np.column_stack(path.elements))
    full = float(leg.engine.thrust * leg.engine.duty)
    stw = path.thrust / np.maximum(np.linalg.norm(path.thrust, axis=1), full)[:, None]
    controls = to_inertial(elements[:-1], stw) if problem.segments.options.inertial else stw
    states = np.column_stack([elements, path.mass / problem.mission.mass])
    return path.times / problem.time, states, controls


@functools.partial(filter_jit, options=quick_to_compile)
def _direct_path(leg: Transfer) -> Path:
    return optimise(leg).path


def from_legs(
    problem: Problem,
    legs: list[Leg],
    control: Callable[[np.ndarray], np.ndarray] | None = None,
    dates: np.ndarray | None = None,
) -> Iterate:
    """An iterate on the coarse mesh that keeps every linear row, if the legs' times keep theirs.

    `control` gives the (n, 3) control at some times. The `dates` are by default the legs' ends.
    """
    if dates is None:
        ends = [x for times, _ in legs for x in times[[0, -1]]]
        dates = np.append(ends, ends[-1] + problem.windows.stays[-1, 0])
    legs = _continuous(problem, legs)
    sizes = CONVEX.coarse_width, CONVEX.coarse_fewest
    mesh = Mesh(
        [
            evenly_cut(arc, dates, legs[arc.leg][0], legs[arc.leg][1][:, LONGITUDE], *sizes)
            for arc in imposed_arcs(problem, dates)
        ]
    )
    numbers, times = node_times(mesh, dates)
    states = np.vstack(
        [
            np.column_stack([np.interp(times[numbers == n], known, x) for x in values.T])
            for n, (known, values) in enumerate(legs)
        ]
    )
    controls = np.zeros((len(mesh), 3)) if control is None else control(mesh.times(dates).mean(1))
    controls = controls * (mesh.kind > 0)[:, None]
    throttle = np.linalg.norm(controls, axis=1)
    excess = _excess(problem, states[mesh.leg_ends], dates)
    return Iterate(mesh, states, np.stack([controls] * 2, axis=1), throttle, dates, excess)


def _continuous(problem: Problem, legs: list[Leg]) -> list[Leg]:
    """The legs with their masses joined, and their states where a leg goes on from the last."""
    mission, joined = problem.mission, list[Leg]()
    for n, (times, states) in enumerate(legs):
        states, mass = states.copy(), min(states[0, MASS], 1.0) if mission.launch.mass else 1.0
        if n:
            (arrived, last) = (x[-1] for x in joined[-1])
            mass = last[MASS] - mission.encounters[n - 1].drop / mission.mass
        states[:, MASS] *= mass / states[0, MASS]
        if n and not mission.is_docked(n - 1):
            coasted = (times[0] - arrived) * (max(1 - last[1:3] @ last[1:3], 0.1) / last[0]) ** 1.5
            turns = np.round((last[LONGITUDE] + coasted - states[0, LONGITUDE]) / (2 * np.pi))
            states[:, LONGITUDE] += 2 * np.pi * turns
            later = times > arrived
            times = np.append(arrived, times[later])
            states = np.vstack([np.append(last[:MASS], mass), states[later]])
        joined.append((times, states))
    return joined


def _excess(problem: Problem, ends: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """(legs, 2, 3) the velocities of the legs' ends relative to their objects, within limits."""
    mission, excess = problem.mission, np.zeros((problem.legs, 2, 3))

    def relative(leg: int, side: int, most: float | None) -> np.ndarray:
        date = dates[[arrival(leg) if side else leaving(leg - 1)]]
        own = cartesian(1.0, problem.object_at(leg + side, date)[0][0])[1]
        found = cartesian(1.0, ends[leg, side, :6])[1] - own
        if np.linalg.norm(found) < CONVEX.least_excess:  # as on a spiral, which gives no direction
            outward = np.sign(ends[leg, 1, 0] - ends[leg, 0, 0]) or 1.0
            found = own * (outward if side == 0 else -outward) * CONVEX.spiral_excess
        limit = np.inf if most is None else float(most) / problem.speed
        return found * min(1.0, limit / np.linalg.norm(found))

    if mission.whole.excess_speed is not None:
        excess[0, 0] = relative(0, 0, mission.whole.excess_speed)
    for n, encounter in enumerate(mission.encounters):
        if encounter.kind != "rendezvous":
            excess[n, 1] = relative(n, 1, encounter.speed)
            if n + 1 < problem.legs:
                excess[n + 1, 0] = relative(n + 1, 0, encounter.speed)
                if encounter.kind == "intercept":
                    excess[n, 1] = excess[n + 1, 0] = (excess[n, 1] + excess[n + 1, 0]) / 2
    return excess
