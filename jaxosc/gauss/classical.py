"""The exact system in time for the classical elements Ω, i, ω, p, e and τ.

It holds on every conic, and is singular where e = 0 or sin i = 0. Units are km, s and radians,
`mu` is in km³/s², and arguments broadcast.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.smooth import sincos, wrap
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.orbit.anomaly import time_to_true, true_to_time
from jaxosc.orbit.elements import Classical, cartesian_to_classical, classical_to_cartesian


class OsculatingElements(NamedTuple):
    """Node Ω, inclination, argument of pericentre ω, semi-latus rectum, eccentricity, and the
    time τ of one pericentre passage, on the same clock as t."""

    raan: Scalar
    i: Scalar
    argp: Scalar
    p: Scalar
    e: Scalar
    tau: Scalar


def rates(mu: Scalar, t: Scalar, elements: OsculatingElements, stw: STW) -> OsculatingElements:
    """The elements' rates per second at time `t`, under the acceleration `stw` in km/s²."""
    return rates_at(mu, elements, true_anomaly(mu, t, elements), stw)


def rates_at(mu: Scalar, elements: OsculatingElements, nu: Scalar, stw: STW) -> OsculatingElements:
    """The same at the true anomaly `nu`, unwrapped: counted from the passage that τ names."""
    _, i, argp, p, e, _ = elements
    S, T, W = stw
    (sin_nu, cos_nu), (sin_u, cos_u), (sin_i, cos_i) = sincos(nu), sincos(argp + nu), sincos(i)
    r = p / (1 + e * cos_nu)
    h, q = jnp.sqrt(mu * p), jnp.sqrt(p / mu)
    N = n_function(nu, e)
    return OsculatingElements(
        raan=r / h * sin_u / sin_i * W,
        i=r / h * cos_u * W,
        argp=q / e * (-S * cos_nu + T * (1 + r / p) * sin_nu) - r / h * W * sin_u * cos_i / sin_i,
        p=2 * r * q * T,
        e=q * (S * sin_nu + T * (1 + r / p) * cos_nu) + e * r * T / h,
        tau=r**2 / (e * mu) * ((e * N * sin_nu - cos_nu) * S + p / r * N * T),
    )


def n_function(nu: Scalar, e: Scalar) -> Array:
    """N(ν) = 2 (p/r)² ∫₀^ν cos x / (1 + e cos x)³ dx, for an unwrapped ν on any conic."""
    # Where p = μ = 1 the time since pericentre is ∫₀^ν dx / (1 + e cos x)², whose derivative in e
    # is −2 times the integral wanted. Kepler's equation in universal form keeps that derivative
    # accurate at e = 1, where the closed forms in E and H divide by (1 − e²)^(5/2).
    e = jnp.asarray(e, dtype=float)
    _, slope = jax.jvp(lambda e: true_to_time(nu, e, 1.0, 1.0), (e,), (jnp.ones_like(e),))
    return -((1 + e * sincos(nu)[1]) ** 2) * slope


def true_anomaly(mu: Scalar, t: Scalar, elements: OsculatingElements) -> Array:
    """ν at time `t`, which is 0 at τ and grows by 2π with each revolution."""
    return time_to_true(t - elements.tau, elements.e, elements.p, mu)


def to_cartesian(mu: Scalar, t: Scalar, elements: OsculatingElements) -> tuple[Vector, Vector]:
    """Position and velocity at time `t`, by the position formulas in u = ω + ν."""
    raan, i, argp, p, e, _ = elements
    return classical_to_cartesian(Classical(p, e, i, raan, argp, true_anomaly(mu, t, elements), mu))


def from_cartesian(
    mu: Scalar, t: Scalar, r: Vector, v: Vector, revolutions: Scalar = 0
) -> OsculatingElements:
    """The elements of the state at time `t`.

    τ names the nearest pericentre passage or, on an ellipse, the one `revolutions` before it.
    """
    p, e, i, raan, argp, nu, _ = cartesian_to_classical(mu, r, v)
    since = true_to_time(wrap(nu) + 2 * jnp.pi * revolutions, e, p, mu)
    return OsculatingElements(raan, i, argp, p, e, t - since)
