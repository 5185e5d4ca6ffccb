"""Where inside a step it must end, and the samples that fall within it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.compiler.lanes import any_lane, select
from jaxosc.dynamics.formulation import Formulation, Variables
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.implicit import root_at
from jaxosc.numerics.roots import Crossing, first_crossing, no_crossing, refine
from jaxosc.propagation.guards import Guards
from jaxosc.propagation.job import Job, Point, Tally
from jaxosc.propagation.stops import END, Stop
from jaxosc.propagation.trial import Trial, mass_of

SAMPLE_COLUMNS = 13
"""Position, velocity, mass, longitude, Δv, the three components of the thrust, and time."""

_JUST_AFTER = 1e-9
"""The share of the formulation's reach within which a zero counts as lying at a step's start."""

_TIE = 1e-11
"""The share of that reach within which an edge and a stop are at one place. The edge then goes
first, so that the derivatives of its jump are its own."""


class Landing(NamedTuple):
    """The end of a step, at the fraction `at` of the trial."""

    at: Scalar
    s: Scalar
    variables: Variables
    reached: dict[str, Scalar]  # whether each mark came to its stop
    crossing: Crossing


class Span(NamedTuple):
    """A trial step in its setting. `spacecraft` has the engine and the profile's piece held fixed.
    `extent` is None, or the fraction above 1 up to which the trial is extrapolated."""

    job: Job
    formulation: Formulation
    spacecraft: Spacecraft
    point: Point
    length: Scalar
    trial: Trial
    extent: Scalar

    def far_end(self, dense: Callable) -> tuple[Scalar, Variables]:
        return (1.0, self.trial.end) if self.extent is None else (self.extent, dense(self.extent))

    def passes(self, name: str, stop: Stop, at: Scalar, variables: Variables) -> Scalar:
        beyond = self.job.direction * (self.mark(name, at, variables) - stop.value)
        # A coast with the tank exactly empty has not run out.
        return beyond > 0 if name == "spent" else beyond >= 0

    def mark(self, name: str, at: Scalar, variables: Variables) -> Scalar:
        if name == "spent":
            return -variables.mass
        s = self.point.s + at * self.length
        return self.formulation.mark(name, self.spacecraft, s, variables.orbit)

    def locate(self, dense: Callable, name: str, value: Scalar, wanted: Scalar) -> Array:
        """The fraction at which a mark has the given value, without derivatives."""

        def left(at: Scalar, variables: Variables) -> Array:
            gap = self.job.direction * (value - self.mark(name, at, variables))
            return jax.lax.stop_gradient(jnp.where(wanted, gap, 1.0))

        end = self.far_end(dense)
        ends = left(0.0, self.point.variables), left(*end)
        return refine(lambda at: left(at, dense(at)), 0.0, end[0], *ends, monotone=True)


def land(
    span: Span, guards: Guards, tally: Tally, stops: dict[str, Stop], reach: Scalar, sound: Scalar
) -> Landing:
    """End the step at the first of `stops` or zero of `guards` in it, if the trial is `sound`."""
    _, formulation, spacecraft, point, length, trial, _ = span
    passed = {name: sound & span.passes(name, x, 1.0, trial.end) for name, x in stops.items()}
    watched = trial.notes.closeness is not None  # then no step comes near the surface
    search = sound & (jnp.abs(length) > 4 * _JUST_AFTER * reach) & (not watched)
    if not guards.everywhere:
        ends = (point.s, point.variables.orbit), (point.s + length, trial.end.orbit)
        search &= formulation.may_land(spacecraft, *ends, jnp.sqrt(trial.notes.perturbation))
    whole = Landing(1.0, point.s + length, trial.end, passed, no_crossing(tally.signs))

    def cut_short() -> Landing:
        dense = trial.dense()

        def values(at: Scalar) -> Array:
            return guards.values(point.s + at * length, dense(at))

        crossing, end = no_crossing(tally.signs), span.far_end(dense)
        in_reach = jax.lax.stop_gradient(reach / jnp.where(search, jnp.abs(length), reach))
        if not watched:
            state = (
                tally.signs,
                tally.fresh,
                _JUST_AFTER * in_reach,
                end[0],
                search,
                guards.is_limit,
            )
            crossing = first_crossing(lambda at: jax.lax.stop_gradient(values(at)), *state)
        at, guarded, first = crossing.at, crossing.fired.any(), jnp.asarray(-1)
        for n, (name, stop) in enumerate(stops.items()):
            within = passed[name] | (search & span.passes(name, stop, *end))
            found = span.locate(dense, name, stop.value, within)
            sooner = within & (found <= at)
            if guards.edges:
                on_edge = crossing.exact & guards.any_edge(crossing.fired) & (first < 0)
                sooner &= ~(on_edge & (stop.kind != END) & (at - found < _TIE * in_reach))
            at, first = jnp.where(sooner, found, at), jnp.where(sooner, n, first)
        reached = {name: first == n for n, name in enumerate(stops)}

        def residual(at: Scalar) -> Scalar:
            gap = 0.0 if watched else values(at)[crossing.first]
            for name, stop in stops.items():
                gap = jnp.where(reached[name], span.mark(name, at, dense(at)) - stop.value, gap)
            return gap

        moves = crossing.exact & ~jnp.asarray(guards.is_limit)[crossing.first]
        at = root_at(residual, at, (first >= 0) | moves)
        crossing = crossing._replace(fired=crossing.fired & (first < 0))
        short = Landing(at, point.s + at * length, dense(at), reached, crossing)
        return select((first >= 0) | guarded, short, whole._replace(crossing=crossing))

    whole = jax.tree.map(jnp.asarray, whole._replace(at=jnp.ones((), float)))
    needed = jnp.stack([search, *passed.values()])
    return jax.lax.cond(any_lane(needed), cut_short, lambda: whole)


def sample_width(job: Job) -> int:
    """How many samples one turn of the loop takes. A step that holds more is repeated."""
    assert job.times is not None
    return min(len(job.times), 8 if len(job.times) <= 200 else 64)


def take_samples(
    span: Span, taken: Scalar, until: Scalar, last: Scalar, accepted: Scalar
) -> tuple[tuple[Array, Array], Scalar, Scalar]:
    """The rows for the samples before time `until`, or at it too in the `last` step.

    Returns them with their indices, then their number, and whether more are due.
    """
    job, width, mark = span.job, sample_width(span.job), span.formulation.sampled
    assert job.times is not None
    indices = taken + jnp.arange(width + 1)
    times, limit = jnp.asarray(job.times).at[indices].get(mode="clip"), jnp.abs(until)
    due = (jnp.abs(times) < limit) | (last & (jnp.abs(times) <= limit * (1 + 1e-14)))
    due &= accepted & (indices < len(job.times))

    def rows() -> Float[Array, "width columns"]:
        dense = span.trial.dense()

        def row(time: Scalar, wanted: Scalar) -> Array:
            at = jnp.where(wanted, span.locate(dense, mark, time, wanted), 0.0)
            at = root_at(lambda at: span.mark(mark, at, dense(at)) - time, at, wanted)
            return _row(span, at, dense(at))

        return jax.vmap(row)(times[:-1], due[:-1])

    found = jax.lax.cond(any_lane(due), rows, lambda: jnp.zeros((width, SAMPLE_COLUMNS)))
    return (jnp.where(due, indices, len(job.times))[:-1], found), due[:-1].sum(), due[-1]


def steady_delta_v(span: Span, at: Scalar, variables: Variables) -> Scalar:
    """The Δv within a step, where it is a constant acceleration's and so not integrated."""
    if span.spacecraft.thrust is None or variables.delta_v is not None:
        return 0.0
    elapsed = span.mark("time", at, variables) - span.mark("time", 0.0, span.point.variables)
    no_state: Any = None
    return span.spacecraft.propulsion(0.0, no_state)[0].norm() * elapsed * span.job.direction


def total_delta_v(job: Job, point: Point) -> Scalar:
    integrated = point.variables.delta_v
    return point.delta_v + (0.0 if integrated is None else job.direction * integrated)


def _row(span: Span, at: Scalar, variables: Variables) -> Array:
    job, formulation, spacecraft, point, length, *_ = span
    mass = mass_of(job, variables)
    state = formulation.decode(spacecraft, point.s + at * length, variables.orbit, mass)
    t = span.mark("time", at, variables)
    push = (spacecraft if formulation.switched else spacecraft.gated(t, state)).propulsion(
        t, state
    )[0]
    delta_v = total_delta_v(job, point._replace(variables=variables))
    delta_v += steady_delta_v(span, at, variables)
    longitude, mass = span.mark("longitude", at, variables), 0.0 if mass is None else mass
    columns = (*state.r, *state.v, mass, longitude, delta_v, *push.times(1e3 * mass), t)
    return jnp.stack([jnp.asarray(x, float) for x in columns])
