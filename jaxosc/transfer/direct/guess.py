"""Where descents begin: first a scout that finds about how many revolutions to fly, then
candidates around that number. The functions take NumPy or JAX arrays."""

from typing import Any

import numpy as np

from jaxosc.transfer.direct.boundary import FUEL, OTHER, TIME, Terms
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.direct.iterate import TURN, Attempt, Profile, even_knots
from jaxosc.transfer.direct.throttle import variables
from jaxosc.transfer.problem import Transfer

_STIR = 0.01  # the first throttle, at most
PLACES_IN_A_TURN = 4
"""The candidates in a revolution, for an arrival that may be anywhere."""


def first_span(start: Any, model: CanonicalModel, terms: Terms) -> Any:
    """A rough longitude to cover from the state `start`: that of a coast, or one turn."""
    xp, (_, f, g, _, _, longitude, _, _) = start.__array_namespace__(), start
    e, sine, cosine = xp.hypot(f, g), xp.sin(longitude), xp.cos(longitude)
    coast = terms.longest / model.time * xp.maximum(1 - e * e, 0.02) ** 1.5
    span = xp.where(terms.objective[TIME] > 0, xp.minimum(coast, TURN), coast)
    nu = xp.arctan2(f * sine - g * cosine, f * cosine + g * sine)
    asymptote = xp.arccos(-1 / xp.maximum(e, 1.0))
    return xp.where(e < 0.99, span, (asymptote - nu) / 2)


def resting(model: CanonicalModel, first: Any, span: Any, intervals: int, steering: Any) -> Profile:
    """All but no thrust. The little there is tilts a flat orbit and stretches a round one, so
    that targets on e and i, whose gradients vanish there, have a direction to go in."""
    knots = even_knots(first, span, intervals)
    xp = knots.__array_namespace__()
    impulse = model.engine.thrust / model.newtons * span
    size = _STIR / xp.maximum(impulse, 1.0)
    angle = knots[1:] - knots[0]
    z = size * xp.stack([xp.sin(angle), xp.cos(angle), xp.cos(angle)], axis=-1)
    mask, count = -np.ones(intervals), np.array(intervals)
    return Profile(knots, z, np.ones(()), np.zeros(()), np.zeros(3), steering, mask, count)


def following(model: CanonicalModel, first: Any, angles: Any, stw: Any, intervals: int) -> Profile:
    """The profile of a thrust `stw` in newtons, given at `angles` of longitude past departure."""
    profile = resting(model, first, angles[-1], intervals, None)
    xp = profile.knots.__array_namespace__()
    within = even_knots(0.0, angles[-1], 4 * intervals)
    within = (within[1:] + within[:-1]) / 2
    u = xp.stack([xp.interp(within, angles, stw[:, i]) for i in range(3)], axis=-1)
    u = u.reshape(intervals, 4, 3).mean(axis=1) / (model.engine.thrust * model.engine.duty)
    return profile._replace(z=0.9 * variables(u, 1.0) + 0.1 * profile.z)


def scouting(terms: Terms, own_cost: bool) -> Terms:
    """The scout may arrive anywhere on the target's orbit, and takes all the time there is."""
    xp = terms.objective.__array_namespace__()
    least_time = terms.objective[TIME] > 0
    fuel = own_cost & (terms.objective[OTHER] > 0)
    return terms._replace(
        objective=xp.where(fuel, np.eye(4)[FUEL], terms.objective),
        shortest=xp.where(least_time, terms.shortest, terms.longest),
        phased=np.zeros((), bool),
    )


def candidate(
    problem: Transfer, terms: Terms, scout: Attempt, offset: Any
) -> tuple[Terms, Attempt]:
    """The descent that arrives `offset` places later than the one nearest to the scout's.

    If the target has a phase the places are whole revolutions apart.
    """
    xp = scout.profile.knots.__array_namespace__()
    lowest, highest = terms.spans
    if not problem.target.has_phase:
        span = scout.span + offset * xp.minimum(TURN / PLACES_IN_A_TURN, scout.span / 4)
        # The least fuel may lie where the smoothed cost of the first rounds has no minimum.
        held = (terms.objective[FUEL] > 0) & (offset != 0)
        span = xp.clip(span, lowest, highest)
        return terms, Attempt.begin(problem, scout.profile, span, False, held)
    # `meeting` is the span that arrives in phase with no whole turns.
    meeting = scout.profile.span - scout.figures.phase
    fewest = xp.ceil((lowest + 1e-3 - meeting) / TURN)
    nearest = xp.round((scout.span - meeting) / TURN)
    turns = xp.clip(nearest, fewest, xp.maximum(xp.floor((highest - meeting) / TURN), fewest))
    turns = turns + offset
    chasing = problem.target.moves & ~terms.timed
    span = meeting + TURN * turns
    attempt = Attempt.begin(problem, scout.profile, span, chasing & (span > 2 * TURN))
    return terms._replace(turns=xp.asarray(turns)), attempt


def admissible(problem: Transfer, terms: Terms, attempt: Attempt) -> Any:
    """Whether a candidate lies within the range of revolutions, or could move into it."""
    within = (attempt.span >= terms.spans[0]) & (attempt.span <= terms.spans[1])
    return (attempt.span > 1e-3) & (within | (problem.target.moves & ~terms.timed))
