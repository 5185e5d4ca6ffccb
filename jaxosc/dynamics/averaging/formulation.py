"""The averaged formulation of `propagate`: osculating at its ends, and mean in between."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxosc.base.errors import InputError
from jaxosc.base.smooth import safe_arctan2, sincos, wrap
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.batching import select
from jaxosc.dynamics.averaging import validity
from jaxosc.dynamics.averaging.elements import Mean, precession, rotated
from jaxosc.dynamics.averaging.equations import (
    N,
    NodeRates,
    first_order_rates,
    second_order_rates,
    secular_rates,
)
from jaxosc.dynamics.averaging.quadrature import EvenRevolution
from jaxosc.dynamics.averaging.short_period import to_mean, to_osculating
from jaxosc.dynamics.equinoctial import MOST_TILT
from jaxosc.dynamics.formulation import Diagnostics, Formulation, Variables, demand2
from jaxosc.dynamics.spacecraft import Event, Spacecraft
from jaxosc.dynamics.status import NEEDS_SECOND_PASS, RUNNING, Status
from jaxosc.forces.force import models
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.numerics.calls import fused_call
from jaxosc.numerics.chunks import CPU_CHUNK
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.thrust.feedback import FeedbackLaw
from jaxosc.thrust.profile import ThrustProfile

# A step's error allowed, in tolerances, for the mean motion and the rest. The theory's own error is
# greater still. A coast gets more, so that it need not follow the nutation of the orbit's pole.
_SCALES, _COAST_SCALES = (1e2, 1e2), (1e3, 2e5)
_MOST_REVOLUTIONS = 8000.0  # in one step
_MOST_ECCENTRIC = 0.999
NEAR_CIRCULAR = 0.1  # the largest eccentricity for evenly spaced nodes
# The seventh harmonic allowed on those, as a share of the decay, and over n². The sixteenth, which
# is their error, is then under a millionth of an exponential atmosphere's decay.
_HIGHEST_HARMONIC, _NO_DECAY = 0.02, 1e-12
_EVENT_ANOMALIES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


class Corotating(NamedTuple):
    """Mean variables, with (f, g) and (h, k) in axes that have turned by `apse` and `raan`.

    The axes turn at J2's first-order rates. What is left moves so little that a step can span
    months. `signs` holds each event's sign all round the first orbit, or 0 if it has both.
    """

    n: Scalar
    f: Scalar
    g: Scalar
    h: Scalar
    k: Scalar
    longitude: Scalar
    apse: Scalar
    raan: Scalar
    signs: tuple[Scalar, ...]

    def mean(self, mass: Scalar) -> Mean:
        shape, plane = (
            rotated(self.f, self.g, sincos(self.apse)),
            rotated(self.h, self.k, sincos(self.raan)),
        )
        return Mean(self.n, *shape, *plane, self.longitude, mass, 0.0)


class Averaged(Formulation):
    """Steering laws and events see mean elements, and the flight ends if the mean pericentre
    reaches the surface. `order` is that of the theory, 1 or 2."""

    locates_switches: ClassVar[bool] = False
    even: ClassVar[bool] = False  # whether the nodes of the averages are evenly spaced

    order: int = eqx.field(static=True, default=2)
    events: tuple[Event, ...] = ()
    knot_rate: Scalar = None

    def prepared(self, spacecraft: Spacecraft, events: tuple[Event, ...]) -> "Averaged":
        profile = spacecraft.thrust if isinstance(spacecraft.thrust, ThrustProfile) else None
        if profile is not None and profile.over != "time":
            raise InputError(
                "The thrust is a table over the longitude, which an averaged flight does not "
                'follow. Give a steering law, or use formulation="equinoctial".'
            )
        rate = None if profile is None else validity.knot_rate(profile)
        return dataclasses.replace(self, events=events, knot_rate=rate)

    def can_encode(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        state = State.from_cartesian(spacecraft.body, r, v, flip=spacecraft.flip)
        return _regular(*state.elements[1:5])

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: PyTree
    ) -> tuple[Scalar, Corotating]:
        near = None if before is None else self.true_longitude(spacecraft, *before)
        state = State.from_cartesian(spacecraft.body, r, v, near=near, flip=spacecraft.flip)
        given = Mean.of(spacecraft.body.mu, state.elements, mass)
        mean = to_mean(_for_short_period(spacecraft, mass), t, given, self.order, self.even)
        # The inversion diverges under a strong perturbation, of which the flight will warn.
        mean = select(jnp.isfinite(mean.n), mean, given)
        values = (_event_values(spacecraft, event, t, mean) for event in self.events)
        signs = tuple(1.0 * (x > 0).all() - 1.0 * (x < 0).all() for x in values)
        return t, Corotating._make([*mean[:6], 0.0, 0.0, signs])

    def state(self, spacecraft: Spacecraft, node: Scalar, y: Corotating, mass: Scalar) -> State:
        return spacecraft.state(y.mean(mass).equinoctial(spacecraft.body.mu), mass)

    def decode(self, spacecraft: Spacecraft, s: Scalar, y: Corotating, mass: Scalar) -> State:
        return spacecraft.state(self.osculating(spacecraft, s, y, mass), mass)

    def osculating(
        self, spacecraft: Spacecraft, s: Scalar, y: Corotating, mass: Scalar
    ) -> Equinoctial:
        found = to_osculating(
            _for_short_period(spacecraft, mass), s, y.mean(mass), self.order, self.even
        )
        return found.equinoctial(spacecraft.body.mu)

    def vector_field(
        self, spacecraft: Spacecraft, s: Scalar, node: Scalar, variables: Variables, mass: Scalar
    ) -> tuple[Variables, Diagnostics]:
        y = variables.orbit
        mean = y.mean(mass)
        first = first_order_rates(spacecraft, s, mean, even=self.even)
        nodes = first if self.order == 1 else second_order_rates(spacecraft, s, mean, first)
        rate = secular_rates(mean, nodes)
        apse, raan = _precession(spacecraft, y)
        f, g = rotated(rate.f + apse * mean.g, rate.g - apse * mean.f, sincos(-y.apse))
        h, k = rotated(rate.h + raan * mean.k, rate.k - raan * mean.h, sincos(-y.raan))
        rates = Corotating(rate.n, f, g, h, k, rate.longitude, apse, raan, (0.0,) * len(y.signs))
        mass_rate = None if variables.mass is None else rate.mass
        delta_v_rate = None if variables.delta_v is None else rate.delta_v
        invalidity = validity.invalidity(spacecraft, s, mean, first.perturbation, self.knot_rate)
        asked = demand2(spacecraft, s, self.state(spacecraft, s, y, mass))
        diagnostics = Diagnostics(
            first.perturbation**2, asked, invalidity, None, _unresolved(mean, first)
        )
        return Variables(rates, mass_rate, delta_v_rate), diagnostics

    def true_longitude(self, spacecraft: Spacecraft, s: Scalar, y: Corotating) -> Scalar:
        return y.mean(None).true_longitude()

    def error_scale(self, spacecraft: Spacecraft, s: Scalar, y: Corotating) -> Corotating:
        of_n, rest = _COAST_SCALES if self.is_plain_coast(spacecraft) else _SCALES
        tilt = 0.5 * rest * (1 + y.h**2 + y.k**2)
        return Corotating(
            of_n * y.n, rest, rest, tilt, tilt, rest, rest, rest, (1.0,) * len(y.signs)
        )

    def is_plain_coast(self, spacecraft: Spacecraft) -> bool:
        return spacecraft.thrust is None and not self.events

    def max_step(
        self, spacecraft: Spacecraft, s: Scalar, y: Corotating, direction: Scalar, decay: Scalar
    ) -> Scalar:
        revolutions: Scalar = _MOST_REVOLUTIONS
        for sign in y.signs:  # an event that comes every revolution must be looked for in each
            revolutions = jnp.where(sign == 0, 0.5, revolutions)
        return revolutions * 2 * jnp.pi / y.n

    def status(
        self, spacecraft: Spacecraft, s: Scalar, y: Corotating, perturbation: Scalar
    ) -> Scalar:
        return jnp.where(_regular(y.f, y.g, y.h, y.k), RUNNING, int(Status.SINGULAR))

    def event(
        self, spacecraft: Spacecraft, event: Event, s: Scalar, y: Corotating, state: State
    ) -> Scalar:
        """The value nearest to a change of sign in the revolution just flown: for a height, that
        at the pericentre."""
        sign = next(x for e, x in zip(self.events, y.signs, strict=True) if e is event)
        values = _event_values(spacecraft, event, s, y.mean(state.mass))
        return jnp.where(sign == 0, values[0], sign * (sign * values).min())

    def height(self, spacecraft: Spacecraft, y: Corotating, state: State) -> Scalar:
        return y.mean(None).pericentre(spacecraft.body.mu) - spacecraft.body.radius

    def cost(self, spacecraft: Spacecraft, y: Corotating, duration: Scalar) -> Scalar:
        return jnp.abs(duration) * y.n

    def warn_if_invalid(self, invalidity: np.ndarray) -> None:
        validity.warn_if_invalid(invalidity)


class NearCircular(Averaged):
    """The same equations on a quarter of the nodes, for a coast under smooth forces. A flight that
    those do not resolve is left to `Averaged`."""

    even: ClassVar[bool] = True
    singular_status: ClassVar[int] = NEEDS_SECOND_PASS
    cpu_rows: ClassVar[int] = 40

    def encode(self, *arguments: Any) -> tuple[Scalar, Corotating]:  # type: ignore[override]
        return fused_call(lambda: Averaged.encode(self, *arguments), CPU_CHUNK)

    def osculating(self, *arguments: Any) -> Equinoctial:  # type: ignore[override]
        return fused_call(lambda: Averaged.osculating(self, *arguments), CPU_CHUNK)


def _unresolved(mean: Mean, first: NodeRates) -> Scalar:
    """Above one if evenly spaced nodes are too few. Drag's peak shows in the mean motion's rate."""
    if not isinstance(first.quadrature, EvenRevolution):
        return None
    mean, rate, quadrature = jax.lax.stop_gradient((mean, first.rates[N], first.quadrature))
    allowed = _HIGHEST_HARMONIC * jnp.abs(quadrature.mean(rate)) + _NO_DECAY * mean.n**2
    peaked = quadrature.highest_harmonic(rate) / allowed
    return jnp.maximum(peaked, (mean.f**2 + mean.g**2) * (1 / NEAR_CIRCULAR**2))


def _regular(f: Scalar, g: Scalar, h: Scalar, k: Scalar) -> Scalar:
    return (f * f + g * g < _MOST_ECCENTRIC**2) & (h * h + k * k < MOST_TILT**2)


def _precession(spacecraft: Spacecraft, y: Corotating) -> tuple[Scalar, Scalar]:
    """The rates at which the axes turn. Any rates would give the same flight, in more steps."""
    if not models(spacecraft.forces, OBLATENESS):
        return 0.0, 0.0
    body, e2, tilt2 = spacecraft.body, y.f**2 + y.g**2, y.h**2 + y.k**2
    raan, apse = precession(body.mu, 1.5 * body.j2 * body.radius**2, y.n, e2, tilt2)
    return apse, raan


def _for_short_period(spacecraft: Spacecraft, mass: Scalar) -> Spacecraft:
    """The spacecraft whose short-period terms separate the osculating orbit from the mean one."""
    if isinstance(spacecraft.thrust, FeedbackLaw):  # it arrives in mean elements, at zero thrust
        return dataclasses.replace(spacecraft, thrust=None)
    if spacecraft.engine is None:
        return spacecraft
    has_propellant = mass > spacecraft.engine.dry_mass * (1 + 1e-9)
    return dataclasses.replace(spacecraft, on=spacecraft.on & has_propellant)


def _event_values(spacecraft: Spacecraft, event: Event, t: Scalar, mean: Mean) -> Array:
    """An event's value here, and at 16 points of the last revolution, both apsides among them."""
    elements = mean.equinoctial(spacecraft.body.mu)
    fixed = safe_arctan2(mean.g, mean.f, 1e-12) + _EVENT_ANOMALIES
    grid = jnp.append(elements.L, elements.L - jnp.pi + wrap(fixed - elements.L + jnp.pi))
    return jax.vmap(lambda x: event(t, spacecraft.state(elements._replace(L=x), mean.mass)))(grid)
