"""A short stretch of Kepler motion, in a form that is smooth on every conic and in every plane."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.orbit.anomaly import _stumpff

_ITERATIONS = 6


@jax.jit
def coast(mu: Scalar, x: Float[Array, "6"], time: Scalar) -> Float[Array, "6"]:
    """Position and velocity `time` seconds after the state `x`, by Lagrange's f and g.

    For times up to about twice the radius over the speed.
    """
    r, v = x[:3], x[3:]
    radius = jnp.linalg.norm(r)
    # In units where the radius and μ are 1.
    rate = jnp.sqrt(mu / radius**3)
    climb, inverse_a = r @ v / (rate * radius**2), 2 - v @ v * radius / mu

    def terms(anomaly: Array) -> tuple[Array, Array, Array, Array]:
        c, s = _stumpff(inverse_a * anomaly**2)
        second, third = anomaly**2 * c, anomaly**3 * s
        first = anomaly - inverse_a * third
        return first, second, third, 1 + climb * first + (1 - inverse_a) * second

    def lateness(anomaly: Array) -> Array:
        first, second, third, _ = terms(anomaly)
        return first + climb * second + third - rate * time

    def newton(_: object, guess: Array) -> Array:
        return jax.lax.fori_loop(0, _ITERATIONS, lambda _, a: a - lateness(a) / terms(a)[3], guess)

    anomaly = jax.lax.custom_root(lateness, rate * time, newton, lambda slope, y: y / slope(1.0))
    first, second, _, distance = terms(anomaly)
    position = (1 - second) * r + (first + climb * second) / rate * v
    return jnp.concatenate([position, -rate * first / distance * r + (1 - second / distance) * v])
