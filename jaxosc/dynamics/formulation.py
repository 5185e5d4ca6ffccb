"""What `propagate` needs to know of a set of variables, in order to integrate them."""

from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp

from jaxosc.base.module import Model
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.once import once
from jaxosc.dynamics.spacecraft import Event, Spacecraft
from jaxosc.dynamics.status import RUNNING, Status
from jaxosc.numerics.collocation import Collocation
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.thrust.thrust import SteeringLaw


class Variables(NamedTuple):
    """What is integrated. `mass` and `delta_v` are None where they need no integration."""

    orbit: Any
    mass: Scalar
    delta_v: Scalar


class Notes(NamedTuple):
    """Values whose largest in a flight is reported."""

    perturbation: Scalar  # squared, over the body's gravity
    demand: Scalar = None  # the thrust asked for over the thrust available, squared
    watched: Scalar = None
    closeness: Scalar = None


class Formulation(Model):
    """A set of orbit variables `y`, any pytree of scalars, and an independent variable `s`.

    A subclass gives `encode`, `state`, `rates`, `mark`, `scale` and `reach`. Steps, knots, events,
    samples, batches and derivatives are then handled for it.

    Attributes:
        independent: the name of the mark that `s` is: "time", "longitude" or "latitude".
        period: the length in `s` after which the rates nearly repeat, if they do.
        switched: whether steps end on the system's gates and edges, with the engine held on or
            off in between. If not, `field` must see to them.
        sampled: the mark that `times` holds values of.
        most_watched: the flight stops as `unsuited` before a step in which `watch` passes this.
    """

    independent: ClassVar[str] = "time"
    period: ClassVar[float | None] = None
    switched: ClassVar[bool] = True
    unsuited: ClassVar[int] = int(Status.SINGULAR)
    sampled: ClassVar[str] = "time"
    most_watched: ClassVar[float | None] = None

    def check(self, orbit: Orbit) -> None:
        """Raise `InputError`, before a flight from `orbit`, if it is set up wrongly."""

    def fitted(self, job: Any) -> "Formulation":
        """The formulation for one orbit's `Job`, if it needs more of that than the system."""
        return self

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: Any
    ) -> tuple[Scalar, Any]:
        """`(s, y)` of a state. `before` is None at the start; at an impulse it is the `(s, y)`
        just before, near which angles must stay."""
        raise NotImplementedError

    def suits(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        """Whether a state can be encoded. If not, the flight stops with the status `unsuited`."""
        return True

    def place(self, s: Scalar) -> Any:
        """What `state` and `rates` get in place of `s`. It is computed once for each node."""
        return s

    def state(self, spacecraft: Spacecraft, place: Any, y: Any, mass: Scalar) -> State:
        raise NotImplementedError

    def decode(self, spacecraft: Spacecraft, s: Scalar, y: Any, mass: Scalar) -> State:
        """The osculating state, for results and impulses, where `state` is not that."""
        return self.state(spacecraft, self.place(s), y, mass)

    def rates(
        self, spacecraft: Spacecraft, place: Any, y: Any, state: State, stw: STW
    ) -> tuple[Any, Any]:
        """dy/ds and dt/ds under the acceleration `stw`, in km/s²."""
        raise NotImplementedError

    def mark(self, name: str, spacecraft: Spacecraft, s: Scalar, y: Any) -> Scalar:
        """The "time" since the start or the unwrapped "longitude". Both only grow."""
        raise NotImplementedError

    def scale(self, spacecraft: Spacecraft, s: Scalar, y: Any) -> Any:
        """For each variable, the error that would move the orbit by about its own radius."""
        raise NotImplementedError

    def reach(
        self, spacecraft: Spacecraft, s: Scalar, y: Any, direction: Scalar, decay: Scalar
    ) -> Scalar:
        """The longest step in `s` to try, positive. A step's Legendre coefficients must fall by
        the factor `decay` from each to the next."""
        raise NotImplementedError

    def lead_in(self, s: Scalar, y: Any, direction: Scalar, decay: Scalar) -> Scalar:
        """A shorter step after which `reach` is a whole `period`, if it is not yet: whole periods
        start from a good guess. It is infinite if there is none."""
        return jnp.inf

    def span(self, name: str, spacecraft: Spacecraft, s: Scalar, y: Any, change: Scalar) -> Scalar:
        """A positive step in `s` that changes a mark by a little more than the signed `change`."""
        return jnp.inf

    def verdict(self, spacecraft: Spacecraft, s: Scalar, y: Any, perturbation: Scalar) -> Scalar:
        """`RUNNING` while these variables serve, or the status to stop with. `perturbation` is
        the largest ratio to gravity in the last step."""
        return RUNNING

    def renew(self, spacecraft: Spacecraft, s: Scalar, y: Any) -> Any:
        """Other variables for the same state, taken after every step."""
        return y

    def event(
        self, spacecraft: Spacecraft, event: Event, s: Scalar, y: Any, state: State
    ) -> Scalar:
        """The value of one of the user's events."""
        return event(self.mark("time", spacecraft, s, y), state)

    def height(self, spacecraft: Spacecraft, s: Scalar, y: Any, state: State) -> Scalar:
        """The flight ends where this falls to zero."""
        return state.radius - spacecraft.body.radius

    def may_land(
        self, spacecraft: Spacecraft, start: tuple, end: tuple, perturbation: Scalar
    ) -> Scalar:
        """False only if `height` stays positive in the step between two `(s, y)`."""
        return True

    def closeness(self, spacecraft: Spacecraft, y: Any, state: State) -> Scalar:
        """None, or a value that reaches 1 at some node of any step that touches the surface, if
        the step has 16 nodes or more. A flight that has no other guard then searches no step, and
        is handed over as `unsuited` when it comes so close."""
        return None

    def work(self, spacecraft: Spacecraft, s: Scalar, y: Any, duration: Scalar) -> Scalar:
        """A guess at the cost, by which a batch is sorted: neighbours should take like steps."""
        return jnp.abs(duration)

    def sweep_share(self, spacecraft: Spacecraft, s: Scalar, y: Any, duration: Scalar) -> Scalar:
        """The error, in tolerances, at which the sweeps of a flight stop. It is the sum over all
        the slopes, which far exceeds the error of a step's end if the field is small."""
        return 50.0

    def watch(self, spacecraft: Spacecraft, s: Scalar, y: Any, state: State, stw: STW) -> Scalar:
        """None, or a positive measure of strain whose largest value is passed to `review`."""
        return None

    def solver(self, knotted: bool) -> diffrax.AbstractSolver:
        """The default solver. `knotted` says that a profile's knots will shorten the steps."""
        return Collocation(16)

    def review(self, watched: Any) -> None:
        """Warn, after a flight outside `jit`, given each orbit's largest value of `watch`."""

    def field(
        self, spacecraft: Spacecraft, s: Scalar, place: Any, variables: Variables, mass: Scalar
    ) -> tuple[Variables, Notes]:
        """The rates of all the variables with respect to `s`, at the spacecraft's `mass`."""
        y = variables.orbit
        t, state = self.mark("time", spacecraft, s, y), self.state(spacecraft, place, y, mass)
        total, push, flow = spacecraft.forcing(t, state)
        total = once(total)
        rates, pace = self.rates(spacecraft, place, y, state, total)
        mass_rate = None if variables.mass is None else (0.0 if flow is None else flow) * pace
        spending = None if variables.delta_v is None else push.norm() * pace
        size = (
            Vector(*total).dot(Vector(*total)) * (state.radius**2 * (1 / spacecraft.body.mu)) ** 2
        )
        strain = self.watch(spacecraft, s, y, state, total)
        notes = Notes(
            size, demand(spacecraft, t, state), strain, self.closeness(spacecraft, y, state)
        )
        return Variables(rates, mass_rate, spending), notes


def demand(spacecraft: Spacecraft, t: Scalar, state: State) -> Scalar:
    thrust, engine = spacecraft.thrust, spacecraft.engine
    if thrust is None or engine is None or isinstance(thrust, SteeringLaw):
        return None
    asked = Vector(*thrust.asked(t, state, engine))
    return jnp.where(spacecraft.on, asked.dot(asked) / (engine.available(state) ** 2 + 1e-30), 0.0)
