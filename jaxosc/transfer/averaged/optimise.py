"""The averaged transfer, as the path of least effort through the space of elements.

Once each interval's thrust has been chosen for the rate that the path asks of it, the cost depends
on the path alone. Any curve from start to target is then a first guess, and Newton's method only
goes downhill. The throttle is sharpened and the slack taken up in stages; at the end the
multipliers are the costates, and Pontryagin's conditions hold, on coasts, singular arcs and limits.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.padding import in_chunks
from jaxosc.transfer.averaged.drift import Drift
from jaxosc.transfer.averaged.effort import least_effort
from jaxosc.transfer.averaged.limits import apse_logarithms, arrival
from jaxosc.transfer.averaged.model import (
    CHUNK,
    LEAD,
    SPENT,
    STEERED,
    STRETCH,
    VARIABLES,
    Nodes,
    Scales,
    full_thrust,
    slopes,
    without_perturbations,
)
from jaxosc.transfer.problem import Transfer

STAGES = ((0.2, 0.1), (0.07, 0.03), (0.02, 0.01), (0.005, 0.003), (0.001, 0.001))
"""The softness of the throttle and the slack, from first to last."""

_NUDGE = 1e-6
_MOST_STEPS = 40
_MOST_REPEATS = 7
_FEASIBLE = 2e-5
_HOPELESS = 3e3  # a multiplier this large says that the target is out of reach


@dataclass(frozen=True)
class Question:
    """What is asked of the averaged transfer."""

    problem: Transfer
    spacecraft: Spacecraft
    scales: Scales
    objective: str
    shortest: float
    longest: float
    bounds: Callable[[np.ndarray], np.ndarray]
    """From shares of the duration to (n, 2) least logarithms of pericentre and 1/apocentre."""
    lag: float | None = None
    """The whole turns, in radians, by which to arrive ahead of the target, if its phase counts."""
    aim: Any = 0.0
    """What the residuals are to be, so that those of the osculating flight are zero."""


@dataclass(frozen=True)
class Path:
    """An averaged transfer at n + 1 shares of its duration, with what holds on the n intervals."""

    shares: np.ndarray
    values: np.ndarray
    stretch: float
    costates: np.ndarray
    prices: np.ndarray | None = None
    """The multipliers of the conditions on arrival."""
    tolls: np.ndarray | None = None
    """(n, 2) the multipliers of the bounds on the apses."""
    duty: Any = None
    pace: Any = None
    cost: float = np.inf
    defect: float = np.inf
    stationarity: float = np.inf

    @property
    def solved(self) -> bool:
        return self.defect < 10 * _FEASIBLE

    @property
    def middles(self) -> np.ndarray:
        return (self.shares[1:] + self.shares[:-1]) / 2

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.values, np.full(len(self.values), self.stretch)])

    def duration(self, scales: Scales) -> float:
        return float(scales.duration * np.exp(self.stretch))


class _Trial(NamedTuple):
    merit: float
    path: Path
    """With the multipliers that the merit's penalties imply."""
    curvature: Any = None
    ends: Any = None
    sides: Any = None


def optimise(question: Question, path: Path, stages: slice = slice(None)) -> Path:
    """Improve a path through some of the `STAGES`, and repeat the last until nothing is slack."""
    chosen = list(STAGES)[stages]
    capacity = (
        full_thrust(question.spacecraft) / question.scales.mass * path.duration(question.scales)
    )
    # A soft throttle leaks on coasts, and the more so the longer they are.
    tighten = min(1.0, (question.scales.unit[SPENT] / capacity) ** 0.5)
    for stage in range(len(chosen) + _MOST_REPEATS):
        softness, slack = chosen[min(stage, len(chosen) - 1)]
        before = path.defect
        path = _Stage(question, path, softness * tighten, slack).minimise()
        if not np.isfinite(path.defect) or np.abs(path.costates).max() > _HOPELESS:
            break
        stuck = stage > len(chosen) and path.defect > max(0.9 * before, 30 * _FEASIBLE)
        if stuck or (stage + 1 >= len(chosen) and path.defect < _FEASIBLE):
            break
    return path


def remeshed(path: Path, count: int) -> Path:
    """The path on `count` intervals, closer together where the elements change quickly."""
    moved = np.linalg.norm(np.diff(path.values[:, :STEERED], axis=0), axis=1)
    moved = np.convolve(moved, [0.15, 0.7, 0.15], mode="same")
    along = path.shares + np.append(0.0, np.cumsum(moved)) / max(moved.sum(), 1e-300)
    shares = np.interp(np.linspace(0, along[-1], count + 1), along, path.shares)
    costates = interpolate((shares[1:] + shares[:-1]) / 2, path.middles, path.costates)
    tolls = path.tolls
    if tolls is not None:
        total = np.vstack([np.zeros(2), np.cumsum(tolls, axis=0)])
        tolls = np.diff(interpolate(shares, path.shares, total), axis=0)
    values = interpolate(shares, path.shares, path.values)
    return Path(shares, values, path.stretch, costates, path.prices, tolls)


def interpolate(x: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Straight lines between `rows`, and level beyond their ends."""
    return np.column_stack([np.interp(x, known, column) for column in rows.T])


class _Stage:
    """The augmented Lagrangian about the multipliers of one path, and its minimisation."""

    def __init__(self, question: Question, anchor: Path, softness: float, slack: float) -> None:
        self.question, self.anchor = question, anchor
        self.softness, self.slack = np.asarray(softness), np.asarray(slack)
        self.widths = np.diff(anchor.shares)
        self.places = np.column_stack([anchor.middles, self.widths])
        self.bounds = question.bounds(anchor.shares[1:])
        self.timed = question.shortest == question.longest
        spacecraft, scales = question.spacecraft, question.scales
        turning = range(STEERED, LEAD if scales.oblateness else STEERED)
        self.moving = [*range(STEERED), *turning, *[STRETCH] * (not self.timed)]
        self.program = functools.partial(
            bind(slopes, (without_perturbations(spacecraft), scales)), self.softness
        )
        self.least_effort = bind(least_effort, (self.softness, self.slack))
        self.drift = Drift(spacecraft, scales, anchor.middles, self.moving)
        self.arrival = arrival(question.problem, spacecraft, scales)
        self.count = count = len(self.widths)
        # The unknowns are the points after the first, then the duration. A spare index takes
        # what falls on the first point.
        self.size = count * VARIABLES + 1
        index = np.arange(-VARIABLES, count * VARIABLES).reshape(-1, VARIABLES)
        index[0] = self.size
        self.index = index
        self.pairs = np.column_stack([index[:-1], index[1:], np.full(count, self.size - 1)])
        # From an interval's two ends and the duration to its middle, and to its change.
        eye, zero = np.eye(VARIABLES), np.zeros((VARIABLES, 1))
        self.middle = scipy.linalg.block_diag(np.hstack([eye, eye]) / 2, 1.0)
        self.change = np.hstack([-eye, eye, zero])
        # Steps are damped by their roughness as well as their size.
        metric = self.change.T @ self.change / self.widths[:, None, None]
        metric = metric + self.middle.T @ self.middle * self.widths[:, None, None]
        self.metric = self._gather(self.pairs, np.zeros(self.pairs.shape), metric)[1]

    def minimise(self) -> Path:
        held, damping, gain, length = self._evaluate(self.anchor), 1e-3, np.inf, 1.0
        if not np.isfinite(held.merit):
            return replace(self.anchor, defect=np.inf)
        enough = 2e-3 * float(self.slack) ** 2 + 1e-4 * float(self.softness)
        for _ in range(_MOST_STEPS):
            slope, curvature, follow = self._expand(held, fresh=length < 0.1)
            step, damping = self._newton(slope, curvature, damping)
            gain = -slope @ step
            length = min(1.0, 0.5 / np.abs(step).max(initial=1e-300))
            whole = length
            while length > 1e-4 * whole:
                trial = self._evaluate(self._moved(held.path, length * step, follow))
                if trial.merit <= held.merit - 1e-2 * length * gain:
                    held = trial
                    break
                length /= 3
            else:
                if damping > 1e3 or not gain > enough:
                    break
            damping *= 0.1 if length == 1 else 1.0 if length > 0.3 else 0.5 / length**0.5 * 2
            if gain < enough and damping < 1:
                break
        return replace(held.path, stationarity=float(gain))

    def _moved(self, path: Path, step: np.ndarray, follow: np.ndarray) -> Path:
        step = np.append(step, 0.0)
        costates = path.costates + (follow @ step[self.pairs][..., None])[..., 0]
        values, stretch = path.values + step[self.index], path.stretch + step[self.size - 1]
        return replace(path, values=values, stretch=stretch, costates=costates)

    def _slopes(self, points: np.ndarray, costates: np.ndarray) -> list[np.ndarray]:
        places = np.tile(self.places, (len(points) // self.count, 1))
        return in_chunks(self.program, CHUNK, points, costates, places)

    def _evaluate(self, path: Path) -> _Trial:
        question, anchor, points = self.question, self.anchor, path.points
        middles = (points[1:] + points[:-1]) / 2
        nodes: Any = Nodes(*self._slopes(middles, path.costates)[2:])
        natural, haste = self.drift.at(middles)
        nodes = nodes._replace(drift=nodes.drift + natural, pace=nodes.pace + haste)
        sides = apse_logarithms(question.problem, question.scales, points[1:])
        sides = [x / question.scales.unit[0] for x in sides]
        ends = self._ends(points[-1])
        if not all(np.isfinite(x).all() for x in (*nodes, *sides, *ends)):
            return _Trial(np.inf, path)
        wanted = np.diff(path.values, axis=0) / self.widths[:, None] - nodes.drift
        effort, costates, curvature, duty = in_chunks(
            self.least_effort,
            CHUNK,
            *(wanted, nodes.gain, nodes.weight, anchor.costates, path.costates),
        )
        cost, conditions, bounded = ends[0][0], ends[0][1:], ends[2]
        prices, end_merit, end_defect = self._penalty(conditions, anchor.prices, bounded)
        inside = sides[0] - self.bounds / question.scales.unit[0]
        tolls, side_merit, side_defect = self._penalty(inside, anchor.tolls, True)
        slipped = self.slack * self.widths @ np.abs(costates - anchor.costates)
        path = replace(
            path,
            **{"costates": costates, "prices": prices, "tolls": tolls, "duty": duty},
            **{"pace": nodes.pace, "cost": cost},
            defect=float(max(slipped.max(), end_defect, side_defect)),
        )
        merit = cost + self.widths @ effort + end_merit + side_merit
        return _Trial(merit, path, curvature, ends, sides)

    def _penalty(self, values: np.ndarray, anchor: Any, bounded: Any) -> tuple:
        """Multipliers, merit and defect of conditions that are zero or, if `bounded`, above it."""
        anchor = np.zeros_like(values) if anchor is None else anchor
        prices = anchor - values / self.slack
        prices = np.where(bounded, np.maximum(prices, 0.0), prices)
        merit = self.slack / 2 * (prices**2 - anchor**2).sum()
        return prices, merit, self.slack * np.abs(prices - anchor).max(initial=0.0)

    def _ends(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cost and then the conditions on arrival, their slopes, and which are bounds."""
        question, axes = self.question, np.eye(len(point))
        scales, unit = question.scales, question.scales.unit[0]
        found = self.arrival(point)
        cost = (found.cost[0] / unit, found.cost[1] / unit)
        if question.objective == "time":
            cost = (np.exp(point[STRETCH:]), np.exp(point[STRETCH]) * axes[STRETCH:])
        elif question.objective == "fuel":
            cost = (point[[SPENT]], axes[[SPENT]])
        turn = (question.lag is not None) / scales.unit[LEAD]
        limits = np.log(
            np.clip([question.shortest, question.longest], 1e-9, 1e15) / scales.duration
        )
        signs = np.array([1.0, -1.0]) * (not self.timed)
        parts = [
            cost,
            ((found.misses[0] - question.aim) / unit, found.misses[1] / unit),
            ((found.lag[0] - (question.lag or 0.0)) * turn, found.lag[1] * turn),
            (found.margins[0] / unit, found.margins[1] / unit),
            (signs * (point[STRETCH] - limits), signs[:, None] * axes[STRETCH]),
        ]
        values, jacobian = (np.concatenate(column) for column in zip(*parts, strict=True))
        return values, jacobian, np.arange(len(values) - 1) > len(found.misses[0])

    def _expand(self, trial: _Trial, fresh: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The merit's slope and curvature, and how each costate follows its interval's ends."""
        path, widths = trial.path, self.widths[:, None, None]
        points = path.points
        middles = (points[1:] + points[:-1]) / 2
        by_point, twice, mixed = self._derivatives(middles, path.costates, fresh)
        stiffness = np.tile(self.slack * np.eye(VARIABLES), (self.count, 1, 1))
        stiffness[:, :STEERED, :STEERED] += trial.curvature
        strain = self.change / widths - mixed @ self.middle
        follow = np.linalg.solve(stiffness, strain)
        parts = [
            self._gather(
                self.pairs,
                path.costates @ self.change - widths[:, 0] * by_point @ self.middle,
                widths * (strain.mT @ follow - self.middle.T @ twice @ self.middle),
            ),
            self._expand_ends(trial),
            self._expand_sides(trial),
        ]
        slope, curvature = (np.sum(column, axis=0) for column in zip(*parts, strict=True))
        return slope, curvature, follow

    def _derivatives(self, points: np.ndarray, costates: np.ndarray, fresh: bool) -> tuple:
        # Differences of the exact gradient run as fast as second derivatives, and spare the
        # seconds that those take to compile.
        size, moving = points.shape[1], self.moving
        nudges = np.vstack([np.zeros(size), _NUDGE * np.eye(size)[moving]])
        nudged = (points + nudges[:, None]).reshape(-1, size)
        outputs = self._slopes(nudged, np.tile(costates, (len(nudges), 1)))[:2]
        both = np.hstack(outputs).reshape(len(nudges), self.count, -1)
        second = np.zeros((self.count, both.shape[-1], size))
        second[..., moving] = np.moveaxis(both[1:] - both[0], 0, -1) / _NUDGE
        slope, bend = self.drift.slopes(points, fresh)
        by_point = both[0, :, :size] + np.einsum("ni,nij->nj", costates, slope)
        twice = second[:, :size] + np.einsum("ni,nij,jk->njk", costates, bend, np.eye(size))
        return by_point, (twice + twice.mT) / 2, second[:, size:] + slope

    def _expand_ends(self, trial: _Trial) -> tuple[np.ndarray, np.ndarray]:
        point, (_, jacobian, bounded) = trial.path.points[-1], trial.ends
        assert trial.path.prices is not None
        weights = np.append(1.0, -trial.path.prices)
        slope = weights @ jacobian
        nudged = [weights @ self._ends(point + x)[1] for x in _NUDGE * np.eye(len(point))]
        bend = (np.array(nudged) - slope) / _NUDGE
        active = jacobian[1:][~bounded | (trial.path.prices > 0)]
        curvature = (bend + bend.T) / 2 + active.T @ active / self.slack
        return self._gather(self.pairs[-1:, VARIABLES:], slope[None], curvature[None])

    def _expand_sides(self, trial: _Trial) -> tuple[np.ndarray, np.ndarray]:
        tolls, (_, first, second) = trial.path.tolls, trial.sides
        assert tolls is not None
        active = first * (tolls > 0)[..., None]
        curvature = active.mT @ active / self.slack - np.einsum("ns,nsij->nij", tolls, second)
        return self._gather(self.index[1:, :3], -np.einsum("ns,nsi->ni", tolls, first), curvature)

    def _gather(self, index: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> tuple:
        """Sum small slopes and curvatures into those of all the unknowns."""
        size = self.size + 1
        cells = (index[:, :, None] * size + index[:, None, :]).ravel()
        matrix = np.bincount(cells, curvature.ravel(), size * size).reshape(size, size)
        return np.bincount(index.ravel(), slope.ravel(), size)[:-1], matrix[:-1, :-1]

    def _newton(self, slope: np.ndarray, curvature: np.ndarray, damping: float) -> tuple:
        """A step downhill, and the damping that it took to make the curvature positive."""
        free, step = slice(self.size - self.timed), np.zeros(self.size)
        damping = max(damping, 1e-7)
        while damping < 1e12 and np.isfinite(curvature).all():
            try:
                matrix = (curvature + damping * self.metric)[free, free]
                factor = scipy.linalg.cho_factor(matrix, check_finite=False)
            except np.linalg.LinAlgError:
                damping *= 5
            else:
                step[free] = -scipy.linalg.cho_solve(factor, slope[free], check_finite=False)
                break
        return step, damping
