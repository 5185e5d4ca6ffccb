"""The direct stage of one problem, driven round by round from the host."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.module import changed
from jaxosc.base.vector import STW
from jaxosc.compiler.compiling import bind
from jaxosc.transfer.direct import augmented_lagrangian, boundary, guess, merit
from jaxosc.transfer.direct.boundary import Terms
from jaxosc.transfer.direct.canonical import CanonicalModel, T
from jaxosc.transfer.direct.flight import Flown
from jaxosc.transfer.direct.iterate import (
    RUNNING,
    STALLED,
    TURN,
    Attempt,
    Profile,
    Task,
    even_knots,
    fitted,
)
from jaxosc.transfer.direct.merit import Change, Trial
from jaxosc.transfer.direct.short_period import ripple
from jaxosc.transfer.direct.throttle import throttle
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

_CAPACITIES = (768, 3072)  # intervals; each is compiled once, for every mesh that fits in it
_DENSITY = 18  # intervals in a revolution of the search, on an orbit that is not very eccentric
_FEWEST = 48
_WHOLE = (256,)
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


def intervals_for(span: float, eccentricity: float = 0.0) -> int:
    """The number of intervals that the search takes for a span of true longitude."""
    # The time spent in each interval peaks at the apocentre, the more sharply the nearer e is to 1.
    density = max(_DENSITY, 9 / np.sqrt(1 - min(eccentricity, 0.985)))
    return int(np.clip(density * span / TURN, _FEWEST * density / _DENSITY, _CAPACITIES[-1]))


def finer(span: float, eccentricity: float, flown: bool) -> int:
    """The number of intervals of a refined solution: one that is to be `flown`, or else one
    that is only to be shot from, and is not worth another compilation."""
    count = intervals_for(span, eccentricity)
    return min(4 * count, _capacity(min(2 * count if flown else count, _CAPACITIES[-1])))


def _capacity(count: int) -> int:
    return next(size for size in _CAPACITIES if size >= count)


class Stage:
    """Holds a prepared problem in the optimiser's units, and its compiled programs."""

    def __init__(self, problem: Transfer, choices: Choices) -> None:
        self.problem, self.choices, self.general = problem, choices, _general(problem)
        self.terms = Terms.of(problem, own_cost=choices.cost is not None)
        numbers, self.start = bind(_set_up, self.general)()
        self.model = CanonicalModel(problem.spacecraft(), *numbers)
        self.steering, fixed = eqx.partition(choices.steering, eqx.is_inexact_array)
        task = Task(self.general, self.model, choices.cost, fixed, None, choices.formulation)
        self._plain = bind(_advance, task)
        self._own = self._plain
        if choices.optimizer is not None:
            self._own = bind(_advance, task._replace(optimizer=choices.optimizer))
        self._closeup = bind(_closeup, task)
        self._fixed_steering = fixed
        self._ripple = None
        if "mean_target" in problem.features():
            self._ripple = bind(ripple, (self.general, self.model))

    def near(self, terms: Terms, final: np.ndarray) -> Terms:
        """The terms, ready for flights that end near the state `final`."""
        return terms if self._ripple is None else terms._replace(ripple=self._ripple(final))

    def advance(self, terms: Terms, attempt: Attempt, own: bool = True) -> Attempt:
        """One more round, by the user's optimiser if there is one and `own`."""
        profile = attempt.profile
        astray = attempt.figures.miss > 0.1  # then its eccentricity tells little
        count = intervals_for(attempt.span, 0.0 if astray else attempt.figures.eccentricity)
        # Rather a sparse mesh than another compilation, above all while the span is in doubt.
        if count < _CAPACITIES[0] * (4.0 if attempt.paced else 1.6):
            count = min(count, _CAPACITIES[0])
        if count > 1.3 * profile.count or (attempt.rounds == 0 and attempt.level == 0):
            count = self.mesh(count)
            knots = even_knots(profile.knots[0], attempt.span, count)
            attempt = remeshed(attempt, profile.on(knots, count))
        count = int(attempt.profile.count)
        attempt = _resized(attempt, self._size(count))
        terms = self.near(terms, attempt.figures.final if attempt.figures.final[0] else self.start)
        attempt = _resized((self._own if own else self._plain)(terms, attempt), count)
        lost = not attempt.span < MOST_REVOLUTIONS * TURN
        return attempt._replace(verdict=np.array(STALLED)) if lost else attempt

    def closeup(self, terms: Terms, profile: Profile, split: int = SPLIT) -> Closeup:
        """A profile flown with `split` steps in each interval."""
        count = split * len(profile.z)
        knots = np.interp(
            np.arange(count + 1) / split, np.arange(len(profile.knots)), profile.knots
        )
        z, mask = (np.repeat(x, split, axis=0) for x in (profile.z, profile.mask))
        fine = profile._replace(knots=knots, z=z, mask=mask, count=np.array(count))
        size = count if self.choices.cost else SPLIT * _capacity(len(profile.z))
        trial, newtons, gate = self._closeup(self.near(terms, self.start), fine.resized(size))
        if self._ripple is not None:
            terms = self.near(terms, trial.flown.states[-1])
            trial, newtons, gate = self._closeup(terms, fine.resized(size))
        states, *means = trial.flown
        flown = Flown(states[: count + 1], *(x[:count] for x in means))
        ends = newtons[:count].reshape(len(profile.z), split, 2, 3)
        thrust = np.concatenate([ends[:, :, 0], ends[:, -1:, 1]], axis=1)
        trial = trial._replace(profile=fine, flown=flown, margins=trial.margins[:count])
        return Closeup(trial, thrust / self.model.newtons, gate[: count + 1])

    def descend(
        self, terms: Terms, attempt: Attempt, going: Callable[[Attempt], Any], own: bool = True
    ) -> Attempt:
        """Rounds until there is a verdict, or until `going` says no."""
        while attempt.verdict == RUNNING and going(attempt):
            attempt = self.advance(terms, attempt, own)
        return attempt

    def first_span(self, terms: Terms) -> float:
        return float(guess.first_span(self.start, self.model, terms))

    def law(self, profile: Profile) -> Any:
        """The steering law with the profile's numbers, or None."""
        return eqx.combine(profile.steering, self._fixed_steering)

    def _size(self, count: int) -> int:
        return count if self.choices.cost else _capacity(count)

    def mesh(self, count: int) -> int:
        """The number of intervals to use for `count`. A user's cost must see no empty interval,
        so each of its meshes is compiled, and they come in a few sizes only."""
        return (
            next(n for n in (*_WHOLE, *_CAPACITIES) if n >= count) if self.choices.cost else count
        )


def _resized(attempt: Attempt, size: int) -> Attempt:
    multipliers = fitted(attempt.path_multipliers, size)
    return attempt._replace(profile=attempt.profile.resized(size), path_multipliers=multipliers)


def remeshed(attempt: Attempt, profile: Profile) -> Attempt:
    """The same descent, going on from a profile on another mesh."""
    multipliers = np.zeros((len(profile.z), attempt.path_multipliers.shape[1]))
    span, zero = np.asarray(profile.span), np.zeros(())
    return attempt._replace(profile=profile, span=span, stretch=zero, path_multipliers=multipliers)


def _general(problem: Transfer) -> Transfer:
    """The problem without what `Terms` holds, so that its variants share their programs."""
    changes: dict[str, Any] = {"timing": "free", "revolutions": None, "shortest_burn": None}
    if problem.objective in COSTS:
        changes["objective"] = "fuel"
    if problem.lowest_radius is None:
        changes["lowest_radius"] = np.zeros(())
    changes["target"] = dataclasses.replace(problem.target, tolerance={})
    return problem.unchecked(**changes)


def _set_up(problem: Transfer) -> tuple:
    model = CanonicalModel.of(problem)
    start = boundary.departure(problem, model, jnp.zeros(()), jnp.zeros(3))
    return (model.length, model.time, model.mass), start


def _advance(task: Task, terms: Terms, attempt: Attempt) -> Attempt:
    return augmented_lagrangian.advance(task, terms, attempt)[0]


def _closeup(task: Task, terms: Terms, profile: Profile) -> tuple[Trial, Any, Any]:
    """The flight, the thrust in N at both ends of each interval, and each knot's least gate."""
    model = task.model
    trial = merit.evaluate(task, terms, profile, Change.none(profile))
    law = None if task.steering is None else eqx.combine(profile.steering, task.steering)
    spacecraft, states = changed(model.spacecraft, thrust=law), trial.flown.states

    def thrust(x: Any, control: Any) -> Any:
        t, state = model.view(x)
        if law is None:
            return model.engine.command(STW.of(control), 1.0, state).thrust.array()
        return spacecraft.command(t, state).thrust.array()

    def least_gate(x: Any) -> Any:
        gates = list(spacecraft.gates(*model.view(x), commanded=True))
        if model.coasts is not None:
            begins, finishes = (model.coasts / model.time - x[T]).T
            gates += list(jnp.maximum(begins, -finishes))
        return jnp.stack(gates or [1.0]).min()

    ends, controls = (
        jnp.stack([states[:-1], states[1:]], axis=1),
        throttle(profile.z, profile.smoothing)[0],
    )
    at_ends = jax.vmap(jax.vmap(thrust, in_axes=(0, None)))(ends, controls)
    return trial, at_ends, jax.vmap(least_gate)(states)
