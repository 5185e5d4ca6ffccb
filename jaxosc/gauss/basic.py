"""The basic operation: a first integral C = F(t, r, v) of Kepler motion changes at ∂F/∂v · a."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxosc.base.checks import as_floats
from jaxosc.base.errors import InputError
from jaxosc.base.module import common_batch
from jaxosc.base.vector import STW, Vector
from jaxosc.orbit import frame

Integral = Callable[[Float[Array, ""], Float[Array, "3"], Float[Array, "3"]], PyTree]


def basic_operation(
    integral: Integral, t: ArrayLike, position: ArrayLike, velocity: ArrayLike, stw: STW | ArrayLike
) -> PyTree:
    """The rate per second of a first integral of Kepler motion: its Gauss equation.

    Args:
        integral: a JAX function `F(t, r, v)` of one state, constant along Kepler motion. It may
            return a number, an array, or a tuple or dictionary of them.
        t: the time, s.
        position: km, of shape (..., 3).
        velocity: km/s, of shape (..., 3).
        stw: the perturbing acceleration's S, T and W in km/s², of shape (..., 3).

    Returns:
        The rates, in the form that `integral` returns, with any batch axes in front.
    """
    if not callable(integral):
        raise InputError(f"integral is {integral!r}, but it must be a function of (t, r, v).")
    t = as_floats("t", t)
    r, v = as_floats("position", position, 3), as_floats("velocity", velocity, 3)
    stw = as_floats("stw", stw.array() if isinstance(stw, STW) else stw, 3)
    batch = common_batch(
        t=t.shape, position=r.shape[:-1], velocity=v.shape[:-1], stw=stw.shape[:-1]
    )

    def rate(t: Array, r: Array, v: Array, stw: Array) -> PyTree:
        a = frame.from_cartesian(Vector.of(r), Vector.of(v)).to_inertial(STW.of(stw))
        return jax.jvp(lambda v: integral(t, r, v), (v,), (a.array(),))[1]

    each: Callable[..., PyTree] = rate
    for _ in batch:
        each = jax.vmap(each)
    vectors = (jnp.broadcast_to(vector, (*batch, 3)) for vector in (r, v, stw))
    return each(jnp.broadcast_to(t, batch), *vectors)
