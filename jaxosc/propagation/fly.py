"""The flight of one orbit, from its checked arguments to its result. `vmap` makes it a batch."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import is_concrete
from jaxosc.base.module import changed, core_ndims, has_foreign_code
from jaxosc.base.smooth import held
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.lanes import any_lane, from_good_lane, select
from jaxosc.dynamics.batch_axes import restored
from jaxosc.dynamics.cartesian import InCartesian, Motion
from jaxosc.dynamics.formulation import Formulation, Notes, Variables
from jaxosc.dynamics.status import HANDED_OVER, POSTPONED, RUNNING, Status
from jaxosc.numerics.loop import run_loop
from jaxosc.numerics.predictor import Memory
from jaxosc.propagation.event_location import sample_width, total_delta_v
from jaxosc.propagation.guards import Guards
from jaxosc.propagation.job import Job, Pace, Point, Tally
from jaxosc.propagation.step import advance
from jaxosc.propagation.stops import first_knot
from jaxosc.propagation.trial import field_of, first_slopes, mass_of, solver_for

FLIP_BELOW = -0.984807753012208  # cos 170°
_NEVER = 1e30  # an angle that no flight reaches


class Outcome(NamedTuple):
    """What `Flight` is made from."""

    position: Float[Array, "3"]
    velocity: Float[Array, "3"]
    mass: Scalar
    time: Scalar
    longitude: Scalar
    revolutions: Scalar
    delta_v: Scalar
    cutoff: Scalar
    status: Scalar
    event: Scalar
    steps: Scalar
    notes: Notes
    samples: Float[Array, "samples columns"] | None


class _End(NamedTuple):
    r: Vector
    v: Vector
    time: Scalar
    longitude: Scalar
    point: Point  # without its orbit


def fly(job: Job, fallback: bool, waits: bool = True) -> Outcome:
    """Without `fallback`, an orbit that needs Cartesian coordinates ends as `HANDED_OVER`.

    Unless the batch `waits`, one that far outlasts its neighbours ends as `POSTPONED`.
    """
    job = restored(job)
    if not job.both_ways:
        return _one_way(job, fallback, waits)
    # The times on the other side of the start are those of a second flight, by the same program.
    assert job.times is not None
    ends = {name: getattr(job, name) for name in ("duration", "until_longitude", "until_latitude")}
    duration = other_side(job.times, job.duration)
    never = jnp.where(duration < 0, -_NEVER, _NEVER)
    others = {name: None if x is None else never for name, x in ends.items()}
    both = jax.tree.map(lambda *x: jnp.stack(x), ends, others | {"duration": duration})
    flown = jax.lax.map(lambda x: _one_way(changed(job, **x), fallback, waits), both)
    main, other = (jax.tree.map(operator.itemgetter(n), flown) for n in (0, 1))
    unfinished = (other.status == HANDED_OVER) | (other.status == POSTPONED)
    return main._replace(
        status=jnp.where(unfinished, other.status, main.status),
        notes=main.notes._replace(demand=jax.tree.map(jnp.max, flown.notes.demand)),
        samples=select((job.direction * job.times < 0)[:, None], other.samples, main.samples),
    )


def other_side(times: Any, duration: Any) -> Any:
    """The farthest of `times` on the other side of the start from `duration`, or zero."""
    xp: Any = np if is_concrete((times, duration)) else jnp
    times = xp.where(xp.isfinite(times), held(times), 0.0)
    return xp.where(duration < 0, times.max(axis=-1, initial=0.0), times.min(axis=-1, initial=0.0))


def _one_way(job: Job, fallback: bool, waits: bool) -> Outcome:
    status, asked = _screen(job), job.times
    job, order = _made_safe(job, status == RUNNING)
    formulation, spacecraft = job.formulation, job.spacecraft
    r, v = Vector.of(job.position), Vector.of(job.velocity)
    suits = formulation.suits(spacecraft, r, v)
    status = jnp.where((status == RUNNING) & ~jnp.asarray(suits), formulation.unsuited, status)
    safe, usable = (r, v), suits
    if has_foreign_code(job):  # which may refuse a made-up orbit
        safe = from_good_lane(suits, safe)
        usable = formulation.suits(spacecraft, *safe)
    safe_r, safe_v = select(usable, safe, _stand_in(job))
    s, y = formulation.encode(spacecraft, 0.0, safe_r, safe_v, job.mass, None)
    point = _first_point(job, s, y)
    longitude = formulation.mark("longitude", spacecraft, s, y)
    if formulation.unsuited == HANDED_OVER:
        radial = InCartesian().encode(spacecraft, 0.0, r, v, job.mass, None)[1].near
        longitude = jnp.where(suits, longitude, radial)
    start = _End(r, v, 0.0, longitude, _without_orbit(point))

    tally = _first_tally(job, point, status, longitude)
    end, tally, samples = _run(job, formulation, point, tally, waits)
    end = select(suits, end, start)
    if fallback and formulation.unsuited == HANDED_OVER:
        handed = tally.status == HANDED_OVER
        tally = tally._replace(status=jnp.where(handed, RUNNING, tally.status))
        motion = Motion(end.r, end.v, jax.lax.stop_gradient(end.longitude))
        variables = end.point.variables._replace(orbit=motion)
        point = end.point._replace(s=end.time, variables=variables)
        further, tally, more = _run(job, InCartesian(), point, tally, waits)
        end, samples = select(handed, further, end), jax.tree.map(jnp.add, samples, more)

    if asked is not None:
        taken = (jnp.arange(len(asked)) < tally.samples) & (job.direction * job.times >= 0)
        samples = jnp.where(taken[:, None], samples, jnp.nan)[jnp.argsort(order)]
    return _outcome(job, start, end, tally, samples)


def _run(
    job: Job, formulation: Formulation, point: Point, tally: Tally, waits: bool
) -> tuple[_End, Tally, Any]:
    spacecraft, solver = job.spacecraft, solver_for(job, formulation, point)
    slopes = first_slopes(job, formulation, solver, point.variables)
    memory = Memory.blank(slopes, formulation.period is not None)
    rows, guards = 0 if job.times is None else len(job.times), Guards.of(job, formulation, point)
    point, (tally, _), samples = run_loop(
        functools.partial(advance, job, formulation, solver, guards),
        _going,
        point,
        (tally, Pace(jnp.inf, jnp.inf, 0, 0, 0 if guards.edges else None)),
        memory,
        rows=rows,
        bound=job.max_steps + (rows and rows // sample_width(job)),
        work=formulation.work(spacecraft, point.s, point.variables.orbit, job.duration)
        * (tally.status == RUNNING),
        waits=waits,
    )
    if not waits:
        tally = tally._replace(status=jnp.where(tally.status == RUNNING, POSTPONED, tally.status))
    s, y = point.s, point.variables.orbit
    state = formulation.decode(spacecraft, s, y, mass_of(job, point.variables))
    time, longitude = (formulation.mark(name, spacecraft, s, y) for name in ("time", "longitude"))
    return _End(state.r, state.v, time, longitude, _without_orbit(point)), tally, samples


def _going(control: tuple[Tally, Pace]) -> Array:
    return control[0].status == RUNNING


def _without_orbit(point: Point) -> Point:
    return point._replace(s=None, variables=point.variables._replace(orbit=None))


def _screen(job: Job) -> Array:
    """`RUNNING`, or the status of input that `propagate` could not check."""
    pairs = zip(jax.tree.leaves(job), core_ndims(job), strict=True)
    numbers = [x for x, ndim in pairs if ndim is not None and x is not job.duration]
    good = [jnp.isfinite(x).all() for x in numbers]
    body, engine, radius = (
        job.spacecraft.body,
        job.spacecraft.engine,
        Vector.of(job.position).norm(),
    )
    good += [jnp.isfinite(job.duration), body.mu > 0, radius > 0]
    good.append((job.tolerance > 0) & (job.tolerance < 1))
    if job.mass is not None:
        good.append(job.mass > 0)
    if engine is not None:
        good += [engine.thrust >= 0, engine.isp > 0, engine.duty > 0, engine.duty <= 1]
        good += [engine.dry_mass >= 0, job.mass >= engine.dry_mass * (1 - 1e-12)]
    if job.profile is not None:
        good.append((jnp.diff(job.profile.knots) >= 0).all())
    status = jnp.where(radius < body.radius * (1 - 1e-12), int(Status.INSIDE_BODY), RUNNING)
    return jnp.where(functools.reduce(jnp.logical_and, good), status, int(Status.BAD_INPUT))


def _made_safe(job: Job, good: Scalar) -> tuple[Job, Any]:
    """The job with its frame chosen, its times in order, and a harmless orbit for a bad one,
    which would otherwise put NaN in the gradient of what a batch shares."""
    if has_foreign_code(job):  # which may refuse a made-up orbit, or NaN
        job, good = from_good_lane(good, job), any_lane(good)
    r, v = select(good, (Vector.of(job.position), Vector.of(job.velocity)), _stand_in(job))
    momentum = r.cross(v)
    flip = jnp.where(momentum.z < FLIP_BELOW * momentum.norm(), -1.0, 1.0)
    spacecraft, order = changed(job.spacecraft, flip=flip), None
    job = changed(job, spacecraft=spacecraft, position=r.array(), velocity=v.array())
    if job.times is not None:
        order = jnp.argsort(jax.lax.stop_gradient(jnp.abs(job.times)))
        job = changed(job, times=jnp.asarray(job.times)[order])
    return changed(job, formulation=job.formulation.fitted(job)), order


def _stand_in(job: Job) -> tuple[Vector, Vector]:
    """An inclined, eccentric orbit, which every formulation suits."""
    mu, surface = jax.lax.stop_gradient((job.spacecraft.body.mu, job.spacecraft.body.radius))
    radius = 2 * surface + 1.0
    speed = jnp.sqrt(mu / radius)
    return Vector(radius, 0.0, 0.0), Vector(0.1 * speed, 0.1 * speed, speed)


def _first_point(job: Job, s: Scalar, y: Any) -> Point:
    spacecraft = job.spacecraft
    burns = spacecraft.thrust is not None and spacecraft.engine is not None
    mass = job.mass if burns or job.impulses else None
    varies = burns or (spacecraft.thrust is not None and not job.formulation.switched)
    point = Point(s, Variables(y, mass, 0.0 if varies else None), 0.0, jnp.inf)
    return jax.tree.map(lambda x: jnp.asarray(x, float), point)


def _first_tally(job: Job, point: Point, status: Scalar, longitude: Scalar) -> Tally:
    formulation = job.formulation
    signs = Guards.of(job, formulation, point).first_signs()
    field = field_of(job, formulation, job.spacecraft, searched=True)
    notes = jax.eval_shape(lambda: field((point.s, formulation.place(point.s)), point.variables))[1]
    return Tally(
        status=status,
        attempts=0,
        steps=0,
        knot=first_knot(job, 0.0, longitude),
        burns=0,
        samples=0,
        signs=jnp.asarray(signs, float),
        fresh=jnp.zeros(len(signs), bool),
        event=-1,
        timed_out=False,
        notes=jax.tree.map(jnp.zeros_like, notes),
    )


def _outcome(job: Job, start: _End, end: _End, tally: Tally, samples: Any) -> Outcome:
    status, cutoff = tally.status, end.point.cutoff
    arrived = (status == int(Status.OK)) | (status == int(Status.EVENT))
    status = jnp.where(arrived & jnp.isfinite(cutoff), int(Status.TANK_EMPTY), status)
    refused = (status == int(Status.BAD_INPUT)) | (status == int(Status.INSIDE_BODY))
    numbers = (
        end.r.array(),
        end.v.array(),
        mass_of(job, end.point.variables),
        jnp.where(tally.timed_out, job.duration, end.time),
        end.longitude,
        (end.longitude - start.longitude) / (2 * jnp.pi),
        total_delta_v(job, end.point),
    )
    numbers = jax.tree.map(lambda x: jnp.where(refused, jnp.nan, x), numbers)
    return Outcome._make([*numbers, cutoff, status, tally.event, tally.steps, tally.notes, samples])
