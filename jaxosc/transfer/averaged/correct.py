"""From the averaged optimum to a table that arrives and keeps within the limits on its path."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxosc.transfer.averaged import search
from jaxosc.transfer.averaged.differential_correction import Trimmed, trim
from jaxosc.transfer.averaged.flight import MASS, TIME, TableFlight
from jaxosc.transfer.averaged.goal import Goal
from jaxosc.transfer.averaged.limits import apse_logarithms
from jaxosc.transfer.averaged.model import (
    full_thrust,
)
from jaxosc.transfer.averaged.optimise import Path, Question, interpolate, optimise
from jaxosc.transfer.averaged.osculating import shortest_burn, unfold
from jaxosc.transfer.averaged.schedule import Schedule
from jaxosc.transfer.problem import Transfer

_MOST_RAISES = 5
_BETWEEN_ROWS = 2e-5  # by how much an apse may pass its value at the rows
_SPARE = 1e-4
_LONG_BURNS_PRICE = 4e-3  # of the propellant: past this, short burns are tried as well


class Flown(NamedTuple):
    """An averaged transfer and its corrected flight."""

    question: Question
    path: Path
    duration: float | None
    """The time of arrival, if that was set."""
    trimmed: Trimmed
    breach: float
    """The most by which a limit on the path is broken, as a share of it."""

    @property
    def answer(self) -> search.Answer:
        return search.Answer(self.question, self.path)

    @property
    def propellant(self) -> float:
        return float(self.question.scales.mass - self.trimmed.track.states[-1, MASS])

    @property
    def excess(self) -> float:
        """The share by which it burns more than the averaged transfer."""
        return self.propellant / max(self.answer.propellant, 1e-300) - 1

    @property
    def sound(self) -> bool:
        return self.trimmed.arrived and self.breach <= 0


def correct(
    setting: search.Setting,
    answer: search.Answer,
    duration: float | None,
    report: Callable[[Flown], None],
) -> Flown:
    """Refine a path and fly it, arriving at `duration` if that is given."""
    question, path = answer
    if duration is not None:
        question = replace(question, shortest=duration, longest=duration)
        path = replace(path, stretch=float(np.log(duration / question.scales.duration)))
    if (fine := search.refined(question, path)).path.solved:
        question, path = fine
    long = _within_limits(setting, question, path, duration, True, report)
    if question.objective != "fuel" or (long.sound and long.excess < _LONG_BURNS_PRICE):
        return long
    return min(long, _within_limits(setting, question, path, duration, False, report), key=rank)


def _within_limits(
    setting: search.Setting,
    question: Question,
    path: Path,
    duration: float | None,
    long_burns: bool,
    report: Callable[[Flown], None],
) -> Flown:
    """The limits bind the osculating orbit. Where its flight breaks one, the averaged transfer is
    solved again with room for the short-period terms that the flight has shown."""
    best = None
    for attempt in range(_MOST_RAISES):
        schedule = unfold(question, path, setting.longitude, setting.mean_longitude, long_burns)
        flown = _fly(setting, question, path, schedule, duration, report)
        best = flown if best is None else min(best, flown, key=rank)
        if flown.breach <= 0 or not flown.trimmed.arrived:
            break
        question = replace(question, bounds=_raised(flown, _SPARE * 2**attempt))
        path = optimise(question, path, search.FINE)
        if not path.solved:
            break
    assert best is not None
    return best


def rank(flown: Flown) -> tuple:
    """Sound flights first, by their propellant; then those that arrive; then the closest."""
    if flown.sound:
        return 0, flown.propellant
    return (1, flown.breach) if flown.trimmed.arrived else (2, flown.trimmed.miss)


def _fly(
    setting: search.Setting,
    question: Question,
    path: Path,
    schedule: Schedule,
    duration: float | None,
    report: Callable[[Flown], None],
) -> Flown:
    def judged(trimmed: Trimmed) -> Flown:
        margins = _margins(question.problem, trimmed.track)
        # The start itself may lie on a limit.
        needed = np.minimum(margins[0] - 5e-6, _BETWEEN_ROWS)
        return Flown(question, path, duration, trimmed, float((needed - margins).max()))

    problem = question.problem
    assert path.prices is not None
    bounds = len(problem.target.lower) + len(problem.target.upper)
    binding = path.prices[len(path.prices) - 2 - bounds : -2] > 0
    arguments = (Goal(problem, binding, duration, setting.target_path), setting.first, schedule)
    shortest = shortest_burn(question, path)
    return judged(trim(question.spacecraft, *arguments, shortest, lambda x: report(judged(x))))


def _margins(problem: Transfer, track: TableFlight) -> np.ndarray:
    """(n, 2) logarithmic distances above the floor and below the ceiling, at every row."""
    p, f, g = track.states.T[:3]
    sin, cos, e = np.sin(track.longitudes), np.cos(track.longitudes), np.hypot(f, g)
    radius = p / (1 + f * cos + g * sin)
    # Between two rows the radius may pass a least value, on the parabola of their slopes.
    slope = radius**2 * (f * sin - g * cos) / p
    dips = np.flatnonzero((slope[:-1] < 0) & (slope[1:] > 0))
    before, after, width = slope[dips], slope[dips + 1], np.diff(track.longitudes)[dips]
    radius[dips] -= before**2 * width / (2 * (after - before))
    margins = np.full((len(p), 2), 1e3)
    floor = problem.body.radius if problem.lowest_radius is None else problem.lowest_radius
    margins[:, 0] = np.log(radius / max(floor, 1e-9))
    if problem.lowest_pericentre is not None:
        margins[:, 0] = np.minimum(margins[:, 0], np.log(p / (1 + e) / problem.lowest_pericentre))
    if problem.highest_apocentre is not None:
        margins[:, 1] = np.log(problem.highest_apocentre * (1 - e) / p)
    return margins


def _raised(flown: Flown, spare: float) -> Callable[[np.ndarray], np.ndarray]:
    """Bounds on the mean apses that would have kept this flight `spare` inside its limits."""
    question, path, track = flown.question, flown.path, flown.trimmed.track
    margins, times = _margins(question.problem, track), track.states[:, TIME]
    interval = np.searchsorted(path.shares[1:-1], times / times[-1])
    least = np.full((len(path.shares) + 1, 2), np.inf)
    np.minimum.at(least, interval + 1, margins)
    least = np.minimum(np.minimum(least[1:], least[:-1]), 1e3)
    mean = apse_logarithms(question.problem, question.scales, path.values)[0]
    # A margin that is large only because the orbit moves on quickly says nothing of its waves.
    lowest = np.minimum.reduce(
        [mean, np.vstack([mean[:1], mean[:-1]]), np.vstack([mean[1:], mean[-1:]])]
    )
    wanted = np.where(least < spare, mean, lowest) - least + spare
    # Near its ends the path can get only so far from the start and the target.
    scales, spacecraft = question.scales, question.spacecraft
    rate = 0.5 * full_thrust(spacecraft) / scales.mass * times[-1] * scales.unit[0] / scales.unit[5]
    shares = path.shares[:, None]
    wanted = np.minimum(wanted, np.minimum(mean[0] + rate * shares, mean[-1] + rate * (1 - shares)))
    bounds = np.maximum(question.bounds(path.shares), wanted)
    return lambda shares: interpolate(shares, path.shares, bounds)
