"""Event location on a step's dense output: where the step must end, and its samples."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import any_in_batch, select
from jaxosc.dynamics.formulation import Variables
from jaxosc.numerics.implicit import root_at
from jaxosc.numerics.roots import Crossing, bracketed_root, first_crossing, no_crossing
from jaxosc.propagation.breakpoints import END, Breakpoint, Breakpoints
from jaxosc.propagation.event_functions import EventFunctions
from jaxosc.propagation.problem import Problem, Progress
from jaxosc.propagation.trial_step import Interpolant, TrialStep

_SAMPLE_COLUMNS = 13
"""Position, velocity, mass, longitude, Δv, the three components of the thrust, and time."""

_JUST_AFTER = 1e-9
"""The share of the formulation's `max_step` within which a zero counts as at a step's start."""

_TIE = 1e-11
"""The share of `max_step` within which an edge and a breakpoint coincide. The edge then goes
first, so that the derivatives of its jump are its own."""


class StepEnd(NamedTuple):
    """Where a trial step ends: at the `fraction` 1, or at its first breakpoint or event."""

    fraction: Scalar
    s: Scalar
    variables: Variables
    reached: dict[str, Scalar]  # for each of the `Breakpoints`, whether the step ends on it
    crossing: Crossing  # of the event functions


def locate_end(
    trial: TrialStep,
    functions: EventFunctions,
    progress: Progress,
    breakpoints: Breakpoints,
    max_step: Scalar,
    usable: Scalar,
) -> StepEnd:
    """The first breakpoint or zero of an event function in a trial step that is `usable`."""
    start, length, diagnostics = trial.start, trial.length, trial.diagnostics
    passed = {k: usable & _has_passed(trial, k, x, 1.0, trial.end) for k, x in breakpoints.items()}
    # With `proximity` the surface is the only event function, and steps near it are rejected.
    has_events = diagnostics.proximity is None
    search = usable & (jnp.abs(length) > 4 * _JUST_AFTER * max_step) & has_events
    if not functions.always_searched:
        ends, perturbation2 = (start.variables.orbit, trial.end.orbit), diagnostics.perturbation2
        search &= trial.formulation.may_impact(trial.spacecraft, *ends, jnp.sqrt(perturbation2))
    uncut = StepEnd(1.0, start.s + length, trial.end, passed, no_crossing(progress.signs))

    def cut_short() -> StepEnd:
        dense = trial.interpolant()

        def values(at: Scalar) -> Array:
            return functions(trial.s(at), dense(at))

        crossing, far_end = no_crossing(progress.signs), _far_end(trial, dense)
        per_max_step = jax.lax.stop_gradient(
            max_step / jnp.where(search, jnp.abs(length), max_step)
        )
        if has_events:
            crossing = first_crossing(
                lambda at: jax.lax.stop_gradient(values(at)),
                progress.signs,
                progress.just_crossed,
                start=_JUST_AFTER * per_max_step,
                end=far_end[0],
                wanted=search,
                may_jump=functions.is_limit,
            )
        # `first` is the index of the breakpoint that comes before all else, or −1.
        at, crossed, first = crossing.at, crossing.crossed.any(), jnp.asarray(-1)
        for n, (name, stop) in enumerate(breakpoints.items()):
            within = passed[name] | (search & _has_passed(trial, name, stop, *far_end))
            found = _fraction_at(trial, dense, name, stop.value, within)
            sooner = within & (found <= at)
            if functions.edges:
                on_edge = crossing.exact & functions.any_edge(crossing.crossed) & (first < 0)
                sooner &= ~(on_edge & (stop.kind != END) & (at - found < _TIE * per_max_step))
            at, first = jnp.where(sooner, found, at), jnp.where(sooner, n, first)
        reached = {name: first == n for n, name in enumerate(breakpoints)}

        def residual(at: Scalar) -> Scalar:
            gap = values(at)[crossing.first] if has_events else 0.0
            for name, (value, _) in breakpoints.items():
                gap = jnp.where(reached[name], trial.value_of(name, at, dense(at)) - value, gap)
            return gap

        moves = crossing.exact & ~jnp.asarray(functions.is_limit)[crossing.first]
        at = root_at(residual, at, (first >= 0) | moves)
        crossing = crossing._replace(crossed=crossing.crossed & (first < 0))
        short = StepEnd(at, trial.s(at), dense(at), reached, crossing)
        return select((first >= 0) | crossed, short, uncut._replace(crossing=crossing))

    uncut = jax.tree.map(jnp.asarray, uncut._replace(fraction=jnp.ones((), float)))
    needed = jnp.stack([search, *passed.values()])
    return jax.lax.switch(any_in_batch(needed).astype(int), [lambda: uncut, cut_short])


def samples_per_step(problem: Problem) -> int:
    """How many samples one iteration of the loop takes. A step that holds more is repeated."""
    assert problem.times is not None
    return min(len(problem.times), 8 if len(problem.times) <= 200 else 64)


def take_samples(
    trial: TrialStep, taken: Scalar, until: Scalar, last: Scalar, accepted: Scalar
) -> tuple[tuple[Int[Array, " width"], Float[Array, "width columns"]], Scalar, Scalar]:
    """The samples after the first `taken` and before `until`, or at it too in the `last` step.

    Returns their indices and values, then their number, and whether more are due in this step.
    """
    problem, width, name = trial.problem, samples_per_step(trial.problem), trial.formulation.sampled
    assert problem.times is not None
    indices, count = taken + jnp.arange(width + 1), len(problem.times)
    times, reach = jnp.asarray(problem.times).at[indices].get(mode="clip"), jnp.abs(until)
    due = (jnp.abs(times) < reach) | (last & (jnp.abs(times) <= reach * (1 + 1e-14)))
    due &= accepted & (indices < count)

    def interpolate() -> Float[Array, "width columns"]:
        dense = trial.interpolant()

        def one(time: Scalar, wanted: Scalar) -> Array:
            at = jnp.where(wanted, _fraction_at(trial, dense, name, time, wanted), 0.0)
            at = root_at(lambda at: trial.value_of(name, at, dense(at)) - time, at, wanted)
            return _sample(trial, at, dense(at))

        return jax.vmap(one)(times[:-1], due[:-1])

    found = jax.lax.cond(
        any_in_batch(due), interpolate, lambda: jnp.zeros((width, _SAMPLE_COLUMNS))
    )
    return (jnp.where(due, indices, count)[:-1], found), due[:-1].sum(), due[-1]


def steady_delta_v(trial: TrialStep, at: Scalar, variables: Variables) -> Scalar:
    """The Δv within a step, where it is a constant acceleration's and so not integrated."""
    if trial.spacecraft.thrust is None or variables.delta_v is not None:
        return 0.0
    end = trial.value_of("time", at, variables)
    time = end - trial.value_of("time", 0.0, trial.start.variables)
    no_state: Any = None
    return trial.spacecraft.propulsion(0.0, no_state)[0].norm() * time * trial.problem.direction


def _far_end(trial: TrialStep, dense: Interpolant) -> tuple[Scalar, Variables]:
    return (1.0, trial.end) if trial.extent is None else (trial.extent, dense(trial.extent))


def _has_passed(
    trial: TrialStep, name: str, stop: Breakpoint, at: Scalar, variables: Variables
) -> Scalar:
    beyond = trial.problem.direction * (trial.value_of(name, at, variables) - stop.value)
    # A coast with the tank exactly empty has not run out.
    return beyond > 0 if name == "propellant" else beyond >= 0


def _fraction_at(
    trial: TrialStep, dense: Interpolant, name: str, value: Scalar, wanted: Scalar
) -> Array:
    """The fraction of the step at which the named variable has this value, without derivatives."""

    def left(at: Scalar, variables: Variables) -> Array:
        gap = trial.problem.direction * (value - trial.value_of(name, at, variables))
        return jax.lax.stop_gradient(jnp.where(wanted, gap, 1.0))

    end = _far_end(trial, dense)
    ends = left(0.0, trial.start.variables), left(*end)
    return bracketed_root(lambda at: left(at, dense(at)), 0.0, end[0], *ends, monotone=True)


def _sample(trial: TrialStep, at: Scalar, variables: Variables) -> Float[Array, " columns"]:
    problem, formulation, spacecraft = trial.problem, trial.formulation, trial.spacecraft
    mass = problem.mass_at(variables)
    state = formulation.decode(spacecraft, trial.s(at), variables.orbit, mass)
    t = trial.value_of("time", at, variables)
    spacecraft = spacecraft if formulation.locates_switches else spacecraft.gated(t, state)
    thrust = spacecraft.propulsion(t, state)[0]
    delta_v = problem.delta_v_at(trial.start._replace(variables=variables))
    delta_v += steady_delta_v(trial, at, variables)
    longitude, mass = trial.value_of("longitude", at, variables), 0.0 if mass is None else mass
    columns = (*state.r, *state.v, mass, longitude, delta_v, *thrust.times(1e3 * mass), t)
    return jnp.stack([jnp.asarray(x, float) for x in columns])
