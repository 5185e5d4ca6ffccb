"""Posing the averaged transfer, and solving it from no guess."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxosc.base.module import changed
from jaxosc.forces import force
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.orbit.host import equinoctial, slow_form
from jaxosc.orbit.state import State
from jaxosc.thrust.engine import G0, Engine
from jaxosc.transfer.averaged import guess
from jaxosc.transfer.averaged.limits import apse_logarithms, arrival, follows_phase
from jaxosc.transfer.averaged.model import (
    CHUNK,
    LEAD,
    NODE,
    SPENT,
    VARIABLES,
    Scales,
    exhaust_speed,
    full_thrust,
    has_shadows,
    without_shadows,
)
from jaxosc.transfer.averaged.optimise import Path, Question, optimise, remeshed
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.motion import Drift
from jaxosc.transfer.problem import Transfer
from jaxosc.verification.elements import coast_average
from jaxosc.verification.target import TargetPath

_COARSE = slice(0, 3)
FINE = slice(2, None)
_SURFACE_CLEARANCE = 0.015  # of the body's radius: about 100 km at the Earth
_LATER = 0.05  # of the duration: the most that a correction is expected to add
_STRONGEST = 0.25  # thrust over gravity at the highest apocentre at which averaging is trusted


class Answer(NamedTuple):
    """An averaged transfer: seconds, km/s and kg."""

    question: Question
    path: Path

    @property
    def duration(self) -> float:
        return self.path.duration(self.question.scales)

    @property
    def delta_v(self) -> float:
        return float(self.path.values[-1, SPENT] * self.question.scales.unit[SPENT])

    @property
    def propellant(self) -> float:
        spacecraft = self.question.spacecraft
        return float(
            -self.question.scales.mass * np.expm1(-self.delta_v / exhaust_speed(spacecraft))
        )

    @property
    def revolutions(self) -> float:
        return float(self.path.pace @ np.diff(self.path.shares) * self.duration / (2 * np.pi))


class Setting:
    """A transfer with its forces prepared, and its departure in osculating and mean elements."""

    def __init__(self, stated: Transfer, known: Any = None) -> None:
        self.stated = stated
        self.known = known if isinstance(known, guess.Sketch) else None
        self.horizon = 0.0
        drifts = isinstance(stated.target.motion, Drift)
        self.target_path = TargetPath(stated, margin=_LATER) if drifts else None
        self.prepare(estimate(stated).duration)
        self._quickest: Answer | None = None
        body, start = stated.body, stated.start
        state = np.concatenate([start.position, start.velocity, [stated.mass]])
        mean = elements = equinoctial(float(body.mu), state[:3], state[3:6])
        if without_shadows(self.spacecraft).forces:
            mean = coast_average(self.problem.spacecraft(), state, 0.0)
        a, *mean, mean_longitude = slow_form(mean[None])[0]
        turn = 2 * np.pi * (elements[5] < -1e-13)
        self.first = np.array([*elements[:5], 0.0, stated.mass], dtype=float)
        self.longitude, self.mean_longitude = elements[5] + turn, mean_longitude + turn
        oblate = force.models(stated.forces, OBLATENESS)
        self.scales = Scales(
            np.array([np.log(body.mu / a**3) / 6, *mean, 0.0, 0.0, 0.0, self.mean_longitude]),
            np.ones(VARIABLES),
            np.asarray(stated.mass, float),
            np.asarray(1.0),
            np.asarray(1.5 * oblate * body.j2 * body.radius**2),
            np.asarray(1.0),
        )

    @property
    def averages(self) -> bool:
        """Whether the start has mean elements."""
        return bool(np.isfinite(self.scales.origin).all())

    def prepare(self, duration: float) -> None:
        """See that the tables of the forces and the target reach well past `duration`."""
        if self.horizon > 2.2 * duration:
            return
        self.horizon = 3.0 * duration
        self.problem = problem = self.stated.prepare(self.horizon)
        state = State.from_cartesian(problem.body, *problem.start.cartesian(), mass=problem.mass)
        thrust, exhaust = problem.engine.available(state), problem.engine.exhaust_speed(state)
        engine = Engine(np.asarray(thrust, float), np.asarray(exhaust / G0, float))
        self.spacecraft = changed(problem.spacecraft(), engine=engine)

    def quickest(self) -> Answer:
        if self._quickest is None:
            self._quickest = self.solve("time", 0.0, np.inf)
        return self._quickest

    def solve(self, objective: str, shortest: float, longest: float) -> Answer:
        """The averaged optimum on a coarse mesh, from a straight path."""
        duration = None if objective == "time" else longest
        found = guess.sketch(self.problem, self.spacecraft, self.scales, duration)
        if self.horizon < 2.2 * found.duration:
            self.prepare(found.duration)
            found = guess.sketch(self.problem, self.spacecraft, self.scales, duration)
        bounds = _Level(self._bounds(*guess.scaled(self.spacecraft, self.scales, found)))
        sketches = [found]
        if self.known is not None:
            sketches.insert(0, guess.adapted(found, self.known, duration))
        for each in sketches:
            scales, path = guess.scaled(self.spacecraft, self.scales, each)
            question = Question(
                self.problem,
                self.spacecraft,
                scales,
                objective,
                shortest,
                longest,
                bounds,
                each.lag,
            )
            if (path := optimise(question, path, _COARSE)).solved:
                break
        return phased(question, path)

    def reaching(self, answer: Answer, duration: float) -> Answer:
        """The same answer, with tables that reach past `duration`."""
        self.prepare(duration / 2)
        return Answer(
            replace(answer.question, problem=self.problem, spacecraft=self.spacecraft), answer.path
        )

    def _bounds(self, scales: Scales, path: Path) -> np.ndarray:
        problem, mu = self.problem, self.problem.body.mu
        ends = apse_logarithms(problem, scales, path.values[[0, -1]])[0]
        # Unless told otherwise, keep clear of the surface, and of heights where averaging fails.
        low = np.log(max((1 + _SURFACE_CLEARANCE) * problem.body.radius, 1e-9))
        high = 0.5 * np.log(_STRONGEST * mu * scales.mass / full_thrust(self.spacecraft))
        bounds = np.minimum([low, -high], ends.min(axis=0) - [1e-3, 0.3])
        floors = [x for x in (problem.lowest_radius, problem.lowest_pericentre) if x is not None]
        if floors:
            bounds[0] = min(np.log(max(floors)), ends[:, 0].min())
        if problem.highest_apocentre is not None:
            bounds[1] = min(-np.log(problem.highest_apocentre), ends[:, 1].min())
        return bounds


class _Level:
    def __init__(self, bounds: np.ndarray) -> None:
        self.bounds = bounds

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        return np.tile(self.bounds, (len(shares), 1))


def phased(question: Question, path: Path) -> Answer:
    """From a transfer that arrives anywhere on the orbit, the best that arrives in its place."""
    if question.lag is not None or not follows_phase(question.problem) or not path.solved:
        return Answer(question, path)
    scales = question.scales._replace(phased=np.asarray(1.0))
    gained = (path.pace - np.exp(3 * scales.origin[0])) * np.diff(path.shares)
    values = path.values.copy()
    values[1:, LEAD] = np.cumsum(gained) * path.duration(scales) / scales.unit[LEAD]
    path = replace(path, values=values)
    ahead = arrival(question.problem, question.spacecraft, scales)(path.points[-1]).lag[0][0]
    turns = ahead / (2 * np.pi)
    answers = []
    for whole in sorted({np.floor(turns), np.ceil(turns)}, key=lambda x: abs(x - turns)):
        posed = replace(question, scales=scales, lag=2 * np.pi * whole)
        answers.append(Answer(posed, optimise(posed, path, slice(1, 3))))
        if answers[0].path.solved and answers[0].path.cost < path.cost + 2e-4:
            break
    return min(answers, key=lambda answer: (not answer.path.solved, answer.path.cost))


def refined(question: Question, path: Path) -> Answer:
    """The optimum on a mesh that fits it, with the throttle sharp."""
    turns = abs(path.values[-1, NODE] * question.scales.unit[NODE]) / (2 * np.pi)
    count = 2 + min(int(turns), 2) * bool(has_shadows(question.spacecraft))
    return Answer(question, optimise(question, remeshed(path, count * CHUNK), FINE))


def retimed(question: Question, path: Path, duration: float) -> Answer:
    """The transfer of least fuel in another duration, from a solved one."""
    growth = duration / path.duration(question.scales)
    values = path.values.copy()
    values[:, NODE:] *= growth
    stretch = float(np.log(duration / question.scales.duration))
    path = Path(path.shares, values, stretch, np.zeros_like(path.costates))
    question = replace(question, objective="fuel", shortest=duration, longest=duration)
    if question.lag is not None:
        ahead = arrival(question.problem, question.spacecraft, question.scales)(
            path.points[-1]
        ).lag[0]
        question = replace(question, lag=2 * np.pi * float(np.round(ahead[0] / (2 * np.pi))))
    return Answer(question, optimise(question, path, _COARSE))
