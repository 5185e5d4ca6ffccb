"""A short stretch of Kepler motion, in a form that is smooth on every conic and in every plane."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.orbit.anomaly import stumpff

_ITERATIONS = 6  # of Newton's method


@jax.jit
def coast(mu: Scalar, x: Float[Array, "6"], time: Scalar) -> Float[Array, "6"]:
    """Position and velocity `time` seconds after the state `x`, by Lagrange's f and g.

    For times up to about twice the radius over the speed.
    """
    r, v = x[:3], x[3:]
    radius = jnp.linalg.norm(r)
    # In units where the radius and μ are 1.
    mean_motion = jnp.sqrt(mu / radius**3)
    radial_speed, inverse_a = r @ v / (mean_motion * radius**2), 2 - v @ v * radius / mu

    def universal_functions(anomaly: Array) -> tuple[Array, Array, Array, Array]:
        """U₁, U₂ and U₃ of the universal anomaly, and the radius there."""
        c, s = stumpff(inverse_a * anomaly**2)
        u2, u3 = anomaly**2 * c, anomaly**3 * s
        u1 = anomaly - inverse_a * u3
        return u1, u2, u3, 1 + radial_speed * u1 + (1 - inverse_a) * u2

    def kepler_residual(anomaly: Array) -> Array:
        u1, u2, u3, _ = universal_functions(anomaly)
        return u1 + radial_speed * u2 + u3 - mean_motion * time

    def newton(_: object, guess: Array) -> Array:
        return jax.lax.fori_loop(
            0, _ITERATIONS, lambda _, a: a - kepler_residual(a) / universal_functions(a)[3], guess
        )

    anomaly = jax.lax.custom_root(
        kepler_residual, mean_motion * time, newton, lambda slope, y: y / slope(1.0)
    )
    u1, u2, _, distance = universal_functions(anomaly)
    position = (1 - u2) * r + (u1 + radial_speed * u2) / mean_motion * v
    return jnp.concatenate([position, -mean_motion * u1 / distance * r + (1 - u2 / distance) * v])
