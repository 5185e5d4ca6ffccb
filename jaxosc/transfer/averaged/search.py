"""Posing the averaged problem, and solving it: from no guess, or from a neighbouring solution."""

import copy
from collections.abc import Container
from dataclasses import replace

import numpy as np

from jaxosc.base.module import changed
from jaxosc.forces import force
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.orbit.host import equinoctial, to_mean_longitude
from jaxosc.orbit.state import State
from jaxosc.thrust.engine import G0, Engine
from jaxosc.transfer.averaged.coast import TargetCoast, osculating_to_mean
from jaxosc.transfer.averaged.continuation import Continuation
from jaxosc.transfer.averaged.guess import InitialGuess, initial_guess
from jaxosc.transfer.averaged.limited import limited_optimum
from jaxosc.transfer.averaged.limits import first_apse_bounds, follows_phase, terminal_function
from jaxosc.transfer.averaged.model import (
    CHUNK,
    NODE,
    PHASE,
    VARIABLES,
    Scales,
    has_shadows,
    without_shadows,
)
from jaxosc.transfer.averaged.path_terms import units
from jaxosc.transfer.averaged.problem import AveragedProblem, MeanPath, Solution
from jaxosc.transfer.averaged.settings import AVERAGED
from jaxosc.transfer.constraints.constraint import ControlLimit
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.motion import Drift
from jaxosc.transfer.problem import Transfer

_HORIZON, _LEAST_HORIZON = 3.0, 2.2  # durations for which the tables are made, and then made again


class AveragedSolver:
    """Solves the averaged problems of one transfer, for any objective and duration.

    Attributes:
        stated, transfer: the transfer as it was given, and with its tables prepared.
        first, longitude: the osculating state at departure, as in `flight`, and its true longitude.
        scales: with the mean elements at departure as the origin, and units of one.
    """

    def __init__(
        self, stated: Transfer, warm_start: object = None, continuation: Continuation | None = None
    ) -> None:
        self.stated, self.horizon = stated, 0.0
        self.warm_start = warm_start if isinstance(warm_start, InitialGuess) else None
        self.continuation = continuation
        self.modelled = any(isinstance(x, ControlLimit) for x in stated.constraints or ())
        self._quickest: Solution | None = None
        self.prepare(estimate(stated).duration)
        body, start = stated.body, stated.start
        r, v = np.asarray(start.position), np.asarray(start.velocity)
        mean = elements = equinoctial(float(body.mu), r, v)
        elements[5] += 2 * np.pi * (elements[5] < -1e-13)
        self.first, self.longitude = np.array([*elements[:5], 0.0, stated.mass], float), elements[5]
        if without_shadows(self.spacecraft).forces:
            to_mean = osculating_to_mean(self.spacecraft, self.longitude, self.first)
            mean = to_mean(elements[None])[0]
        a, *shape_and_plane, mean_longitude = to_mean_longitude(mean[None])[0]
        origin = [np.log(body.mu / a**3) / 6, *shape_and_plane, 0.0, 0.0, 0.0, mean_longitude]
        oblateness = 1.5 * force.models(stated.forces, OBLATENESS) * body.j2 * body.radius**2
        fields = (origin, np.ones(VARIABLES), stated.mass, 1.0, oblateness, 1.0)
        self.scales = Scales(*(np.asarray(x, float) for x in fields))

    @property
    def has_mean_start(self) -> bool:
        return bool(np.isfinite(self.scales.origin).all())

    def prepare(self, duration: float) -> None:
        """See that the tables of the forces and the target reach well past `duration`."""
        if self.horizon > _LEAST_HORIZON * duration:
            return
        self.horizon = _HORIZON * duration * (AVERAGED.longer_tables if self.modelled else 1.0)
        self.transfer = transfer = self.stated.prepare(self.horizon)
        # The method takes only a constant thrust and Isp. As a plain `Engine`, every kind of
        # propulsion with those shares the compiled programs.
        state = State.from_cartesian(transfer.body, *transfer.start.cartesian(), mass=transfer.mass)
        thrust, exhaust = transfer.engine.available(state), transfer.engine.exhaust_speed(state)
        engine = Engine(np.asarray(thrust, float), np.asarray(exhaust / G0, float))
        self.spacecraft = changed(transfer.spacecraft(), engine=engine)
        drifts = isinstance(transfer.target.motion, Drift)
        self.target = TargetCoast(self.stated, engine, self.horizon) if drifts else None

    def without(self, limits: Container[int]) -> "AveragedSolver":
        """The solver without some of the transfer's `constraints`, with the same tables and, as
        far as may be, the same programs."""
        eased = self._with()
        eased.stated, eased.transfer = (
            x.unchecked(
                constraints=tuple(c for n, c in enumerate(x.constraints or ()) if n not in limits)
            )
            for x in (self.stated, self.transfer)
        )
        return eased

    def _with(self, **fields: object) -> "AveragedSolver":
        other = copy.copy(self)
        other.stated, other.transfer = (x.unchecked(**fields) for x in (self.stated, self.transfer))
        other._quickest = None
        return other

    def quickest(self) -> Solution:
        """The least time, whatever any running cost."""
        if self._quickest is None:
            plain = self
            if self.stated.running_cost is not None:
                plain = self._with(running_cost=None)
            self._quickest = plain.solve("time", 0.0, np.inf)
        return self._quickest

    def solve(self, objective: str, shortest: float, longest: float) -> Solution:
        """The optimum on a coarse mesh, from the warm start or else from a straight path."""
        duration, mu = None if objective == "time" else longest, self.stated.body.mu
        straight = initial_guess(self.transfer, self.spacecraft, self.scales, duration)
        if self.horizon < _LEAST_HORIZON * straight.duration:
            self.prepare(straight.duration)
            straight = initial_guess(self.transfer, self.spacecraft, self.scales, duration)
        models = self.transfer, self.spacecraft
        bounds = first_apse_bounds(*models, *straight.scaled(mu, self.scales))
        warm = [] if self.warm_start is None else [self.warm_start.adapted(straight, duration)]
        for guess in (*warm, straight):
            scales, path = guess.scaled(mu, self.scales)
            problem = AveragedProblem(
                *models, scales, objective, shortest, longest, bounds, guess.lead
            )
            problem = replace(problem, departure=self.longitude, modelled=self.modelled)
            problem = replace(problem, **units(problem, path))
            if (solution := self._optimum(problem, path)).solved:
                break
        stages = AVERAGED.phasing_stages
        return _phased(solution, AVERAGED.continued_stages if self.continuation else stages)

    def _optimum(self, problem: AveragedProblem, guess: MeanPath) -> Solution:
        if self.continuation is None:
            return limited_optimum(problem, guess, AVERAGED.coarse_stages)
        near = self.continuation.predicted(problem, guess)
        solution = (
            None if near is None else limited_optimum(problem, near, AVERAGED.continued_stages)
        )
        if solution is None or not solution.solved:
            solution = limited_optimum(problem, guess, AVERAGED.coarse_stages)
        self.continuation.keep(guess, solution)
        return solution

    def extended(self, solution: Solution, duration: float) -> Solution:
        """The same solution, with tables that reach past `duration`."""
        self.prepare(duration / 2)
        problem = replace(solution.problem, transfer=self.transfer, spacecraft=self.spacecraft)
        return Solution(problem, solution.path)


def _turns_ahead(problem: AveragedProblem, path: MeanPath) -> float:
    """The revolutions by which a path arrives ahead of the target."""
    terminal = terminal_function(problem.transfer, problem.spacecraft, problem.scales)
    return float(terminal(path.points[-1]).lead[0][0] / (2 * np.pi))


def _phased(solution: Solution, stages: slice) -> Solution:
    """From an optimum that arrives anywhere on the orbit, the best that arrives in its place: that
    of the nearest whole number of turns ahead, or of the next."""
    problem, path = solution
    if problem.lead is not None or not follows_phase(problem.transfer) or not solution.solved:
        return solution
    scales, values = problem.scales._replace(phased=np.asarray(1.0)), path.values.copy()
    gained = path.integral(path.angular_rate - scales.first_mean_motion) * solution.duration
    values[:, PHASE] = gained / scales.unit[PHASE]
    problem, path = replace(problem, scales=scales), replace(path, values=values)
    turns, found = _turns_ahead(problem, path), []
    for whole in sorted({np.floor(turns), np.ceil(turns)}, key=lambda x: abs(x - turns)):
        problem = replace(problem, lead=2 * np.pi * whole)
        found.append(limited_optimum(problem, path, stages))
        if found[0].solved and found[0].path.cost < path.cost + AVERAGED.free_phasing:
            break
    return min(found, key=lambda each: (not each.solved, each.path.cost))


def refined(solution: Solution, arrival: float | None) -> Solution:
    """The optimum with the throttle sharp, on a finer mesh: the finer, the more eclipse seasons
    the node's precession brings. It arrives at the time `arrival`, if that is given. Where that
    cannot be solved, it is the coarse one."""
    problem, path = solution
    if arrival is not None:
        problem = replace(problem, shortest=arrival, longest=arrival)
        path = replace(path, log_duration=float(np.log(arrival / problem.scales.duration)))
    turns = abs(path.values[-1, NODE] * problem.scales.unit[NODE]) / (2 * np.pi)
    chunks = 2 + min(int(turns), 2) * has_shadows(problem.spacecraft)
    fine = limited_optimum(problem, path.remeshed(chunks * CHUNK), AVERAGED.fine_stages)
    return fine if fine.solved else Solution(problem, path)


def retimed(solution: Solution, duration: float) -> Solution:
    """The transfer of least fuel in another duration, from a solved one."""
    problem, path = solution
    values = path.values.copy()
    values[:, NODE:] *= duration / solution.duration
    log_duration = float(np.log(duration / problem.scales.duration))
    path = MeanPath(path.fractions, values, log_duration, np.zeros_like(path.costates))
    problem = replace(problem, objective="fuel", shortest=duration, longest=duration)
    if problem.lead is not None:
        problem = replace(problem, lead=2 * np.pi * float(np.round(_turns_ahead(problem, path))))
    return limited_optimum(problem, path, AVERAGED.coarse_stages)
