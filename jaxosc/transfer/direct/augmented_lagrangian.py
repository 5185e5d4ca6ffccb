"""One round of the augmented Lagrangian: rescale, minimise, update the multipliers, judge."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxosc.compiler.lanes import select
from jaxosc.numerics.minimise import minimise
from jaxosc.transfer.direct import merit
from jaxosc.transfer.direct.boundary import ENERGY, FUEL, Terms
from jaxosc.transfer.direct.iterate import (
    CONVERGED,
    FIRST_PENALTY,
    RUNNING,
    STALLED,
    UNREACHABLE,
    Attempt,
    Correction,
    Figures,
    Task,
    even_knots,
)
from jaxosc.transfer.direct.merit import Change, Scales, Trial
from jaxosc.transfer.direct.throttle import inside, square, throttle, variables

# For each level: the smoothing over the mean throttle (but 1 at first), the optimiser's steps in
# a round, and its tolerance.
_SMOOTHING = np.array([1.0, 0.4, 0.1, 0.02, 0.0])
_STEPS = np.array([40, 50, 60, 80, 80])
_TOLERANCE = np.array([3e-3, 2e-3, 1e-3, 3e-4, 1e-5])
LAST_LEVEL = len(_SMOOTHING) - 1
MOST_ROUNDS = 40
MISS = 1e-6
"""The largest residual of a descent that has converged; a slow one is allowed 100 times more."""

_PACED_ROUNDS = 7
_RELEASED_LEVEL = 2
_OWN_OPTIMIZER_STEPS = 10  # times those of L-BFGS
_LARGEST_PENALTY = 1e5


class _Pull(NamedTuple):
    """Multipliers, or residuals, of the orthonormal conditions and the scaled path margins."""

    final: Array
    path: Array

    def dot(self, other: "_Pull") -> Array:
        return jnp.sum(self.final * other.final) + jnp.sum(self.path * other.path)


def advance(task: Task, terms: Terms, attempt: Attempt) -> tuple[Attempt, Trial]:
    """The descent after one more round, and the flight that it then stands for."""
    attempt = _sharpen(terms, _remesh(attempt))
    profile, penalty = attempt.profile, attempt.penalty
    before, scales = merit.survey(task, terms, profile, attempt.paced, attempt.held)
    pull = _Pull(attempt.multipliers @ scales.unmix, attempt.path_multipliers / scales.margins)
    steps, unravel = ravel_pytree(scales.variables)
    # With this factor a variable is of the size of a throttle, whatever the number of knots.
    count = profile.count
    steps /= count**0.5
    watched = ravel_pytree(_marks(profile))[0]

    def lagrangian(point: Array) -> tuple[Array, tuple[Trial, _Pull]]:
        held = watched * (point - jax.lax.stop_gradient(point)) * _FAINT
        trial = merit.evaluate(task, terms, profile, unravel(point * steps + held))
        trial = _corrected(trial, attempt.correction)
        errors = _errors(trial, scales, pull, penalty)
        value = pull.dot(errors) + penalty / 2 * errors.dot(errors)
        cost = attempt.correction.weight * trial.cost / scales.unit
        return count * (value + cost), (trial, errors)

    tolerance = jnp.asarray(_TOLERANCE)[attempt.level] * jnp.where(attempt.paced, 3.0, 1.0)
    first_in_use = _in_use(task, before, scales)

    def flat(gradient: Array, found: tuple[Trial, _Pull]) -> Array:
        size = first_in_use + jnp.sqrt(found[1].dot(found[1]))
        return jnp.sum(gradient**2) < 3 * count * (tolerance * size) ** 2

    budget = jnp.asarray(_STEPS)[attempt.level]
    gradient, (trial, errors) = minimise(
        lagrangian,
        jnp.zeros_like(steps),
        (before, jax.tree.map(lambda x: jnp.full_like(x, jnp.nan), pull)),
        1 / (steps + 1e-100),
        flat,
        budget * (1 if task.optimizer is None else _OWN_OPTIMIZER_STEPS),
        task.optimizer,
    )

    pull = _Pull(*(a + penalty * b for a, b in zip(pull, errors, strict=True)))
    values, equal, bound = trial.conditions
    missed = jnp.where(equal, jnp.abs(values), jnp.where(bound, -values, 0.0))
    in_use = _in_use(task, trial, scales)
    open_shares, states = scales.shares * trial.flown.lit, trial.flown.states
    figures = Figures(
        cost=trial.cost + scales.unit * pull.dot(errors),
        violation=jnp.sqrt(errors.dot(errors)) / in_use,
        miss=jnp.maximum(missed.max(), -trial.margins.min()),
        stationarity=jnp.sqrt(jnp.sum(gradient**2) / (3 * count)) / in_use,
        effort=jnp.sum(open_shares * merit.throttles(trial.flown)) / (open_shares.sum() + 1e-300),
        unit=scales.unit,
        costates=unravel(gradient).nudge * scales.unit / (count * _FAINT),
        final=states[-1],
        phase=values[max(len(task.problem.target.conditions) - 1, 0)],
        eccentricity=jnp.sqrt(jnp.max(states[:, 1] ** 2 + states[:, 2] ** 2)),
    )
    after = attempt._replace(
        profile=trial.profile._replace(launch=inside(trial.profile.launch)),
        span=trial.profile.span * trial.pace,
        multipliers=pull.final @ scales.mix,
        path_multipliers=pull.path * scales.margins,
        figures=figures,
    )
    flew = jnp.isfinite(figures.cost + figures.violation + scales.mix.sum())
    return select(flew, _judge(task, attempt, after), _retreat(attempt)), trial


_FAINT = 2.0**-200  # the nudge's gradient rides along with the others, too small to count


def _marks(profile: Any) -> Change:
    return Change.none(profile)._replace(nudge=jnp.ones(10))


def _corrected(trial: Trial, correction: Correction) -> Trial:
    conditions = trial.conditions._replace(values=trial.conditions.values + correction.final)
    return trial._replace(conditions=conditions, margins=trial.margins + correction.path)


def _errors(trial: Trial, scales: Scales, pull: _Pull, penalty: Array) -> _Pull:
    """The scaled residuals. That of an inequality with room to spare just cancels its pull."""
    values, equal, bound = trial.conditions
    mixed = jnp.sum(scales.mix * jnp.where(equal | bound, values, 0.0), axis=1)
    released = -pull.final / penalty
    final = jnp.where(equal, mixed, jnp.where(bound, jnp.minimum(mixed, released), released))
    return _Pull(final, jnp.minimum(trial.margins * scales.margins, -pull.path / penalty))


def _in_use(task: Task, trial: Trial, scales: Scales) -> Array:
    """The size of the variables, by which errors in their units are judged."""
    if task.steering is not None:
        return jnp.ones(())
    return jnp.sqrt(jnp.sum(scales.shares * throttle(trial.profile.z, 1.0)[1])) + 1e-9


def _remesh(attempt: Attempt) -> Attempt:
    profile = attempt.profile
    due = jnp.abs(attempt.span - profile.span) > 1e-9 * profile.span
    due |= attempt.stretch > 0.7 * merit.room(profile)
    knots = even_knots(profile.knots[0], attempt.span, profile.count, len(profile.z))
    even = profile.on(knots, profile.count)
    remade = attempt._replace(
        profile=even._replace(z=0.98 * even.z),
        stretch=jnp.zeros(()),
        path_multipliers=jnp.zeros_like(attempt.path_multipliers),
    )
    return select(due, remade, attempt)


def _sharpen(terms: Terms, attempt: Attempt) -> Attempt:
    """On coming to a new level, take its smoothing and keep the thrust as it is."""
    profile, level = attempt.profile, attempt.level
    smoothing = jnp.asarray(_SMOOTHING)[level] * jnp.minimum(attempt.figures.effort, 1.0)
    smoothing = jnp.where((level == 0) | (terms.objective[ENERGY] > 0), 1.0, smoothing)
    u, flow = throttle(profile.z, profile.smoothing)
    # A throttle exactly at its limit feels no gradient away from it.
    u *= jnp.minimum(1.0, (1 - 1e-4) / jnp.sqrt(square(u) + 1e-300))[:, None]
    z = variables(u, smoothing)

    def price(smoothing: Array, flow: Array) -> Array:
        """The fuel that more thrust costs, averaged over the thrust in use."""
        return jnp.sum(square(u) / (smoothing + 2 * (1 - smoothing) * flow + 1e-100)) + 1e-100

    dearer = price(smoothing, throttle(z, smoothing)[1]) / price(profile.smoothing, flow)
    dearer = jnp.where(terms.objective[FUEL] > 0, dearer, 1.0)
    sharper = attempt._replace(
        profile=profile._replace(z=z, smoothing=smoothing),
        multipliers=attempt.multipliers * dearer,
        path_multipliers=attempt.path_multipliers * dearer,
    )
    return select((attempt.lingered == 0) & (smoothing != profile.smoothing), sharper, attempt)


def _judge(task: Task, before: Attempt, after: Attempt) -> Attempt:
    """Decide what the next round does, or that there is none."""
    figures, level, rounds = after.figures, after.level, after.rounds + 1
    moved = jnp.abs(after.profile.knots[0] - before.profile.knots[0])
    moved += jnp.abs(after.profile.knots[-1] - before.profile.knots[-1])
    settled = ~before.paced & (moved < 0.3 * merit.room(before.profile))
    grown = jnp.abs(jnp.log(after.span / after.profile.span))
    paced = before.paced & (rounds < _PACED_ROUNDS) & (grown * after.span > 0.3 + 0.02 * after.span)
    paced |= before.paced & (rounds < _PACED_ROUNDS) & (grown > 0.3)

    last, hit = level == LAST_LEVEL, figures.miss < MISS
    near = hit | (~last & (figures.violation < 0.02))
    ratio = figures.violation / before.figures.violation
    slow = settled & ~near & (ratio > 0.3)
    stalls = jnp.where(slow & (ratio > 0.8), after.stalls + 1, 0)
    # So near the target, a higher penalty would only slow the descent and spoil the multipliers.
    stiffen = slow & ((figures.violation > 1e-3) | (after.penalty < 2e3))
    penalty = jnp.minimum(after.penalty * jnp.where(stiffen, 4.0, 1.0), _LARGEST_PENALTY)

    onward = near & ~last & (settled | (~before.paced & (after.lingered >= 5)))
    # With the engine always on, or under a steering law, there is no corner left to sharpen.
    skip = (figures.effort > 0.99) | (task.steering is not None)
    level = jnp.where(
        onward, jnp.where(skip, jnp.maximum(level + 1, LAST_LEVEL - 1), level + 1), level
    )

    done = last & hit & ((figures.stationarity < 1e-3) | (after.lingered >= 2))
    done |= last & (figures.miss < 100 * MISS) & ((after.lingered >= 9) | (stalls >= 2))
    flat_out = (figures.effort > 0.9) & (figures.violation > 1e-3)
    given_up = (stalls >= jnp.where(flat_out & (figures.violation > 0.05), 2, 4)) | (
        rounds >= MOST_ROUNDS
    )
    far = (figures.effort > 0.7) & (figures.violation > 0.05)
    failure = jnp.where(flat_out | far, UNREACHABLE, STALLED)
    forget = before.paced & (grown > 0.2)
    return after._replace(
        paced=paced,
        held=before.held & (level < _RELEASED_LEVEL) & (stalls == 0),
        stretch=after.stretch + moved,
        multipliers=jnp.where(forget, 0.0, after.multipliers),
        penalty=jnp.where(onward, jnp.maximum(penalty / 2, FIRST_PENALTY), penalty),
        level=level,
        rounds=rounds,
        lingered=jnp.where(onward | before.paced, 0, after.lingered + 1),
        stalls=stalls,
        verdict=jnp.where(done, CONVERGED, jnp.where(given_up, failure, RUNNING)),
    )


def outdone(attempt: Attempt, best_cost: Any) -> Any:
    """Whether a descent is far dearer than one already found. Its cost only grows from here."""
    figures = attempt.figures
    return (figures.cost > best_cost + 0.3 * figures.unit) & (figures.cost < np.inf)


def _retreat(attempt: Attempt) -> Attempt:
    """After a profile that could not be flown, as when it escapes too soon, try a weaker one."""
    profile, stalls = attempt.profile, attempt.stalls + 1
    return attempt._replace(
        profile=profile._replace(z=profile.z * 0.6),
        span=profile.span * jnp.where(attempt.paced, 0.7, 1.0),
        rounds=attempt.rounds + 1,
        stalls=stalls,
        verdict=jnp.where((stalls > 6) | (attempt.rounds >= MOST_ROUNDS), STALLED, RUNNING),
        figures=attempt.figures._replace(violation=jnp.inf, miss=jnp.inf),
    )
