"""The cost and constraints of a trial transfer, and the scales that make them well conditioned."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.thrust.engine import G0
from jaxosc.transfer.direct import boundary
from jaxosc.transfer.direct.boundary import ENERGY, OTHER, Conditions, Terms
from jaxosc.transfer.direct.canonical import L, T
from jaxosc.transfer.direct.flight import Controls, Flown, fly
from jaxosc.transfer.direct.iterate import TURN, Profile, Task
from jaxosc.transfer.direct.throttle import square, throttle

_MOST_PACE = 1.4  # ln of the most that one round may change the number of revolutions by
_STRONGEST_ROW = 2.0
_WEAKEST_ROW = 0.02  # no condition is taken to respond less than this to the thrust


class Change(NamedTuple):
    """The optimiser's variables: what it adds to a `Profile`.

    `reach` moves the arrival and `pace` is as in `Controls`. `nudge` stays zero: it is added to
    the first state and to the gains, so that its gradient is the costate.
    """

    z: Any
    steering: Any
    reach: Any
    place: Any
    launch: Any
    pace: Any
    nudge: Any

    @staticmethod
    def none(profile: Profile) -> "Change":
        z, steering = jax.tree.map(jnp.zeros_like, (profile.z, profile.steering))
        zero = jnp.zeros(())
        return Change(z, steering, zero, zero, jnp.zeros(3), zero, jnp.zeros(10))


class Trial(NamedTuple):
    """A changed profile and its flight. `margins` (N, limits) must not be negative."""

    profile: Profile
    pace: Scalar
    flown: Flown
    cost: Scalar
    conditions: Conditions
    margins: Array


def room(profile: Profile) -> Scalar:
    """The most that one round may move either end of the mesh."""
    return 0.45 * jnp.minimum(profile.span, TURN)


def evaluate(
    task: Task,
    terms: Terms,
    profile: Profile,
    change: Change,
    *,
    plain: bool = False,
) -> Trial:
    """Fly a changed profile. If `plain`, `change.z` is added to the thrust itself."""
    problem, model = task.problem, task.model
    most = room(profile)
    reach, place = (most * jnp.tanh(x / most) for x in (change.reach, change.place))
    pace = jnp.exp(_MOST_PACE * jnp.tanh(change.pace / _MOST_PACE))
    moved = profile._replace(
        z=profile.z if plain else profile.z + change.z,
        place=profile.place + place,
        launch=profile.launch + change.launch,
        steering=jax.tree.map(jnp.add, profile.steering, change.steering),
    )
    start = boundary.departure(problem, model, moved.place, moved.launch) + change.nudge[:8]
    # Only the first and last revolutions stretch, so the others keep their place on the orbit.
    knots, ramp = profile.knots, jnp.minimum(profile.span, TURN)
    knots += (start[L] - knots[0]) * jnp.maximum(1 - (knots - knots[0]) / ramp, 0) + (
        reach * jnp.maximum(1 - (knots[-1] - knots) / ramp, 0)
    )
    u, flow = throttle(moved.z, profile.smoothing)
    u += change.z if plain else 0.0
    size = jnp.sqrt(square(u) + 1e-18)
    flow += size - jax.lax.stop_gradient(size) if plain else 0.0
    flow = jnp.where(terms.objective[ENERGY] > 0, size, flow)
    law = None if task.steering is None else eqx.combine(moved.steering, task.steering)
    controls = Controls(u, flow, law, 1 + change.nudge[8:], pace)
    flown = fly(model, start, knots, controls, profile.mask, profile.count, task.formulation)

    last, span = flown.states[-1], pace * (knots[-1] - knots[0])
    last += jnp.eye(8)[L] * jnp.where(terms.phased, knots[0] + span - knots[-1], 0.0)
    energy = jnp.sum(square(flown.thrust) * flown.lit * jnp.diff(flown.states[:, T]))
    if task.cost is None:
        cost = boundary.final_cost(problem, model, terms, last)
    else:
        cost = boundary.final_cost(problem, model, terms._replace(objective=_own(terms)), last)
        cost += terms.objective[OTHER] * task.cost(flown.path(model))
    conditions = boundary.conditions(problem, model, terms, last, last[L] - span)
    cost += terms.objective[ENERGY] * energy
    margins = jnp.where(profile.used[:, None], _margins(task, flown), 1.0)
    return Trial(moved._replace(knots=knots), pace, flown, cost, conditions, margins)


def _own(terms: Terms) -> Array:
    return terms.objective * (jnp.arange(4) != OTHER)


def _margins(task: Task, flown: Flown) -> Float[Array, "intervals limits"]:
    path, spacecraft = flown.path(task.model), task.model.spacecraft
    knots = (spacecraft, path.times, path.elements, path.mass)
    return jnp.column_stack([x.mesh_margins(*knots) for x in task.problem.path_constraints()])


class Scales(NamedTuple):
    """Units in which the cost's curvature is near 1 and the conditions are orthonormal.

    Attributes:
        variables: the size of a unit step in each variable; zero for one that is held.
        shares: (N,) each interval's part of all the impulse that the engine has.
        unit: the size of the cost.
        mix, unmix: the matrix that makes the conditions orthonormal, and its inverse.
        margins: the factor on each kind of path margin.
    """

    variables: Change
    shares: Array
    unit: Scalar
    mix: Array
    unmix: Array
    margins: Array


def survey(
    task: Task, terms: Terms, profile: Profile, paced: Any, held: Any
) -> tuple[Trial, Scales]:
    """Fly a profile, and scale the problem by how its conditions respond there.

    Scales need only be rough, so they are found with no forces and in the default elements:
    anything else would be compiled a second time.
    """
    model = task.model.unperturbed()
    problem = task.problem.unchecked(forces=())
    task = task._replace(problem=problem, model=model, formulation="equinoctial")

    def outputs(change: Change) -> tuple[Array, Trial]:
        trial = evaluate(task, terms, profile, change, plain=True)
        return jnp.append(trial.conditions.values, trial.cost), trial

    values, pull, trial = jax.vjp(outputs, Change.none(profile), has_aux=True)
    flown, (_, equal, bound) = trial.flown, trial.conditions
    impulses = flown.available * jnp.maximum(flown.lit, 0.05) * jnp.diff(flown.states[:, T])
    shares = profile.used * (impulses + 0.01 * impulses.sum() / profile.count + 1e-300)
    capacity, shares = shares.sum(), shares / shares.sum()
    flow = jnp.sum(shares * throttle(profile.z, 1.0)[1])
    # The thrust responds to z by about this factor.
    gain = jnp.sqrt(profile.smoothing + 2 * (1 - profile.smoothing) * flow + 1e-12)
    gain = gain if task.steering is None else jnp.ones(())
    variables = _steps(task, terms, profile, paced, shares, capacity * gain, flow)
    variables = variables._replace(reach=jnp.where(held, 0.0, variables.reach))
    metric = ravel_pytree(variables._replace(z=variables.z * gain))[0]

    def response(row: tuple) -> Array:
        which, wanted = row
        return jax.lax.cond(
            wanted, lambda: ravel_pytree(pull(which))[0] * metric, lambda: jnp.zeros_like(metric)
        )

    wanted = jnp.append(equal | bound, terms.objective[OTHER] > 0)
    rows = jax.lax.map(response, (jnp.eye(len(values)), wanted))
    units = jnp.stack(
        [
            capacity * model.speed / (model.engine.isp * G0),
            flown.states[-1, T],
            capacity * jnp.sum(shares * flown.available),
            jnp.sqrt(jnp.sum(rows[-1] ** 2)) + 1e-100,
        ]
    )
    response_size = capacity * gain
    mix, unmix = _orthonormalise(rows[:-1], equal, _WEAKEST_ROW * jnp.minimum(response_size, 1.0))
    # A condition that responds very strongly, as the size of a widening spiral does to the thrust,
    # would be let too far out of its linear range. It is held more stiffly.
    stiffer = jnp.sqrt(jnp.maximum(jnp.diagonal(unmix) / _STRONGEST_ROW, 1.0))
    mix, unmix = mix * stiffer[:, None], unmix / stiffer
    crowding = jnp.where(jnp.arange(trial.margins.shape[1]) > 0, (8 / profile.count) ** 0.5, 1.0)
    unit = jnp.sum(terms.objective * units)
    return trial, Scales(variables, shares, unit, mix, unmix, crowding / response_size)


def _steps(
    task: Task,
    terms: Terms,
    profile: Profile,
    paced: Any,
    shares: Array,
    response: Scalar,
    flow: Scalar,
) -> Change:
    problem, model = task.problem, task.model
    slack = 1 / jnp.sqrt(jnp.clip(flow, 0.02, 1.0))
    along = slack * jnp.minimum(profile.span, jnp.sqrt(profile.span))
    pinned = terms.phased & (terms.timed | (not problem.target.moves))
    launch: Scalar = 0.0
    if problem.excess_speed is not None:
        launch = jnp.minimum(response * model.speed / problem.excess_speed, 2 * slack)
    z = jnp.where(profile.used & (task.steering is None), 1 / jnp.sqrt(2 * shares), 0.0)
    return Change(
        z=jnp.broadcast_to(z[:, None], profile.z.shape),
        steering=jax.tree.map(_typical, profile.steering),
        reach=jnp.where(paced, 0.0, jnp.where(pinned, 0.03, 1.0) * along),
        place=problem.free_departure * along,
        launch=jnp.full(3, launch),
        pace=jnp.where(paced, 0.5 * jnp.minimum(slack, 2.0), 0.0),
        nudge=jnp.zeros(10),
    )


def _typical(numbers: Array) -> Array:
    size = jnp.max(jnp.abs(numbers))
    return jnp.full_like(numbers, jnp.maximum(size, 1.0))


def _orthonormalise(rows: Array, equal: Array, floor: Scalar) -> tuple[Array, Array]:
    """Gram–Schmidt against the equalities alone, which leaves an inequality's meaning as it is."""
    count = len(rows)
    identity, index = jnp.eye(count), jnp.arange(count)

    def eliminate(i: Any, carry: tuple) -> tuple:
        gram, mix, unmix = carry
        size = jnp.sqrt(jnp.maximum(gram[i, i], floor**2))
        overlap = jnp.where(equal[i] & (index > i), gram[i] / size, 0.0)
        column = identity[i] * size + overlap
        mix -= jnp.outer(column - identity[i], mix[i] / size)
        return gram - jnp.outer(overlap, overlap), mix, unmix + jnp.outer(column, identity[i])

    start = (rows @ rows.T + floor**2 * identity, identity, 0 * identity)
    return jax.lax.fori_loop(0, count, eliminate, start)[1:]


def throttles(flown: Flown) -> Array:
    """(N,) the thrust as a share of what the engine has."""
    return jnp.sqrt(square(flown.thrust)) / (flown.available + 1e-300)
