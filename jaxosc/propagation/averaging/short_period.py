"""The short-period terms that separate one orbit's osculating variables from its mean ones.

Let I be the zero-mean integral over mean longitude, F the perturbing rates and D the derivative
along the secular motion. To second order the terms are I[F]/ω − D(I²[F]/n)/n, where ω is the mean
longitude's rate. The longitude also gains the integral of the mean motion's terms. At one point,
each power of I is an average against a Bernoulli polynomial of the angle from that point.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.propagation.averaging.elements import Mean, equation_of_centre
from jaxosc.propagation.averaging.equations import (
    LONGITUDE,
    Dynamics,
    N,
    Sweep,
    change_per_revolution,
    first_sweep,
    second_order_share,
    second_sweep,
    secular_rates,
)

_ITERATIONS = 8
_SETTLED = 1e-4


def to_osculating(dynamics: Dynamics, t: Scalar, mean: Mean, order: int = 2) -> Mean:
    """The osculating variables of one orbit, from its mean ones."""
    return Mean(*(jnp.stack(mean) + _terms(dynamics, t, jnp.stack(mean), order)))


def to_mean(dynamics: Dynamics, t: Scalar, osculating: Mean, order: int = 2) -> Mean:
    """The inverse of `to_osculating`; NaN if the perturbations are too strong for it to have one."""
    given = jnp.stack(osculating)

    def improve(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return given - _terms(dynamics, t, carry[0], order), carry[0]

    mean, before = jax.lax.fori_loop(0, _ITERATIONS, improve, (given, given))
    change = jnp.abs(mean - before).at[N].divide(given[N])[: LONGITUDE + 1]
    return Mean(*jnp.where(change.max() < _SETTLED, mean, jnp.nan))


def _terms(dynamics: Dynamics, t: Scalar, variables: Array, order: int) -> Float[Array, "8"]:
    def lag(t: Array, variables: Array) -> tuple[Array, Sweep]:
        mean = Mean(*variables)
        sweep = first_sweep(dynamics, t, mean, start=mean.true_longitude())
        _, twice, thrice = _integrals(mean, sweep)
        return jnp.append(twice / mean.n, thrice[N] / mean.n**2), sweep

    mean, t = Mean(*variables), jnp.asarray(t, dtype=variables.dtype)
    if order == 1:
        first = lag(t, variables)[1]
        return _steady_terms(mean, first, mean.n)
    _, along, first = jax.linearize(lag, t, variables, has_aux=True)
    second = second_sweep(dynamics, t, mean, first)
    secular = secular_rates(mean, second)
    drift = along(jnp.ones_like(t), jnp.stack(secular._replace(longitude=0.0)))
    # The longitude's lag is I²[F]/n + I³[F_n]/n², and it also inherits the mean motion's.
    inherited = drift[-1] + secular.n * _integrals(mean, first)[2][N] / mean.n**3
    correction = drift[:-1].at[LONGITUDE].add(drift[-1] + inherited) / mean.n
    terms = _steady_terms(mean, second, secular.longitude)
    terms -= second_order_share(mean, first) * correction
    # An orbit that falls to the ground within a revolution has no periodic terms to speak of.
    return terms / (1 + change_per_revolution(mean, first) ** 8)


def _steady_terms(mean: Mean, sweep: Sweep, rate: Scalar) -> Float[Array, "8"]:
    once, twice, _ = _integrals(mean, sweep)
    return (once / rate).at[LONGITUDE].add(twice[N] / rate**2)


def _integrals(mean: Mean, sweep: Sweep) -> tuple[Array, Array, Array]:
    """I, I² and I³ of the rates, where the sweep starts."""
    around = sweep.around
    centre = equation_of_centre(mean.f, mean.g, around.sin, around.cos)
    angle = around.longitude - centre - mean.longitude - jnp.pi
    periodic = sweep.rates - around.mean(sweep.rates)[:, None]
    kernels = (angle, -(angle**2) / 2, angle * (angle**2 - jnp.pi**2) / 6)
    once, twice, thrice = (around.mean(periodic * kernel) for kernel in kernels)
    return once, twice, thrice
