"""The direct stage of one problem, driven round by round from the host."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.thrust.thrust import delivered
from jaxosc.transfer.few import ends
from jaxosc.transfer.few.direct import merit, rounds, seeds
from jaxosc.transfer.few.direct.attempt import RUNNING, TURN, Attempt, Profile, Task, even_knots
from jaxosc.transfer.few.direct.merit import Change, Trial
from jaxosc.transfer.few.ends import Terms
from jaxosc.transfer.few.physics import Physics, T
from jaxosc.transfer.few.program import bind
from jaxosc.transfer.few.throttle import throttle
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

MESHES = (64, 256, 768, 2304)
"""The numbers of intervals. Each is compiled once, whatever the numbers of the problem."""
_SPARSEST = 10  # intervals in a revolution, before the search moves to a finer mesh
MOST_REVOLUTIONS = 200
SPLIT = 3


class Choices(NamedTuple):
    """The user's choices for the direct stage."""

    optimizer: Any = None
    cost: Callable | None = None
    steering: Any = None
    formulation: str = "equinoctial"


class Closeup(NamedTuple):
    """A profile flown with `SPLIT` steps in each interval.

    Attributes:
        thrust: (N, SPLIT + 1, 3) at the ends of those steps, if the engine may run.
        gate: at each end of a step, the least of the functions that must be positive for that.
    """

    trial: Trial
    thrust: Any
    gate: Any


def mesh_for(revolutions: float, density: float) -> int:
    """The least mesh with `density` intervals in a revolution, or the finest."""
    return next((size for size in MESHES if size >= density * revolutions), MESHES[-1])


class Stage:
    """Holds a prepared problem in the optimiser's units, and its compiled programs."""

    def __init__(self, problem: Transfer, choices: Choices) -> None:
        own_cost = choices.cost is not None
        numbers, self.terms, self.start, self.first_span = bind(_set_up, (problem, own_cost))()
        self.problem, self.choices = problem, choices
        self.general = _general(problem)
        self.physics = Physics(
            problem.body,
            problem.forces,
            problem.engine,
            problem.start.epoch,
            problem.coasts,
            *numbers,
        )
        self.steering, fixed = eqx.partition(choices.steering, eqx.is_inexact_array)
        task = Task(self.general, self.physics, choices.cost, fixed, None, choices.formulation)
        self._plain = bind(_advance, task)
        self._own = self._plain
        if choices.optimizer is not None:
            self._own = bind(_advance, task._replace(optimizer=choices.optimizer))
        self.flight, self.closeup = bind(_flight, task), bind(_closeup, task)
        self._fixed_steering = fixed

    def advance(self, terms: Terms, attempt: Attempt, own: bool = True) -> Attempt:
        """One more round, by the user's optimiser if there is one and `own`."""
        profile, revolutions = attempt.profile, attempt.span / TURN
        if len(profile.z) < min(_SPARSEST * revolutions, MESHES[-1]):
            knots = even_knots(
                profile.knots[0], attempt.span, mesh_for(revolutions, 1.4 * _SPARSEST)
            )
            attempt = remeshed(attempt, profile.on(knots))
        attempt = (self._own if own else self._plain)(terms, attempt)
        lost = not attempt.span < MOST_REVOLUTIONS * TURN
        return attempt._replace(verdict=np.array(rounds.STALLED)) if lost else attempt

    def descend(
        self, terms: Terms, attempt: Attempt, going: Callable[[Attempt], Any], own: bool = True
    ) -> Attempt:
        """Rounds until there is a verdict, or until `going` says no."""
        while attempt.verdict == RUNNING and going(attempt):
            attempt = self.advance(terms, attempt, own)
        return attempt

    def law(self, profile: Profile) -> Any:
        """The steering law with the profile's numbers, or None."""
        return eqx.combine(profile.steering, self._fixed_steering)


def remeshed(attempt: Attempt, profile: Profile) -> Attempt:
    """The same descent, going on from a profile on another mesh."""
    multipliers = np.zeros((len(profile.z), attempt.path_multipliers.shape[1]))
    span, zero = np.asarray(profile.span), np.zeros(())
    return attempt._replace(profile=profile, span=span, stretch=zero, path_multipliers=multipliers)


def _general(problem: Transfer) -> Transfer:
    """The problem without what `Terms` holds, so that its variants share their programs."""
    general = copy.copy(problem)
    blank = {"timing": "free", "revolutions": None, "shortest_burn": None}
    for name, value in (
        blank | ({"objective": "fuel"} if problem.objective in COSTS else {})
    ).items():
        object.__setattr__(general, name, value)
    return general


def _set_up(fixed: tuple) -> tuple:
    problem, own_cost = fixed
    physics, terms = Physics.of(problem), Terms.of(problem, own_cost)
    start = ends.departure(problem, physics, jnp.zeros(()), jnp.zeros(3))
    units = physics.length, physics.time, physics.mass
    return units, terms, start, seeds.first_span(problem, physics, terms)


def _advance(task: Task, terms: Terms, attempt: Attempt) -> Attempt:
    return rounds.advance(task, terms, attempt)[0]


def _flight(task: Task, terms: Terms, profile: Profile) -> Trial:
    return merit.evaluate(task, terms, profile, Change.none(profile))


def _closeup(task: Task, terms: Terms, profile: Profile) -> Closeup:
    physics, count = task.physics, len(profile.z)
    inner = profile.knots[:-1, None] + jnp.diff(profile.knots)[:, None] * np.arange(SPLIT) / SPLIT
    z, mask = (jnp.repeat(x, SPLIT, axis=0) for x in (profile.z, profile.mask))
    fine = profile._replace(knots=jnp.append(inner, profile.knots[-1]), z=z, mask=mask)
    trial = _flight(task, terms, fine)
    law = None if task.steering is None else eqx.combine(profile.steering, task.steering)

    def at_knot(x: Any) -> tuple:
        t, state = physics.view(x)
        gates = [jnp.ones(()), *physics.gates(t, state)]
        if physics.coasts is not None:
            begins, finishes = (physics.coasts / physics.time - x[T]).T
            gates += list(jnp.maximum(begins, -finishes))
        if law is None:
            return jnp.full(3, physics.engine.available(state)), jnp.stack(
                gates[len(gates) > 1 :]
            ).min()
        gates += law.gates(t, state, physics.engine)
        thrust = delivered(law, t, state, physics.engine).array()
        return thrust, jnp.stack(gates[len(gates) > 1 :]).min()

    newtons, gate = jax.vmap(at_knot)(trial.flown.states)
    thrust = newtons[SPLIT * np.arange(count)[:, None] + np.arange(SPLIT + 1)] / physics.newtons
    if law is None:
        thrust *= throttle(profile.z, profile.smoothing)[0][:, None]
    return Closeup(trial, thrust, gate)
