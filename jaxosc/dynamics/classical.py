"""The classical systems as formulations: in time, and in the argument of latitude.

Angles are never wrapped. Ω carries the whole turns that make Ω + u the flight's true longitude.
"""

import warnings
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxosc.base.errors import JaxoscWarning
from jaxosc.base.smooth import sincos, wrap
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.equinoctial import LEAST_E_SCALE, EquinoctialInLongitude, SlowElements, is_low
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.dynamics.status import RUNNING
from jaxosc.gauss import classical, latitude
from jaxosc.gauss.classical import OsculatingElements
from jaxosc.gauss.latitude import LatitudeElements
from jaxosc.orbit.anomaly import true_to_time
from jaxosc.orbit.elements import Equinoctial, cartesian_to_classical
from jaxosc.orbit.state import State

_SINGULAR = 1e-6  # e, sin i and p/r must exceed it
_MOST_NODE_TERM = 0.8  # of `latitude.neglected`: at 1 the argument of latitude turns back
_APPROXIMATE_RANGE = 5e-3  # of the same term; the Earth's J2 stays below 3.3e-3
_TURN = 2 * np.pi
TOLERANCE_SHARE = 0.01  # so that the default tolerance keeps 20 eccentric revolutions within 1 cm

_EQUINOCTIAL = EquinoctialInLongitude()  # its step sizes hold in the argument of latitude too

Elements = OsculatingElements | LatitudeElements


class _Classical(Formulation):
    """What the classical systems share: they are singular at e = 0 and at sin i = 0."""

    def can_encode(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        conic = cartesian_to_classical(spacecraft.body.mu, r, v)
        return _regular(conic.e, conic.i, conic.nu)

    def status(
        self, spacecraft: Spacecraft, s: Scalar, y: Elements, perturbation: Scalar
    ) -> Scalar:
        nu = self.argument_of_latitude(spacecraft, s, y) - y.argp
        return jnp.where(_regular(y.e, y.i, nu), RUNNING, self.singular_status)

    def true_longitude(self, spacecraft: Spacecraft, s: Scalar, y: Elements) -> Scalar:
        u = self.argument_of_latitude(spacecraft, s, y)
        return spacecraft.flip * y.raan + u

    def state(self, spacecraft: Spacecraft, node: Scalar, y: Elements, mass: Scalar) -> State:
        # Half a turn about x, which `flip` asks for, takes Ω, i and u to π − Ω, π − i and u − π.
        u = self.argument_of_latitude(spacecraft, node, y)
        flip, raan = spacecraft.flip, spacecraft.flip * y.raan
        (sin_i, cos_i), (sin_raan, cos_raan) = sincos(y.i), sincos(y.raan)
        sin_apse, cos_apse = sincos(raan + y.argp)
        tilt = sin_i / (1 + flip * cos_i)
        shape, plane = (y.e * cos_apse, y.e * sin_apse), (flip * tilt * cos_raan, tilt * sin_raan)
        return spacecraft.state(Equinoctial(y.p, *shape, *plane, raan + u), mass)

    def may_impact(
        self, spacecraft: Spacecraft, start: Elements, end: Elements, perturbation: Scalar
    ) -> Scalar:
        radius = spacecraft.body.radius
        low = is_low(start.p, start.e, radius, perturbation)
        return (low | is_low(end.p, end.e, radius, perturbation)) & (radius > 0)


class ClassicalInTime(_Classical):
    """Ω, i, ω, p, e and τ as functions of time.

    After each step τ is moved to the nearest pericentre passage. Counted from the first one, its
    rate would grow with every revolution, and it would be infinite at escape.
    """

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: PyTree
    ) -> tuple[Scalar, OsculatingElements]:
        near = before and (before[1].raan, self.argument_of_latitude(spacecraft, *before))
        raan, i, p, e, u, nu = _conic(spacecraft, r, v, near)
        since = true_to_time(nu, e, p, spacecraft.body.mu)
        return t, OsculatingElements(raan, i, u - nu, p, e, t - since)

    def rates(
        self, spacecraft: Spacecraft, node: Scalar, y: OsculatingElements, state: State, stw: STW
    ) -> tuple[OsculatingElements, Scalar]:
        nu = state.longitude - spacecraft.flip * y.raan - y.argp  # Kepler's equation is solved once
        return classical.rates_at(spacecraft.body.mu, y, nu, stw), 1.0

    def argument_of_latitude(self, spacecraft: Spacecraft, s: Scalar, y: PyTree) -> Scalar:
        return y.argp + classical.true_anomaly(spacecraft.body.mu, s, y)

    def rectify(self, spacecraft: Spacecraft, s: Scalar, y: PyTree) -> Elements:
        closed = y.e < 1
        a = y.p / jnp.where(closed, 1 - y.e**2, 1.0)
        period = _TURN * a * jnp.sqrt(a / spacecraft.body.mu)
        passages = jnp.where(closed, jnp.round((s - y.tau) / period), 0.0)
        return y._replace(argp=y.argp + _TURN * passages, tau=y.tau + period * passages)

    def error_scale(self, spacecraft: Spacecraft, s: Scalar, y: PyTree) -> Elements:
        pericentre, shape = y.p / (1 + y.e), jnp.clip(jnp.abs(1 - y.e), LEAST_E_SCALE, 1.0)
        tau = pericentre * pericentre / jnp.sqrt(spacecraft.body.mu * y.p)
        return OsculatingElements(*(TOLERANCE_SHARE * x for x in (1.0, 1.0, 1.0, y.p, shape, tau)))

    def max_step(
        self, spacecraft: Spacecraft, s: Scalar, y: PyTree, direction: Scalar, decay: Scalar
    ) -> Scalar:
        # Away from the pericentre, the step may grow with the time since or until it.
        pericentre = y.p / (1 + y.e)
        passage = pericentre * jnp.sqrt(pericentre / (spacecraft.body.mu * (1 + y.e)))
        return 3 * passage + jnp.minimum(y.e, 0.5) * jnp.abs(s - y.tau)


class ClassicalInLatitude(_Classical):
    """Ω, i, ω, p, e and time as functions of the argument of latitude."""

    independent: ClassVar[str] = "latitude"
    period: ClassVar[float | None] = _TURN
    invalidity_limit: ClassVar[float | None] = _MOST_NODE_TERM

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: PyTree
    ) -> tuple[Scalar, LatitudeElements]:
        near = before and (before[1].raan, before[0])
        raan, i, p, e, u, nu = _conic(spacecraft, r, v, near)
        return u, LatitudeElements(raan, i, u - nu, p, e, t)

    def rates(
        self, spacecraft: Spacecraft, node: Scalar, y: LatitudeElements, state: State, stw: STW
    ) -> tuple[LatitudeElements, Scalar]:
        rates = latitude.exact(spacecraft.body.mu, node, y, stw)
        return rates, rates.t

    def invalidity(self, spacecraft: Spacecraft, s: Scalar, y: PyTree, stw: STW) -> Scalar:
        return latitude.neglected(spacecraft.body.mu, s, y, stw)

    def time(self, spacecraft: Spacecraft, s: Scalar, y: LatitudeElements) -> Scalar:
        return y.t

    def argument_of_latitude(self, spacecraft: Spacecraft, s: Scalar, y: PyTree) -> Scalar:
        return s

    def error_scale(self, spacecraft: Spacecraft, s: Scalar, y: PyTree) -> Elements:
        p, shape, *_, t = _EQUINOCTIAL.error_scale(spacecraft, s, _in_plane(y))
        return LatitudeElements(*(TOLERANCE_SHARE * x for x in (1.0, 1.0, 1.0, p, shape, t)))

    def max_step(
        self, spacecraft: Spacecraft, s: Scalar, y: PyTree, direction: Scalar, decay: Scalar
    ) -> Scalar:
        return _EQUINOCTIAL.max_step(spacecraft, s, _in_plane(y), direction, decay)

    def step_for(
        self, name: str, spacecraft: Spacecraft, s: Scalar, y: PyTree, change: Scalar
    ) -> Scalar:
        if name != "time":
            return 1.01 * jnp.abs(change)
        return 1.01 * _EQUINOCTIAL.step_for(name, spacecraft, s, _in_plane(y), change)

    def cost(self, spacecraft: Spacecraft, y: LatitudeElements, duration: Scalar) -> Scalar:
        return _EQUINOCTIAL.cost(spacecraft, _in_plane(y), duration)


class ApproximateInLatitude(ClassicalInLatitude):
    """The same, with the node's motion left out of du/dt."""

    invalidity_limit: ClassVar[float | None] = None

    def rates(
        self, spacecraft: Spacecraft, node: Scalar, y: LatitudeElements, state: State, stw: STW
    ) -> tuple[LatitudeElements, Scalar]:
        rates = latitude.approximate(spacecraft.body.mu, node, y, stw)
        return rates, rates.t

    def invalidity(self, spacecraft: Spacecraft, s: Scalar, y: PyTree, stw: STW) -> Scalar:
        return jnp.abs(super().invalidity(spacecraft, s, y, stw))

    def warn_if_invalid(self, invalidity: np.ndarray) -> None:
        if (worst := np.nanmax(invalidity, initial=0.0)) > _APPROXIMATE_RANGE:
            warnings.warn(
                f'formulation="latitude-approximate" is outside its range: the term that it leaves '
                f"out of du/dt, r³ W cot i sin u / (μp), reached {worst:.2g}, and should stay "
                f'below {_APPROXIMATE_RANGE}. Use "latitude", or the default, "equinoctial".',
                JaxoscWarning,
                stacklevel=4,
            )


def _conic(spacecraft: Spacecraft, r: Vector, v: Vector, near: tuple | None) -> tuple[Scalar, ...]:
    """Ω, i, p, e, u and ν. At the start u and the longitude are in [0, 2π); after an impulse they
    are within half a turn of those of `near`, which is an earlier (Ω, u)."""
    conic = cartesian_to_classical(spacecraft.body.mu, r, v)
    u = conic.u if near is None else near[1] + wrap(conic.u - near[1])
    # Short of π, so that a longitude that rounds to just below zero is not a whole turn.
    middle = jnp.pi - 1e-13 if near is None else spacecraft.flip * near[0] + near[1]
    longitude = middle + wrap(spacecraft.flip * conic.raan + u - middle)
    return spacecraft.flip * (longitude - u), conic.i, conic.p, conic.e, u, wrap(conic.nu)


def _in_plane(y: LatitudeElements) -> SlowElements:
    """The same conic in the reference plane, where the true longitude is u."""
    sine, cosine = sincos(y.argp)
    return SlowElements(y.p, y.e * cosine, y.e * sine, 0.0, 0.0, y.t)


def _regular(e: Scalar, i: Scalar, nu: Scalar) -> Scalar:
    return (e > _SINGULAR) & (sincos(i)[0] > _SINGULAR) & (1 + e * sincos(nu)[1] > _SINGULAR)
