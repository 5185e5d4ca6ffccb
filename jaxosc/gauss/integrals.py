"""Well-known first integrals of Kepler motion, as functions F(t, r, v) of one state.

`r` is in km and `v` in km/s, each of shape (3,). Bind `mu`, in km³/s², with `functools.partial`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar, Vector
from jaxosc.orbit.elements import cartesian_to_classical


class Delaunay(NamedTuple):
    """The actions L = √(μa), G = √(μp) and H = G cos i in km²/s, and their angles in radians:
    the mean anomaly at t = 0, the argument of pericentre and the node."""

    L: Scalar
    G: Scalar
    H: Scalar
    l0: Scalar
    g: Scalar
    h: Scalar


def energy(t: Scalar, r: Array, v: Array, mu: Scalar) -> Float[Array, ""]:
    """v²/2 − μ/r, in km²/s²."""
    return v @ v / 2 - mu / jnp.linalg.norm(r)


def angular_momentum(t: Scalar, r: Array, v: Array) -> Float[Array, "3"]:
    """r × v, in km²/s."""
    return jnp.cross(r, v)


def laplace_vector(t: Scalar, r: Array, v: Array, mu: Scalar) -> Float[Array, "3"]:
    """v × (r × v) − μ r/|r|, in km³/s²: of length μe, toward the pericentre."""
    return jnp.cross(v, jnp.cross(r, v)) - mu * r / jnp.linalg.norm(r)


def delaunay(t: Scalar, r: Array, v: Array, mu: Scalar) -> Delaunay:
    """Delaunay's elements of an ellipse. The mean anomaly l is no integral, but l − nt is."""
    conic = cartesian_to_classical(mu, Vector.of(r), Vector.of(v))
    L, G = jnp.sqrt(mu * conic.a), jnp.sqrt(mu * conic.p)
    l0 = conic.mean_anomaly - mu**2 / L**3 * t
    return Delaunay(L, G, G * jnp.cos(conic.i), l0, conic.argp, conic.raan)
