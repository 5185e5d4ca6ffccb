"""The integration of one orbit, from its `Problem` to its `Flight`. `vmap` makes it a batch."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxosc.base.checks import is_concrete
from jaxosc.base.module import changed, core_ndims, has_user_code
from jaxosc.base.smooth import stop_gradient
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.batching import any_in_batch, from_valid_row, select
from jaxosc.dynamics.batch_axes import restore_batch_axes
from jaxosc.dynamics.cartesian import Coordinates, Cowell
from jaxosc.dynamics.formulation import Diagnostics, Formulation, Variables
from jaxosc.dynamics.status import NEEDS_CARTESIAN, POSTPONED, RUNNING, Status
from jaxosc.numerics.loop import run_loop
from jaxosc.numerics.predictor import Predictor
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.breakpoints import first_piece
from jaxosc.propagation.event_functions import EventFunctions
from jaxosc.propagation.event_location import samples_per_step
from jaxosc.propagation.flight import Flight, Path
from jaxosc.propagation.problem import Point, Problem, Progress
from jaxosc.propagation.step import advance
from jaxosc.propagation.step_control import StepController
from jaxosc.propagation.trial_step import solver_for, vector_field, zero_slopes

FLIP_BELOW = -0.984807753012208
"""cos 170°. A more inclined orbit is turned half a turn about x: h and k are singular at 180°."""

_NEVER = 1e30  # an angle that no flight reaches
_NO_BODY: Any = None  # a batch need not repeat the body in each row: `propagate` puts it back

_Samples = Float[Array, "samples columns"] | None


class _Endpoint(NamedTuple):
    """An end of the flight, in terms that every formulation shares."""

    r: Vector
    v: Vector
    time: Scalar
    longitude: Scalar
    point: Point  # without `s` and the orbit variables


def integrate(
    problem: Problem, frame: str | None, fallback: bool, postpone: bool
) -> tuple[Flight, Diagnostics]:
    """The flight of one orbit. Its `Orbit`s are in `frame`, and their body is None.

    Args:
        fallback: whether to go on in Cartesian coordinates, or else end as `NEEDS_CARTESIAN`.
        postpone: whether a row that far outlasts the rest of its batch ends as `POSTPONED`.
    """
    problem = restore_batch_axes(problem)
    one_way = functools.partial(_one_way, fallback=fallback, postpone=postpone)
    if not problem.both_ways:
        return _result(problem, frame, *one_way(problem))
    # The times on the other side of the start are those of a second flight, by the same program.
    assert problem.times is not None
    ends = {x: getattr(problem, x) for x in ("duration", "until_longitude", "until_latitude")}
    duration = other_side(problem.times, problem.duration)
    never = jnp.where(duration < 0, -_NEVER, _NEVER)
    others = {name: None if x is None else never for name, x in ends.items()}
    both = jax.tree.map(lambda *x: jnp.stack(x), ends, others | {"duration": duration})
    flown = jax.lax.map(lambda x: one_way(changed(problem, **x)), both)
    start, end, progress, samples = jax.tree.map(operator.itemgetter(0), flown)
    *_, other, other_samples = jax.tree.map(operator.itemgetter(1), flown)
    unfinished = (other.status == NEEDS_CARTESIAN) | (other.status == POSTPONED)
    worst = jax.tree.map(jnp.maximum, progress.diagnostics, other.diagnostics)  # for the warnings
    progress = progress._replace(
        status=jnp.where(unfinished, other.status, progress.status),
        diagnostics=worst._replace(perturbation2=progress.diagnostics.perturbation2),
    )
    samples = select((problem.direction * problem.times < 0)[:, None], other_samples, samples)
    return _result(problem, frame, start, end, progress, samples)


def other_side(times: Array | np.ndarray, duration: Scalar) -> Scalar:
    """The farthest of `times` on the other side of the start from `duration`, or zero."""
    xp: Any = np if is_concrete((times, duration)) else jnp
    times = xp.where(xp.isfinite(times), stop_gradient(times), 0.0)
    return xp.where(duration < 0, times.max(axis=-1, initial=0.0), times.min(axis=-1, initial=0.0))


def _one_way(
    problem: Problem, fallback: bool, postpone: bool
) -> tuple[_Endpoint, _Endpoint, Progress, _Samples]:
    """The start, the end, the final discrete state, and the samples in the order of `times`."""
    status = _input_status(problem)
    problem, order = _prepared(problem, status == RUNNING)
    formulation, spacecraft = problem.formulation, problem.spacecraft
    r, v = Vector.of(problem.position), Vector.of(problem.velocity)
    regular = formulation.can_encode(spacecraft, r, v)
    status = jnp.where(
        (status == RUNNING) & ~jnp.asarray(regular), formulation.singular_status, status
    )
    safe, usable = (r, v), regular
    if has_user_code(problem):  # which may raise on the placeholder
        safe = from_valid_row(regular, safe)
        usable = formulation.can_encode(spacecraft, *safe)
    safe_r, safe_v = select(usable, safe, _placeholder_orbit(problem))
    s, y = formulation.encode(spacecraft, 0.0, safe_r, safe_v, problem.mass, None)
    point = _initial_point(problem, s, y)
    longitude = formulation.true_longitude(spacecraft, s, y)
    if formulation.singular_status == NEEDS_CARTESIAN:
        cartesian = Cowell().encode(spacecraft, 0.0, r, v, problem.mass, None)[1]
        longitude = jnp.where(regular, longitude, cartesian.last_L)
    start = _Endpoint(r, v, 0.0, longitude, _without_orbit(point))

    progress = _initial_progress(problem, point, status, longitude)
    end, progress, samples = _run(problem, formulation, point, progress, postpone)
    end = select(regular, end, start)
    if fallback and formulation.singular_status == NEEDS_CARTESIAN:
        needed = progress.status == NEEDS_CARTESIAN
        progress = progress._replace(status=jnp.where(needed, RUNNING, progress.status))
        y = Coordinates(end.r, end.v, jax.lax.stop_gradient(end.longitude))
        point = end.point._replace(s=end.time, variables=end.point.variables._replace(orbit=y))
        further, progress, more = _run(problem, Cowell(), point, progress, postpone)
        end, samples = select(needed, further, end), jax.tree.map(jnp.add, samples, more)

    if (times := problem.times) is not None:
        taken = (jnp.arange(len(times)) < progress.samples) & (problem.direction * times >= 0)
        samples = jnp.where(taken[:, None], samples, jnp.nan)[jnp.argsort(order)]
    return start, end, progress, samples


def _run(
    problem: Problem, formulation: Formulation, point: Point, progress: Progress, postpone: bool
) -> tuple[_Endpoint, Progress, PyTree]:
    """Step in one formulation for as long as the status is `RUNNING`."""
    spacecraft, solver = problem.spacecraft, solver_for(problem, formulation, point)
    slopes = zero_slopes(problem, formulation, solver, point.variables)
    functions = EventFunctions.of(problem, formulation, point)
    rows = 0 if problem.times is None else len(problem.times)
    cost = formulation.cost(spacecraft, point.variables.orbit, problem.duration)
    point, (progress, _), samples = run_loop(
        functools.partial(advance, functions, solver),
        lambda discrete: discrete[0].status == RUNNING,
        point,
        (progress, StepController(edge_retries=0 if functions.edges else None)),
        Predictor.empty(slopes, periodic=formulation.period is not None),
        rows=rows,
        bound=problem.max_steps + (rows and rows // samples_per_step(problem)),
        cost=cost * (progress.status == RUNNING),
        postpone=postpone,
    )
    if postpone:
        status = jnp.where(progress.status == RUNNING, POSTPONED, progress.status)
        progress = progress._replace(status=status)
    here = spacecraft, point.s, point.variables.orbit
    state = formulation.decode(*here, problem.mass_at(point.variables))
    time, longitude = formulation.time(*here), formulation.true_longitude(*here)
    return _Endpoint(state.r, state.v, time, longitude, _without_orbit(point)), progress, samples


def _without_orbit(point: Point) -> Point:
    return point._replace(s=None, variables=point.variables._replace(orbit=None))


def _input_status(problem: Problem) -> Array:
    """`RUNNING`, or the status of bad input that `propagate` could not check."""
    body, engine, mass = problem.spacecraft.body, problem.spacecraft.engine, problem.mass
    pairs = zip(jax.tree.leaves(problem), core_ndims(problem), strict=True)
    numbers = [x for x, ndim in pairs if ndim is not None and x is not problem.duration]
    good = [jnp.isfinite(x).all() for x in numbers]
    radius = Vector.of(problem.position).norm()
    good += [jnp.isfinite(problem.duration), body.mu > 0, radius > 0]
    good.append((problem.tolerance > 0) & (problem.tolerance < 1))
    if mass is not None:
        good.append(mass > 0)
    if engine is not None:
        good += [engine.thrust >= 0, engine.isp > 0, engine.duty > 0, engine.duty <= 1]
        good += [engine.dry_mass >= 0, mass >= engine.dry_mass * (1 - 1e-12)]
    if problem.profile is not None:
        good.append((jnp.diff(problem.profile.knots) >= 0).all())
    status = jnp.where(radius < body.radius * (1 - 1e-12), int(Status.INSIDE_BODY), RUNNING)
    return jnp.where(functools.reduce(jnp.logical_and, good), status, int(Status.BAD_INPUT))


def _prepared(problem: Problem, valid: Scalar) -> tuple[Problem, PyTree]:
    """The problem with its `flip` chosen and its times sorted, and the order that sorts them.

    An orbit that is not `valid` is replaced, or it would put NaN in the gradient of what its batch
    shares.
    """
    if has_user_code(problem):  # which may raise on the placeholder, or on NaN
        problem, valid = from_valid_row(valid, problem), any_in_batch(valid)
    given = Vector.of(problem.position), Vector.of(problem.velocity)
    r, v = select(valid, given, _placeholder_orbit(problem))
    momentum = r.cross(v)
    flip = jnp.where(momentum.z < FLIP_BELOW * momentum.norm(), -1.0, 1.0)
    spacecraft, order = changed(problem.spacecraft, flip=flip), None
    problem = changed(problem, spacecraft=spacecraft, position=r.array(), velocity=v.array())
    if problem.times is not None:
        order = jnp.argsort(jax.lax.stop_gradient(jnp.abs(problem.times)))
        problem = changed(problem, times=jnp.asarray(problem.times)[order])
    formulation = problem.formulation.prepared(spacecraft, problem.events)
    return changed(problem, formulation=formulation), order


def _placeholder_orbit(problem: Problem) -> tuple[Vector, Vector]:
    """An inclined, eccentric orbit, on which every formulation is regular."""
    body = problem.spacecraft.body
    mu, surface = jax.lax.stop_gradient((body.mu, body.radius))
    radius = 2 * surface + 1.0
    speed = jnp.sqrt(mu / radius)
    return Vector(radius, 0.0, 0.0), Vector(0.1 * speed, 0.1 * speed, speed)


def _initial_point(problem: Problem, s: Scalar, y: PyTree) -> Point:
    has_thrust = problem.spacecraft.thrust is not None
    spends_mass = has_thrust and problem.spacecraft.engine is not None
    mass = problem.mass if spends_mass or problem.impulses else None
    integrates_delta_v = spends_mass or (has_thrust and not problem.formulation.locates_switches)
    point = Point(s, Variables(y, mass, 0.0 if integrates_delta_v else None), 0.0, jnp.inf)
    return jax.tree.map(lambda x: jnp.asarray(x, float), point)


def _initial_progress(
    problem: Problem, point: Point, status: Scalar, longitude: Scalar
) -> Progress:
    formulation = problem.formulation
    signs = EventFunctions.of(problem, formulation, point).initial_signs
    field = vector_field(problem, formulation, problem.spacecraft, searched=True)
    shapes = jax.eval_shape(
        lambda s: field((s, formulation.precompute(s)), point.variables), point.s
    )
    return Progress(
        status=status,
        attempts=0,
        steps=0,
        piece=first_piece(problem, longitude),
        impulses=0,
        samples=0,
        signs=jnp.asarray(signs, float),
        just_crossed=jnp.zeros(len(signs), bool),
        event=-1,
        reached_duration=False,
        diagnostics=jax.tree.map(jnp.zeros_like, shapes[1]),
    )


def _result(
    problem: Problem,
    frame: str | None,
    start: _Endpoint,
    end: _Endpoint,
    progress: Progress,
    samples: _Samples,
) -> tuple[Flight, Diagnostics]:
    status, epoch, path = progress.status, problem.spacecraft.epoch, None
    finished = (status == int(Status.OK)) | (status == int(Status.EVENT))
    tank_empty = finished & jnp.isfinite(end.point.cutoff)
    refused = (status == int(Status.BAD_INPUT)) | (status == int(Status.INSIDE_BODY))

    def unless_refused(value: Scalar) -> Scalar:
        return None if value is None else jnp.where(refused, jnp.nan, value)

    def orbit(r: Array, v: Array, time: Array) -> Orbit:
        return Orbit(_NO_BODY, r, v, None if epoch is None else epoch + time, frame)

    if samples is not None and problem.times is not None:
        times = problem.times if problem.formulation.sampled == "time" else samples[:, 12]
        mass, thrust = (None, None) if problem.mass is None else (samples[:, 6], samples[:, 9:12])
        orbits = orbit(samples[:, :3], samples[:, 3:6], times)
        path = Path(times, orbits, mass, samples[:, 7], samples[:, 8], thrust)
    time = unless_refused(jnp.where(progress.reached_duration, problem.duration, end.time))
    flight = Flight(
        final=orbit(unless_refused(end.r.array()), unless_refused(end.v.array()), time),
        mass=unless_refused(problem.mass_at(end.point.variables)),
        time=time,
        longitude=unless_refused(end.longitude),
        revolutions=unless_refused((end.longitude - start.longitude) / (2 * jnp.pi)),
        delta_v=unless_refused(problem.delta_v_at(end.point)),
        cutoff=end.point.cutoff,
        ok=finished & ~tank_empty,
        status=jnp.where(tank_empty, int(Status.TANK_EMPTY), status),
        event=progress.event,
        steps=progress.steps,
        peak_perturbation=jnp.sqrt(progress.diagnostics.perturbation2),
        _path=path,
    )
    return flight, progress.diagnostics
