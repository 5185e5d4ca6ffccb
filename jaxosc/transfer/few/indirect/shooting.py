"""Newton's method on Pontryagin's conditions, with the throttle sharpened until it is bang-bang."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxosc.transfer.few.direct.attempt import TURN, Attempt
from jaxosc.transfer.few.ends import ENERGY, FUEL, LIMITS, Terms
from jaxosc.transfer.few.indirect.boundary import (
    DEPARTURE,
    FIRST_COSTATE,
    MULTIPLIERS,
    SPAN,
    Boundary,
    Shot,
)
from jaxosc.transfer.few.indirect.flow import Effort, Steps
from jaxosc.transfer.few.indirect.hamiltonian import Law
from jaxosc.transfer.few.physics import L, M, T
from jaxosc.transfer.few.pieces import Pieces

_MOST_SHOTS = 260
_MISS = 1e-9
"""The largest residual of an extremal; Newton's method goes on while it still gains."""


class Extremal(NamedTuple):
    """A solution of Pontryagin's conditions."""

    shot: Shot
    terms: Terms
    law: Law

    @property
    def steps(self) -> Steps:
        return Steps.unpack(self.shot.flow.record[: self.shot.flow.count])

    @property
    def pieces(self) -> Pieces:
        steps = self.steps
        return Pieces.of(steps.states[..., T], steps.thrust, steps.states[..., L], steps.on)

    @property
    def cost(self) -> float:
        return float(self.shot.cost + (self.pieces.energy() if self.law.energy else 0.0))


class Shooter:
    """Shoots one candidate, within a budget of flights. `report` is called after each."""

    def __init__(self, boundary: Boundary, terms: Terms, report: Callable[[float], None]) -> None:
        self._boundary, self._terms, self._report = boundary, terms, report
        self.shots = 0

    def polish(self, attempt: Attempt) -> Extremal | None:
        """The extremal that a direct solution lies near, if it can be found."""
        dry = attempt.multipliers[LIMITS.index("dry mass") - len(LIMITS)] < 0
        coasting = self._terms.objective[FUEL] > 0 or (dry and not self._terms.objective[ENERGY])
        if not coasting:
            return self._sharp(self._guess(attempt, 0.0))
        # The switching function's range is less the less the engine is needed.
        reach = abs(attempt.figures.costates[M]) * np.clip(attempt.figures.effort, 0.02, 0.5)
        for smoothing in reach * np.array([0.04, 0.3, 0.005, 2.0]):
            shot = self._newton(self._guess(attempt, smoothing), smoothing, 1e-4, 25)
            if shot is not None:
                return self._sharpen(shot, smoothing)
        return self._sharp(self._guess(attempt, 0.0))

    def again(self, extremal: Extremal, longest_step: float) -> Extremal | None:
        """A nearby extremal of this problem, integrated as closely as rounding allows."""
        shot = self._shoot(extremal.shot.unknowns, 0.0, longest_step)
        shot = self._newton(shot, 0.0, 1e-11, 12, longest_step)
        return None if shot is None else extremal._replace(shot=shot)

    def _sharpen(self, shot: Shot, smoothing: float) -> Extremal | None:
        ratio, earlier, tried = 0.2, None, np.inf
        while self.shots < _MOST_SHOTS and ratio < 0.9 and smoothing > 1e-9:
            if smoothing < tried / 3:
                tried = smoothing
                guess = _extrapolate(earlier, (smoothing, shot.unknowns), 0.0)
                if (found := self._sharp(self._shoot(guess, 0.0), patience=0.2)) is not None:
                    return found
            less = smoothing * ratio
            guess = _extrapolate(earlier, (smoothing, shot.unknowns), less)
            nearer = self._newton(self._shoot(guess, less), less, 1e-4, 12)
            if nearer is None:
                ratio = ratio**0.5
            else:
                earlier, shot, smoothing = (smoothing, shot.unknowns), nearer, less
                ratio = max(ratio**1.5, 0.1)
        return None

    def _sharp(self, shot: Shot | None, patience: float = 0.01) -> Extremal | None:
        shot = self._newton(shot, 0.0, 1e-7, 30, least=patience)
        return None if shot is None else Extremal(shot, self._terms, self._law(0.0))

    def _law(self, smoothing: float) -> Law:
        return Law(np.asarray(float(smoothing)), np.asarray(self._terms.objective[ENERGY] > 0))

    def _shoot(self, unknowns: np.ndarray, smoothing: float, step: float = 0.0) -> Shot | None:
        """`step` is the longest step of a close integration, or 0 for an ordinary one."""
        self.shots += 1
        tolerance = 1e-13 if step else 1e-9 if smoothing else 1e-10
        tries = 1000 + 400 * unknowns[SPAN] / TURN * (3 if step else 1)
        effort = Effort(*(np.asarray(float(x)) for x in (tolerance, step or 0.6, tries)))
        shot = self._boundary.shoot(self._terms, self._law(smoothing), effort, unknowns)
        self._report(np.inf if shot is None else shot.miss)
        return shot

    def _guess(self, attempt: Attempt, smoothing: float) -> Shot | None:
        """The shot from the direct stage's adjoint."""
        profile, figures = attempt.profile, attempt.figures
        multipliers = attempt.multipliers * figures.unit
        unknowns = np.concatenate(
            [figures.costates[:8], [1e-9, profile.place], profile.launch, multipliers]
        )
        # The mesh gives the longitude's costate only roughly, but H = 0 gives it exactly.
        if (shot := self._shoot(unknowns, smoothing)) is None:
            return None
        unknowns[L] -= shot.residuals[SPAN] / shot.jacobian[SPAN, L]
        unknowns[SPAN] = profile.span
        if (shot := self._shoot(unknowns, smoothing)) is None:
            return None
        short = (figures.final[L] - shot.flow.end[L]) / shot.flow.rates[L]
        if abs(short) < 0.01:
            return shot
        unknowns[SPAN] += short
        return self._shoot(unknowns, smoothing)

    def _newton(
        self,
        shot: Shot | None,
        smoothing: float,
        tolerance: float,
        iterations: int,
        step: float = 0.0,
        least: float = 0.01,
    ) -> Shot | None:
        """Damped by Deuflhard's test: the next correction, by the same matrix, must be shorter."""
        damping = 1.0
        for _ in range(iterations):
            if shot is None:
                return None
            scale, rows = _scales(shot)
            if np.abs(shot.residuals / rows).max() < tolerance:
                return shot
            inverse = np.linalg.pinv(shot.jacobian * scale / rows[:, None], rcond=1e-13) / rows
            change = -inverse @ shot.residuals
            size = np.linalg.norm(change)
            damping = min(1.0, 3 * damping, 0.7 / size)
            while True:
                if damping < least * min(1.0, 0.7 / size) or self.shots > _MOST_SHOTS:
                    return _if_close(shot, tolerance)
                trial = self._shoot(shot.unknowns + damping * change * scale, smoothing, step)
                after = np.inf if trial is None else np.linalg.norm(inverse @ trial.residuals)
                if after <= (1 - damping / 4) * size:
                    break
                if _if_close(shot, tolerance) is not None:
                    return shot
                damping /= 3
            shot = trial
        return None if shot is None else _if_close(shot, tolerance)


def residual(shot: Shot) -> float:
    """The largest residual, those of the costates relative to the costate."""
    return float(np.abs(shot.residuals / _scales(shot)[1]).max())


def _if_close(shot: Shot, tolerance: float) -> Shot | None:
    """The shot, if only the noise of the integration can be what keeps it from the tolerance."""
    return shot if residual(shot) < max(_MISS, 10 * tolerance) else None


def _scales(shot: Shot) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the unknowns, and of the residuals."""
    costate = np.abs(shot.unknowns[FIRST_COSTATE]).max()
    scale = np.maximum(np.abs(shot.unknowns), costate)
    scale[SPAN], scale[DEPARTURE] = 1.0, 1.0
    rows = np.ones_like(scale)
    rows[: MULTIPLIERS.start] = costate
    return scale, rows


def _extrapolate(earlier: tuple | None, latest: tuple, smoothing: float) -> np.ndarray:
    if earlier is None:
        return latest[1]
    # The unknowns change as a power of the smoothing, between the first and the second.
    share = (smoothing**1.5 - latest[0] ** 1.5) / (latest[0] ** 1.5 - earlier[0] ** 1.5)
    return latest[1] + share * (latest[1] - earlier[1])
