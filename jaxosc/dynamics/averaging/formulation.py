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
from jaxosc.base.smooth import safe_arctan2, sincos, wrap
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.lanes import select
from jaxosc.dynamics.averaging import validity
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.averaging.equations import (
    first_sweep,
    second_sweep,
    secular_rates,
)
from jaxosc.dynamics.averaging.short_period import to_mean, to_osculating
from jaxosc.dynamics.formulation import Formulation, Notes, Variables, demand
from jaxosc.dynamics.spacecraft import Event, Spacecraft
from jaxosc.dynamics.status import RUNNING, Status
from jaxosc.forces.force import models
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.numerics.collocation import Collocation
from jaxosc.orbit.state import State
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

    def suits(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        _, f, g, h, k, _ = State.from_cartesian(
            spacecraft.body, r, v, flip=spacecraft.flip
        ).elements
        return _regular(f, g, h, k)

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: Any
    ) -> tuple[Scalar, Turning]:
        near = None if before is None else self.mark("longitude", spacecraft, *before)
        elements = State.from_cartesian(
            spacecraft.body, r, v, near=near, flip=spacecraft.flip
        ).elements
        given = Mean.of(spacecraft.body.mu, elements, mass)
        mean = to_mean(_periodic_part(spacecraft, mass), t, given, self.order)
        # The series has no sum for so strong a perturbation, and the flight will warn of that.
        mean = select(jnp.isfinite(mean.n), mean, given)
        values = (_around(spacecraft, event, t, mean) for event in self.events)
        sides = tuple(1.0 * (x > 0).all() - 1.0 * (x < 0).all() for x in values)
        return t, Turning._make([*mean[:6], 0.0, 0.0, sides])

    def state(self, spacecraft: Spacecraft, place: Scalar, y: Turning, mass: Scalar) -> State:
        return spacecraft.state(y.mean(mass).equinoctial(spacecraft.body.mu), mass)

    def decode(self, spacecraft: Spacecraft, s: Scalar, y: Turning, mass: Scalar) -> State:
        found = to_osculating(_periodic_part(spacecraft, mass), s, y.mean(mass), self.order)
        return spacecraft.state(found.equinoctial(spacecraft.body.mu), mass)

    def field(
        self, spacecraft: Spacecraft, s: Scalar, place: Any, variables: Variables, mass: Scalar
    ) -> tuple[Variables, Notes]:
        y = variables.orbit
        mean = y.mean(mass)
        first = first_sweep(spacecraft, s, mean)
        rate = secular_rates(
            mean, first if self.order == 1 else second_sweep(spacecraft, s, mean, first)
        )
        apse, node = _precession(spacecraft, y)
        f, g = _turned(rate.f + apse * mean.g, rate.g - apse * mean.f, -y.apse)
        h, k = _turned(rate.h + node * mean.k, rate.k - node * mean.h, -y.node)
        turning = Turning(rate.n, f, g, h, k, rate.longitude, apse, node, (0.0,) * len(y.sides))
        flow = None if variables.mass is None else rate.mass
        spending = None if variables.delta_v is None else rate.delta_v
        strain = validity.strain(spacecraft, s, mean, first.strength, self.knot_rate)
        asked = demand(spacecraft, s, self.state(spacecraft, s, y, mass))
        return Variables(turning, flow, spending), Notes(first.strength**2, asked, strain)

    def mark(self, name: str, spacecraft: Spacecraft, s: Scalar, y: Turning) -> Scalar:
        return s if name == "time" else y.mean(None).true_longitude()

    def scale(self, spacecraft: Spacecraft, s: Scalar, y: Turning) -> Turning:
        size, rest = _COASTING_SLACK if self._only_drifts(spacecraft) else _SLACK
        tilt = 0.5 * rest * (1 + y.h**2 + y.k**2)
        return Turning(size * y.n, rest, rest, tilt, tilt, rest, rest, rest, (1.0,) * len(y.sides))

    def _only_drifts(self, spacecraft: Spacecraft) -> bool:
        return spacecraft.thrust is None and not self.events

    def reach(
        self, spacecraft: Spacecraft, s: Scalar, y: Turning, direction: Scalar, decay: Scalar
    ) -> Scalar:
        revolutions: Scalar = _MOST_REVOLUTIONS
        for side in y.sides:  # an event that comes every revolution must be looked for in each
            revolutions = jnp.where(side == 0, 0.5, revolutions)
        return revolutions * 2 * jnp.pi / y.n

    def verdict(
        self, spacecraft: Spacecraft, s: Scalar, y: Turning, perturbation: Scalar
    ) -> Scalar:
        return jnp.where(_regular(y.f, y.g, y.h, y.k), RUNNING, int(Status.SINGULAR))

    def event(
        self, spacecraft: Spacecraft, event: Event, s: Scalar, y: Turning, state: State
    ) -> Scalar:
        """The value nearest to a change of sign in the revolution just flown: for a height, that
        at the pericentre."""
        side = next(x for e, x in zip(self.events, y.sides, strict=True) if e is event)
        values = _around(spacecraft, event, s, y.mean(state.mass))
        return jnp.where(side == 0, values[0], side * (side * values).min())

    def height(self, spacecraft: Spacecraft, s: Scalar, y: Turning, state: State) -> Scalar:
        return y.mean(None).pericentre(spacecraft.body.mu) - spacecraft.body.radius

    def work(self, spacecraft: Spacecraft, s: Scalar, y: Turning, duration: Scalar) -> Scalar:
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


def _precession(spacecraft: Spacecraft, y: Turning) -> tuple[Scalar, Scalar]:
    """The rates at which the axes turn. Any rates would give the same flight, in more steps."""
    if not models(spacecraft.forces, OBLATENESS):
        return 0.0, 0.0
    body, tilt = spacecraft.body, y.h**2 + y.k**2
    cos_i = (1 - tilt) / (1 + tilt)
    rate = 0.75 * y.n * body.j2 * (body.radius / y.mean(None).p(body.mu)) ** 2
    return rate * (5 * cos_i**2 - 2 * cos_i - 1), -2 * rate * cos_i


def _periodic_part(spacecraft: Spacecraft, mass: Scalar) -> Spacecraft:
    """The system whose short-period terms separate the osculating orbit from the mean one."""
    if isinstance(spacecraft.thrust, Homing):  # it arrives in mean elements, and then has no thrust
        return dataclasses.replace(spacecraft, thrust=None)
    if spacecraft.engine is None:
        return spacecraft
    return dataclasses.replace(
        spacecraft, on=spacecraft.on & (mass > spacecraft.engine.dry_mass * (1 + 1e-9))
    )


def _around(spacecraft: Spacecraft, event: Event, t: Scalar, mean: Mean) -> Array:
    """An event's value here, and then at places in the last revolution, both apsides among them."""
    elements = mean.equinoctial(spacecraft.body.mu)
    fixed = safe_arctan2(mean.g, mean.f, 1e-12) + _EVENT_PLACES
    places = jnp.append(elements.L, elements.L - jnp.pi + wrap(fixed - elements.L + jnp.pi))
    return jax.vmap(lambda x: event(t, spacecraft.state(elements._replace(L=x), mean.mass)))(places)
