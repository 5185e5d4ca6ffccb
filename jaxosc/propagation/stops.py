"""The stops that are known ahead: the flight's end, a profile's knots and its meetings with the
engine's limit, impulses and the tank."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.lanes import select
from jaxosc.dynamics.formulation import Formulation
from jaxosc.orbit.state import State
from jaxosc.propagation.job import Job, Point, Tally
from jaxosc.propagation.trial import mass_of

END, KNOT, BURN, EMPTY, LIMIT = range(5)


class Stop(NamedTuple):
    """The next value of a mark at which a step must end, and why. It may be infinite."""

    value: Scalar
    kind: Scalar


def next_stops(job: Job, point: Point, tally: Tally, at_limit: Scalar) -> dict[str, Stop]:
    """The next stop in each of the marks "time", "longitude", "latitude" and "spent" (the
    negative of the mass) that has any. `at_limit` is None, or where the profile next meets the
    engine's limit."""
    direction = job.direction
    ends = {"time": job.duration, "longitude": job.until_longitude, "latitude": job.until_latitude}
    stops = {name: Stop(value, END) for name, value in ends.items() if value is not None}

    def offer(name: str, stop: Stop, wins_tie: Scalar) -> None:
        if name in stops:
            lead = direction * (stops[name].value - stop.value)
            stop = select((lead > 0) | ((lead == 0) & wins_tie), stop, stops[name])
        stops[name] = stop

    if job.profile is not None:
        knots, index = jnp.asarray(job.profile.knots), tally.knot - (direction < 0)
        exists = (index >= 0) & (index < len(knots))
        value = knots.at[index].get(mode="clip")
        offer(job.profile.over, Stop(jnp.where(exists, value, direction * jnp.inf), KNOT), False)
        if at_limit is not None:
            offer(job.profile.over, Stop(at_limit, LIMIT), False)
    if job.impulses:
        times, index = _burn_times(job), _next_burn(job, tally)
        value = jnp.where(index >= 0, times[index], direction * jnp.inf)
        offer("time", Stop(value, BURN), direction < 0)
    if (engine := job.spacecraft.engine) is not None and point.variables.mass is not None:
        ahead = (direction > 0) & jnp.isinf(point.cutoff)
        stops["spent"] = Stop(jnp.where(ahead, -engine.dry_mass, direction * jnp.inf), EMPTY)
    return stops


def first_knot(job: Job, time: Scalar, longitude: Scalar) -> Scalar:
    """The piece of the profile in which a flight begins."""
    if job.profile is None:
        return 0
    knots, at = job.profile.knots, time if job.profile.over == "time" else longitude
    return jnp.where(job.direction > 0, jnp.sum(knots <= at), jnp.sum(knots < at))


def after_burn(
    job: Job, formulation: Formulation, point: Point, tally: Tally
) -> tuple[Point, Scalar, Scalar]:
    """The point after the next impulse, whether the formulation suits it, and whether the tank
    held enough."""
    spacecraft, (y, mass, _), index = job.spacecraft, point.variables, _next_burn(job, tally)
    state = formulation.decode(spacecraft, point.s, y, mass_of(job, point.variables))
    forward = job.direction > 0

    def chosen(values: list) -> Scalar:
        return jax.tree.map(lambda *rows: jnp.stack(jnp.broadcast_arrays(*rows))[index], *values)

    def kick(v: Vector) -> Vector:
        before = State.from_cartesian(spacecraft.body, state.r, v)
        return chosen([impulse.inertial(before) for impulse in job.impulses])

    before = select(forward, state.v, chosen([impulse.undone(state) for impulse in job.impulses]))
    change = kick(before)
    v, size = select(forward, state.v + change, before), change.norm()
    undone = forward | ((before + change - state.v).norm() <= 1e-12 * state.v.norm())
    paid = jnp.asarray(True)
    if mass is not None:
        burnt = 0.0
        if spacecraft.engine is not None:
            burnt = (
                -job.direction
                * mass
                * jnp.expm1(-job.direction * size / spacecraft.engine.exhaust_speed(state))
            )
        loss = chosen([burnt if i.mass_loss is None else i.mass_loss for i in job.impulses])
        mass = mass - job.direction * loss
        paid = mass >= (0.0 if spacecraft.engine is None else spacecraft.engine.dry_mass)
    suits = formulation.suits(spacecraft, state.r, v) & undone
    t = formulation.mark("time", spacecraft, point.s, y)
    new_mass = job.mass if mass is None else mass
    s, y = formulation.encode(
        spacecraft, t, state.r, select(suits, v, state.v), new_mass, (point.s, y)
    )
    variables = point.variables._replace(orbit=y, mass=mass)
    return point._replace(s=s, variables=variables, delta_v=point.delta_v + size), suits, paid


def _burn_times(job: Job) -> jax.Array:
    return jnp.stack([impulse.time for impulse in job.impulses])


def _next_burn(job: Job, tally: Tally) -> Scalar:
    """The index of the next impulse in the flight's direction, or −1."""
    times, count = _burn_times(job), len(job.impulses)
    past = jnp.sum(times < 0)
    rank = jnp.where(job.direction > 0, past + tally.burns, past - 1 - tally.burns)
    order = jnp.argsort(jax.lax.stop_gradient(times))
    return jnp.where((rank >= 0) & (rank < count), order[jnp.clip(rank, 0, count - 1)], -1)
