"""The short-period terms that separate one orbit's osculating variables from its mean ones.

Let I be the zero-mean integral over mean longitude, F the perturbing rates and D the derivative
along the secular motion. To second order the terms are I[F]/λ′ − D(I²[F]/n)/n, where λ′ is the
mean longitude's rate. The longitude also gains the integral of the mean motion's terms. At a point,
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
    second_order_weight,
    secular_rates,
)
from jaxosc.dynamics.averaging.quadrature import EvenRevolution
from jaxosc.dynamics.spacecraft import Spacecraft

_ON_LONGITUDE = np.eye(6)[LONGITUDE]
_ITERATIONS = 8  # of the fixed-point iteration that inverts the terms
_CONVERGED, _DIVERGED = 1e-11, 1e-4  # bounds on its last change
_DIFFERENCE_STEP = 0.1  # radians of mean anomaly, over which D is taken as a difference
_PLUNGE = 0.3  # the relative change of mean motion in a revolution at which the terms are halved


def to_osculating(
    spacecraft: Spacecraft, t: Scalar, mean: Mean, order: int = 2, even: bool = False
) -> Mean:
    """The osculating variables of one orbit, from its mean ones."""
    return _with(mean, jnp.stack(mean[:6]) + _terms(spacecraft, t, mean, order, even))


def to_mean(
    spacecraft: Spacecraft, t: Scalar, osculating: Mean, order: int = 2, even: bool = False
) -> Mean:
    """The inverse of `to_osculating`; NaN if the perturbations are too strong for it."""
    return convert(spacecraft, t, osculating, True, order, even)


def convert(
    spacecraft: Spacecraft,
    t: Scalar,
    given: Mean,
    inverse: Scalar,
    order: int = 2,
    even: bool = False,
) -> Mean:
    """`to_mean` if `inverse`, else `to_osculating`: one compiled program serves both."""
    start = jnp.stack(given[:6])

    def improve(latest: Array, _: Array) -> tuple[Array, Array]:
        terms = _terms(spacecraft, t, _with(given, latest), order, even)
        return start + jnp.where(inverse, -terms, terms), latest

    def change(latest: Array, before: Array) -> Array:
        return (jnp.abs(latest - before) / jnp.where(np.arange(6) == N, start[N], 1.0)).max()

    def iterate(count: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        # The derivatives lag the values by an iteration, and need one even where the terms vanish.
        unsettled = (count < 2) | any_in_batch(change(*pair) > _CONVERGED)
        return jax.lax.cond((count == 0) | (inverse & unsettled), improve, lambda *x: x, *pair)

    pair = jax.lax.fori_loop(0, _ITERATIONS, iterate, (start, start))
    return _with(given, jnp.where(inverse & ~(change(*pair) < _DIVERGED), jnp.nan, pair[0]))


def _with(mean: Mean, elements: Float[Array, "6"]) -> Mean:
    return Mean._make([*elements, mean.mass, mean.delta_v])


def _terms(
    spacecraft: Spacecraft, t: Scalar, mean: Mean, order: int, even: bool
) -> Float[Array, "6"]:
    def rates_from_here(t: Scalar, mean: Mean) -> NodeRates:
        return first_order_rates(spacecraft, t, mean, mean.true_longitude(), even)

    if order == 1:
        first = rates_from_here(t, mean)
        return _leading_terms(mean, first, mean.n) * _periodic_weight(mean, first)

    def evaluate(point: tuple[Array, Array], no_input: None) -> tuple:
        t, here = point[0], _with(mean, point[1])
        first = rates_from_here(t, here)
        second = second_order_rates(spacecraft, t, here, first)
        secular, (_, i2, i3) = secular_rates(here, second), _integrals(here, first)
        # For the longitude D acts on I²[F]/n + I³[F_n]/n², and on the mean motion's own D term.
        differentiated = i2 / here.n + _ON_LONGITUDE * 2 * i3[N] / here.n**2
        inherited = _ON_LONGITUDE * secular.n * i3[N] / here.n**3
        leading = _leading_terms(here, second, secular.longitude)
        weights = second_order_weight(here, first), _periodic_weight(here, first)
        ahead = point[1] + interval * jnp.stack(secular._replace(longitude=0.0)[:6])
        return (t + interval, ahead), (differentiated, inherited, leading, *weights)

    # D is a forward difference: a loop over two points compiles in half the time that a jvp does.
    interval = _DIFFERENCE_STEP / mean.n
    start = jnp.asarray(t, float), jnp.stack(mean[:6])
    both: PyTree = jax.lax.scan(evaluate, start, length=2)[1]
    differentiated, *rest = both
    inherited, leading, second_weight, periodic_weight = (x[0] for x in rest)
    correction = ((differentiated[1] - differentiated[0]) / interval + inherited) / mean.n
    return (leading - second_weight * correction) * periodic_weight


def _periodic_weight(mean: Mean, first: NodeRates) -> Scalar:
    """One, but falling to zero in the final plunge of a decay."""
    return 1 / (1 + (change_per_revolution(mean, first) / _PLUNGE) ** 8)


def _leading_terms(mean: Mean, nodes: NodeRates, rate: Scalar) -> Float[Array, "6"]:
    """I[F]/λ′, and the longitude's gain from the mean motion's terms."""
    i1, i2, _ = _integrals(mean, nodes)
    return i1 / rate + _ON_LONGITUDE * i2[N] / rate**2


def _integrals(mean: Mean, nodes: NodeRates) -> tuple[Array, Array, Array]:
    """I, I² and I³ of the rates, at the longitude where the quadrature starts."""
    quadrature, rates = nodes.quadrature, jnp.stack(nodes.rates[:6])
    if isinstance(quadrature, EvenRevolution):  # whose rule does not suit the polynomials
        once = quadrature.oscillation(rates)
        twice = quadrature.oscillation(once)
        return once[:, 0], twice[:, 0], quadrature.oscillation(twice)[:, 0]
    centre = equation_of_centre(mean.f, mean.g, quadrature.sin, quadrature.cos)
    angle = quadrature.longitude - centre - mean.longitude - jnp.pi
    periodic = rates - quadrature.mean(rates)[:, None]
    kernels = (angle, -(angle**2) / 2, angle * (angle**2 - jnp.pi**2) / 6)
    i1, i2, i3 = (quadrature.mean(periodic * kernel) for kernel in kernels)
    return i1, i2, i3
