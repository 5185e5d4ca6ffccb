"""The Gauss equations with the argument of latitude u = ω + ν as the independent variable.

They are singular where e = 0 or sin i = 0. Units are km, s and radians, `mu` is in km³/s², the
acceleration `stw` is in km/s², and arguments broadcast.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar


class LatitudeElements(NamedTuple):
    """Node Ω, inclination, argument of pericentre ω, semi-latus rectum, eccentricity, and time."""

    raan: Scalar
    i: Scalar
    argp: Scalar
    p: Scalar
    e: Scalar
    t: Scalar


def approximate(mu: Scalar, u: Scalar, elements: LatitudeElements, stw: STW) -> LatitudeElements:
    """Rates per radian of u, taking du/dt = √(μp)/r²: right while `neglected` is small."""
    _, i, argp, p, e, _ = elements
    S, T, W = stw
    (sin_nu, cos_nu), (sin_u, cos_u), (sin_i, cos_i) = sincos(u - argp), sincos(u), sincos(i)
    r = p / (1 + e * cos_nu)
    out_of_plane = e * r / p * W * sin_u * cos_i / sin_i
    return LatitudeElements(
        raan=r**3 / (mu * p) * sin_u / sin_i * W,
        i=r**3 / (mu * p) * cos_u * W,
        argp=r**2 / (e * mu) * (-S * cos_nu + (1 + r / p) * T * sin_nu - out_of_plane),
        p=2 * r**3 / mu * T,
        e=r**2 / mu * (S * sin_nu + (1 + r / p) * T * cos_nu + e * r / p * T),
        t=r**2 / jnp.sqrt(mu * p),
    )


def exact(mu: Scalar, u: Scalar, elements: LatitudeElements, stw: STW) -> LatitudeElements:
    """Rates per radian of u. They are infinite where `neglected` reaches 1 and u stands still."""
    gamma = 1 / (1 - neglected(mu, u, elements, stw))
    return LatitudeElements(*(gamma * rate for rate in approximate(mu, u, elements, stw)))


def neglected(mu: Scalar, u: Scalar, elements: LatitudeElements, stw: STW) -> Array:
    """ε = r³/(μp) · W cot i · sin u, the node's share in du/dt = √(μp)/r² · (1 − ε)."""
    _, i, argp, p, e, _ = elements
    sin_i, cos_i = sincos(i)
    r = p / (1 + e * sincos(u - argp)[1])
    # The last factor is sin u. Some lecture notes misprint it as sin ν.
    return r**3 / (mu * p) * stw.w * cos_i / sin_i * sincos(u)[0]
