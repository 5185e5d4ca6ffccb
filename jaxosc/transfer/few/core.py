"""The direct stage as one pure function, for batches of problems on any device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.errors import InputError
from jaxosc.base.lanes import select
from jaxosc.transfer.few import ends
from jaxosc.transfer.few.direct import rounds, seeds
from jaxosc.transfer.few.direct.attempt import CONVERGED, RUNNING, STALLED, TURN, Attempt, Task
from jaxosc.transfer.few.direct.flight import Flown, Path
from jaxosc.transfer.few.ends import Terms
from jaxosc.transfer.few.physics import L, M, Physics, T
from jaxosc.transfer.few.throttle import square
from jaxosc.transfer.problem import Transfer

STATUS_NAMES = ("optimal", "short_of_propellant", "too_short", "not_converged")


class Guess(NamedTuple):
    """A thrust history to start from. One of NaN stands for none.

    Attributes:
        angles: true longitudes, counted from the problem's own departure; the last is the arrival,
            which need only be within half a turn of the right one.
        stw: the thrust there, in newtons.
        duration: seconds.
    """

    angles: Float[Array | np.ndarray, " rows"]
    stw: Float[Array | np.ndarray, "rows 3"]
    duration: Any

    @staticmethod
    def none(knots: int) -> "Guess":
        """No guess, in the shape of an `Outcome`'s, so that both take the same program."""
        rows = knots + 1
        return Guess(np.full(rows, np.nan), np.full((rows, 3), np.nan), np.array(np.nan))


class Outcome(NamedTuple):
    """The best transfer found, or the closest approach. Units are km, s and kg.

    Attributes:
        status: an index into `STATUS_NAMES`. "too_short" means out of reach at full thrust; with
            "short_of_propellant", `propellant` is what the transfer would take.
        miss: the largest dimensionless residual of the target and the limits.
        guess: for a neighbouring problem to start from.
    """

    status: Array
    final_mass: Array
    propellant: Array
    duration: Array
    revolutions: Array
    delta_v: Array
    miss: Array
    path: Path
    guess: Guess


class _Best(NamedTuple):
    verdict: Array
    cost: Array
    miss: Array
    flown: Flown


class _Search(NamedTuple):
    """`number` counts the candidates; it is −1 while the scout is out."""

    number: Array
    terms: Terms
    attempt: Attempt
    scout: Attempt
    best: _Best


def optimise(
    problem: Transfer, *, knots: int = 64, candidates: int = 3, guess: Guess | None = None
) -> Outcome:
    """Solve one prepared problem. It runs under `jit` and `vmap`, and never raises there.

    Args:
        knots: the number of intervals of the thrust profile.
        candidates: the number of revolution counts to try, around the likeliest.
        guess: where to start. Then only its own revolution count is tried.
    """
    if problem.timing == "free" and problem.objective != "time":
        raise InputError("The duration is open, but a batch needs a limit: give one, or a range.")
    if problem.shortest_burn is not None:
        raise InputError("A batch cannot keep to a shortest_burn. Leave it out, or use solve.")
    physics, terms = Physics.of(problem), Terms.of(problem)
    task = Task(problem, physics)
    terms = jax.tree.map(jnp.asarray, terms)
    start = ends.departure(problem, physics, jnp.zeros(()), jnp.zeros(3))
    first = start[L]
    profile = seeds.resting(physics, first, seeds.first_span(start, physics, terms), knots, None)
    warm = jnp.array(False)
    if guess is not None:
        angles, stw = jnp.asarray(guess.angles), jnp.asarray(guess.stw)
        warm = jnp.isfinite(angles.sum() + stw.sum()) & (angles[-1] > 0)
        profile = select(warm, seeds.following(physics, first, angles, stw, knots), profile)

    def advance(search: _Search) -> _Search:
        attempt, trial = rounds.advance(task, search.terms, search.attempt)
        scouting, best, figures = search.number < 0, search.best, attempt.figures
        least = jnp.where(best.verdict == CONVERGED, best.cost, jnp.inf)
        beaten = rounds.outdone(attempt, least) | ((attempt.level > 0) & (figures.cost > least))
        over = (attempt.verdict != RUNNING) | jnp.where(scouting, warm | ~attempt.paced, beaten)
        found = _Best(attempt.verdict, figures.cost, figures.miss, trial.flown)
        kept = attempt._replace(span=jnp.where(warm, attempt.profile.span, attempt.span))
        scout, number = select(scouting, kept, search.scout), search.number + 1
        # Offsets run 0, 1, −1, 2, …; one out of range gives way to the next on the far side.
        offset = (number + 1) // 2 * (1 - 2 * ((number + 1) % 2))
        allowed = seeds.admissible(problem, *seeds.candidate(problem, terms, scout, offset))
        offset = jnp.where(allowed, offset, -jnp.sign(offset) * (candidates // 2) - offset)
        next_terms, fresh = seeds.candidate(
            problem, terms, scout, jnp.where(number == 0, ~allowed, offset)
        )
        # With nothing left in range, the search ends.
        number = jnp.where(seeds.admissible(problem, next_terms, fresh), number, candidates)
        best = select(~scouting & _improves(found, best), found, best)
        onward = _Search(number, next_terms, fresh, scout, best)
        return select(over, onward, search._replace(attempt=attempt))

    scout = Attempt.begin(problem, profile, profile.span, True)
    nothing = Flown(
        *(jnp.full(shape, jnp.nan) for shape in ((knots + 1, 8), (knots, 3), knots, knots))
    )
    best = _Best(jnp.array(STALLED), jnp.array(jnp.inf), jnp.array(jnp.inf), nothing)
    search = _Search(jnp.array(-1), seeds.scouting(terms, False), scout, scout, best)
    search = jax.lax.while_loop(
        lambda s: s.number < jnp.where(warm, 1, candidates), advance, search
    )
    return _outcome(problem, physics, search.best)


def _improves(found: _Best, best: _Best) -> Array:
    reached, had = found.verdict == CONVERGED, best.verdict == CONVERGED
    return jnp.where(had, reached & (found.cost < best.cost), reached | (found.miss < best.miss))


def _outcome(problem: Transfer, physics: Physics, best: _Best) -> Outcome:
    path, states = best.flown.path(physics), best.flown.states
    final_mass, angles = path.mass[-1], states[:, L] - states[0, L]
    short = final_mass < problem.engine.dry_mass - 1e-6 * problem.mass
    status = jnp.where(
        best.verdict == CONVERGED, short * 1, jnp.where(best.verdict == STALLED, 3, 2)
    )
    pushes = jnp.sqrt(square(best.flown.thrust)) * best.flown.lit * jnp.diff(states[:, T])
    delta_v = jnp.sum(2 * pushes / (states[1:, M] + states[:-1, M])) * physics.speed
    padded = jnp.concatenate([path.thrust[:1], path.thrust, path.thrust[-1:]])
    guess = Guess(angles, (padded[1:] + padded[:-1]) / 2, path.times[-1])
    figures = final_mass, problem.mass - final_mass, path.times[-1], angles[-1] / TURN, delta_v
    return Outcome(status, *figures, best.miss, path, guess)
