"""The variables that are averaged, and their relation to equinoctial elements."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxosc.base.smooth import safe_sqrt, sincos
from jaxosc.base.vector import Scalar
from jaxosc.numerics.roots import newton
from jaxosc.orbit.elements import Equinoctial

_KEPLER_ITERATIONS = 10  # reach rounding error on any ellipse that can be averaged


class Mean(NamedTuple):
    """Mean motion in rad/s, equinoctial f, g, h, k, mean longitude in rad, mass, and Δv spent.

    With the mean motion as a variable, the mean longitude's rate is linear in the variables. The
    same tuple holds osculating values, and rates.
    """

    n: Scalar
    f: Scalar
    g: Scalar
    h: Scalar
    k: Scalar
    longitude: Scalar
    mass: Scalar
    delta_v: Scalar

    @staticmethod
    def of(mu: Scalar, elements: Equinoctial, mass: Scalar = 1.0) -> "Mean":
        """The same ellipse in these variables, with no averaging. NaN for an open orbit."""
        p, f, g, h, k, L = elements
        longitude = L - equation_of_centre(f, g, *sincos(L))
        return Mean(mean_motion(mu, p, f, g), f, g, h, k, longitude, mass, 0.0)

    def equinoctial(self, mu: Scalar) -> Equinoctial:
        """The same ellipse, and place on it, in equinoctial elements."""
        return Equinoctial(self.p(mu), self.f, self.g, self.h, self.k, self.true_longitude())

    def p(self, mu: Scalar) -> Scalar:
        return jnp.cbrt(mu / self.n**2) * (1 - self.f**2 - self.g**2)

    def pericentre(self, mu: Scalar) -> Scalar:
        return self.p(mu) / (1 + safe_sqrt(self.f**2 + self.g**2))

    def true_longitude(self) -> Scalar:
        return _true_longitude(*(jnp.asarray(x, float) for x in (self.f, self.g, self.longitude)))


@jax.custom_jvp
def _true_longitude(f: Scalar, g: Scalar, longitude: Scalar) -> Scalar:
    """Kepler's equation in f and g, which keeps its derivatives on a circular orbit."""

    def apsis_components(offset: Scalar) -> tuple[Scalar, Scalar]:
        sin, cos = sincos(longitude + offset)
        return f * sin - g * cos, f * cos + g * sin

    def correction(offset: Scalar) -> Scalar:
        e_sin, e_cos = apsis_components(offset)
        return (offset - e_sin) / (1 - e_cos)

    e_sin, e_cos = apsis_components(0.0)
    guess = e_sin / jnp.sqrt(1 - 2 * e_cos + f * f + g * g)
    offset = newton(correction, guess, _KEPLER_ITERATIONS)[0]  # eccentric less mean anomaly
    e_sin, e_cos = apsis_components(offset)
    beta = jnp.sqrt(1 - f * f - g * g)
    return longitude + offset + 2 * jnp.arctan2(e_sin, 1 + beta - e_cos)


@_true_longitude.defjvp
def _true_longitude_jvp(primals: tuple, tangents: tuple) -> tuple:
    (f, g, _), (df, dg, dmean) = primals, tangents
    true = _true_longitude(*primals)
    by_f, by_g, by_true = longitude_slopes(f, g, *sincos(true))
    return true, (dmean - by_f * df - by_g * dg) / by_true


def mean_motion(mu: Scalar, p: Scalar, f: Scalar, g: Scalar) -> Scalar:
    return jnp.sqrt(mu * ((1 - f * f - g * g) / p) ** 3)


def equation_of_centre(f: Scalar, g: Scalar, sin: Scalar, cos: Scalar) -> Scalar:
    """True less mean longitude, given the sine and cosine of the true longitude."""
    e_sin, w = f * sin - g * cos, 1 + f * cos + g * sin
    beta = jnp.sqrt(1 - f * f - g * g)
    return 2 * jnp.arctan2(e_sin, w + beta) + beta * e_sin / w


def longitude_slopes(f: Scalar, g: Scalar, sin: Scalar, cos: Scalar) -> tuple[Scalar, ...]:
    """The mean longitude's partial derivatives in f, g and the true longitude."""
    w, beta = 1 + f * cos + g * sin, jnp.sqrt(1 - f * f - g * g)
    turn, stretch = 1 / (1 + beta) + beta / w**2, beta * (1 + w) / w**2
    return -turn * g - stretch * sin, turn * f + stretch * cos, beta**3 / w**2


def rotated(x: Scalar, y: Scalar, trig: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
    """A plane vector, turned by the angle whose sine and cosine are `trig`."""
    sin, cos = trig
    return x * cos - y * sin, x * sin + y * cos


def precession(
    mu: Scalar, oblateness: Scalar, n: Scalar, e2: Scalar, tilt2: Scalar
) -> tuple[Scalar, Scalar]:
    """J2's secular rates of the node and the longitude of pericentre.

    `oblateness` is 1.5 J2 R², `e2` is e² and `tilt2` is tan²(i/2).
    """
    cos = (1 - tilt2) / (1 + tilt2)
    rate = oblateness * n * (n * n / mu) ** (2 / 3) / (1 - e2) ** 2
    return -rate * cos, rate * (2.5 * cos * cos - cos - 0.5)
