"""The rows of a `Program` for the slew rate and for the limits on the burns.

Under a slew limit the flight is `steered`: every node has an inertial attitude, in coasts too, and
the thrust is that times a throttle. The chord between two attitudes lies in a cone whose size is in
proportion to their length, so that shrinking them gains nothing.
"""

from collections.abc import Callable

import numpy as np

from jaxosc.numerics.intervals import runs
from jaxosc.transfer.convex.mesh import Iterate, Kind
from jaxosc.transfer.convex.problem import Problem
from jaxosc.transfer.convex.program import NONE, Affine, Conditions, Program
from jaxosc.transfer.convex.settings import CONVEX


def add_attitudes(
    program: Program, problem: Problem, first: Iterate, dates: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """Add them and their slew limit, and return the (segments, 2, 3) variables of the controls."""
    mesh, times = first.mesh, _edges(first, dates)
    # Ends of segments in the order flown. Two share an attitude unless a stay parts them.
    apart = np.append(
        np.column_stack([np.ones(len(mesh), bool), _stays(problem, first)])[:-1], True
    )
    node = np.append(0, np.cumsum(apart))
    begins = np.flatnonzero(apart)
    given = first.controls.reshape(-1, 3)[np.append(0, begins + 1)]
    damping = problem.defect_unit * spans[np.append(0, begins // 2), None]
    attitudes = program.variables(given, damping * first.control_damping)
    if not first.is_exact:
        program.in_cones(
            Affine.each(np.pad(attitudes, ((0, 0), (1, 0)), constant_values=NONE), [1, 0, 0, 0])
        )
    lengths = np.linalg.norm(np.diff(given, axis=0), axis=1)
    chords = program.variables(lengths, damping[1:, 0] * first.control_damping)
    ends = np.stack(
        [np.c_[chords, attitudes[1:]], np.c_[np.full_like(chords, NONE), attitudes[:-1]]], axis=-1
    )
    program.in_cones(Affine.of(ends, [1, -1]))
    burning = (begins % 2 == 0) & (mesh.kind[begins // 2] != Kind.COAST)
    rate = problem.slew_rate * (1 - CONVEX.slew_reserve)

    def excess(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, chord, half = inputs[:, :3] + inputs[:, 3:6], inputs[:, 6], rate * inputs[:, 7] / 2
        # A burn turns along the chord, and so fastest at its middle.
        angle = np.where(burning, np.arctan(half), np.minimum(half, np.pi / 2))
        slope = rate / 2 * np.where(burning, 1 / (1 + half**2), half < np.pi / 2)
        size, cos, sin = np.linalg.norm(total, axis=1) + 1e-300, np.cos(angle), np.sin(angle)
        along = -total * (sin / size)[:, None]
        jacobian = np.column_stack([along, along, cos, -(chord * sin + size * cos) * slope])
        return (chord * cos - size * sin)[:, None], jacobian[:, None]

    own = Affine.each(np.c_[attitudes[:-1], attitudes[1:], chords])
    inputs = _beside(own, _between(times, begins, begins + 1))
    places = spans[begins // 2], mesh.leg[begins // 2]
    program.add(_inequalities(problem, "slew_rate", inputs, excess, *places))
    return attitudes[node].reshape(-1, 2, 3)


def add_burn_limits(program: Program, problem: Problem, first: Iterate, dates: np.ndarray) -> None:
    """The lengths of sharp burns and of their rests, and the starts a day."""
    limits, mesh, times = problem.burn_limits, first.mesh, _edges(first, dates)
    assert limits is not None
    on = np.column_stack([mesh.kind != Kind.COAST] * 2)
    on[:, 1] &= np.append(on[1:, 0], False) & ~_stays(problem, first)
    starts, stops = runs(on.ravel()).T
    count, reserve = int(min(limits.starts, len(starts))), CONVEX.burn_reserve
    bounds = {
        "longest_burn": (starts, stops, 1, limits.longest),
        "shortest_burn": (starts, stops, -1, problem.shortest_burn),
        "shortest_rest": (stops[:-1], starts[1:], -1, limits.rest),
        "starts_per_day": (starts[: len(starts) - count], starts[count:], -1, limits.day),
    }
    for name, (early, late, sign, seconds) in bounds.items():
        if len(early) and 0 < seconds < np.inf:
            bound = seconds / problem.time - sign * reserve

            def excess(x: np.ndarray, sign: int = sign, bound: float = bound) -> tuple:
                return sign * (x - bound), np.full((len(x), 1, 1), sign)

            lengths = _between(times, early, late)
            spans = np.full(len(early), CONVEX.medium_width)
            program.add(_inequalities(problem, name, lengths, excess, spans, mesh.leg[early // 2]))


def _inequalities(
    problem: Problem,
    name: str,
    inputs: Affine,
    function: Callable,
    spans: np.ndarray,
    legs: np.ndarray,
) -> Conditions:
    """A radian of turning or of time is worth about the Δv that the engine gives in one."""
    scale = np.full((len(legs), 1), problem.defect_unit)
    return Conditions(name, inputs, function, scale, spans, np.array([True]), legs)


def _stays(problem: Problem, flight: Iterate) -> np.ndarray:
    """For each segment, whether a stay at an object may follow it."""
    mission, legs = problem.mission, flight.mesh.leg
    docked = [mission.is_docked(n) and x > 0 for n, x in enumerate(problem.windows.stays[:, 1])]
    return (np.diff(legs, append=legs[-1]) > 0) & np.array(docked)[legs]


def _edges(flight: Iterate, dates: np.ndarray) -> Affine:
    """The times of both ends of each segment."""
    mesh = flight.mesh
    weights = np.stack([1 - mesh.shares, mesh.shares], axis=-1)
    variables = np.broadcast_to(dates[mesh.dates][:, None], weights.shape)
    return Affine.of(variables, weights, (weights * mesh.offsets[:, None]).sum(axis=-1))


def _between(times: Affine, early: np.ndarray, late: np.ndarray) -> Affine:
    variables, weights, constants = times
    return Affine(
        np.hstack([variables[late], variables[early]]),
        np.hstack([weights[late], -weights[early]]),
        constants[late] - constants[early],
    )


def _beside(own: Affine, last: Affine) -> Affine:
    """The inputs of each place: its `own` rows of one term, and then one row of `last`."""
    count, terms = last.variables.shape
    padding = (0, 0), (0, 0), (0, terms - 1)
    variables, weights = (
        np.concatenate([np.pad(x.reshape(count, -1, 1), padding), y[:, None]], axis=1)
        for x, y in zip(own[:2], last[:2], strict=True)
    )
    return Affine.of(variables, weights, np.c_[own.constants.reshape(count, -1), last.constants])
