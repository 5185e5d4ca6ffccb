"""One turn of a flight's loop: choose a length, try it, end it on any stop, and keep count."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from jaxosc.base.module import changed
from jaxosc.base.smooth import held
from jaxosc.base.vector import Scalar
from jaxosc.compiler.lanes import any_lane, select
from jaxosc.compiler.once import once
from jaxosc.dynamics.formulation import Formulation, Notes
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.dynamics.status import HANDED_OVER, RUNNING, Status
from jaxosc.numerics.predictor import Memory
from jaxosc.propagation import edges
from jaxosc.propagation.edges import MARGIN, NEAR_END, Approach
from jaxosc.propagation.event_location import Landing, Span, land, steady_delta_v, take_samples
from jaxosc.propagation.guards import Guards
from jaxosc.propagation.job import Job, Pace, Point, Tally
from jaxosc.propagation.stops import BURN, EMPTY, END, KNOT, Stop, after_burn, next_stops
from jaxosc.propagation.trial import Trial, attempt, decay_needed

_SHORTEST, _SHORTEST_TO_EDGE = 1e-7, 5e-9
"""The least length of a step to a stop, as a share of the reach. A stop at no distance still needs
a step, to give its derivatives. A step to an edge must be long enough to be searched."""

_CUT_ALLOWANCE, _SAMPLE_ALLOWANCE = 10.0, 100.0
"""The interior error allowed, in tolerances: where a step is cut, and where it only gives samples
or ends the flight, since those errors are not carried on."""

_MOST_STRAIN = 400
_Place = tuple[Spacecraft, Scalar, Any]  # with s and y


def advance(
    job: Job,
    formulation: Formulation,
    solver: diffrax.AbstractSolver,
    guards: Guards,
    point: Point,
    control: tuple[Tally, Pace],
    memory: Memory,
) -> tuple[Point, tuple[Tally, Pace], Memory, Scalar, Any]:
    """A step in the form that `loop.run_loop` takes."""
    tally, pace = control
    running = tally.status == RUNNING
    spacecraft, at_limit = _for_this_step(job, guards, point, tally)
    stops = next_stops(job, point, tally, at_limit)
    # A step can be sized to end on a stop in its own variable, but an edge there must go first.
    own_stop = None if guards.edges else stops.pop(formulation.independent, None)
    here: _Place = held((spacecraft, point.s, point.variables.orbit))
    decay = jax.lax.stop_gradient(decay_needed(solver, job.tolerance))
    reach = jax.lax.stop_gradient(formulation.reach(*here, job.direction, decay))
    size = _size(formulation, here, stops, pace, reach)
    if formulation.period and job.profile is None:
        lead_in = jax.lax.stop_gradient(formulation.lead_in(*here[1:], job.direction, decay))
        size = jnp.where(pace.limit >= formulation.period, jnp.minimum(size, lead_in), size)
    length, at_own_stop = job.direction * size, jnp.asarray(False)
    if own_stop is not None:
        left = own_stop.value - point.s
        at_own_stop = job.direction * left <= size
        length = jnp.where(at_own_stop, jnp.where(job.direction * left < 0, 0.0, left), length)
    length = once(jnp.where(running, length, 0.0))
    periodic = jnp.abs(length) == formulation.period if formulation.period else jnp.asarray(False)

    guess = memory.guess(periodic)
    trial = attempt(job, formulation, solver, spacecraft, point, length, guess, guards.everywhere)
    extent = edges.extent(solver, trial.order, pace.retries) if guards.edges else None
    span = Span(job, formulation, spacecraft, point, length, trial, extent)
    landing = land(span, guards, tally, stops, reach, running & jnp.isfinite(trial.error))
    cut = jnp.stack([landing.crossing.fired.any(), *landing.reached.values()]).any()
    reached = dict(landing.reached)
    if own_stop is not None:
        stops[formulation.independent], reached[formulation.independent] = (
            own_stop,
            at_own_stop & ~cut,
        )

    def came_to(kind: int) -> Scalar:
        return jnp.stack([reached[name] & (stops[name].kind == kind) for name in stops]).any()

    new, counted = _keep(span, guards, tally, landing, came_to)
    counted = counted._replace(timed_out=reached["time"] & (stops["time"].kind == END))
    last = counted.status >= 0
    ahead, on_edge = None, jnp.zeros(2, bool)
    if guards.edges:
        located = cut & (landing.crossing.exact | ~landing.crossing.fired.any())
        crossed = guards.any_edge(landing.crossing.anywhere)
        ahead = edges.approach(solver, landing.at, located, crossed, pace.retries)
        on_edge = jnp.stack([guards.any_edge(tally.fresh), ahead.crossed])
    error, accepted = _judge(job, trial, landing, cut, last, tally.steps, on_edge)
    accepted = accepted if ahead is None else accepted & ~ahead.retry
    if (beyond := _out_of_range(formulation, trial.notes)) is not None:
        beyond &= accepted & running
        accepted &= ~beyond
        tally = tally._replace(status=jnp.where(beyond, formulation.unsuited, tally.status))
    accepted = once((accepted | memory.repeats) & running)
    paced = _control(pace, trial, error, landing, accepted, cut, length, reach, ahead)
    whole_period = accepted & periodic & ~cut
    paced = paced._replace(streak=jnp.where(whole_period, pace.streak + 1, 0))

    emitted, crowded = None, jnp.asarray(False)
    if job.times is not None:
        sampled = formulation.sampled
        until = span.mark(sampled, landing.at, landing.variables)
        until = jnp.where(reached[sampled], stops[sampled].value, until)
        if guards.edges:  # an edge that ties with a stop may lie a rounding error beyond it
            until = jnp.minimum(jnp.abs(until), jnp.abs(stops[sampled].value))
        emitted, count, crowded = take_samples(span, tally.samples, until, last, accepted)
        tally = tally._replace(samples=tally.samples + count)
        counted = counted._replace(samples=tally.samples)
    if job.impulses:
        new, counted = _burn(job, guards, new, counted, accepted & came_to(BURN))

    counted = select(accepted, counted, tally)._replace(attempts=tally.attempts + 1)
    counted = counted._replace(status=_give_up(job, formulation, counted, paced, reach, point.s))
    control = select(running & ~crowded, (counted, paced), (tally, pace))
    memory = memory.after(trial.slopes, whole_period, crowded)
    return select(crowded, point, new), control, memory, accepted, emitted


def _for_this_step(
    job: Job, guards: Guards, point: Point, tally: Tally
) -> tuple[Spacecraft, Scalar]:
    """The system as it stays through this step, which makes the step smooth up to and past its
    end; and the place where a profile next meets the engine's limit, if that is known ahead."""
    spacecraft, on, at_limit = job.spacecraft, guards.gates_open(tally.signs), None
    if job.profile is not None:
        piece, saturated = job.profile.piece(tally.knot), None
        if spacecraft.engine is not None and spacecraft.limit_is_known_ahead:
            at = guards.formulation.mark(
                job.profile.over, spacecraft, point.s, point.variables.orbit
            )
            limit = spacecraft.engine.thrust * spacecraft.engine.duty
            at_limit, saturated = piece.saturation(limit, at, job.direction)
        spacecraft = changed(spacecraft, thrust=piece, saturated=saturated)
    on = on if spacecraft.engine is None else on & jnp.isinf(point.cutoff)
    return changed(spacecraft, on=on), at_limit


def _size(
    formulation: Formulation,
    here: _Place,
    stops: dict[str, Stop],
    pace: Pace,
    reach: Scalar,
) -> Scalar:
    guess: Scalar = jnp.inf
    for name, stop in stops.items():
        if name != "spent":
            change = jax.lax.stop_gradient(stop.value) - formulation.mark(name, *here)
            own = name == formulation.independent
            span = jnp.abs(change) * (1 + MARGIN) if own else formulation.span(name, *here, change)
            # One more whole period has a good first guess, and costs less than a part of one.
            guess = jnp.where((pace.streak >= 3) & (stop.kind == END), guess, jnp.fmin(guess, span))
    wanted = jnp.where(jnp.isfinite(pace.aim), pace.aim, guess)
    return jnp.minimum(jnp.minimum(pace.limit, reach), jnp.maximum(wanted, _shortest(pace) * reach))


def _shortest(pace: Pace) -> Scalar:
    if pace.retries is None:
        return _SHORTEST
    return jnp.where(pace.retries > 0, _SHORTEST_TO_EDGE, _SHORTEST)


def _out_of_range(formulation: Formulation, notes: Notes) -> Scalar:
    """Whether a step went where the formulation does not serve; None if none can."""
    if notes.closeness is not None:
        # The perturbation bends the path between the nodes too.
        return notes.closeness * (1 + 0.1 * jnp.sqrt(notes.perturbation)) >= 1
    return None if formulation.most_watched is None else notes.watched > formulation.most_watched


def _keep(
    span: Span, guards: Guards, tally: Tally, landing: Landing, came_to: Any
) -> tuple[Point, Tally]:
    """The point and the tally if the step is accepted."""
    job, formulation, spacecraft, point, _, trial, _ = span
    fired, signs = landing.crossing.fired, landing.crossing.signs
    y = formulation.renew(spacecraft, landing.s, landing.variables.orbit)
    cutoff = point.cutoff
    if "spent" in landing.reached:
        cutoff = jnp.where(came_to(EMPTY), span.mark("time", landing.at, landing.variables), cutoff)
    delta_v = point.delta_v + steady_delta_v(span, landing.at, landing.variables)
    event = guards.stopping_event(fired, signs)
    status = formulation.verdict(spacecraft, landing.s, y, jnp.sqrt(trial.notes.perturbation))
    for ended, code in (
        (came_to(END), Status.OK),
        (event >= 0, Status.EVENT),
        (fired[0], Status.SURFACE),
    ):
        status = jnp.where(ended, int(code), status)
    # A step of no length may have tried the engine where it cannot run.
    notes = jax.tree.map(lambda x: jnp.where(landing.at > 0, x, 0.0), trial.notes)
    notes = notes._replace(closeness=None)
    counted = tally._replace(
        status=once(status),
        steps=tally.steps + 1,
        knot=tally.knot + came_to(KNOT) * job.direction.astype(int),
        signs=jnp.where(fired, -signs, signs),
        fresh=fired,
        event=jnp.asarray(event, int),
        notes=jax.tree.map(jnp.maximum, tally.notes, notes),
    )
    return Point(landing.s, landing.variables._replace(orbit=y), delta_v, cutoff), counted


def _judge(
    job: Job,
    trial: Trial,
    landing: Landing,
    cut: Scalar,
    last: Scalar,
    steps: Scalar,
    on_edge: Scalar,
) -> tuple:
    """The error that governs the next length, and whether this step stands. `on_edge` says, for
    each end of the trial, whether a declared edge accounts for a jump there."""
    at, error = jax.lax.stop_gradient(landing.at), trial.error
    if trial.unseen_error is not None:
        # A smooth field's ends are off the polynomial too, by a tenth of the interior's error and
        # by what the sweeps leave. So this may refuse a step, but does not hold back a good one.
        unseen = jnp.where(on_edge, 0.0, trial.unseen_error).sum() - trial.interior_error
        error = jnp.where(unseen <= 1, error, jnp.fmax(error, jnp.nan_to_num(unseen, nan=jnp.inf)))
    if job.times is not None:
        error = jnp.fmax(error, trial.interior_error / _SAMPLE_ALLOWANCE)  # NaN if the trial failed
    # The polynomial's error vanishes at both ends of the step.
    from_end = jnp.abs(1 - at)
    inside = trial.interior_error * jnp.minimum(1.0, trial.order**2 * jnp.minimum(at, from_end))
    # At a tight tolerance the coefficients fall so fast that this overstates the error, and that
    # which a long flight has gathered is larger anyway.
    slack = jnp.minimum(5e-11 / jax.lax.stop_gradient(job.tolerance), 0.025 * steps * steps)
    at_end = _SAMPLE_ALLOWANCE * jnp.clip(slack, 1.0, 5.0)
    precise = (inside <= jnp.where(last, at_end, _CUT_ALLOWANCE)) | (from_end < NEAR_END)
    return error, ((error <= 1) & precise) | (cut & (at == 0))


def _control(
    pace: Pace,
    trial: Trial,
    error: Scalar,
    landing: Landing,
    accepted: Scalar,
    cut: Scalar,
    length: Scalar,
    reach: Scalar,
    ahead: Approach | None,
) -> Pace:
    at, size = jax.lax.stop_gradient((landing.at, jnp.abs(length)))
    room = _root(error, trial.order)
    factor = 0.9 * room
    if trial.slopes is not None:
        # As a collocation step nears its limit, its error grows with twice the estimate's order.
        factor = jnp.where(error <= 1, jnp.maximum(0.9 * jnp.sqrt(room), 0.55 * room), factor)
    factor = jnp.clip(factor, 0.3, 4.0)
    # A step that passed with room to spare says nothing against a longer one.
    roomy = (error <= 1) & ((room > 1.65) | (size >= reach))
    # Nor does one that failed beyond a stop, where there may be a kink, if a shorter can be aimed.
    excused, aim, retries = cut & (at < 0.99) & ~(error <= 1), at * (1 + MARGIN), pace.retries
    if ahead is not None:
        excused = (excused & (retries < edges.MOST_RETRIES)) | ahead.retry
        aim = jnp.where(ahead.crossed, ahead.aim, aim)
        retries = jnp.where(accepted, 0, retries + (cut & (ahead.crossed | ahead.retry)))
    excused &= accepted | (size > 1.01 * _shortest(pace) * reach)
    limit = jnp.where(roomy, jnp.maximum(pace.limit, factor * size), factor * size)
    limit = jnp.where(excused, pace.limit, limit)
    aim = jnp.where(cut & ~accepted, aim * size, jnp.inf)
    strain = jnp.where(limit < 1e-4 * reach, pace.strain + ~accepted, 0)
    return pace._replace(limit=limit, aim=aim, strain=strain, retries=retries)


def _root(error: Scalar, order: float) -> Scalar:
    """About error^(−1/order), by square roots, which a CPU can vectorise and a power it cannot."""
    halvings = max(0, int(order).bit_length() - 1)
    for _ in range(halvings):
        error = jnp.sqrt(error)
    return 1 / error


def _burn(job: Job, guards: Guards, point: Point, tally: Tally, due: Scalar) -> tuple[Point, Tally]:
    """Make the next impulse where it is `due`. One that the tank cannot pay for is left out."""
    formulation = guards.formulation

    def burn() -> tuple[Point, Tally]:
        after, suits, paid = after_burn(job, formulation, point, tally)
        paid &= jnp.isinf(point.cutoff)
        time = formulation.mark("time", job.spacecraft, point.s, point.variables.orbit)
        before = point._replace(
            cutoff=jnp.where(due & ~paid, jnp.minimum(time, point.cutoff), point.cutoff)
        )
        made, stuck = due & paid & suits, due & paid & ~suits
        # A zero at the very start does not count, so events take their signs after such a burn.
        anew = made & (time == 0) & (guards.first_signs() == 0)
        counted = tally._replace(
            status=jnp.where(stuck, formulation.unsuited, tally.status),
            burns=tally.burns + (due & ~stuck),
            signs=jnp.where(anew, 0.0, tally.signs),
        )
        return select(made, after, before), counted

    return jax.lax.cond(any_lane(due), burn, lambda: (point, tally))


def _give_up(
    job: Job, formulation: Formulation, tally: Tally, pace: Pace, reach: Scalar, s: Scalar
) -> Scalar:
    smallest = 1e-13 * reach + 4 * jnp.finfo(float).eps * jnp.abs(jax.lax.stop_gradient(s))
    stalled = (pace.strain > _MOST_STRAIN) | ~(jnp.minimum(pace.limit, reach) > smallest)
    stuck = HANDED_OVER if formulation.unsuited == HANDED_OVER else int(Status.STALLED)
    status = jnp.where(stalled, stuck, RUNNING)
    status = jnp.where(tally.attempts >= job.max_steps, int(Status.MAX_STEPS), status)
    return jnp.where(tally.status == RUNNING, status, tally.status)
