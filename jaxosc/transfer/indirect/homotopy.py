"""From a direct solution to an extremal, by a homotopy from a smoothed throttle to bang-bang.

This finds the switching structure by itself, from a rough solution. Where the engine is strong or
the burns are many, an error in one burn grows too fast in the next, and `switching` does better.
"""

import numpy as np

from jaxosc.transfer.direct.boundary import ENERGY, FUEL, LIMITS, Specification
from jaxosc.transfer.direct.canonical import L, M
from jaxosc.transfer.direct.iterate import Iterate
from jaxosc.transfer.indirect.newton import Newton, inverse_jacobian, unknowns_from
from jaxosc.transfer.indirect.settings import INDIRECT
from jaxosc.transfer.indirect.shooting import DEPARTURE, ShootingIterate


def is_bang_bang(spec: Specification, direct: Iterate) -> bool:
    """Whether the engine may be turned off to save propellant: that is the cost, or runs out."""
    dry = direct.multipliers[LIMITS.index("dry mass") - len(LIMITS)] < 0
    return bool(spec.objective[FUEL] > 0 or (dry and not spec.objective[ENERGY]))


def solve(newton: Newton, direct: Iterate, depth: float) -> ShootingIterate | None:
    """The extremal that a direct solution lies near, if it can be found.

    Args:
        depth: sets the first smoothing. The throttle is the direct solution's mean one where the
            switching function lies below zero by this share of the mass's costate.
    """
    if not is_bang_bang(newton.spec, direct):
        return newton.solve(_initial_guess(newton, direct, 0.0, 0.0))
    # Far from a switch the throttle is (smoothing / 2S)².
    throttle = np.clip(direct.metrics.mean_throttle, 1e-6, 0.5)
    smoothing = 2 * depth * abs(direct.metrics.costates[M]) * throttle**0.5
    guess = _initial_guess(newton, direct, smoothing, depth)
    first = newton.solve(
        guess, INDIRECT.homotopy_tolerance, INDIRECT.first_iterations, smoothing=smoothing
    )
    return None if first is None else _follow(newton, first, smoothing)


def _follow(newton: Newton, iterate: ShootingIterate, smoothing: float) -> ShootingIterate | None:
    """Predict and correct as the smoothing falls, and jump to bang-bang once that is near."""
    ratio, jumped_from = INDIRECT.first_reduction, np.inf
    (boldest, mildest), (milder, bolder) = INDIRECT.reduction_range, INDIRECT.reduction_powers
    while newton.budget > 0 and ratio < mildest and smoothing > INDIRECT.least_smoothing:
        tangent = _tangent(iterate)
        if smoothing < jumped_from / 2 and _sharpness(iterate) > INDIRECT.jump_sharpness:
            jumped_from = smoothing
            guess = newton.evaluate(iterate.unknowns - INDIRECT.jump_extrapolation * tangent)
            found = newton.solve(
                guess, iterations=INDIRECT.jump_iterations, least_damping=INDIRECT.jump_damping
            )
            if found is not None:
                return found
        less, before = smoothing * ratio, newton.budget
        guess = newton.evaluate(iterate.unknowns - (1 - ratio) * tangent, less)
        limits = INDIRECT.homotopy_tolerance, INDIRECT.step_iterations
        found = newton.solve(guess, *limits, smoothing=less, least_damping=INDIRECT.step_damping)
        if found is None:
            ratio = ratio**milder
        else:
            iterate, smoothing = found, less
            easy = before - newton.budget < INDIRECT.easy_integrations
            ratio = max(ratio**bolder if easy else ratio, boldest)
    return None


def _tangent(iterate: ShootingIterate) -> np.ndarray:
    """The derivative of an extremal's unknowns in ln(smoothing).

    It needs no integration: scaling the smoothing, the costates and the cost alike changes nothing.
    """
    scaled, by_cost = iterate.unknowns.copy(), np.zeros_like(iterate.unknowns)
    scaled[DEPARTURE], scaled[-1], by_cost[:8] = 0.0, 0.0, iterate.cost_gradient
    return scaled - inverse_jacobian(iterate) @ by_cost


def _sharpness(iterate: ShootingIterate) -> float:
    """The share of the propellant that is burnt where the switching function is positive."""
    burnt = -np.diff(iterate.steps.states[..., M], axis=1)
    switching = iterate.steps.switching[:, 1:] + iterate.steps.switching[:, :-1]
    return float(np.sum(burnt * (switching > 0)) / (burnt.sum() + 1e-300))


def _initial_guess(
    newton: Newton, direct: Iterate, smoothing: float, depth: float
) -> ShootingIterate | None:
    """The direct stage's costate, with the span corrected to end at the same longitude.

    The stronger the engine, the less error in the size of the primer vector it forgives. So with
    a smoothing that size is corrected too, to burn about the same propellant.
    """
    final, head, span = direct.metrics.final, unknowns_from(direct), direct.control.span
    size, low, high = 1 - depth * max(1 - 2 * direct.metrics.mean_throttle, 0.0), 0.0, 2.0
    iterate = None
    for _ in range(6 if smoothing else 2):
        trial = np.concatenate([size * head[:M], head[M:]])
        # The mesh gives the longitude's costate only roughly, but H = 0 gives it exactly.
        if (instant := newton.evaluate(np.append(trial, 1e-9), smoothing)) is not None:
            trial[L] -= instant.residuals[-1] / instant.jacobian[-1, L]
        if (iterate := newton.evaluate(np.append(trial, span), smoothing)) is None:
            size, high = max((low + size) / 2, size - 2 * depth), size
            continue
        burnt, short = max(1 - iterate.end[M], 1e-300), final[L] - iterate.end[L]
        excess = float(np.log(burnt / max(1 - float(final[M]), 1e-300))) if smoothing else 0.0
        if abs(excess) < INDIRECT.propellant_match and abs(short) < INDIRECT.longitude_match:
            break
        if abs(excess) < INDIRECT.span_match_from:
            span = span + short / iterate.variations[L, -1]
        if abs(excess) >= INDIRECT.propellant_match:
            low, high = (low, size) if excess > 0 else (size, high)
            size -= excess / max(-iterate.variations[M, :M] @ head[:M] / burnt, 1e-9)
            size = size if low < size < high else (low + min(high, low + 4 * depth)) / 2
    return iterate
