"""One iteration of the propagator's loop: choose a length, try it, cut it at events, test it."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxosc.base.module import changed
from jaxosc.base.smooth import stop_gradient
from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import select
from jaxosc.compiler.once import once
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.dynamics.status import NEEDS_SECOND_PASS, RUNNING, Status
from jaxosc.numerics.predictor import Predictor
from jaxosc.propagation.breakpoints import (
    EMPTY,
    END,
    IMPULSE,
    KNOT,
    apply_impulse,
    next_breakpoints,
)
from jaxosc.propagation.event_functions import EventFunctions
from jaxosc.propagation.event_location import StepEnd, locate_end, steady_delta_v, take_samples
from jaxosc.propagation.problem import Point, Progress
from jaxosc.propagation.step_control import StepController, error_test
from jaxosc.propagation.trial_step import TrialStep, decay_needed, try_step

_PER_NODE = 0.35  # rad of a step; it keeps the nodes as close as `Formulation.proximity` needs


def advance(
    functions: EventFunctions,
    solver: diffrax.AbstractSolver,
    point: Point,
    discrete: tuple[Progress, StepController],
    predictor: Predictor,
) -> tuple[Point, tuple[Progress, StepController], Predictor, Scalar, PyTree]:
    """The `step` of `run_loop`: the new state, whether it is accepted, and its samples."""
    problem, formulation = functions.problem, functions.formulation
    progress, controller = discrete
    running, independent = progress.status == RUNNING, formulation.independent
    spacecraft, kink_at = _frozen_spacecraft(functions, point, progress)
    breakpoints = next_breakpoints(problem, point, progress, kink_at)

    # Choose the length. A breakpoint in `s` itself is hit exactly, with no root to find, unless
    # there are edges: one at the same place must come first.
    in_s = None if functions.edges else breakpoints.pop(independent, None)
    here: tuple[Spacecraft, Scalar, PyTree] = stop_gradient(
        (spacecraft, point.s, point.variables.orbit)
    )
    decay = jax.lax.stop_gradient(decay_needed(solver, problem.tolerance))
    max_step = jax.lax.stop_gradient(formulation.max_step(*here, problem.direction, decay))
    if problem.few_nodes and formulation.period:
        max_step = jnp.minimum(max_step, _PER_NODE * problem.few_nodes)
    size = controller.size(formulation, here, breakpoints, max_step)
    if formulation.period and problem.profile is None:
        aligning = stop_gradient(formulation.aligning_step(*here[1:], problem.direction, decay))
        size = jnp.where(
            controller.allowed >= formulation.period, jnp.minimum(size, aligning), size
        )
    length, hits_in_s = problem.direction * size, jnp.asarray(False)
    if in_s is not None:
        left = in_s.value - point.s
        hits_in_s = problem.direction * left <= size
        length = jnp.where(hits_in_s, jnp.where(problem.direction * left < 0, 0.0, left), length)
    length = once(jnp.where(running, length, 0.0))
    periodic = jnp.abs(length) == formulation.period if formulation.period else jnp.asarray(False)

    # Try it, and cut it at the first breakpoint or event.
    guess, searched = predictor.guess(periodic), functions.always_searched
    trial = try_step(problem, formulation, solver, spacecraft, point, length, guess, searched)
    if functions.edges:
        trial = trial._replace(extent=controller.extent(solver, trial.order))
    usable = running & jnp.isfinite(trial.error)
    end = locate_end(trial, functions, progress, breakpoints, max_step, usable)
    cut = jnp.stack([end.crossing.crossed.any(), *end.reached.values()]).any()
    reached = dict(end.reached)
    if in_s is not None:
        breakpoints[independent], reached[independent] = in_s, hits_in_s & ~cut

    def ends_on(kind: int) -> Scalar:
        return jnp.stack([reached[k] & (x.kind == kind) for k, x in breakpoints.items()]).any()

    new_point, advanced = _if_accepted(trial, functions, progress, end, ends_on)
    advanced = advanced._replace(
        reached_duration=reached["time"] & (breakpoints["time"].kind == END)
    )
    is_last = advanced.status >= 0  # a `Status`, and not one of the internal codes

    # Accept or reject it.
    edge, on_edge = None, jnp.zeros(2, bool)
    if functions.edges:
        located = cut & (end.crossing.exact | ~end.crossing.crossed.any())
        crossed = functions.any_edge(end.crossing.anywhere)
        edge = controller.approach(solver, end.fraction, located, crossed)
        on_edge = jnp.stack([functions.any_edge(progress.just_crossed), edge.crossed])
    error, accepted = error_test(trial, end.fraction, cut, is_last, progress.steps, on_edge)
    accepted = accepted if edge is None else accepted & ~edge.retry
    if (invalid := _leaves_formulation(trial)) is not None:
        invalid &= accepted & running
        accepted &= ~invalid
        status = jnp.where(invalid, formulation.singular_status, progress.status)
        progress = progress._replace(status=status)
    accepted = once((accepted | predictor.repeats) & running)
    updated = controller.updated(trial, error, end.fraction, cut, accepted, max_step, edge)
    whole_period = accepted & periodic & ~cut
    updated = updated._replace(
        whole_periods=jnp.where(whole_period, controller.whole_periods + 1, 0)
    )

    # Take its samples. If there are `more` than one iteration takes, the step is repeated.
    samples, more = None, jnp.asarray(False)
    if problem.times is not None:
        name = formulation.sampled
        until = trial.value_of(name, end.fraction, end.variables)
        until = jnp.where(reached[name], breakpoints[name].value, until)
        if functions.edges:  # an edge may end the step a rounding error past a breakpoint
            until = jnp.minimum(jnp.abs(until), jnp.abs(breakpoints[name].value))
        samples, count, more = take_samples(trial, progress.samples, until, is_last, accepted)
        progress = progress._replace(samples=progress.samples + count)
        advanced = advanced._replace(samples=progress.samples)
    if problem.impulses:
        new_point, advanced = apply_impulse(
            functions, new_point, advanced, accepted & ends_on(IMPULSE)
        )

    advanced = select(accepted, advanced, progress)._replace(attempts=progress.attempts + 1)
    stall = (
        NEEDS_SECOND_PASS
        if formulation.singular_status == NEEDS_SECOND_PASS
        else int(Status.STALLED)
    )
    failure = jnp.where(updated.has_stalled(max_step, point.s), stall, RUNNING)
    failure = jnp.where(advanced.attempts >= problem.max_steps, int(Status.MAX_STEPS), failure)
    advanced = advanced._replace(
        status=jnp.where(advanced.status == RUNNING, failure, advanced.status)
    )
    discrete = select(running & ~more, (advanced, updated), (progress, controller))
    predictor = predictor.after(trial.slopes, whole_period, more)
    return select(more, point, new_point), discrete, predictor, accepted, samples


def _frozen_spacecraft(
    functions: EventFunctions, point: Point, progress: Progress
) -> tuple[Spacecraft, Scalar]:
    """The spacecraft with its engine's state and its profile's piece held fixed, which makes the
    rates smooth up to and past the step's end. Also the time or longitude at which the size of
    the profile's thrust next has a kink, or None."""
    problem, spacecraft = functions.problem, functions.problem.spacecraft
    on, kink_at = functions.gates_open(progress.signs), None
    if (profile := problem.profile) is not None:
        piece, saturated = profile.piece(progress.piece), None
        if spacecraft.engine is not None and spacecraft.limit_is_known_ahead:
            y = point.variables.orbit
            at = functions.formulation.value_of(profile.over, spacecraft, point.s, y)
            limit = spacecraft.engine.thrust * spacecraft.engine.duty
            kink_at, saturated = piece.next_kink(limit, at, problem.direction)
        spacecraft = changed(spacecraft, thrust=piece, saturated=saturated)
    on = on if spacecraft.engine is None else on & jnp.isinf(point.cutoff)
    return changed(spacecraft, on=on), kink_at


def _leaves_formulation(trial: TrialStep) -> Scalar:
    """Whether a step went where its formulation does not hold; None if no step can."""
    diagnostics, limit = trial.diagnostics, trial.formulation.invalidity_limit
    if diagnostics.unresolved is not None:
        return diagnostics.unresolved > 1
    if diagnostics.proximity is not None:
        # The perturbation bends the path between the nodes too.
        return diagnostics.proximity * (1 + 0.1 * jnp.sqrt(diagnostics.perturbation2)) >= 1
    return None if limit is None else diagnostics.invalidity > limit


def _if_accepted(
    trial: TrialStep,
    functions: EventFunctions,
    progress: Progress,
    end: StepEnd,
    ends_on: Callable[[int], Scalar],
) -> tuple[Point, Progress]:
    """The loop's state after this step. `ends_on` tells whether it ends on a kind of breakpoint."""
    formulation, spacecraft, cutoff = trial.formulation, trial.spacecraft, trial.start.cutoff
    crossed, signs = end.crossing.crossed, end.crossing.signs
    y = formulation.rectify(spacecraft, end.s, end.variables.orbit)
    if "propellant" in end.reached:
        cutoff = jnp.where(
            ends_on(EMPTY), trial.value_of("time", end.fraction, end.variables), cutoff
        )
    delta_v = trial.start.delta_v + steady_delta_v(trial, end.fraction, end.variables)
    event = functions.stopping_event(crossed, signs)
    status = formulation.status(spacecraft, end.s, y, jnp.sqrt(trial.diagnostics.perturbation2))
    endings = {Status.OK: ends_on(END), Status.EVENT: event >= 0, Status.SURFACE: crossed[0]}
    for code, ended in endings.items():
        status = jnp.where(ended, int(code), status)
    # The trial of a step cut to zero length may have run the engine behind a shut gate.
    diagnostics = jax.tree.map(lambda x: jnp.where(end.fraction > 0, x, 0.0), trial.diagnostics)
    advanced = progress._replace(
        status=once(status),
        steps=progress.steps + 1,
        piece=progress.piece + ends_on(KNOT) * trial.problem.direction.astype(int),
        signs=jnp.where(crossed, -signs, signs),
        just_crossed=crossed,
        event=jnp.asarray(event, int),
        diagnostics=jax.tree.map(
            jnp.maximum, progress.diagnostics, diagnostics._replace(proximity=None)
        ),
    )
    return Point(end.s, end.variables._replace(orbit=y), delta_v, cutoff), advanced
