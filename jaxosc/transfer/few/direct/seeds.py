"""Where descents begin: first a scout that finds about how many revolutions to fly, then
candidates around that number. The functions after `first_span` take NumPy or JAX arrays."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxosc.transfer.few.direct.attempt import TURN, Attempt, Profile, even_knots
from jaxosc.transfer.few.ends import FUEL, OTHER, TIME, Terms
from jaxosc.transfer.few.physics import Physics
from jaxosc.transfer.few.throttle import variables
from jaxosc.transfer.problem import Transfer

_STIR = 0.01  # the first throttle, at most
_FREE_SPACING = 2.0  # radians between the candidates for an arrival that may be anywhere


def first_span(problem: Transfer, physics: Physics, terms: Terms) -> Any:
    """A rough longitude to cover: that of a coast on the start orbit, or one turn."""
    _, f, g, _, _, longitude = problem.start.equinoctial()
    e = jnp.hypot(f, g)
    coast = terms.longest / physics.time * jnp.maximum(1 - e * e, 0.02) ** 1.5
    span = jnp.where(terms.objective[TIME] > 0, jnp.minimum(coast, TURN), coast)
    nu = jnp.arctan2(f * jnp.sin(longitude) - g * jnp.cos(longitude), _e_cos(f, g, longitude))
    asymptote = jnp.arccos(-1 / jnp.maximum(e, 1.0))
    return jnp.where(e < 0.99, span, (asymptote - nu) / 2)


def _e_cos(f: Any, g: Any, longitude: Any) -> Any:
    return f * jnp.cos(longitude) + g * jnp.sin(longitude)


def resting(physics: Physics, first: Any, span: Any, intervals: int, steering: Any) -> Profile:
    """All but no thrust. The little there is tilts a flat orbit and stretches a round one, so
    that targets on e and i, whose gradients vanish there, have a direction to go in."""
    knots = even_knots(first, span, intervals)
    xp = knots.__array_namespace__()
    impulse = physics.engine.thrust / physics.newtons * span
    size = _STIR / xp.maximum(impulse, 1.0)
    angle = knots[1:] - knots[0]
    z = size * xp.stack([xp.sin(angle), xp.cos(angle), xp.cos(angle)], axis=-1)
    mask, count = -np.ones(intervals), np.array(intervals)
    return Profile(knots, z, np.ones(()), np.zeros(()), np.zeros(3), steering, mask, count)


def following(physics: Physics, first: Any, angles: Any, stw: Any, intervals: int) -> Profile:
    """The profile of a thrust `stw` in newtons, given at `angles` of longitude past departure."""
    profile = resting(physics, first, angles[-1], intervals, None)
    xp = profile.knots.__array_namespace__()
    within = even_knots(0.0, angles[-1], 4 * intervals)
    within = (within[1:] + within[:-1]) / 2
    u = xp.stack([xp.interp(within, angles, stw[:, i]) for i in range(3)], axis=-1)
    u = u.reshape(intervals, 4, 3).mean(axis=1) / (physics.engine.thrust * physics.engine.duty)
    return profile._replace(z=0.9 * variables(u, 1.0) + 0.1 * profile.z)


def scouting(terms: Terms, own_cost: bool) -> Terms:
    """The scout may arrive anywhere on the target's orbit, and takes all the time there is."""
    xp = terms.objective.__array_namespace__()
    hurried = terms.objective[TIME] > 0
    fuel = own_cost & (terms.objective[OTHER] > 0)
    return terms._replace(
        objective=xp.where(fuel, np.eye(4)[FUEL], terms.objective),
        shortest=xp.where(hurried, terms.shortest, terms.longest),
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
        span = scout.span + offset * xp.minimum(_FREE_SPACING, scout.span / 4)
        return terms, Attempt.begin(problem, scout.profile, xp.clip(span, lowest, highest), False)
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
