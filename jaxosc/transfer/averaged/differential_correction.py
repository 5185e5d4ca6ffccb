"""The correction of a schedule, until the flight of its table arrives.

Each pass flies the table as it would be written, and takes the sensitivity of the arrival to every
row. The miss is then removed in the way that costs least: by choosing where to stop, turning the
thrust where the primer is weak, and moving those ends of burns at which it is flat.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.burns import lengthened
from jaxosc.transfer.averaged.flight import MASS, TableFlight, control_sensitivities, fly_table
from jaxosc.transfer.averaged.goal import CANDIDATES, Goal
from jaxosc.transfer.averaged.optimise import interpolate
from jaxosc.transfer.averaged.schedule import FAINT, Schedule, barred
from jaxosc.transfer.averaged.steady import MOST_GROWTH, Feedback

_MOST_PASSES = 30
_PATIENCE = 7
_MOST_LEANINGS = 6
_ARRIVED = 0.01  # of the tolerance
_NEAR_ENOUGH = 0.4
_EDGE_ERROR = 0.3  # seconds by which a shadow may lie off the place left for it
_LARGEST_TURN = 0.25  # radians, root mean square, in one pass


class Trimmed(NamedTuple):
    schedule: Schedule
    track: TableFlight
    """Up to the arrival."""
    miss: float
    """The worst residual, over its tolerance."""
    first_miss: float
    passes: int
    last_correction: float
    """The last change of the thrust, as a share of the Δv."""
    growth: float
    """The e-foldings of a timing error over the flight of the table."""
    leaned: bool
    """Whether the steering was changed to keep that growth down."""

    @property
    def arrived(self) -> bool:
        return self.miss < _NEAR_ENOUGH


def trim(
    spacecraft: Spacecraft,
    goal: Goal,
    first: np.ndarray,
    schedule: Schedule,
    shortest: float,
    report: Callable[[Trimmed], None],
) -> Trimmed:
    """The closest of the flights from the state `first`, as the schedule is corrected."""
    span = schedule.end - schedule.grid[0]
    reach, best, size, leanings = 2 * np.pi + 0.01 * span, None, 0.0, 0
    for count in itertools.count():
        stop = min(schedule.end + reach + 0.5, schedule.grid[-1])
        schedule, track, unsettled = _settled(spacecraft, first, schedule, stop, shortest)
        end = min(int(np.searchsorted(track.longitudes, schedule.end)), len(track.longitudes) - 1)
        flown = TableFlight(*(column[: end + 1] for column in track))
        lost = track.longitudes[end] < schedule.end
        miss = np.inf if lost else max(goal.miss(flown), _ARRIVED * unsettled / _EDGE_ERROR)
        miss = max(miss, float(unsettled > 3 * _EDGE_ERROR), _cut_short(schedule, track, shortest))
        feedback = Feedback(spacecraft, schedule, track) if end > 2 else None
        growth = feedback.growth() if feedback else 0.0
        if feedback and growth > MOST_GROWTH and leanings < _MOST_LEANINGS:
            schedule, leanings, best = feedback.steadied(), leanings + 1, None
            reach = 2 * np.pi + 0.01 * span
            continue
        if best is None or miss < best.miss:
            first_miss = best.first_miss if best else miss
            best = Trimmed(schedule, flown, miss, first_miss, count, size, growth, leanings > 0)
            report(best)
        patience = 2 if best.miss < 10 * _ARRIVED else _PATIENCE
        if miss < _ARRIVED or count >= min(best.passes + patience, _MOST_PASSES) or end < 2:
            break
        before = schedule.end
        schedule, size = _corrected(spacecraft, goal, schedule, track, end, reach, shortest)
        if not np.isfinite(size):
            break
        reach = max(min(reach, 3 * abs(schedule.end - before)), reach / 4, 1e-3)
        reach = max(reach, min(2 * np.pi, 20 * size * span))
    assert best is not None
    return best


def _settled(
    spacecraft: Spacecraft, first: np.ndarray, schedule: Schedule, stop: float, shortest: float
) -> tuple[Schedule, TableFlight, float]:
    """A flight with the engine off in its own shadows, and the seconds by which it is not."""
    for remaining in (2, 1, 0):
        track = fly_table(spacecraft, first, *schedule.rows(stop))
        if len(track.longitudes) < 3:
            return schedule, track, np.inf
        reached = track.longitudes[-1]
        beyond = intervals.within(schedule.barred, reached, np.inf)
        found = intervals.union(np.vstack([barred(spacecraft, track, schedule.grid), beyond]))
        moved = lengthened(replace(schedule, barred=found), track, shortest)
        old, new = schedule.firings(schedule.end), moved.firings(schedule.end)
        differences = np.vstack([intervals.without(old, new), intervals.without(new, old)])
        error = np.diff(track.time(differences)).max(initial=0.0)
        if error < 0.2 * _EDGE_ERROR or not remaining:
            break
        schedule = moved
    return schedule, track, float(error)


def _cut_short(schedule: Schedule, track: TableFlight, shortest: float) -> float:
    """One if the arrival leaves the last burn too short."""
    return float(_stubs(schedule, track, np.array([schedule.end]), 1.001 * shortest)[0])


def _stubs(schedule: Schedule, track: TableFlight, ends: np.ndarray, shortest: float) -> np.ndarray:
    firings = schedule.firings(schedule.grid[-1])
    if not len(firings):
        return np.zeros(len(ends), bool)
    began = firings[np.maximum(np.searchsorted(firings[:, 0], ends) - 1, 0), 0]
    return (ends > began) & (track.time(ends) - track.time(began) < shortest)


class _Edges(NamedTuple):
    """The ends of burns that are free to move."""

    ends: np.ndarray
    """Indices into the flattened burns."""
    effect: np.ndarray
    """(n, conditions) per radian by which the burn grows there."""
    give: np.ndarray
    """(n,) the growth in radians, per unit of the multipliers times the effect."""
    least: np.ndarray
    most: np.ndarray


def _corrected(
    spacecraft: Spacecraft,
    goal: Goal,
    schedule: Schedule,
    track: TableFlight,
    end: int,
    reach: float,
    shortest: float,
) -> tuple[Schedule, float]:
    """The schedule after one Newton step, and the size of the step."""
    longitudes, states = track.longitudes, track.states
    jumps = np.append(np.diff(longitudes) == 0, False)
    pinned = jumps & np.isin(longitudes, schedule.barred)
    pinned &= ~np.isin(longitudes, _coast_edges(spacecraft, schedule, track))
    answers = goal.slope(longitudes[end], states[end]) @ control_sensitivities(
        spacecraft, track, pinned, end
    )
    p, f, g = states.T[:3]
    slowness = (
        np.sqrt(p**3 / spacecraft.body.mu)
        / (1 + f * np.cos(longitudes) + g * np.sin(longitudes)) ** 2
    )
    offered = slowness / states[:, MASS]  # Δv per radian, but for a constant
    offered /= offered.mean()

    primer = interpolate(longitudes, schedule.grid, schedule.primer)
    sizes = np.linalg.norm(primer, axis=1)
    steer = answers[..., :3] / offered[:, None, None]
    widths = np.diff(longitudes) * (np.arange(len(longitudes) - 1) < end)
    weight = (
        (np.append(widths, 0) + np.append(0, widths)) / 2 * offered * track.controls.any(axis=1)
    )
    along = track.controls * (sizes > FAINT)[:, None]
    across = steer - (steer @ along[..., None]) * along[:, None]
    yielding = across * np.sqrt(weight / np.maximum(sizes, FAINT))[:, None, None]
    gram = np.tensordot(yielding, yielding, axes=((0, 2), (0, 2)))
    whole = np.einsum("n,nca,nca->c", widths * offered[1:], steer[1:], steer[1:])
    gram += np.diag(1e-11 * whole + 1e-30)
    edges = _free_edges(schedule, track, end, answers, offered, sizes, slowness, shortest)

    full = gram + (edges.effect.T * edges.give) @ edges.effect
    arrival, miss = _best_end(goal, schedule, track, end, reach, full, shortest)
    multipliers, growth = _least_change(gram, edges, miss)
    turn = np.linalg.norm(multipliers @ across, axis=1) / np.maximum(sizes, 0.1)
    turning = np.sqrt(weight @ turn**2 / max(weight.sum(), 1e-300))
    share = min(1.0, _LARGEST_TURN / max(turning, 1e-300))

    change = interpolate(schedule.grid, longitudes, share * multipliers @ steer)
    change[schedule.grid > longitudes[-1]] = 0.0
    burns = schedule.burns.ravel().copy()
    burns[edges.ends] += share * growth * np.where(edges.ends % 2, 1, -1)
    size = share * (turning + np.abs(growth).sum() / max(weight.sum(), 1e-300))
    changes = {"primer": schedule.primer + change, "burns": intervals.union(burns.reshape(-1, 2))}
    return replace(schedule, end=arrival, **changes), float(size)


def _coast_edges(spacecraft: Spacecraft, schedule: Schedule, track: TableFlight) -> np.ndarray:
    """Those ends of the barred arcs that a clock sets, not a shadow."""
    edges = schedule.barred.ravel()
    if spacecraft.coasts is None:
        return edges[:0]
    apart = np.abs(track.time(edges)[:, None] - np.ravel(spacecraft.coasts))
    return edges[apart.min(axis=1) < 30.0]


def _free_edges(
    schedule: Schedule,
    track: TableFlight,
    end: int,
    answers: np.ndarray,
    offered: np.ndarray,
    sizes: np.ndarray,
    slowness: np.ndarray,
    shortest: float,
) -> _Edges:
    longitudes, places = track.longitudes, schedule.burns.ravel()
    firings = schedule.firings(longitudes[end]).ravel()
    free = np.isin(places, firings) & (places > longitudes[0]) & (places < longitudes[end])
    index, places = np.flatnonzero(free), places[free]
    opening = index % 2 == 0
    row = np.searchsorted(longitudes, places) + opening
    command = np.column_stack([track.controls[row], np.linalg.norm(track.controls[row], axis=1)])
    effect = (answers[row] @ command[..., None])[..., 0]

    which = np.searchsorted(firings, places)
    length = np.diff(firings)[which // 2 * 2]
    gap = np.diff(firings, prepend=-np.inf, append=np.inf)[which + ~opening]
    gap = np.minimum(gap, np.where(opening, places - longitudes[0], np.inf))
    lasting = np.diff(track.time(firings))[which // 2 * 2]
    spare = np.minimum(np.maximum(lasting - 1.02 * shortest, 0) / slowness[row], length)
    rise = np.interp(places + 0.05, longitudes, sizes) - np.interp(places - 0.05, longitudes, sizes)
    give = 1 / (np.abs(rise) / 0.1 + 0.1 / np.minimum(length, gap + 0.1) + 0.003)
    return _Edges(index, effect, give / offered[row], -0.45 * spare, np.minimum(length + 0.1, gap))


def _least_change(gram: np.ndarray, edges: _Edges, miss: np.ndarray) -> tuple:
    """The multipliers that remove a miss, and the growth of the burns, which has limits."""
    held, growth = np.zeros(len(edges.give), bool), np.zeros(len(edges.give))
    for _ in range(6):
        matrix = gram + (edges.effect.T * (edges.give * ~held)) @ edges.effect
        multipliers = -_solve(matrix, miss + (growth * held) @ edges.effect)
        wanted = np.where(held, growth, edges.give * (edges.effect @ multipliers))
        growth = np.clip(wanted, edges.least, edges.most)
        # With few edges left to share it, the rest of the miss waits for the next pass.
        if (growth == wanted).all() or (~held & (growth == wanted)).sum() < 2 * len(miss):
            break
        held |= growth != wanted
    return multipliers, growth


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.diag(matrix))
    return (np.linalg.solve(matrix * np.outer(scale, scale), (right * scale).T).T) * scale


def _best_end(
    goal: Goal,
    schedule: Schedule,
    track: TableFlight,
    end: int,
    reach: float,
    gram: np.ndarray,
    shortest: float,
) -> tuple[float, np.ndarray]:
    """The longitude within `reach` at which the miss is cheapest to remove, and the miss there."""
    centre, span = track.longitudes[end], track.longitudes[end] - track.longitudes[0]
    limits = (centre - 0.5 * span, track.longitudes[-1] - 1e-3)
    while True:
        places = np.clip(centre + reach * np.linspace(-1, 1, CANDIDATES), *limits)
        misses = goal.residuals(places, track.at(places))
        costs = (misses * _solve(gram, misses)).sum(axis=1)
        barring = _stubs(schedule, track, places, 1.05 * shortest) | ~np.isfinite(costs)
        best = int(np.argmin(np.where(barring, np.inf, costs)))
        centre, reach = places[best], reach / 8
        if reach < 2e-3:
            break
    # Between two neighbours the miss is a straight line.
    options = [(costs[best], centre, misses[best])]
    for other in {max(best - 1, 0), min(best + 1, CANDIDATES - 1)}:
        change = misses[other] - misses[best]
        if not barring[other] and change.any():
            pull = _solve(gram, change)
            share = np.clip(-(pull @ misses[best]) / (pull @ change), 0, 1)
            miss = misses[best] + share * change
            place = centre + share * (places[other] - centre)
            options.append((miss @ _solve(gram, miss), place, miss))
    return min(options, key=lambda option: option[0])[1:]
