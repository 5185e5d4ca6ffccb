"""From a direct solution to an extremal, by a smoothed throttle that is sharpened step by step.

This finds the burns by itself, from a rough solution. Where the engine is strong or the burns are
many, an error in one burn grows too fast in the next, and `schedule` does better.
"""

from typing import NamedTuple

import numpy as np

from jaxosc.transfer.direct.boundary import ENERGY, FUEL, LIMITS, Terms
from jaxosc.transfer.direct.canonical import L, M, T
from jaxosc.transfer.direct.iterate import Attempt
from jaxosc.transfer.direct.pieces import Pieces
from jaxosc.transfer.indirect.boundary import Shot
from jaxosc.transfer.indirect.newton import Newton, along_smoothing

TOLERANCE = 1e-7
"""The largest residual of an extremal, until it is integrated more closely for its table."""

_ROUGH = 1e-4


class Extremal(NamedTuple):
    """A solution of Pontryagin's conditions."""

    shot: Shot
    terms: Terms

    @property
    def pieces(self) -> Pieces:
        steps = self.shot.steps
        return Pieces.of(steps.states[..., T], steps.thrust, steps.states[..., L], steps.on)

    @property
    def cost(self) -> float:
        energy = self.pieces.energy() if self.terms.objective[ENERGY] else 0.0
        return float(self.shot.cost + energy)


def switches(terms: Terms, attempt: Attempt) -> bool:
    """Whether propellant has a price, so that the engine may be turned off to save it."""
    dry = attempt.multipliers[LIMITS.index("dry mass") - len(LIMITS)] < 0
    return bool(terms.objective[FUEL] > 0 or (dry and not terms.objective[ENERGY]))


def adjoint(attempt: Attempt) -> np.ndarray:
    """The unknowns, but for the lengths of the arcs, as the direct stage's adjoint gives them."""
    profile, figures = attempt.profile, attempt.figures
    multipliers = attempt.multipliers * figures.unit
    return np.concatenate([figures.costates[:8], [profile.place], profile.launch, multipliers])


def polish(newton: Newton, attempt: Attempt, depth: float = 0.015) -> Extremal | None:
    """The extremal that a direct solution lies near, if it can be found.

    Args:
        depth: the first smoothing, as the share of the mass's costate by which the switching
            function lies below zero where the throttle is the mean one.
    """
    figures = attempt.figures
    if not switches(newton.terms, attempt):
        shot = newton.solve(_guess(newton, attempt, 0.0, 0.0), TOLERANCE, 30)
    else:
        # Far from a switch the throttle is (smoothing / 2S)².
        smoothing = 2 * depth * abs(figures.costates[M]) * np.clip(figures.effort, 1e-6, 0.5) ** 0.5
        shot = _guess(newton, attempt, smoothing, depth)
        shot = _sharpen(newton, newton.solve(shot, _ROUGH, 12, smoothing=smoothing), smoothing)
    return None if shot is None else Extremal(shot, newton.terms)


def _sharpen(newton: Newton, shot: Shot | None, smoothing: float) -> Shot | None:
    """Follow the extremal as the smoothing falls, and jump to none once that is near."""
    ratio, tried = 0.3, np.inf
    while shot is not None and newton.flights > 0 and ratio < 0.9 and smoothing > 1e-7:
        slope = along_smoothing(shot)
        if smoothing < tried / 2 and _sharpness(shot) > 0.75:
            tried = smoothing
            found = newton.solve(
                newton.shoot(shot.unknowns - 0.7 * slope), TOLERANCE, 20, least=0.1
            )
            if found is not None:
                return found
        less, before = smoothing * ratio, newton.flights
        guess = newton.shoot(shot.unknowns - (1 - ratio) * slope, less)
        nearer = newton.solve(guess, _ROUGH, 10, smoothing=less, least=0.05)
        if nearer is None:
            ratio = ratio**0.4
        else:
            shot, smoothing = nearer, less
            ratio = max(ratio ** (1.6 if before - newton.flights < 5 else 1.0), 0.1)
    return None


def _sharpness(shot: Shot) -> float:
    """The share of the propellant that is burnt where the switching function is positive."""
    burnt = -np.diff(shot.steps.states[..., M], axis=1)
    switching = shot.steps.switching[:, 1:] + shot.steps.switching[:, :-1]
    return float(np.sum(burnt * (switching > 0)) / (burnt.sum() + 1e-300))


def _guess(newton: Newton, attempt: Attempt, smoothing: float, depth: float) -> Shot | None:
    """The shot from the direct stage's adjoint.

    The stronger the engine, the less error in the size of the primer vector it forgives. So with
    a smoothing that size is found anew, as the one that burns the same propellant.
    """
    figures, head, span = attempt.figures, adjoint(attempt), attempt.profile.span
    size, low, high = 1 - depth * max(1 - 2 * figures.effort, 0.0), 0.0, 2.0
    shot = None
    for _ in range(6 if smoothing else 2):
        trial = np.concatenate([size * head[:M], head[M:]])
        # The mesh gives the longitude's costate only roughly, but H = 0 gives it exactly.
        if (instant := newton.shoot(np.append(trial, 1e-9), smoothing)) is not None:
            trial[L] -= instant.residuals[-1] / instant.jacobian[-1, L]
        if (shot := newton.shoot(np.append(trial, span), smoothing)) is None:
            size, high = max((low + size) / 2, size - 2 * depth), size
            continue
        burnt, short = max(1 - shot.end[M], 1e-300), figures.final[L] - shot.end[L]
        excess = np.log(burnt / max(1 - figures.final[M], 1e-300)) if smoothing else 0.0
        if abs(excess) < 0.1 and abs(short) < 0.01:
            break
        if abs(excess) < 0.5:
            span = span + short / shot.variations[L, -1]
        if abs(excess) >= 0.1:
            low, high = (low, size) if excess > 0 else (size, high)
            size -= excess / max(-shot.variations[M, :M] @ head[:M] / burnt, 1e-9)
            size = size if low < size < high else (low + min(high, low + 4 * depth)) / 2
    return shot
