"""The direct stage as one pure function, for batches of problems on any device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.errors import InputError
from jaxosc.compiler.lanes import select
from jaxosc.transfer.direct import augmented_lagrangian, boundary, least_time
from jaxosc.transfer.direct.boundary import Terms
from jaxosc.transfer.direct.canonical import CanonicalModel, L, M, T
from jaxosc.transfer.direct.flight import Flown, Path
from jaxosc.transfer.direct.guess import (
    admissible,
    candidate,
    first_span,
    following,
    resting,
    scouting,
)
from jaxosc.transfer.direct.iterate import CONVERGED, RUNNING, STALLED, TURN, Attempt, Task
from jaxosc.transfer.direct.throttle import square
from jaxosc.transfer.problem import Transfer

STATUS_NAMES = ("optimal", "short_of_propellant", "too_short", "not_converged")
_MOST_SEARCHES = 24  # bounds the loop for one least time, which seldom needs over 5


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
    turns: Array
    attempt: Attempt


class _Search(NamedTuple):
    """`number` counts the candidates; it is −1 while the scout is out. `terms` are those of the
    descent in hand, and a `warm` search has one candidate."""

    asked: Terms
    warm: Array
    number: Array
    terms: Terms
    attempt: Attempt
    scout: Attempt
    best: _Best


class _Continuation(NamedTuple):
    """The state of the continuation in the duration.

    Attributes:
        search: the one to run next, for the least time or in a fixed duration.
        least: the least time that was known when the last fixed duration was chosen.
        failures: the fixed durations tried since the last gain.
        rough: the first search's transfer to the target's orbit, with the phase left free.
    """

    search: _Search
    searches: Array
    least: Array
    failures: Array
    rough: Attempt
    best: _Best


def optimise(
    problem: Transfer, *, knots: int = 64, candidates: int = 3, guess: Guess | None = None
) -> Outcome:
    """Solve one prepared problem. It runs under `jit` and `vmap`, and never raises there.

    Args:
        knots: the number of intervals of the thrust profile.
        candidates: the number of revolution counts to try, around the likeliest.
        guess: where to start. Then only its own revolution count is tried, unless a least time
            can be shortened.
    """
    if problem.timing == "free" and problem.objective != "time":
        raise InputError("The duration is open, but a batch needs a limit: give one, or a range.")
    if problem.shortest_burn is not None:
        raise InputError("A batch cannot keep to a shortest_burn. Leave it out, or use solve.")
    model, terms = CanonicalModel.of(problem), Terms.of(problem)
    task = Task(problem, model)
    terms = jax.tree.map(jnp.asarray, terms)
    start = boundary.departure(problem, model, jnp.zeros(()), jnp.zeros(3))
    first = start[L]
    profile = resting(model, first, first_span(start, model, terms), knots, None)
    warm = jnp.array(False)
    if guess is not None:
        angles, stw = jnp.asarray(guess.angles), jnp.asarray(guess.stw)
        warm = jnp.isfinite(angles.sum() + stw.sum()) & (angles[-1] > 0)
        profile = select(warm, following(model, first, angles, stw, knots), profile)

    search = _begin(terms, Attempt.begin(problem, profile, profile.span, True), warm)
    if problem.objective == "time":
        return _outcome(problem, model, _least_time(task, search, candidates))
    return _outcome(problem, model, _finish(task, search, candidates).best)


def _begin(terms: Terms, scout: Attempt, warm: Any) -> _Search:
    knots = len(scout.profile.z)
    nothing = Flown(
        *(jnp.full(shape, jnp.nan) for shape in ((knots + 1, 8), (knots, 3), knots, knots))
    )
    inf = jnp.array(jnp.inf)
    best = _Best(jnp.array(STALLED), inf, inf, nothing, terms.turns, scout)
    return _Search(
        terms, jnp.asarray(warm), jnp.array(-1), scouting(terms, False), scout, scout, best
    )


def _finish(task: Task, search: _Search, candidates: int) -> _Search:
    """The search over revolution counts, run to its end."""
    problem, terms, warm = task.problem, search.asked, search.warm

    def advance(search: _Search) -> _Search:
        attempt, trial = augmented_lagrangian.advance(task, search.terms, search.attempt)
        scouting, best, figures = search.number < 0, search.best, attempt.figures
        least = jnp.where(best.verdict == CONVERGED, best.cost, jnp.inf)
        beaten = augmented_lagrangian.outdone(attempt, least) | (
            (attempt.level > 0) & (figures.cost > least)
        )
        over = (attempt.verdict != RUNNING) | jnp.where(scouting, warm | ~attempt.paced, beaten)
        found = _Best(
            attempt.verdict, figures.cost, figures.miss, trial.flown, search.terms.turns, attempt
        )
        kept = attempt._replace(span=jnp.where(warm, attempt.profile.span, attempt.span))
        scout, number = select(scouting, kept, search.scout), search.number + 1
        # Offsets run 0, 1, −1, 2, …; one out of range gives way to the next on the far side.
        offset = (number + 1) // 2 * (1 - 2 * ((number + 1) % 2))
        allowed = admissible(problem, *candidate(problem, terms, scout, offset))
        offset = jnp.where(allowed, offset, -jnp.sign(offset) * (candidates // 2) - offset)
        next_terms, fresh = candidate(
            problem, terms, scout, jnp.where(number == 0, ~allowed, offset)
        )
        # With nothing left in range, the search ends.
        number = jnp.where(admissible(problem, next_terms, fresh), number, candidates)
        best = select(~scouting & _improves(found, best), found, best)
        onward = _Search(terms, warm, number, next_terms, fresh, scout, best)
        return select(over, onward, search._replace(attempt=attempt))

    return jax.lax.while_loop(lambda s: s.number < jnp.where(warm, 1, candidates), advance, search)


def _least_time(task: Task, first: _Search, candidates: int) -> _Best:
    """The first search, then the continuation that `durations` describes. One loop holds them all,
    so that the descent is compiled once."""
    problem, model, terms = task.problem, task.model, first.asked
    knots, start = len(first.scout.profile.z), first.scout.profile.knots[0]

    def advance(state: _Continuation) -> _Continuation:
        search, opening = _finish(task, state.search, candidates), state.searches == 0
        found, timed = search.best, search.asked.timed
        final, rough = found.flown.states[-1], select(opening, search.scout, state.rough)
        usable = timed & (found.verdict == CONVERGED) & (final[M] * model.mass > terms.lightest)
        found = found._replace(cost=jnp.where(timed, final[T], found.cost))
        best = select((usable | ~timed) & _improves(found, state.best), found, state.best)
        descent = _begin(terms, least_time.least_time_start(problem, found.attempt), True)
        descent = descent._replace(number=jnp.array(0), terms=terms._replace(turns=found.turns))

        reached = best.verdict == CONVERGED
        least = jnp.where(reached, best.cost, jnp.inf)
        failures = jnp.where(
            opening | (least < least_time.GAIN * state.least), 0, state.failures + 1
        )
        known = select(reached, best.attempt, rough)
        time = known.figures.final[T]
        seconds = least_time.to_try(problem, model, terms, time, reached, failures)
        span = known.span * seconds / (time * model.time)
        scout = Attempt.begin(problem, resting(model, start, span, knots, None), span, True)
        probe = _begin(least_time.fixed(model, terms, seconds), scout, False)
        probe = probe._replace(number=jnp.where(span > 0, -1, candidates))  # NaN ends the search

        onward = _Continuation(probe, state.searches + 1, least, failures, rough, best)
        descending = state._replace(search=descent, searches=onward.searches, best=best)
        return select(usable, descending, onward)

    def going(state: _Continuation) -> Array:
        return (state.search.number < candidates) & (state.searches < _MOST_SEARCHES)

    none, inf = jnp.array(0), jnp.array(jnp.inf)
    state = _Continuation(first, none, inf, none, first.scout, first.best)
    return jax.lax.while_loop(going, advance, state).best


def _improves(found: _Best, best: _Best) -> Array:
    reached, had = found.verdict == CONVERGED, best.verdict == CONVERGED
    return jnp.where(had, reached & (found.cost < best.cost), reached | (found.miss < best.miss))


def _outcome(problem: Transfer, model: CanonicalModel, best: _Best) -> Outcome:
    path, states = best.flown.path(model), best.flown.states
    final_mass, angles = path.mass[-1], states[:, L] - states[0, L]
    short = final_mass < problem.engine.dry_mass - 1e-6 * problem.mass
    status = jnp.where(
        best.verdict == CONVERGED, short * 1, jnp.where(best.verdict == STALLED, 3, 2)
    )
    pushes = jnp.sqrt(square(best.flown.thrust)) * best.flown.lit * jnp.diff(states[:, T])
    delta_v = jnp.sum(2 * pushes / (states[1:, M] + states[:-1, M])) * model.speed
    padded = jnp.concatenate([path.thrust[:1], path.thrust, path.thrust[-1:]])
    guess = Guess(angles, (padded[1:] + padded[:-1]) / 2, path.times[-1])
    figures = final_mass, problem.mass - final_mass, path.times[-1], angles[-1] / TURN, delta_v
    return Outcome(status, *figures, best.miss, path, guess)
