"""Sums of solid spherical harmonics and their derivatives, in Cartesian coordinates.

A series is an array (2, orders, depth): the coefficients of the real and imaginary parts of

    F(n, m) = √((n − m)! / (n + m)!) · P(n, m)(z / r) · exp(i m λ) / rⁿ⁺¹

at [m, n − m]. A derivative of a series along an axis is another series, one degree higher
(Cunningham, 1970), so forces and their Jacobians all come from one routine, `_values`. It is a
polynomial in x/r², y/r², z/r² and 1/r², times 1/r, so the poles are ordinary points.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxosc.base.smooth import powers
from jaxosc.base.vector import Scalar
from jaxosc.compiler.platforms import by_platform

Series = Float[Array, "*count 2 orders depth"]


@jax.jit
def potential_series(c: Float[Array, "n m"], s: Float[Array, "n m"]) -> Series:
    """The series of fully normalised coefficients, without the central term."""
    degrees, orders = c.shape
    m, n = _indices(orders, degrees)
    scale = np.sqrt((2 * n + 1) * np.where(m == 0, 1, 2)) * ((n > 0) & (n < degrees))
    n = np.minimum(n, degrees - 1)
    return jnp.stack([c[n, m] * scale, s[n, m] * (scale * (m > 0))])


@jax.jit
def gradient(series: Series) -> Float[Array, "3 *count 2 orders+1 depth+1"]:
    """The series of the derivatives along x, y and z."""
    orders, depth = series.shape[-2:]
    m, n = _indices(orders, depth)

    def moved(factor: np.ndarray, dm: int, dn: int) -> Array:
        pads = [(0, 0, 0)] * (series.ndim - 2) + [(dm, 1 - dm, 0), (dn, 1 - dn, 0)]
        return jax.lax.pad(series * factor.astype(series.dtype), jnp.zeros((), series.dtype), pads)

    up = moved(-np.sqrt((n + m + 1.0) * (n + m + 2)) * np.where(m == 0, 1, 0.5), 1, 0)
    down = moved(0.5 * np.sqrt((n - m + 1.0) * (n - m + 2)), -1, 2)
    along_z = moved(-np.sqrt((n + 1.0) ** 2 - m**2), 0, 1)
    along_y = jnp.flip(up - down, axis=-3) * np.array([-1, 1], series.dtype)[:, None, None]
    # F(n, 0) has no imaginary part, and a coefficient left there would spoil the next derivative.
    real = np.ones((2, orders + 1, 1), series.dtype)
    real[1, 0] = 0
    return jnp.stack([up + down, along_y, along_z]) * real


@jax.custom_jvp
def values(series: Float[Array, "count 2 orders depth"], x: Scalar, y: Scalar, z: Scalar) -> Array:
    """Each series at a point, whose coordinates are in units of the reference radius."""
    return _values(series, x, y, z)


@functools.partial(values.defjvp, symbolic_zeros=True)
def _values_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    series, *point = primals
    result = values(series, *point)
    changes = []
    if not isinstance(tangents[0], SymbolicZero):
        changes.append(jax.jvp(lambda s: _values(s, *point), (series,), tangents[:1])[1])
    moving = [(k, dx) for k, dx in enumerate(tangents[1:]) if not isinstance(dx, SymbolicZero)]
    if moving:
        slopes = gradient(series)
        slopes = values(slopes.reshape(-1, *slopes.shape[2:]), *point).reshape(3, *result.shape)
        changes += [slopes[k] * dx for k, dx in moving]
    return result, sum(changes[1:], changes[0])


@jax.jit
def _values(series: Array, x: Array, y: Array, z: Array) -> Array:
    scale, decay = (table.astype(series.dtype) for table in _recurrence(*series.shape[-2:]))
    q = 1 / (x * x + y * y + z * z)
    terms = series * scale, decay, x * q, y * q, 2 * z * q, q
    return by_platform(_order_by_order, _all_orders, *terms) * jnp.sqrt(q)


def _over_degrees(row: Array, decay: Array, z: Array, q: Array) -> Array:
    ahead, current = row[-1], row[-2] + z * row[-1]  # Clenshaw's recurrence
    for k in range(len(row) - 3, -1, -1):
        ahead, current = current, row[k] + z * current - (decay[k] * q) * ahead
    return current


def _all_orders(series: Array, decay: Array, x: Array, y: Array, z: Array, q: Array) -> Array:
    """For a GPU: no loop, and a thread for each order."""
    sums = _over_degrees(jnp.moveaxis(series, -1, 0), decay.T, z, q)
    return (sums * jnp.stack(powers(x, y, -1.0, len(decay)))).sum(axis=(1, 2))


def _order_by_order(series: Array, decay: Array, x: Array, y: Array, z: Array, q: Array) -> Array:
    """For a CPU: every operand is a scalar, which under `vmap` is a long array."""

    def next_order(total: tuple[Array, Array], order: tuple) -> tuple[tuple[Array, Array], None]:
        (real, imaginary), (c, s, decay) = total, order  # Horner's rule in x + i y
        return (
            real * x - imaginary * y + _over_degrees(c, decay, z, q),
            real * y + imaginary * x - _over_degrees(s, decay, z, q),
        ), None

    def one(rows: Array) -> Array:
        start = (jnp.zeros_like(q), jnp.zeros_like(q))
        return jax.lax.scan(next_order, start, (rows[0], rows[1], decay), reverse=True)[0][0]

    return jax.lax.map(one, series)


@functools.cache
def _recurrence(orders: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """With F(m + k, m) = scale · p(k) · ((x + i y) / r²)ᵐ / r, and p(0) = 1:

    p(k + 2) = (2 z / r²) p(k + 1) − (decay(k) / r²) p(k)
    """
    m, n = _indices(orders, depth)
    sectoral = np.cumprod(np.sqrt(np.abs(2 * m[:, :1] - 1) / np.maximum(2 * m[:, :1], 1)), axis=0)
    growth = (n[:, 1:] - 0.5) / np.sqrt(n[:, 1:] ** 2 - m[:, 1:] ** 2)
    decay = 4 * ((n + 1) ** 2 - m**2) / ((2 * n + 3) * (2 * n + 1))
    return np.cumprod(np.hstack([sectoral, growth]), axis=1), decay


def _indices(orders: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
    m, k = np.indices((orders, depth))
    return m, m + k
