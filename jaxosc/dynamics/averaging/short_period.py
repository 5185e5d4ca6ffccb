"""The short-period terms that separate one orbit's osculating variables from its mean ones.

Let I be the zero-mean integral over mean longitude, F the perturbing rates and D the derivative
along the secular motion. To second order the terms are I[F]/ω − D(I²[F]/n)/n, where ω is the mean
longitude's rate. The longitude also gains the integral of the mean motion's terms. At one point,
each power of I is an average against a Bernoulli polynomial of the angle from that point.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import any_in_batch
from jaxosc.dynamics.averaging.elements import Mean, equation_of_centre
from jaxosc.dynamics.averaging.equations import (
    LONGITUDE,
    N,
    NodeRates,
    change_per_revolution,
    first_order_rates,
    second_order_rates,
    second_order_share,
    secular_rates,
)
from jaxosc.dynamics.spacecraft import Spacecraft

_ON_LONGITUDE = np.eye(6)[LONGITUDE]
_ITERATIONS = 8  # of the fixed-point iteration that inverts the terms
_CONVERGED, _SETTLED = 1e-11, 1e-4  # its last change: at which it stops; above which it has failed
_DIFFERENCE_STEP = 0.1  # radians of mean anomaly, over which D is taken as a difference
_PLUNGE = 0.3  # the change of mean motion in a revolution at which there is no orbit to speak of


def to_osculating(spacecraft: Spacecraft, t: Scalar, mean: Mean, order: int = 2) -> Mean:
    """The osculating variables of one orbit, from its mean ones."""
    return _with(mean, jnp.stack(mean[:6]) + _terms(spacecraft, t, mean, order))


def to_mean(spacecraft: Spacecraft, t: Scalar, osculating: Mean, order: int = 2) -> Mean:
    """The inverse of `to_osculating`; NaN if the perturbations are too strong for it."""
    return convert(spacecraft, t, osculating, True, order)


def convert(
    spacecraft: Spacecraft, t: Scalar, given: Mean, inverse: Scalar, order: int = 2
) -> Mean:
    """`to_mean` if `inverse`, else `to_osculating`: one compiled program serves both."""
    start = jnp.stack(given[:6])

    def improve(latest: Array, _: Array) -> tuple[Array, Array]:
        terms = _terms(spacecraft, t, _with(given, latest), order)
        return start + jnp.where(inverse, -terms, terms), latest

    def change(latest: Array, before: Array) -> Array:
        return (jnp.abs(latest - before) / jnp.where(np.arange(6) == N, start[N], 1.0)).max()

    def iterate(count: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        # The derivatives lag the values by an iteration, and need one even where the terms vanish.
        unsettled = (count < 2) | any_in_batch(change(*pair) > _CONVERGED)
        return jax.lax.cond((count == 0) | (inverse & unsettled), improve, lambda *x: x, *pair)

    pair = jax.lax.fori_loop(0, _ITERATIONS, iterate, (start, start))
    return _with(given, jnp.where(inverse & ~(change(*pair) < _SETTLED), jnp.nan, pair[0]))


def _with(mean: Mean, elements: Float[Array, "6"]) -> Mean:
    return Mean._make([*elements, mean.mass, mean.delta_v])


def _terms(spacecraft: Spacecraft, t: Scalar, mean: Mean, order: int) -> Float[Array, "6"]:
    def rates_from_here(t: Scalar, mean: Mean) -> NodeRates:
        return first_order_rates(spacecraft, t, mean, start=mean.true_longitude())

    if order == 1:
        first = rates_from_here(t, mean)
        return _steady_terms(mean, first, mean.n) * _periodic_share(mean, first)

    def evaluate(point: tuple[Array, Array], nothing: None) -> tuple:
        t, here = point[0], _with(mean, point[1])
        first = rates_from_here(t, here)
        second = second_order_rates(spacecraft, t, here, first)
        secular, (_, twice, thrice) = secular_rates(here, second), _integrals(here, first)
        # The longitude's lag is I²[F]/n + I³[F_n]/n², and it also inherits the mean motion's.
        lag = twice / here.n + _ON_LONGITUDE * 2 * thrice[N] / here.n**2
        inherited = _ON_LONGITUDE * secular.n * thrice[N] / here.n**3
        steady = _steady_terms(here, second, secular.longitude)
        shares = second_order_share(here, first), _periodic_share(here, first)
        ahead = point[1] + interval * jnp.stack(secular._replace(longitude=0.0)[:6])
        return (t + interval, ahead), (lag, inherited, steady, *shares)

    # D is a forward difference: a loop over two points compiles in half the time that a jvp does.
    interval = _DIFFERENCE_STEP / mean.n
    start = jnp.asarray(t, float), jnp.stack(mean[:6])
    both: PyTree = jax.lax.scan(evaluate, start, length=2)[1]
    lag, *rest = both
    inherited, steady, second_share, periodic_share = (x[0] for x in rest)
    correction = ((lag[1] - lag[0]) / interval + inherited) / mean.n
    return (steady - second_share * correction) * periodic_share


def _periodic_share(mean: Mean, first: NodeRates) -> Scalar:
    """One, but falling to zero in the final plunge of a decay."""
    return 1 / (1 + (change_per_revolution(mean, first) / _PLUNGE) ** 8)


def _steady_terms(mean: Mean, nodes: NodeRates, rate: Scalar) -> Float[Array, "6"]:
    """I[F]/ω, and the longitude's gain from the mean motion's terms."""
    once, twice, _ = _integrals(mean, nodes)
    return once / rate + _ON_LONGITUDE * twice[N] / rate**2


def _integrals(mean: Mean, nodes: NodeRates) -> tuple[Array, Array, Array]:
    """I, I² and I³ of the rates, at the longitude where the quadrature starts."""
    quadrature = nodes.quadrature
    centre = equation_of_centre(mean.f, mean.g, quadrature.sin, quadrature.cos)
    angle = quadrature.longitude - centre - mean.longitude - jnp.pi
    periodic = nodes.rates[:6] - quadrature.mean(nodes.rates[:6])[:, None]
    kernels = (angle, -(angle**2) / 2, angle * (angle**2 - jnp.pi**2) / 6)
    once, twice, thrice = (quadrature.mean(periodic * kernel) for kernel in kernels)
    return once, twice, thrice
