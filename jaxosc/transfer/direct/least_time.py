"""Continuation in the duration, which checks a least time and finds an earlier one.

A descent on the time is reliable only from a transfer that already meets the target: from too
short a one its multipliers run away, and a whole window of arrival is lost. The least fuel in a
fixed time has no such fault. So that problem is solved just below the least time found, and any
transfer that it gives starts a new descent on the time, until there is no more gain.

The functions take NumPy or JAX arrays. Times are in the optimiser's unit, unless called seconds.
"""

from typing import Any

import numpy as np

from jaxosc.transfer.direct.boundary import FUEL, LIGHTEST, Terms
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.direct.iterate import FIRST_PENALTY, TURN, Attempt
from jaxosc.transfer.problem import Transfer

GAIN = 0.995
"""A least time below this share of the last one is a new optimum, not the same one again."""

# Shares of the least time; NaN ends the list. A spacecraft that meets a moving target early can
# coast with it, so the first tests every earlier window. The second is a fallback for a search that
# misses one, and for a fixed state.
_SHARES = np.array([0.99, 0.75, np.nan, np.nan, np.nan])
# Times added for phasing, while no transfer has been found.
_WAITS = TURN * np.array([0.5, 1.5, 4.0, 10.0, np.nan])
_LEVEL = 2  # of smoothing, at which the descent on the time begins
_PENALTY = 10 * FIRST_PENALTY  # keeps that descent near the target


def to_try(
    problem: Transfer, model: CanonicalModel, terms: Terms, time: Any, reached: Any, failures: Any
) -> Any:
    """The next fixed duration in seconds, or NaN if the search is over.

    Args:
        time: the least time found if the target was `reached`, or else a rough time to its orbit.
        failures: how many durations have been tried since the last gain.
    """
    xp, target, seconds = terms.objective.__array_namespace__(), problem.target, time * model.time
    below = xp.asarray(_SHARES) * seconds
    above = xp.maximum(seconds, terms.shortest) + xp.asarray(_WAITS) * model.time
    ladder = xp.clip(xp.where(reached, below, above), terms.shortest, terms.longest)
    repeated = (failures > 0) & (ladder[failures] == ladder[failures - 1])
    useful = xp.where(
        reached,
        (GAIN * seconds > terms.shortest) & (target.has_phase | (failures == 0)),
        target.has_phase and target.moves,
    )
    return xp.where(useful & ~repeated, ladder[failures], np.nan)


def fixed(model: CanonicalModel, terms: Terms, seconds: Any) -> Terms:
    """The terms of the least fuel in a given time, whatever there is in the tank."""
    xp = terms.objective.__array_namespace__()
    seconds, lightest = xp.asarray(seconds), xp.asarray(LIGHTEST * model.mass)
    return terms._replace(
        objective=xp.eye(4)[FUEL], shortest=seconds, longest=seconds, lightest=lightest
    )


def least_time_start(problem: Transfer, attempt: Attempt) -> Attempt:
    """The start of a descent on the time, from a transfer that meets the target."""
    return Attempt.begin(problem, attempt.profile, attempt.span, False)._replace(
        level=np.array(_LEVEL),
        penalty=np.array(_PENALTY),
        figures=attempt.figures._replace(violation=np.array(np.inf)),
    )
