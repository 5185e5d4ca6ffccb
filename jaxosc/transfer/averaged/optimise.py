"""The averaged optimum, by an augmented Lagrangian over paths through the mean elements.

Each interval's thrust is the best one for the rate that the path asks of it (`lagrangians`), so
the cost depends on the path alone. Any curve from start to target is then a first guess, and a
damped Newton method only goes downhill. The throttle is sharpened and the penalty stiffened in
stages. At the end the multipliers are the costates, and Pontryagin's conditions hold, on coasts,
singular arcs and limits alike.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxosc.compiler.compiling import bind
from jaxosc.numerics.chunks import in_chunks
from jaxosc.numerics.intervals import interpolate, midpoints
from jaxosc.transfer.averaged.hamiltonian import hamiltonian_gradients, lagrangians
from jaxosc.transfer.averaged.limits import apse_logarithms, terminal_function
from jaxosc.transfer.averaged.model import (
    CHUNK,
    CONTROLLED,
    DELTA_V,
    LOG_DURATION,
    PHASE,
    VARIABLES,
    Perturbations,
    exhaust_speed,
    full_thrust,
    without_perturbations,
)
from jaxosc.transfer.averaged.path_terms import PathTerms, path_function
from jaxosc.transfer.averaged.problem import AveragedProblem, MeanPath, Solution
from jaxosc.transfer.averaged.settings import AVERAGED

# From an interval's two ends and the duration to its middle point, and to its change.
_EYE = np.eye(VARIABLES)
_MIDDLE = scipy.linalg.block_diag(np.hstack([_EYE, _EYE]) / 2, 1.0)
_CHANGE = np.hstack([-_EYE, _EYE, np.zeros((VARIABLES, 1))])

_Derivatives = tuple[np.ndarray, np.ndarray]  # a gradient and a Hessian


def optimise(
    problem: AveragedProblem,
    path: MeanPath,
    stages: slice,
    repeats: int = AVERAGED.most_repeats,
    budget: Iterator | None = None,
) -> Solution:
    """Improve a path through some of the stages, and repeat the last until it is feasible. Each
    Newton step takes an item of any `budget`."""
    budget = budget or itertools.count()
    chosen = list(zip(AVERAGED.smoothings, AVERAGED.penalties, strict=True))[stages]
    scales, duration = problem.scales, Solution(problem, path).duration
    available = full_thrust(problem.spacecraft) / scales.mass * duration
    # A smoothed throttle is not quite off on coasts, so long coasts need less smoothing.
    sharpening = min(1.0, (scales.unit[DELTA_V] / available) ** 0.5)
    sharpening /= problem.cost_unit  # or its bias would outweigh the time beside a running cost
    # Tight limits make the costates large, and the multipliers would then creep toward them.
    stiffening = max(1.0, np.abs(path.costates).max() / AVERAGED.usual_costate * problem.modelled)
    # A run of one stage starts near its optimum, so its Newton steps can share a Hessian.
    reused: list | None = [] if len(chosen) == 1 else None
    for stage in range(len(chosen) + repeats):
        smoothing, penalty = chosen[min(stage, len(chosen) - 1)]
        before, penalty = path.defect, penalty / min(stiffening, AVERAGED.most_stiffening)
        path = _Stage(problem, path, smoothing * sharpening, penalty, reused).minimise(budget)
        if not np.isfinite(path.defect) or np.abs(path.costates).max() > AVERAGED.largest_costate:
            break
        stalled = stage > len(chosen) and path.defect > max(0.9 * before, AVERAGED.stalled_defect)
        if stalled or (stage + 1 >= len(chosen) and path.defect < AVERAGED.feasible_defect):
            break
    return Solution(problem, path)


class _Iterate(NamedTuple):
    """A path with its updated multipliers, its merit, and what the merit's derivatives need."""

    merit: float
    path: MeanPath
    costate_hessians: np.ndarray
    terminal: tuple[np.ndarray, ...]
    apses: list[np.ndarray]
    own: PathTerms | None


class _Stage:
    """The augmented Lagrangian with the multipliers of the path `start`, and its minimisation.

    Args:
        reused: None, or a list that holds the Hamiltonian's last second derivatives. They are then
            taken again only after a step that had to be cut: the modified Newton method.
    """

    def __init__(
        self,
        problem: AveragedProblem,
        start: MeanPath,
        smoothing: float,
        penalty: float,
        reused: list | None = None,
    ) -> None:
        self.reused = reused
        self.problem, self.start, self.smoothing, self.penalty = problem, start, smoothing, penalty
        self.widths = np.diff(start.fractions)
        bounds = interpolate(start.fractions[1:], *problem.apse_bounds)
        self.apse_bounds, self.margin_bounds = bounds[:, :2], bounds[:, 2:, None]
        self.model = () if start.thrust is None else start.thrust.terms()
        self.fixed_duration = problem.shortest == problem.longest
        spacecraft, scales = problem.spacecraft, problem.scales
        # The entries of a point that vary, and that the rates depend on.
        self.varied = list(range(PHASE if scales.oblateness else CONTROLLED))
        self.varied += [] if self.fixed_duration else [LOG_DURATION]
        program = bind(hamiltonian_gradients, (without_perturbations(spacecraft), scales))
        self.gradients = functools.partial(program, np.asarray(smoothing))
        self.lagrangians = bind(lagrangians, (np.asarray(smoothing), np.asarray(penalty)))
        self.perturbations = Perturbations(spacecraft, scales, start.middles, self.varied)
        self.terminal = terminal_function(problem.transfer, spacecraft, scales)
        self.path_terms = path_function(problem)
        # The running cost's weights at the points: the trapezoidal rule, in the cost's own unit.
        self.cost_weights = np.convolve(self.widths, [0.5, 0.5]) / problem.cost_unit
        if problem.objective == "fuel":
            available = full_thrust(spacecraft) / scales.mass * scales.duration
            self.cost_weights *= available / scales.unit[DELTA_V]
        # The unknowns are the points after the first, then the duration. `index` numbers those
        # of each point, and `pairs` those of each interval. The first point's go to a spare index.
        count = len(self.widths)
        self.size = count * VARIABLES + 1
        self.index = index = np.arange(-VARIABLES, count * VARIABLES).reshape(-1, VARIABLES)
        index[0] = self.size
        self.pairs = np.column_stack([index[:-1], index[1:], np.full(count, self.size - 1)])
        # Steps are damped in the H¹ norm: by their roughness as well as their size.
        widths = self.widths[:, None, None]
        metric = _CHANGE.T @ _CHANGE / widths + _MIDDLE.T @ _MIDDLE * widths
        self.metric = self._assemble(self.pairs, np.zeros(self.pairs.shape), metric)[1]

    def minimise(self, budget: Iterator) -> MeanPath:
        """Newton's method, with Levenberg–Marquardt damping and Armijo's backtracking."""
        current, damping, length = self._evaluate(self.start), AVERAGED.first_damping, 1.0
        if current is None or not np.isfinite(current.merit):
            return replace(self.start, defect=np.inf)
        # A smaller decrease than this is lost in the bias of the penalty and the smoothing.
        negligible = 2e-3 * self.penalty**2 + 1e-4 * self.smoothing
        decrease = np.inf
        for _ in itertools.islice(budget, AVERAGED.most_newton_steps):
            if self.reused and length < 1:
                self.reused.clear()
            gradient, hessian, costate_slopes = self._derivatives(current, fresh=length < 0.1)
            step, damping = self._newton_step(gradient, hessian, damping)
            decrease = -gradient @ step
            length = whole = min(1.0, AVERAGED.longest_step / np.abs(step).max(initial=1e-300))
            while length > 1e-4 * whole:
                trial = self._evaluate(self._moved(current.path, length * step, costate_slopes))
                needed = AVERAGED.sufficient_decrease * length * decrease
                if trial is not None and trial.merit <= current.merit - needed:
                    current = trial
                    break
                length /= 3
            else:
                if damping > AVERAGED.most_damping or not decrease > negligible:
                    break
            # Less damping after a full step, and more after one that had to be cut hard.
            damping *= 0.1 if length == 1 else 1.0 if length > 0.3 else 1 / length**0.5
            if decrease < negligible and damping < 1:
                break
        return replace(current.path, newton_decrement=float(decrease))

    def _newton_step(
        self, gradient: np.ndarray, hessian: np.ndarray, damping: float
    ) -> tuple[np.ndarray, float]:
        """A step downhill, and the damping that it took to make the Hessian positive definite."""
        free, step = slice(self.size - self.fixed_duration), np.zeros(self.size)
        damping = max(damping, AVERAGED.least_damping)
        while damping < 1e12 and np.isfinite(hessian).all():
            try:
                matrix = (hessian + damping * self.metric)[free, free]
                factor = scipy.linalg.cho_factor(matrix, check_finite=False)
            except np.linalg.LinAlgError:
                damping *= 5
            else:
                step[free] = -scipy.linalg.cho_solve(factor, gradient[free], check_finite=False)
                break
        return step, damping

    def _moved(self, path: MeanPath, step: np.ndarray, costate_slopes: np.ndarray) -> MeanPath:
        step = np.append(step, 0.0)
        return replace(
            path,
            values=path.values + step[self.index],
            log_duration=path.log_duration + step[self.size - 1],
            costates=path.costates + (costate_slopes @ step[self.pairs][..., None])[..., 0],
        )

    def _hamiltonian(self, points: np.ndarray, costates: np.ndarray) -> list[np.ndarray]:
        """`hamiltonian_gradients` on one copy of the mesh, or on several."""
        mesh = np.column_stack([self.start.middles, self.widths])
        rows = (np.concatenate([x] * (len(points) // len(mesh))) for x in (mesh, *self.model))
        return in_chunks(self.gradients, CHUNK, points, costates, *rows)

    def _evaluate(self, path: MeanPath) -> _Iterate | None:
        """None if the path leaves the closed orbits, or the tables of the forces."""
        problem, start, points = self.problem, self.start, path.points
        middles, unit = midpoints(points), problem.scales.unit[0]
        drift, gauss, weight, mean_motion = self._hamiltonian(middles, path.costates)[2:]
        natural, faster = self.perturbations.at(middles)
        drift, angular_rate = drift + natural, mean_motion + faster
        apses = [x / unit for x in apse_logarithms(problem.transfer, problem.scales, points[1:])]
        terminal = values, _, inequality = self._terminal(points[-1])
        own = self.path_terms and self.path_terms(points, start.fractions)
        terms = (drift, gauss, weight, angular_rate, *apses, *terminal, *(own or ()))
        if not all(np.isfinite(x).all() for x in terms):
            return None
        wanted = np.diff(path.values, axis=0) / self.widths[:, None] - drift
        estimates = start.costates, path.costates
        running, costates, hessians, burn_share = in_chunks(
            self.lagrangians, CHUNK, wanted, gauss, weight, *estimates, *self.model[2:]
        )
        at_end = self._augmented(values[1:], start.terminal_multipliers, inequality)
        at_apses = self._augmented(apses[0] - self.apse_bounds / unit, start.apse_multipliers, True)
        rate_defect = self.penalty * self.widths @ np.abs(costates - start.costates)
        path = replace(
            path,
            costates=costates,
            terminal_multipliers=at_end[0],
            apse_multipliers=at_apses[0],
            burn_share=burn_share,
            angular_rate=angular_rate,
            cost=values[0],
            defect=float(max(rate_defect.max(), at_end[2], at_apses[2])),
        )
        merit = values[0] + self.widths @ running + at_end[1] + at_apses[1]
        if own is not None:
            margins = own.margins[1:] - self.margin_bounds / unit
            multipliers, penalty, defect = self._augmented(margins, start.margin_multipliers, True)
            accrued = self.cost_weights @ own.cost
            merit += accrued + penalty
            cost, defect = path.cost + accrued, max(path.defect, defect)
            path = replace(path, margin_multipliers=multipliers, cost=cost, defect=defect)
        return _Iterate(merit, path, hessians, terminal, apses, own)

    def _augmented(
        self, values: np.ndarray, estimates: np.ndarray | None, inequality: np.ndarray | bool
    ) -> tuple[np.ndarray, float, float]:
        """The updated multipliers, merit and defect of constraints: values = 0, or values ≥ 0."""
        estimates = np.zeros_like(values) if estimates is None else estimates
        multipliers = estimates - values / self.penalty
        multipliers = np.where(inequality, np.maximum(multipliers, 0.0), multipliers)
        merit = self.penalty / 2 * (multipliers**2 - estimates**2).sum()
        return multipliers, merit, self.penalty * np.abs(multipliers - estimates).max(initial=0.0)

    def _terminal(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cost and then the terminal constraints, their Jacobian, and which constraints are
        inequalities."""
        problem, axes, found = self.problem, np.eye(len(point)), self.terminal(point)
        scales, unit = problem.scales, problem.scales.unit[0]
        cost = (found.cost[0] / unit, found.cost[1] / unit)
        if problem.objective == "time":
            cost = (np.exp(point[LOG_DURATION:]), np.exp(point[LOG_DURATION]) * axes[LOG_DURATION:])
        elif problem.objective == "fuel":
            cost = (point[[DELTA_V]], axes[[DELTA_V]])
        if problem.transfer.running_cost is not None:
            if problem.objective == "fuel":  # it adds to the propellant, not to the Δv
                ratio = scales.unit[DELTA_V] / exhaust_speed(problem.spacecraft)
                cost = (-np.expm1(-ratio * cost[0]) / ratio, np.exp(-ratio * cost[0]) * cost[1])
            cost = (cost[0] / problem.cost_unit, cost[1] / problem.cost_unit)
        per_radian = (problem.lead is not None) / scales.unit[PHASE]
        limits = np.log(np.clip([problem.shortest, problem.longest], 1e-9, 1e15) / scales.duration)
        signs = np.array([1.0, -1.0]) * (not self.fixed_duration)
        parts = [
            cost,
            (found.residuals[0] / unit, found.residuals[1] / unit),
            ((found.lead[0] - (problem.lead or 0.0)) * per_radian, found.lead[1] * per_radian),
            (found.margins[0] / unit, found.margins[1] / unit),
            (signs * (point[LOG_DURATION] - limits), signs[:, None] * axes[LOG_DURATION]),
        ]
        values, jacobian = (np.concatenate(column) for column in zip(*parts, strict=True))
        return values, jacobian, np.arange(len(values) - 1) > len(found.residuals[0])

    def _derivatives(self, at: _Iterate, fresh: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The merit's gradient and Hessian, with the costates eliminated, and the derivatives of
        each costate in its interval's unknowns."""
        path, widths = at.path, self.widths[:, None, None]
        by_point, by_points, mixed = self._hamiltonian_derivatives(path, fresh)
        by_costates = np.tile(self.penalty * _EYE, (len(widths), 1, 1))
        by_costates[:, :CONTROLLED, :CONTROLLED] += at.costate_hessians
        rate_slopes = _CHANGE / widths - mixed @ _MIDDLE
        costate_slopes = np.linalg.solve(by_costates, rate_slopes)
        running = self._assemble(
            self.pairs,
            path.costates @ _CHANGE - widths[:, 0] * by_point @ _MIDDLE,
            widths * (rate_slopes.mT @ costate_slopes - _MIDDLE.T @ by_points @ _MIDDLE),
        )
        parts = [running, self._terminal_derivatives(at), self._apse_derivatives(at)]
        parts += [] if at.own is None else [self._own_derivatives(at.path, at.own)]
        gradient, hessian = (np.sum(column, axis=0) for column in zip(*parts, strict=True))
        return gradient, hessian, costate_slopes

    def _hamiltonian_derivatives(self, path: MeanPath, fresh: bool) -> tuple[np.ndarray, ...]:
        """For each interval: the gradient and the Hessian in its middle point, and the mixed
        derivatives in the costate and that point."""
        # Differences of the exact gradient run as fast as second derivatives, and spare the
        # seconds that those take to compile.
        points, costates, step = midpoints(path.points), path.costates, AVERAGED.hessian_step
        count, size = points.shape
        offsets = np.vstack(
            [np.zeros(size), step * np.eye(size)[[] if self.reused else self.varied]]
        )
        moved = (points + offsets[:, None]).reshape(-1, size)
        gradients = self._hamiltonian(moved, np.tile(costates, (len(offsets), 1)))[:2]
        both = np.hstack(gradients).reshape(len(offsets), count, -1)
        if self.reused:
            (second,) = self.reused
        else:
            second = np.zeros((count, both.shape[-1], size))
            second[..., self.varied] = np.moveaxis(both[1:] - both[0], 0, -1) / step
            if self.reused is not None:
                self.reused.append(second)
        slope, curvature = self.perturbations.derivatives(points, fresh)
        by_point = both[0, :, :size] + np.einsum("ni,nij->nj", costates, slope)
        hessian = second[:, :size] + np.einsum("ni,nij,jk->njk", costates, curvature, np.eye(size))
        return by_point, (hessian + hessian.mT) / 2, second[:, size:] + slope

    def _terminal_derivatives(self, at: _Iterate) -> _Derivatives:
        point, (_, jacobian, inequality) = at.path.points[-1], at.terminal
        multipliers, step = at.path.terminal_multipliers, AVERAGED.hessian_step
        assert multipliers is not None
        weights = np.append(1.0, -multipliers)
        gradient = weights @ jacobian
        moved = [weights @ self._terminal(point + x)[1] for x in step * np.eye(len(point))]
        second = (np.array(moved) - gradient) / step
        active = jacobian[1:][~inequality | (multipliers > 0)]
        hessian = (second + second.T) / 2 + active.T @ active / self.penalty
        return self._assemble(self.pairs[-1:, VARIABLES:], gradient[None], hessian[None])

    def _apse_derivatives(self, at: _Iterate) -> _Derivatives:
        multipliers, (_, first, second) = at.path.apse_multipliers, at.apses
        assert multipliers is not None
        active = first * (multipliers > 0)[..., None]
        hessian = active.mT @ active / self.penalty - np.einsum("ns,nsij->nij", multipliers, second)
        gradient = -np.einsum("ns,nsi->ni", multipliers, first)
        return self._assemble(self.index[1:, :3], gradient, hessian)

    def _own_derivatives(self, path: MeanPath, own: PathTerms) -> _Derivatives:
        """Those of the user's constraints and running cost."""
        assert self.path_terms is not None and path.margin_multipliers is not None
        multipliers = np.pad(path.margin_multipliers, ((1, 0), (0, 0), (0, 0)))
        points, step = path.points, AVERAGED.hessian_step

        def gradient(terms: PathTerms) -> np.ndarray:
            pressed = np.einsum("ncs,ncsi->ni", multipliers, terms.margin_slopes)
            return self.cost_weights[:, None] * terms.cost_slopes - pressed

        first, second = gradient(own), np.zeros((*points.shape, points.shape[1]))
        for n in self.varied if multipliers.any() or own.cost.any() else ():
            moved = self.path_terms(points + step * np.eye(points.shape[1])[n], path.fractions)
            second[..., n] = (gradient(moved) - first) / step
        active = own.margin_slopes * (multipliers > 0)[..., None]
        active = active.reshape(len(points), -1, points.shape[1])
        hessian = (second + second.mT) / 2 + active.mT @ active / self.penalty
        index = np.column_stack([self.index, np.full(len(points), self.size - 1)])
        return self._assemble(index, first, hessian)

    def _assemble(
        self, index: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> _Derivatives:
        """Sum small gradients and Hessians, in the unknowns `index`, into those of all of them."""
        size = self.size + 1
        cells = (index[:, :, None] * size + index[:, None, :]).ravel()
        matrix = np.bincount(cells, hessian.ravel(), size * size).reshape(size, size)
        return np.bincount(index.ravel(), gradient.ravel(), size)[:-1], matrix[:-1, :-1]
