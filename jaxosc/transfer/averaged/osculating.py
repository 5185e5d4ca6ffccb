"""The averaged transfer laid out over its revolutions, as a first schedule."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.smooth import sincos
from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.averaging.elements import equation_of_centre
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics import intervals
from jaxosc.numerics.padding import in_chunks
from jaxosc.transfer.averaged.burns import best_arcs, gathered, in_whole_turns
from jaxosc.transfer.averaged.flight import TableFlight
from jaxosc.transfer.averaged.model import (
    NODE,
    SPENT,
    Scales,
    engine_only,
    gain,
    mean_at,
    turned,
)
from jaxosc.transfer.averaged.optimise import STAGES, Path, Question, interpolate
from jaxosc.transfer.averaged.schedule import Schedule, barred

TURN = 2 * np.pi
_PER_TURN = 48
_CHUNK = 2048
_EVEN = 2e-3  # the most that a revolution of thrust may lose against its best arcs
_RESHAPED = 0.05


def _sample(
    fixed: tuple[Spacecraft, Scales],
    points: Array,
    costates: Array,
    shares: Array,
    longitudes: Array,
) -> tuple[Array, ...]:
    spacecraft, scales = fixed

    def one(point: Array, costate: Array, share: Array, longitude: Array) -> tuple[Array, ...]:
        mean, t = mean_at(spacecraft, scales, point, share)
        trig = sincos(longitude)
        primer = (gain(spacecraft, scales, point, mean, trig) * costate[:SPENT]).sum(axis=1)
        state = jnp.stack([mean.p(spacecraft.body.mu), *mean[1:5], t, mean.mass])
        tilt = turned(costate[3], costate[4], sincos(scales.unit[NODE] * point[NODE]))
        centre = equation_of_centre(mean.f, mean.g, *trig)
        return primer, state, centre, jnp.arctan2(tilt[1], tilt[0])

    return jax.vmap(one)(points, costates, shares, longitudes)


class _Unfolded:
    """A path as a function of mean longitude, and carried on past its end."""

    def __init__(self, question: Question, path: Path, departure: float) -> None:
        self.path = path
        self.sample = bind(_sample, (engine_only(question.spacecraft), question.scales))
        turned_by = np.cumsum(path.pace * np.diff(path.shares)) * path.duration(question.scales)
        self.longitudes = np.append(0.0, turned_by) + departure
        self.last = self.longitudes[-1] + 4 * TURN + 0.06 * turned_by[-1]
        # Past the end, time runs and the axes turn, but the orbit stays as it is.
        more = (self.last - self.longitudes[-1]) / (self.longitudes[-1] - self.longitudes[-2])
        change = more * (path.points[-1] - path.points[-2])
        change[:NODE] = 0.0
        self.points = np.vstack([path.points, path.points[-1] + change])
        self.shares = np.append(path.shares, 1 + more * (1 - path.shares[-2]))
        self.knots = np.append(self.longitudes, self.last)
        ends = [_extended(path.middles[::way], path.costates[::way], at) for way, at in _ENDS]
        self.middles = np.concatenate([[0.0], path.middles, [1.0]])
        self.costates = np.vstack([ends[0], path.costates, ends[1]])

    def at(self, mean_longitudes: np.ndarray, longitudes: np.ndarray) -> list[np.ndarray]:
        """The primer, state, equation of the centre, and longitude best for turning the plane."""
        shares = np.interp(mean_longitudes, self.knots, self.shares)
        points = interpolate(shares, self.shares, self.points)
        costates = interpolate(shares, self.middles, self.costates)
        return in_chunks(self.sample, _CHUNK, points, costates, shares, longitudes)

    def spread(self, even: np.ndarray, slow: np.ndarray) -> np.ndarray:
        """True longitudes, spaced halfway between even in themselves and in eccentric longitude."""
        _, f, g, *_ = self.at(slow, even)[1].T
        half = 1 / (1 + np.sqrt(1 - f * f - g * g))
        half /= 1 + np.sqrt(1 - (f * f + g * g) * half**2)
        sin, cos = np.sin(even), np.cos(even)
        return even + 2 * np.arctan2(half * (f * sin - g * cos), 1 - half * (f * cos + g * sin))


_ENDS = ((1, 0.0), (-1, 1.0))


def _extended(x: np.ndarray, rows: np.ndarray, at: float) -> np.ndarray:
    return rows[0] + (rows[1] - rows[0]) * (at - x[0]) / (x[1] - x[0])


def unfold(
    question: Question, path: Path, departure: float, mean_departure: float, long_burns: bool
) -> Schedule:
    """The schedule that flies a path from a true and a mean longitude. With `long_burns`, the
    engine runs for whole revolutions where that costs next to nothing."""
    unfolded = _Unfolded(question, path, mean_departure)
    even = np.arange(departure - np.pi, unfolded.last - np.pi, TURN / _PER_TURN)
    grid = unfolded.spread(even, even)
    grid = np.append(departure, grid[grid > departure + 0.01])
    mean_longitudes = grid - unfolded.at(grid, grid)[2]
    primer, states, _, _ = unfolded.at(mean_longitudes, grid)
    track = TableFlight(grid, np.zeros_like(primer), states)
    end = float(np.interp(unfolded.longitudes[-1], mean_longitudes, grid))
    always = np.array([[departure - TURN, grid[-1] + TURN]])
    schedule = Schedule(grid, primer, always, barred(question.spacecraft, track, grid), end)
    if question.objective == "fuel":
        schedule = replace(schedule, burns=_burns(unfolded, schedule, track, long_burns))
    used = intervals.inside(schedule.burns, grid) & (grid <= end)
    size = np.sqrt(np.mean(np.sum(primer[used] ** 2, axis=1))) if used.any() else 1.0
    schedule = replace(schedule, primer=primer / size)
    return gathered(schedule, track, shortest_burn(question, path))


def shortest_burn(question: Question, path: Path) -> float:
    """The problem's or, if it has none, a length that spares the engine slivers of thrust."""
    stated = question.problem.shortest_burn
    burning = np.diff(path.shares) @ path.duty * path.duration(question.scales)
    sliver = min(0.02 * TURN / path.pace.max(), 0.01 * burning) * (question.objective == "fuel")
    return float(sliver if stated is None else stated)


def _burns(unfolded: _Unfolded, schedule: Schedule, track: TableFlight, long: bool) -> np.ndarray:
    """On each revolution, the arcs where thrust is worth most, for as long as the path spends."""
    first, last, path = schedule.grid[0], schedule.end, unfolded.path
    count = max(int((last - first) // TURN), 1)
    # Whole revolutions are counted from both ends, and what is left over lies in the middle.
    ahead = first + TURN * np.arange(count // 2 + 1)
    behind = np.arange(last - TURN * ((count - 1) // 2), schedule.grid[-1], TURN)
    cuts = np.append(ahead, behind)
    fine = cuts[:-1, None] + np.diff(cuts)[:, None] * np.linspace(0, 1, 2 * _PER_TURN + 1)
    times = track.time(fine)
    shares = times[:, [0, -1]] / track.time(np.array(last))
    # Holding the elements still keeps their slow trend from crowding the burns to one side.
    slow = np.interp(shares.mean(axis=1), unfolded.shares, unfolded.knots)
    primer, _, _, node = unfolded.at(np.repeat(slow, fine.shape[1]), fine.ravel())
    # Where every place is as good as another, two burns half a turn apart keep the orbit's shape.
    merit = np.linalg.norm(primer, axis=1) + STAGES[-1][0] * np.cos(2 * (fine.ravel() - node))
    usable = np.diff(times) * ~intervals.inside(schedule.barred, (fine[:, 1:] + fine[:, :-1]) / 2)
    burnt = np.interp(
        shares, path.shares, np.append(0, np.cumsum(path.duty * np.diff(path.shares)))
    )
    duty = np.diff(burnt)[:, 0] / np.diff(shares)[:, 0]
    duty[count:] = duty[count - 1]
    if long:
        sizes = np.linalg.norm(primer, axis=1).reshape(fine.shape)
        even = (sizes.max(axis=1) < (1 + _EVEN) * sizes.mean(axis=1)) & usable.all(axis=1)
        # A whole revolution of thrust leaves the shape alone, so the path must too.
        moved = np.diff(interpolate(shares.ravel(), path.shares, path.values), axis=0)[::2]
        even &= np.hypot(moved[:, 1], moved[:, 2]) < _RESHAPED * (moved[:, SPENT] + 0.1 / count)
        even &= np.isclose(np.diff(cuts), TURN) & (np.arange(len(duty)) < count)
        duty = in_whole_turns(duty, even)
    return best_arcs(fine, merit.reshape(fine.shape), usable, duty)
