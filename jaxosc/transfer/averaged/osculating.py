"""From the averaged optimum to a first schedule for the osculating flight.

The costates give the primer vector at each true longitude, and the burn shares give the burns.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.smooth import sincos
from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.averaging.elements import equation_of_centre, rotated
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics import intervals
from jaxosc.numerics.chunks import in_chunks
from jaxosc.numerics.intervals import interpolate, midpoints
from jaxosc.transfer.averaged.burns import best_arcs, in_whole_turns, short_burns_merged
from jaxosc.transfer.averaged.flight import TableFlight
from jaxosc.transfer.averaged.hamiltonian import gauss_matrix
from jaxosc.transfer.averaged.model import (
    DELTA_V,
    ELEMENTS,
    NODE,
    PHASE,
    Scales,
    engine_only,
    mean_at,
)
from jaxosc.transfer.averaged.problem import Solution
from jaxosc.transfer.averaged.schedule import BurnSchedule, forbidden_arcs
from jaxosc.transfer.averaged.settings import AVERAGED

TURN = 2 * np.pi
_CHUNK = 2048  # samples in one compiled call


def initial_schedule(solution: Solution, departure: float, long_burns: bool) -> BurnSchedule:
    """The schedule that flies a solution from the true longitude `departure`. With `long_burns`,
    the engine runs for whole revolutions where that costs next to nothing."""
    path = _PathByLongitude(solution)
    even = np.arange(departure - np.pi, path.knots[-1] - np.pi, TURN / AVERAGED.grid_per_turn)
    grid = path.grid(even)
    grid = np.append(departure, grid[grid > departure + 0.01])
    mean_longitudes = grid - path.at(grid, grid)[2]
    primer, states, _, _ = path.at(mean_longitudes, grid)
    mean_flight = TableFlight(grid, np.zeros_like(primer), states)
    schedule = BurnSchedule(
        grid,
        primer,
        burns=np.array([[departure - TURN, grid[-1] + TURN]]),
        forbidden=forbidden_arcs(solution.problem.spacecraft, mean_flight, grid),
        end=float(np.interp(path.knots[-2], mean_longitudes, grid)),
        shortest_burn=_shortest_burn(solution),
    )
    if solution.problem.objective == "fuel":
        schedule = replace(schedule, burns=_burns(path, schedule, mean_flight, long_burns))
    used = intervals.inside(schedule.burns, grid) & (grid <= schedule.end)
    size = np.sqrt(np.mean(np.sum(primer[used] ** 2, axis=1))) if used.any() else 1.0
    return short_burns_merged(replace(schedule, primer=primer / size), mean_flight)


def _shortest_burn(solution: Solution) -> float:
    """The transfer's or, if it has none, a length that spares the engine slivers of thrust."""
    problem, path = solution
    if problem.transfer.shortest_burn is not None:
        return float(problem.transfer.shortest_burn)
    period = TURN / path.angular_rate.max()
    burning = path.integral(path.burn_share)[-1] * solution.duration
    return float(min(0.02 * period, 0.01 * burning)) if problem.objective == "fuel" else 0.0


class _PathByLongitude:
    """A path as a function of mean longitude. Its last interval is an extension past the arrival,
    into which the correction may move that: time runs and the axes precess, but the orbit stays."""

    def __init__(self, solution: Solution) -> None:
        problem, path = solution
        self.path = path
        self.sample = bind(_sample, (engine_only(problem.spacecraft), problem.scales))
        swept = path.integral(path.angular_rate) * solution.duration
        extension = 4 * TURN + 0.06 * swept[-1]
        self.knots = problem.scales.origin[PHASE] + np.append(swept, swept[-1] + extension)
        more = extension / (swept[-1] - swept[-2])
        change = more * (path.points[-1] - path.points[-2])
        change[:NODE] = 0.0
        self.points = np.vstack([path.points, path.points[-1] + change])
        self.fractions = np.append(path.fractions, 1 + more * (1 - path.fractions[-2]))
        # The costates belong to the middles of the intervals, and are extrapolated to the ends.
        self.middles = np.concatenate([[0.0], path.middles, [1.0]])
        slopes = np.diff(path.costates, axis=0) / np.diff(path.middles)[:, None]
        first = path.costates[0] - slopes[0] * path.middles[0]
        last = path.costates[-1] + slopes[-1] * (1 - path.middles[-1])
        self.costates = np.vstack([first, path.costates, last])

    def at(self, mean_longitudes: np.ndarray, longitudes: np.ndarray) -> list[np.ndarray]:
        """At true `longitudes` on the orbits of some `mean_longitudes`: the primer, the state, the
        equation of the centre, and the longitude that is best for changing the plane."""
        fractions = np.interp(mean_longitudes, self.knots, self.fractions)
        points = interpolate(fractions, self.fractions, self.points)
        costates = interpolate(fractions, self.middles, self.costates)
        return in_chunks(self.sample, _CHUNK, points, costates, fractions, longitudes)

    def grid(self, even: np.ndarray) -> np.ndarray:
        """True longitudes, spaced halfway between even in themselves and in eccentric longitude."""
        _, f, g, *_ = self.at(even, even)[1].T
        half = 1 / (1 + np.sqrt(1 - f * f - g * g))
        half /= 1 + np.sqrt(1 - (f * f + g * g) * half**2)
        sin, cos = np.sin(even), np.cos(even)
        return even + 2 * np.arctan2(half * (f * sin - g * cos), 1 - half * (f * cos + g * sin))


def _sample(fixed: tuple[Spacecraft, Scales], *rows: Array) -> tuple[Array, ...]:
    spacecraft, scales = fixed

    def one(point: Array, costate: Array, fraction: Array, longitude: Array) -> tuple[Array, ...]:
        mean, t = mean_at(spacecraft, scales, point, fraction)
        mu, trig = spacecraft.body.mu, sincos(longitude)
        primer = (gauss_matrix(mu, scales, point, mean, trig) * costate[:ELEMENTS]).sum(axis=1)
        state = jnp.stack([mean.p(mu), *mean[1:5], t, mean.mass])
        tilt = rotated(costate[3], costate[4], sincos(scales.unit[NODE] * point[NODE]))
        centre = equation_of_centre(mean.f, mean.g, *trig)
        return primer, state, centre, jnp.arctan2(tilt[1], tilt[0])

    return jax.vmap(one)(*rows)


def _burns(
    by_longitude: _PathByLongitude, schedule: BurnSchedule, flight: TableFlight, long_burns: bool
) -> np.ndarray:
    """On each revolution, the arcs where the primer is largest, for its burn share of the time."""
    first, last, path = schedule.grid[0], schedule.end, by_longitude.path
    count = max(int((last - first) // TURN), 1)
    # Whole revolutions are counted from both ends, and what is left over lies in the middle.
    ahead = first + TURN * np.arange(count // 2 + 1)
    behind = np.arange(last - TURN * ((count - 1) // 2), schedule.grid[-1], TURN)
    cuts = np.append(ahead, behind)
    along = np.linspace(0, 1, 2 * AVERAGED.grid_per_turn + 1)
    fine = cuts[:-1, None] + np.diff(cuts)[:, None] * along
    times = flight.time(fine)
    fractions = times[:, [0, -1]] / flight.time(np.array(last))
    # Holding the elements still keeps their slow trend from crowding the burns to one side.
    frozen = np.interp(fractions.mean(axis=1), by_longitude.fractions, by_longitude.knots)
    primer, _, _, node = by_longitude.at(np.repeat(frozen, fine.shape[1]), fine.ravel())
    sizes = np.linalg.norm(primer, axis=1).reshape(fine.shape)
    # Where every place is as good as another, two burns half a turn apart keep the orbit's shape.
    gain = sizes + AVERAGED.smoothings[-1] * np.cos(2 * (fine - node.reshape(fine.shape)))
    usable = np.diff(times) * ~intervals.inside(schedule.forbidden, midpoints(fine.T).T)
    burnt = np.interp(fractions, path.fractions, path.integral(path.burn_share))
    burn_share = np.diff(burnt)[:, 0] / np.diff(fractions)[:, 0]
    burn_share[count:] = burn_share[count - 1]
    if long_burns:
        uniform = sizes.max(axis=1) < (1 + AVERAGED.uniform_primer) * sizes.mean(axis=1)
        # A whole revolution of thrust leaves the shape alone, so the path must too.
        moved = np.diff(interpolate(fractions.ravel(), path.fractions, path.values), axis=0)[::2]
        allowed = AVERAGED.uniform_shape * (moved[:, DELTA_V] + 0.1 / count)
        uniform &= usable.all(axis=1) & (np.hypot(moved[:, 1], moved[:, 2]) < allowed)
        uniform &= np.isclose(np.diff(cuts), TURN) & (np.arange(len(burn_share)) < count)
        burn_share = in_whole_turns(burn_share, uniform)
    return best_arcs(fine, gain, usable, burn_share)
