"""Where a target is at the time of arrival."""

import dataclasses
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import is_concrete
from jaxosc.base.errors import InputError
from jaxosc.base.smooth import wrap
from jaxosc.forces.force import felt_by, models, prepare
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.orbit import anomaly
from jaxosc.orbit.elements import Equinoctial, cartesian_to_equinoctial
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.averaging.elements import Mean
from jaxosc.propagation.averaging.equations import mean_rates
from jaxosc.propagation.averaging.short_period import to_mean
from jaxosc.propagation.system import System
from jaxosc.sky import frames
from jaxosc.sky.body import Body
from jaxosc.sky.names import BODY_NAMES

_SAMPLES = 1024
_STENCIL = 6


class Motion(eqx.Module):
    """The orbit of a target as a smooth function of the seconds since departure."""

    def prepare(self, start: Orbit, forces: tuple, horizon: ArrayLike) -> "Motion":
        """The motion in the frame and clock of `start`, for `horizon` seconds."""
        raise NotImplementedError

    def at(self, t: ArrayLike) -> Equinoctial:
        """The elements of a prepared motion, with L continuous in t."""
        raise NotImplementedError


class Fixed(Motion):
    """A position and velocity that do not move."""

    orbit: Orbit

    def prepare(self, start: Orbit, forces: tuple, horizon: ArrayLike) -> "Fixed":
        return Fixed(_beside(self.orbit, start))

    def at(self, t: ArrayLike) -> Equinoctial:
        return self.orbit.equinoctial()


class Kepler(Motion):
    """An object on a conic. `lead` is the time from its epoch to the departure."""

    orbit: Orbit
    lead: Any = eqx.field(default_factory=lambda: np.array(0.0))

    def prepare(self, start: Orbit, forces: tuple, horizon: ArrayLike) -> "Kepler":
        return Kepler(_beside(self.orbit, start), _lead(self.orbit, start))

    def at(self, t: ArrayLike) -> Equinoctial:
        elements, conic = self.orbit.equinoctial(), self.orbit.classical()
        since_pericentre = self.lead + t - conic.tau
        nu = anomaly.time_to_true(since_pericentre, conic.e, conic.p, conic.mu)
        return elements._replace(L=elements.L + nu - conic.nu)


class Planet(Motion):
    """A body of the solar system. `phase` and `rate` only count its turns."""

    name: str = eqx.field(static=True)
    ephemeris: str | None = eqx.field(static=True, default=None)
    track: Any = None
    mu: Any = None
    departure: Any = None
    phase: Any = None
    rate: Any = None

    def prepare(self, start: Orbit, forces: tuple, horizon: ArrayLike) -> "Planet":
        from jaxosc.sky.ephemeris import track
        from jaxosc.sky.table import window

        if start.epoch is None or not start.body.name or start.body.name == self.name:
            raise InputError(
                f"The target is {self.name}, so the start needs an epoch, and a named central "
                'body other than that one, such as "sun".'
            )
        tt, mu = start.epoch.tt, start.body.mu
        table = track(self.name, start.body.name, start.frame, window(tt, horizon), self.ephemeris)
        return Planet(self.name, self.ephemeris, table, mu, tt, *_turning(table, mu, tt, horizon))

    def at(self, t: ArrayLike) -> Equinoctial:
        elements = cartesian_to_equinoctial(self.mu, *self.track.state(self.departure + t))
        near = self.phase + self.rate * t
        return elements._replace(L=near + wrap(elements.L - near))


@eqx.filter_jit
def _turning(table: Any, mu: Array, tt: Array, horizon: Any) -> tuple[Array, Array]:
    states = jax.vmap(table.state)(tt + jnp.linspace(0, 1, 64) * horizon)
    p, f, g, _, _, longitude = cartesian_to_equinoctial(mu, *states)
    return longitude[0], jnp.sqrt(mu * ((1 - f * f - g * g) / p) ** 3).mean()


class Samples(eqx.Module):
    """Six slowly bending quantities at even times from 0 to `span`, read by a local quintic."""

    span: Any
    values: Float[Array | np.ndarray, "samples 6"]

    @staticmethod
    def times(horizon: Any) -> Any:
        return np.linspace(0, 1, _SAMPLES) * horizon

    def at(self, t: ArrayLike) -> Float[Array, "6"]:
        place = t / self.span * (_SAMPLES - 1)
        first = jnp.clip(jnp.floor(place).astype(int) - 2, 0, _SAMPLES - _STENCIL)
        rows = jax.lax.dynamic_slice_in_dim(self.values, first, _STENCIL)
        x = place - first
        # Newton's forward differences; past the table's ends only the straight line goes on.
        inside = (place >= -1) & (place <= _STENCIL + _SAMPLES)
        total, weight = rows[0], 1.0
        for order in range(1, _STENCIL):
            rows, weight = jnp.diff(rows, axis=0), weight * (x - order + 1) / order
            total = total + jnp.where(inside | (order == 1), weight, 0.0) * rows[0]
        return total


class Slot(Motion):
    """A point at rest over the equator, at an east longitude or (None) anywhere."""

    longitude: Any
    samples: Samples | None = None

    def prepare(self, start: Orbit, forces: tuple, horizon: ArrayLike) -> "Slot":
        times = Samples.times(horizon)
        return Slot(self.longitude, Samples(np.asarray(horizon), self.exact(start, forces, times)))

    def at(self, t: ArrayLike) -> Equinoctial:
        assert self.samples is not None, "prepare the target first"
        return Equinoctial(*self.samples.at(t))

    def exact(self, start: Orbit, forces: tuple, times: np.ndarray) -> np.ndarray:
        """(n, 6) equinoctial elements at some times, from the body's orientation itself."""
        body, east = start.body, 0.0 if self.longitude is None else self.longitude
        if not body.rotation > 0:
            raise InputError("The target is geostationary, but the body has no rotation: give it.")
        tilt, turned = np.zeros((2, len(times))), body.rotation * times
        if (to_ground := ground_axes(start, times)) is not None:
            axes = to_ground.mT
            pole, (x, y, z) = axes[..., 2].T, (axes @ [np.cos(east), np.sin(east), 0.0]).T
            tilt = np.stack([-pole[1], pole[0]]) / (1 + pole[2])
            east = np.unwrap(np.arctan2(y + tilt[0] * z, x - tilt[1] * z) - turned)
        elif start.epoch is not None and self.longitude is not None:
            raise InputError("This body has no prime meridian. Leave out the slot's longitude.")
        size = np.full(len(times), synchronous(body, forces))
        return np.stack([size, 0 * size, 0 * size, *tilt, east + turned], axis=-1)


def ground_axes(start: Orbit, t: Any) -> np.ndarray | None:
    """The matrix to the body's turning axes, `t` seconds on; None if its pole is simply z."""
    if start.epoch is None or start.frame is None or start.body.name not in BODY_NAMES:
        return None
    return frames.to_ground(start.body.name, start.epoch + t, start.frame)


def synchronous(body: Body, forces: tuple) -> float:
    """The semi-major axis that keeps pace with the body, to first order in J2 if that acts."""
    radius = float(body.mu / body.rotation**2) ** (1 / 3)
    oblate = models(forces, OBLATENESS)
    return radius * (1 + 2 * oblate * float(body.j2 * body.radius**2) / radius**2)


class Drift(Motion):
    """An orbit that moves under the transfer's gravity. `at` gives its mean elements."""

    orbit: Orbit
    mean: bool = eqx.field(static=True)
    samples: Samples | None = None

    def prepare(self, start: Orbit, forces: tuple, horizon: ArrayLike) -> "Drift":
        orbit, lead = self.placed(start)
        elements = orbit.equinoctial()
        if not self.mean:
            elements = mean_elements(orbit, prepare(gravity(forces), orbit, 0.0), elements, 0.0)
        state = jnp.array(Mean.of(orbit.body.mu, elements, 1.0)[:6])
        if not is_concrete(lead) or lead != 0:
            state = _drift(_dynamics(orbit, forces, lead), state, Samples.times(lead))[-1]
        values = _drift(_dynamics(start, forces, horizon), state, Samples.times(horizon))
        return Drift(orbit, self.mean, Samples(jnp.asarray(horizon), values))

    def placed(self, start: Orbit) -> tuple[Orbit, Any]:
        """The orbit, dated and in the frame of `start`, and the time from then to the departure."""
        orbit = _beside(self.orbit, start)
        dated = orbit if orbit.epoch is not None else dataclasses.replace(orbit, epoch=start.epoch)
        return dated, _lead(orbit, start)

    def at(self, t: ArrayLike) -> Equinoctial:
        assert self.samples is not None, "prepare the target first"
        return Mean._make([*self.samples.at(t), 1.0, 0.0]).equinoctial(self.orbit.body.mu)


def gravity(forces: tuple) -> tuple:
    """Those of the forces that act on every spacecraft alike."""
    return felt_by(forces)


@eqx.filter_jit
def mean_elements(
    start: Orbit, forces: tuple, elements: Equinoctial, t: ArrayLike, mass: ArrayLike = 1.0
) -> Equinoctial:
    """The mean elements of a coast through osculating `elements`, under prepared `forces`."""
    if not forces:
        return elements
    dynamics = System(start.body, forces, None, None, start.epoch)
    mu = start.body.mu
    return to_mean(dynamics, t, Mean.of(mu, elements, mass)).equinoctial(mu)


def _dynamics(orbit: Orbit, forces: tuple, duration: Any) -> Any:
    return System(orbit.body, prepare(gravity(forces), orbit, duration), None, None, orbit.epoch)


@eqx.filter_jit
def _drift(dynamics: Any, state: Array, times: Array) -> Array:
    def field(t: Any, y: Array, _: Any) -> Array:
        return jnp.array(mean_rates(dynamics, t, Mean._make([*y, 1.0, 0.0]))[:6])

    return diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Dopri8(),
        times[0],
        times[-1],
        times[1],
        state,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=1e-11, atol=1e-12),
        adjoint=diffrax.ForwardMode(),
        max_steps=100_000,
        throw=False,
    ).ys


def _beside(orbit: Orbit, start: Orbit) -> Orbit:
    """A target's orbit in the frame of the start."""
    if orbit.body.name != start.body.name:
        raise InputError(
            f"The start is about {start.body.name or 'an unnamed body'} and the target about "
            f"{orbit.body.name or 'an unnamed body'}. Give both about one central body."
        )
    orbit = dataclasses.replace(orbit, body=start.body)
    if orbit.frame in (None, start.frame):
        return dataclasses.replace(orbit, frame=start.frame)
    if start.frame is None:
        raise InputError(
            f"The target is in {orbit.frame}, but the start has no frame: give it one."
        )
    dated = orbit if orbit.epoch is not None else dataclasses.replace(orbit, epoch=start.epoch)
    return dataclasses.replace(dated.to_frame(start.frame), epoch=orbit.epoch)


def _lead(orbit: Orbit, start: Orbit) -> Any:
    if orbit.epoch is None:
        return np.array(0.0)
    if start.epoch is None:
        raise InputError("The target has an epoch, but the start has none: give the start one.")
    return jnp.asarray(start.epoch - orbit.epoch)
