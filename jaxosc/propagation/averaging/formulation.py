"""The averaged formulation of `propagate`: osculating at its ends, and mean in between."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.errors import InputError
from jaxosc.base.lanes import select
from jaxosc.base.smooth import safe_arctan2, sincos, wrap
from jaxosc.base.vector import Scalar, Vector
from jaxosc.forces.force import models
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.orbit.state import State
from jaxosc.propagation.averaging import validity
from jaxosc.propagation.averaging.elements import Mean
from jaxosc.propagation.averaging.equations import (
    first_sweep,
    second_sweep,
    secular_rates,
    state_of,
)
from jaxosc.propagation.averaging.short_period import to_mean, to_osculating
from jaxosc.propagation.collocation import Collocation
from jaxosc.propagation.formulation import Formulation, Notes, Variables, demand
from jaxosc.propagation.status import RUNNING, Status
from jaxosc.propagation.system import Event, System
from jaxosc.thrust.homing import Homing

# Tolerances allowed in a step, for the mean motion and for the rest. The theory's own error is
# greater still. A coast gets more, so that it need not follow each small nod of the pole.
_SLACK, _COASTING_SLACK = (1e2, 1e2), (1e3, 2e5)
_MOST_REVOLUTIONS = 8000.0  # in one step
_MOST_ECCENTRIC, _MOST_TILT = 0.999, 100.0
_EVENT_PLACES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


class Turning(NamedTuple):
    """Mean variables, with (f, g) and (h, k) in axes that have turned by `apse` and `node`.

    The axes turn at J2's first-order rates. What is left moves so little that a step can span
    months. `sides` holds, for each event, its sign all round the first orbit, or 0 if it has both.
    """

    n: Scalar
    f: Scalar
    g: Scalar
    h: Scalar
    k: Scalar
    longitude: Scalar
    apse: Scalar
    node: Scalar
    sides: tuple

    def mean(self, mass: Scalar) -> Mean:
        shape, plane = _turned(self.f, self.g, self.apse), _turned(self.h, self.k, self.node)
        return Mean(self.n, *shape, *plane, self.longitude, mass, 0.0)


class Averaged(Formulation):
    """Steering laws and events see mean elements, and the flight ends if the mean pericentre
    reaches the surface. `order` is that of the theory, 1 or 2."""

    switched: ClassVar[bool] = False

    order: int = eqx.field(static=True, default=2)
    events: tuple[Event, ...] = ()
    knot_rate: Scalar = None

    def fitted(self, job: Any) -> "Averaged":
        if job.profile is not None and job.profile.over != "time":
            raise InputError(
                "The thrust is a table over the longitude, which an averaged flight does not "
                'follow. Give a steering law, or use formulation="equinoctial".'
            )
        rate = None if job.profile is None else validity.knot_rate(job.profile)
        return dataclasses.replace(self, events=job.events, knot_rate=rate)

    def suits(self, system: System, r: Vector, v: Vector) -> Scalar:
        _, f, g, h, k, _ = State.from_cartesian(system.body, r, v, flip=system.flip).elements
        return _regular(f, g, h, k)

    def encode(
        self, system: System, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: Any
    ) -> tuple[Scalar, Turning]:
        near = None if before is None else self.mark("longitude", system, *before)
        elements = State.from_cartesian(system.body, r, v, near=near, flip=system.flip).elements
        given = Mean.of(system.body.mu, elements, mass)
        mean = to_mean(_periodic_part(system, mass), t, given, self.order)
        # The series has no sum for so strong a perturbation, and the flight will warn of that.
        mean = select(jnp.isfinite(mean.n), mean, given)
        values = (_around(system, event, t, mean) for event in self.events)
        sides = tuple(1.0 * (x > 0).all() - 1.0 * (x < 0).all() for x in values)
        return t, Turning._make([*mean[:6], 0.0, 0.0, sides])

    def state(self, system: System, place: Scalar, y: Turning, mass: Scalar) -> State:
        return state_of(system, y.mean(mass).equinoctial(system.body.mu), mass)

    def decode(self, system: System, s: Scalar, y: Turning, mass: Scalar) -> State:
        found = to_osculating(_periodic_part(system, mass), s, y.mean(mass), self.order)
        return state_of(system, found.equinoctial(system.body.mu), mass)

    def field(
        self, system: System, s: Scalar, place: Any, variables: Variables, mass: Scalar
    ) -> tuple[Variables, Notes]:
        y = variables.orbit
        mean = y.mean(mass)
        first = first_sweep(system, s, mean)
        rate = secular_rates(
            mean, first if self.order == 1 else second_sweep(system, s, mean, first)
        )
        apse, node = _precession(system, y)
        f, g = _turned(rate.f + apse * mean.g, rate.g - apse * mean.f, -y.apse)
        h, k = _turned(rate.h + node * mean.k, rate.k - node * mean.h, -y.node)
        turning = Turning(rate.n, f, g, h, k, rate.longitude, apse, node, (0.0,) * len(y.sides))
        flow = None if variables.mass is None else rate.mass
        spending = None if variables.delta_v is None else rate.delta_v
        strain = validity.strain(system, s, mean, first.strength, self.knot_rate)
        asked = demand(system, s, self.state(system, s, y, mass))
        return Variables(turning, flow, spending), Notes(first.strength**2, asked, strain)

    def mark(self, name: str, system: System, s: Scalar, y: Turning) -> Scalar:
        return s if name == "time" else y.mean(None).true_longitude()

    def scale(self, system: System, s: Scalar, y: Turning) -> Turning:
        size, rest = _COASTING_SLACK if self._only_drifts(system) else _SLACK
        tilt = 0.5 * rest * (1 + y.h**2 + y.k**2)
        return Turning(size * y.n, rest, rest, tilt, tilt, rest, rest, rest, (1.0,) * len(y.sides))

    def _only_drifts(self, system: System) -> bool:
        return system.thrust is None and not self.events

    def reach(
        self, system: System, s: Scalar, y: Turning, direction: Scalar, decay: Scalar
    ) -> Scalar:
        revolutions: Scalar = _MOST_REVOLUTIONS
        for side in y.sides:  # an event that comes every revolution must be looked for in each
            revolutions = jnp.where(side == 0, 0.5, revolutions)
        return revolutions * 2 * jnp.pi / y.n

    def verdict(self, system: System, s: Scalar, y: Turning, perturbation: Scalar) -> Scalar:
        return jnp.where(_regular(y.f, y.g, y.h, y.k), RUNNING, int(Status.SINGULAR))

    def event(self, system: System, event: Event, s: Scalar, y: Turning, state: State) -> Scalar:
        """The value nearest to a change of sign in the revolution just flown: for a height, that
        at the pericentre."""
        side = next(x for e, x in zip(self.events, y.sides, strict=True) if e is event)
        values = _around(system, event, s, y.mean(state.mass))
        return jnp.where(side == 0, values[0], side * (side * values).min())

    def height(self, system: System, s: Scalar, y: Turning, state: State) -> Scalar:
        return y.mean(None).pericentre(system.body.mu) - system.body.radius

    def work(self, system: System, s: Scalar, y: Turning, duration: Scalar) -> Scalar:
        return jnp.abs(duration) * y.n

    def solver(self, knotted: bool) -> diffrax.AbstractSolver:
        return Collocation(16)

    def review(self, watched: Any) -> None:
        validity.review(watched)


def _turned(x: Scalar, y: Scalar, angle: Scalar) -> tuple[Scalar, Scalar]:
    sin, cos = sincos(angle)
    return x * cos - y * sin, x * sin + y * cos


def _regular(f: Scalar, g: Scalar, h: Scalar, k: Scalar) -> Scalar:
    return (f * f + g * g < _MOST_ECCENTRIC**2) & (h * h + k * k < _MOST_TILT**2)


def _precession(system: System, y: Turning) -> tuple[Scalar, Scalar]:
    """The rates at which the axes turn. Any rates would give the same flight, in more steps."""
    if not models(system.forces, OBLATENESS):
        return 0.0, 0.0
    body, tilt = system.body, y.h**2 + y.k**2
    cos_i = (1 - tilt) / (1 + tilt)
    rate = 0.75 * y.n * body.j2 * (body.radius / y.mean(None).p(body.mu)) ** 2
    return rate * (5 * cos_i**2 - 2 * cos_i - 1), -2 * rate * cos_i


def _periodic_part(system: System, mass: Scalar) -> System:
    """The system whose short-period terms separate the osculating orbit from the mean one."""
    if isinstance(system.thrust, Homing):  # it arrives in mean elements, and then has no thrust
        return dataclasses.replace(system, thrust=None)
    if system.engine is None:
        return system
    return dataclasses.replace(system, on=system.on & (mass > system.engine.dry_mass * (1 + 1e-9)))


def _around(system: System, event: Event, t: Scalar, mean: Mean) -> Array:
    """An event's value here, and then at places in the last revolution, both apsides among them."""
    elements = mean.equinoctial(system.body.mu)
    fixed = safe_arctan2(mean.g, mean.f, 1e-12) + _EVENT_PLACES
    places = jnp.append(elements.L, elements.L - jnp.pi + wrap(fixed - elements.L + jnp.pi))
    return jax.vmap(lambda x: event(t, state_of(system, elements._replace(L=x), mean.mass)))(places)
