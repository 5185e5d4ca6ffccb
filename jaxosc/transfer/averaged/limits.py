"""The target and the limits on the path, as constraints on the averaged variables.

A `DistanceLimit` binds the osculating orbit. The averaged problem keeps to it by bounds on its mean
apses, which are tightened by the short-period terms that a flight shows. Bounds and margins have
two columns, for floors and for ceilings, and are logarithms that must not fall too low. A user's
constraints follow in further columns, and are tightened in the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.chunks import in_chunks
from jaxosc.numerics.intervals import interpolate
from jaxosc.orbit.elements import Equinoctial
from jaxosc.transfer.averaged.flight import MASS, TIME, TableFlight
from jaxosc.transfer.averaged.model import CHUNK, DELTA_V, Scales, engine_only, full_thrust, mean_at
from jaxosc.transfer.averaged.path_terms import own_constraints, own_margins, path_function
from jaxosc.transfer.averaged.problem import AveragedProblem, MeanPath, Solution
from jaxosc.transfer.averaged.settings import AVERAGED
from jaxosc.transfer.conditions import measure
from jaxosc.transfer.constraints.constraint import Samples
from jaxosc.transfer.constraints.distance import DistanceLimit
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

_NO_LIMIT = 1e3  # a margin that never binds


class Terminal(NamedTuple):
    """The last point of a path against the target. Each entry is some values and their Jacobian.

    Attributes:
        cost: that of an element that is optimised; otherwise zero.
        residuals, margins: those of the `Transfer`, without the phase.
        lead: how far the mean longitude is ahead of the target's, not wrapped; zero if it is free.
    """

    cost: tuple[np.ndarray, np.ndarray]
    residuals: tuple[np.ndarray, np.ndarray]
    margins: tuple[np.ndarray, np.ndarray]
    lead: tuple[np.ndarray, np.ndarray]


def follows_phase(transfer: Transfer) -> bool:
    """Whether the target has a place on its orbit that the averaged transfer must keep up with."""
    return transfer.target.has_phase and transfer.target.motion is not None


def target_only(transfer: Transfer) -> Transfer:
    """Without what the conditions on arrival do not read, so that more transfers share those."""
    return transfer.unchecked(forces=(), constraints=None, running_cost=None)


def terminal_function(
    transfer: Transfer, spacecraft: Spacecraft, scales: Scales
) -> Callable[[np.ndarray], Terminal]:
    program = bind(_terminal, (target_only(transfer), engine_only(spacecraft), scales))

    def at(point: np.ndarray) -> Terminal:
        jacobians, values = program(point)
        return Terminal(*zip(values, jacobians, strict=True))

    return at


def _terminal(fixed: tuple[Transfer, Spacecraft, Scales], point: Array) -> tuple:
    transfer, spacecraft, scales = fixed

    def evaluate(point: Array) -> tuple[tuple, tuple]:
        mean, t = mean_at(spacecraft, scales, point, 1.0)
        elements = Mean.equinoctial(mean, transfer.body.mu)
        cost = lead = jnp.zeros(())
        if transfer.objective not in COSTS:
            cost = transfer.element_cost(elements, t, averaged=True)
        if follows_phase(transfer):
            lead = mean.longitude - Mean.of(transfer.body.mu, transfer.target.goal(t)).longitude
        residuals = transfer.residuals(elements, t, averaged=True, phase=False)
        values = (cost[None], residuals, transfer.margins(elements, t, averaged=True), lead[None])
        return values, values

    return jax.jacfwd(evaluate, has_aux=True)(point)


def final_element(name: str, solution: Solution) -> float:
    """One mean element on arrival, in km or radians."""
    problem, point = solution.problem, jnp.asarray(solution.path.points[-1])
    mean, _ = mean_at(problem.spacecraft, problem.scales, point, 1.0)
    return float(measure(name, Equinoctial(mean.p(problem.transfer.body.mu), *mean[1:6])))


def apse_logarithms(transfer: Transfer, scales: Scales, values: np.ndarray) -> list[np.ndarray]:
    """(n, 2) the logarithms of pericentre and 1/apocentre, then their gradients and Hessians in
    the first three variables."""
    return in_chunks(bind(_apses, (transfer.body.mu, scales)), CHUNK, values[:, :3])


def _apses(fixed: tuple[Array, Scales], points: Array) -> tuple[Array, Array, Array]:
    mu, scales = fixed

    def logarithms(point: Array) -> Array:
        size, f, g = scales.origin[:3] + scales.unit[:3] * point
        log_a, e = jnp.log(mu) / 3 - 2 * size, jnp.sqrt(f * f + g * g + AVERAGED.rounded_apse**2)
        return jnp.stack([log_a + jnp.log1p(-e), -log_a - jnp.log1p(e)])

    gradient = jax.jacfwd(logarithms)
    return jax.vmap(lambda x: (logarithms(x), gradient(x), jax.jacfwd(gradient)(x)))(points)


def _distance_limits(transfer: Transfer) -> list[DistanceLimit]:
    """A floor of zero among them stands for the surface."""
    return [x for x in transfer.path_constraints() if isinstance(x, DistanceLimit)]


def first_apse_bounds(
    transfer: Transfer, spacecraft: Spacecraft, scales: Scales, guess: MeanPath
) -> tuple[np.ndarray, np.ndarray]:
    """`AveragedProblem.apse_bounds`, level throughout, and never past the ends of the `guess`."""
    ends = apse_logarithms(transfer, scales, guess.values[[0, -1]])[0].min(axis=0)
    # Unless told otherwise, keep clear of the surface, and of heights where averaging fails.
    low = np.log(max((1 + AVERAGED.surface_clearance) * transfer.body.radius, 1e-9))
    gravity = full_thrust(spacecraft) / scales.mass / AVERAGED.strongest_thrust
    high = 0.5 * np.log(transfer.body.mu / gravity)
    bounds = np.minimum([low, -high], ends - [1e-3, 0.3])  # with room to move at the ends
    for column, sign in enumerate((1, -1)):
        stated = [x.limit for x in _distance_limits(transfer) if x.sign == sign and x.limit > 0]
        if stated:
            bounds[column] = min((sign * np.log(stated)).max(), ends[column])
    bounds = np.append(bounds, np.zeros(len(own_constraints(transfer))))
    return np.array([0.0, 1.0]), np.tile(bounds, (2, 1))


def flown_margins(problem: AveragedProblem, flight: TableFlight) -> np.ndarray:
    """(n, 2) logarithmic distances above the floors and below the ceilings, at every row."""
    transfer, longitudes, states = problem.transfer, flight.longitudes, flight.states
    (p, f, g), sin, cos = states.T[:3], np.sin(longitudes), np.cos(longitudes)
    radius = p / (1 + f * cos + g * sin)
    # Between two rows the radius may pass a least value, on the parabola of their slopes.
    slope = radius**2 * (f * sin - g * cos) / p
    dips = np.flatnonzero((slope[:-1] < 0) & (slope[1:] > 0))
    before, after, width = slope[dips], slope[dips + 1], np.diff(longitudes)[dips]
    radius[dips] -= before**2 * width / (2 * (after - before))
    elements = np.column_stack([states[:, :TIME], longitudes])
    samples = Samples(states[:, TIME], elements, radius, states[:, MASS])
    margins = np.full((2, len(p)), _NO_LIMIT)
    for limit in _distance_limits(transfer):
        bound, side = float(limit.limit) or max(transfer.body.radius, 1e-9), int(limit.sign < 0)
        margin = limit.sign * np.log(limit.distance(samples) / bound)
        margins[side] = np.minimum(margins[side], margin)
    return np.hstack([margins.T, own_margins(problem, flight)])


def tightened_bounds(
    solution: Solution, flight: TableFlight, clearance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the mean apses that would have kept its flight `clearance` inside the limits."""
    (problem, path), times = solution, flight.states[:, TIME]
    interval = np.searchsorted(path.fractions[1:-1], times / times[-1])
    margins = flown_margins(problem, flight)
    least = np.full((len(path.fractions) + 1, margins.shape[1]), _NO_LIMIT)
    np.minimum.at(least, interval + 1, margins)
    least = np.minimum(least[1:], least[:-1])  # over the intervals on both sides of each point
    mean = apse_logarithms(problem.transfer, problem.scales, path.values)[0]
    if (terms := path_function(problem)) is not None:
        own = terms(path.points, path.fractions).margins.min(axis=-1)
        mean = np.hstack([mean, own * problem.scales.unit[0]])
    # Where the limit is kept, the least margin may be that of a neighbouring point, so the
    # short-period terms are measured from the lowest of the three.
    padded = np.pad(mean, ((1, 1), (0, 0)), mode="edge")
    lowest = np.minimum.reduce([padded[:-2], mean, padded[2:]])
    wanted = np.where(least < clearance, mean, lowest) - least + clearance
    # Near its ends the path can get only so far from the start and the target: at half thrust.
    scales, along = problem.scales, path.fractions[:, None]
    delta_v = 0.5 * full_thrust(problem.spacecraft) / scales.mass * times[-1]
    rate = delta_v * scales.unit[0] / scales.unit[DELTA_V]
    wanted = np.minimum(wanted, np.minimum(mean[0] + rate * along, mean[-1] + rate * (1 - along)))
    return path.fractions, np.maximum(interpolate(path.fractions, *problem.apse_bounds), wanted)
