"""Classical and equinoctial elements, and their conversions to and from position and velocity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.smooth import safe_arctan2, safe_sqrt
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.orbit import anomaly, frame

_ROUNDING = 1e-14  # an eccentricity or a sin i below this is noise, and its direction undefined


class Equinoctial(NamedTuple):
    """Modified equinoctial elements: p in km, (f, g) = e (cos, sin)(Ω + ω),
    (h, k) = tan(i/2) (cos, sin) Ω, and the true longitude L = Ω + ω + ν in radians."""

    p: Scalar
    f: Scalar
    g: Scalar
    h: Scalar
    k: Scalar
    L: Scalar


class Classical(NamedTuple):
    """Classical elements, in km and radians, with the body's `mu` in km³/s².

    From a state, angles are in [0, 2π), but `nu` is negative on the way in along an open orbit.
    An equatorial orbit has `raan` = 0 and a circular one `argp` = 0.
    """

    p: Scalar
    e: Scalar
    i: Scalar
    raan: Scalar
    argp: Scalar
    nu: Scalar
    mu: Scalar

    @property
    def a(self) -> Array:
        """Semi-major axis, km: negative on a hyperbola, infinite on a parabola."""
        return self.p / ((1 - self.e) * (1 + self.e))

    @property
    def u(self) -> Array:
        """Argument of latitude, ω + ν."""
        return _wrap_positive(self.argp + self.nu)

    @property
    def tau(self) -> Array:
        """Time of the pericentre passage at `nu` = 0, in seconds from the orbit's own instant."""
        return -anomaly.true_to_time(self.nu, self.e, self.p, self.mu)

    @property
    def eccentric_anomaly(self) -> Array:
        """E on an ellipse, H on a hyperbola, tan(ν/2) on a parabola."""
        return anomaly.true_to_eccentric(self.nu, self.e)

    @property
    def mean_anomaly(self) -> Array:
        """The mean anomaly, radians."""
        return anomaly.true_to_mean(self.nu, self.e)

    @property
    def pericentre(self) -> Array:
        """Least distance from the centre, km."""
        return self.p / (1 + self.e)

    @property
    def apocentre(self) -> Array:
        """Greatest distance from the centre, km; infinite on an open orbit."""
        return jnp.where(self.e >= 1, jnp.inf, self.p / jnp.where(self.e >= 1, 1.0, 1 - self.e))

    @property
    def period(self) -> Array:
        """Seconds for one Kepler revolution; infinite on an open orbit."""
        a = self.p / jnp.where(self.e >= 1, 1.0, 1 - self.e**2)
        return jnp.where(self.e >= 1, jnp.inf, 2 * jnp.pi * jnp.sqrt(a**3 / self.mu))


def classical_to_cartesian(elements: Classical) -> tuple[Vector, Vector]:
    p, e, i, raan, argp, nu, mu = elements
    axes = frame.from_classical(raan, i, argp + nu)
    return conic_state(mu, p, e * jnp.cos(nu), e * jnp.sin(nu), axes)


def equinoctial_to_cartesian(mu: Scalar, elements: Equinoctial) -> tuple[Vector, Vector]:
    p, f, g, h, k, L = elements
    sine, cosine = jnp.sin(L), jnp.cos(L)
    axes = frame.from_equinoctial(h, k, sine, cosine)
    return conic_state(mu, p, f * cosine + g * sine, f * sine - g * cosine, axes)


def conic_state(
    mu: Scalar, p: Scalar, e_cos: Scalar, e_sin: Scalar, axes: frame.Frame
) -> tuple[Vector, Vector]:
    """Position and velocity on a conic, from e cos ν, e sin ν and the S, T, W frame."""
    speed = jnp.sqrt(mu / p)
    velocity = axes.to_inertial(STW(speed * e_sin, speed * (1 + e_cos), 0.0))
    return axes.radial * (p / (1 + e_cos)), velocity


def cartesian_to_classical(mu: Scalar, r: Vector, v: Vector) -> Classical:
    p, e_cos, e_sin, axes = _conic(mu, r, v)
    normal = axes.normal
    i = jnp.arctan2(safe_sqrt(normal.x**2 + normal.y**2), normal.z)
    raan = safe_arctan2(normal.x, -normal.y, _ROUNDING)
    node = Vector(jnp.cos(raan), jnp.sin(raan), 0.0)
    u = jnp.arctan2(-axes.transverse.dot(node), axes.radial.dot(node))
    e = safe_sqrt(e_cos**2 + e_sin**2)
    nu = jnp.where(e <= _ROUNDING, u, safe_arctan2(e_sin, e_cos, _ROUNDING))
    argp = _wrap_positive(u - nu)
    return Classical(
        p, e, i, _wrap_positive(raan), argp, jnp.where(e < 1, _wrap_positive(nu), nu), mu
    )


def cartesian_to_equinoctial(mu: Scalar, r: Vector, v: Vector) -> Equinoctial:
    """With L in [0, 2π). At i = 180° exactly, h and k are NaN."""
    p, e_cos, e_sin, axes = _conic(mu, r, v)
    x, y, z = axes.normal
    # This form has no cancellation near 180°.
    one_plus_cos_i = jnp.where(z > 0, 1 + z, (x * x + y * y) / (1 + jnp.abs(z)))
    h, k = -y / one_plus_cos_i, x / one_plus_cos_i
    cosine, sine = axes.radial.x - k * axes.radial.z, axes.radial.y + h * axes.radial.z
    f, g = e_cos * cosine + e_sin * sine, e_cos * sine - e_sin * cosine
    return Equinoctial(p, f, g, h, k, _wrap_positive(jnp.arctan2(sine, cosine)))


def classical_to_equinoctial(elements: Classical) -> Equinoctial:
    """With L = Ω + ω + ν, not wrapped."""
    p, e, i, raan, argp, nu, _ = elements
    tan_half_i, pericentre = jnp.tan(i / 2), raan + argp
    f, g = e * jnp.cos(pericentre), e * jnp.sin(pericentre)
    return Equinoctial(
        p, f, g, tan_half_i * jnp.cos(raan), tan_half_i * jnp.sin(raan), pericentre + nu
    )


def _conic(mu: Scalar, r: Vector, v: Vector) -> tuple[Scalar, Scalar, Scalar, frame.Frame]:
    """p, e cos ν, e sin ν and the S, T, W frame."""
    axes, momentum = frame.from_cartesian(r, v), r.cross(v).norm()
    p = momentum**2 / mu
    return p, p / r.norm() - 1, momentum / mu * v.dot(axes.radial), axes


def _wrap_positive(angle: Scalar) -> Array:
    """Into [0, 2π), where a rounding error below zero counts as zero and not as a full turn."""
    angle = angle - 2 * jnp.pi * jnp.floor((angle + 1e-13) / (2 * jnp.pi))
    return angle - jax.lax.stop_gradient(jnp.minimum(angle, 0.0))
