"""The Gauss equations of each system, as one function of arrays."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import as_floats, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import common_batch
from jaxosc.base.vector import STW
from jaxosc.gauss import classical, equinoctial, latitude
from jaxosc.orbit.elements import Classical, Equinoctial

_IN_LATITUDE = {"latitude": latitude.exact, "latitude-approximate": latitude.approximate}


def gauss_rates(
    mu: ArrayLike,
    elements: Float[ArrayLike, "*batch 6"] | Equinoctial,
    stw: Float[ArrayLike, "*batch 3"] | STW,
    system: str = "equinoctial",
    t: ArrayLike = 0.0,
) -> Float[Array, "*batch 6"]:
    """The Gauss equations: the rates of six elements, of shape (..., 6). Arguments broadcast.

    The equinoctial system is singular at i = 180°, and the others where e = 0 or sin i = 0. Their
    rates are not finite there.

    Args:
        mu: the gravitational parameter, km³/s².
        elements: of shape (..., 6), in km, s and radians, in the order that `system` gives.
        stw: the perturbing acceleration's S, T and W in km/s², of shape (..., 3).
        system: "equinoctial" (p, f, g, h, k, L) or "classical" (Ω, i, ω, p, e, τ), for rates per
            second. "latitude" or "latitude-approximate" (Ω, i, ω, p, e, u), for rates per radian
            of u; the last is then dt/du.
        t: the time on the clock of τ, s. Only the classical system depends on it.
    """
    require_choice("system", system, ("equinoctial", "classical", *_IN_LATITUDE))
    mu, t = as_floats("mu", mu), as_floats("t", t)
    require_positive("mu", mu, "km³/s²")
    if isinstance(elements, Classical):
        raise InputError(
            "elements is a Classical, but it must be an array: stack raan, i, argp, p, e and then "
            "tau or u along the last axis."
        )
    if isinstance(elements, Equinoctial):
        require_choice("The system of equinoctial elements", system, ("equinoctial",))
        elements = jnp.stack(jnp.broadcast_arrays(*elements), axis=-1)
    given = as_floats("elements", elements, last=6)
    stw = as_floats("stw", stw.array() if isinstance(stw, STW) else stw, last=3)
    batch = common_batch(mu=mu.shape, elements=given.shape[:-1], stw=stw.shape[:-1], t=t.shape)

    def batched(x: ArrayLike) -> Array:
        return jnp.broadcast_to(x, batch)

    mu, t, acceleration = batched(mu), batched(t), STW(*map(batched, STW.of(stw)))
    y = [batched(given[..., n]) for n in range(6)]
    rates: tuple
    if system == "equinoctial":
        rates = equinoctial.rates(mu, Equinoctial(*y), acceleration)
    elif system == "classical":
        rates = classical.rates(mu, t, classical.OsculatingElements(*y), acceleration)
    else:
        rates = _IN_LATITUDE[system](
            mu, y[5], latitude.LatitudeElements(*y)._replace(t=t), acceleration
        )
    return jnp.stack(rates, axis=-1)
