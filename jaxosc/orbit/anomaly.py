"""True, eccentric and mean anomalies on every conic, and Kepler's equation.

Angles are in radians and are not wrapped: a turn more of one anomaly is a turn more of the others.
On a hyperbola the eccentric anomaly is H, with M = e sinh H − H; on a parabola it is
D = tan(ν/2), with M = D + D³/3. All go through one universal anomaly x = E/√(1 − e), which is
smooth across e = 1. Arguments broadcast.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxosc.base.checks import is_concrete, require, require_finite, require_positive
from jaxosc.base.smooth import wrap

__all__ = [
    "eccentric_to_mean",
    "eccentric_to_true",
    "mean_to_eccentric",
    "mean_to_true",
    "time_to_true",
    "true_to_eccentric",
    "true_to_mean",
    "true_to_time",
]

_NEWTON_STEPS = 8
_SERIES_TERMS = range(11, -1, -1)


def true_to_eccentric(nu: ArrayLike, e: ArrayLike) -> Array:
    """The eccentric anomaly. NaN past a hyperbola's asymptote (an error for one orbit)."""
    require_on_conic(nu, e)
    return _true_to_universal(nu, e) * _eccentric_scale(e)


def eccentric_to_true(eccentric: ArrayLike, e: ArrayLike) -> Array:
    """The true anomaly."""
    return _universal_to_true(eccentric / _eccentric_scale(e), e)


def eccentric_to_mean(eccentric: ArrayLike, e: ArrayLike) -> Array:
    """The mean anomaly, by Kepler's equation."""
    return _kepler(eccentric / _eccentric_scale(e), e) * _mean_scale(e)


def mean_to_eccentric(mean: ArrayLike, e: ArrayLike) -> Array:
    """The eccentric anomaly: the root of Kepler's equation, differentiated implicitly."""
    return _solve_kepler(mean / _mean_scale(e), e) * _eccentric_scale(e)


def true_to_mean(nu: ArrayLike, e: ArrayLike) -> Array:
    """The mean anomaly. NaN past a hyperbola's asymptote (an error for one orbit)."""
    require_on_conic(nu, e)
    return _kepler(_true_to_universal(nu, e), e) * _mean_scale(e)


def mean_to_true(mean: ArrayLike, e: ArrayLike) -> Array:
    """The true anomaly."""
    return _universal_to_true(_solve_kepler(mean / _mean_scale(e), e), e)


def true_to_time(nu: ArrayLike, e: ArrayLike, p: ArrayLike, mu: ArrayLike) -> Array:
    """Seconds since pericentre, for p in km and μ in km³/s². Smooth across e = 1."""
    require_on_conic(nu, e)
    return _kepler(_true_to_universal(nu, e), e) * _time_scale(e, p, mu)


def time_to_true(time: ArrayLike, e: ArrayLike, p: ArrayLike, mu: ArrayLike) -> Array:
    """The true anomaly `time` seconds after pericentre. Smooth across e = 1."""
    return _universal_to_true(_solve_kepler(time / _time_scale(e, p, mu), e), e)


def on_conic(nu: ArrayLike, e: ArrayLike) -> Array:
    """Whether the conic reaches this true anomaly."""
    return 1 + jnp.asarray(e) * jnp.cos(nu) > 0


def require_on_conic(nu: ArrayLike, e: ArrayLike) -> None:
    """Raise for one concrete orbit whose true anomaly is past its asymptote."""
    require_positive("e", e, "no unit", or_zero=True)
    require_finite("nu", nu)
    if is_concrete((nu, e)) and np.ndim(e) == 0 and np.asarray(e) >= 1:
        limit = math.acos(-1 / np.asarray(e))
        rule = f"with e = {e} it must lie within the asymptotes, at ±{limit:.6g} rad"
        require(1 + e * np.cos(nu) > 0, "nu", nu, f"{rule} (±{math.degrees(limit):.5g}°)")


def _root(e: ArrayLike) -> Array:
    """√|1 − e|, or 1 on a parabola."""
    return jnp.sqrt(jnp.where(e == 1, 1.0, jnp.abs(1 - jnp.asarray(e))))


def _eccentric_scale(e: ArrayLike) -> Array:
    return jnp.where(e == 1, 2**-0.5, _root(e))


def _mean_scale(e: ArrayLike) -> Array:
    return jnp.where(e == 1, 2**-0.5, _root(e) ** 3)


def _time_scale(e: ArrayLike, p: ArrayLike, mu: ArrayLike) -> Array:
    return jnp.sqrt((p / (1 + jnp.asarray(e))) ** 3 / mu)


def _series(coefficients: list[float], z: Array) -> Array:
    total = jnp.zeros_like(z)
    for coefficient in coefficients:
        total = total * -z + coefficient
    return total


def stumpff(z: Array) -> tuple[Array, Array]:
    """Stumpff's C = (1 − cos √z)/z and S = (√z − sin √z)/√z³, continued to z ≤ 0."""
    small = jnp.abs(z) < 1
    near, far = jnp.where(small, z, 0.0), jnp.where(small, 1.0, z)
    root = jnp.sqrt(jnp.abs(far))
    hyperbolic = jnp.where(far < 0, root, 0.0)
    cosine = jnp.where(far > 0, jnp.cos(root), jnp.cosh(hyperbolic))
    sine = jnp.where(far > 0, jnp.sin(root), jnp.sinh(hyperbolic))
    c, s = (_series([1 / math.factorial(2 * n + k) for n in _SERIES_TERMS], near) for k in (2, 3))
    return jnp.where(small, c, (1 - cosine) / far), jnp.where(small, s, (1 - sine / root) / far)


@jax.jit
def _kepler(x: Array, e: Array) -> Array:
    """Time since pericentre at universal anomaly x, in units of √(q³/μ)."""
    return x + e * x**3 * stumpff((1 - e) * x * x)[1]


@jax.jit
def _true_to_universal(nu: Array, e: Array) -> Array:
    within = wrap(nu)
    sine, cosine, root = jnp.sin(within / 2), jnp.cos(within / 2), _root(e)
    small = jnp.abs(1 - e) * sine**2 < 0.04 * (1 + e) * cosine**2
    y = sine / (jnp.sqrt(1 + e) * jnp.where(small | (e > 1), cosine, 1.0))
    z = jnp.where(small, (1 - e) * y * y, 0.0)
    near = y * _series([1 / (2 * n + 1) for n in _SERIES_TERMS], z)
    elliptic = jnp.arctan2(root * sine, jnp.sqrt(1 + e) * cosine)
    hyperbolic = jnp.arctanh(jnp.where(small | (e <= 1), 0.0, root * y))
    x = 2 * jnp.where(small, near, jnp.where(e < 1, elliptic, hyperbolic) / root)
    turns = jnp.where(e < 1, (nu - within) / root, 0.0)
    return jnp.where(on_conic(nu, e), x + turns, jnp.nan)


@jax.jit
def _universal_to_true(x: Array, e: Array) -> Array:
    turns = jnp.where(e < 1, 2 * jnp.pi * jnp.round(x * _root(e) / (2 * jnp.pi)), 0.0)
    half = (x - turns / _root(e)) / 2
    z = (1 - e) * half**2
    c, s = stumpff(z)
    return turns + 2 * jnp.arctan2(jnp.sqrt(1 + e) * half * (1 - z * s), 1 - z * c)


@jax.jit
def _solve_kepler(time: Array, e: Array) -> Array:
    time, e = jnp.broadcast_arrays(1.0 * time, 1.0 * e)
    return jax.lax.custom_root(
        lambda x: _kepler(x, e) - time,
        jnp.zeros_like(time),
        lambda *_: _newton(time, e),
        lambda slope, residual: residual / slope(jnp.ones_like(residual)),
    )


def _newton(time: Array, e: Array) -> Array:
    """Newton's method on Kepler's equation, from the root of Barker's cubic."""
    root = _root(e)
    turns = jnp.where(e < 1, 2 * jnp.pi * jnp.round(time * root**3 / (2 * jnp.pi)), 0.0)
    within = time - turns / root**3
    goal = jnp.abs(within)
    # The cubic part's root bounds x from below on an ellipse and from above on a hyperbola.
    scale = jnp.sqrt(2 / jnp.maximum(e, 1e-12))
    x = 2 * scale * jnp.sinh(jnp.arcsinh(1.5 * goal / scale) / 3)
    x = jnp.where(e > 1, jnp.arcsinh((goal * root**3 + x * root) / jnp.maximum(e, 1)) / root, x)

    def improve(_: int, x: Array) -> Array:
        c, s = stumpff((1 - e) * x * x)
        x = x - (x + e * x**3 * s - goal) / (1 + e * x * x * c)
        return jnp.where(e < 1, jnp.minimum(x, jnp.pi / root), x)

    return jnp.sign(within) * jax.lax.fori_loop(0, _NEWTON_STEPS, improve, x) + turns / root
