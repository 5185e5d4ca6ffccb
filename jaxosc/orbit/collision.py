"""The probability of collision in a short encounter: a Gaussian's integral over a disc.

In the covariance's principal axes, the integral along each chord is a difference of error
functions. The one across the chords is Gauss–Legendre's, in θ with x = R sin θ, which removes the
square root at the rim. All is in logarithms, so that no tail underflows.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp
from jaxtyping import Array, ArrayLike, Float

from jaxosc.numerics.gauss_legendre import gauss_legendre

_NODES = 24  # in each of six panels
_GRID, _ZOOMS = 32, 8  # of the search for the integrand's peak; each zoom narrows it up to 15 times
_NEGLIGIBLE = 30.0  # the integrand is left out where its logarithm is this far below its peak
_STEP_WIDTH = 6.0  # sigmas to each side of where the end of a chord passes the mean
_SHORT_CHORD = 0.01  # of the density's own scale: below it, the error functions would cancel
_QUARTER, _BISECTIONS = np.linspace(0, np.pi / 2, 61), 20  # of a contour
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)


@jax.jit
@functools.partial(jnp.vectorize, signature="(2),(2,2),()->()")
def log_probability(
    miss: Float[ArrayLike, "*batch 2"],
    covariance: Float[ArrayLike, "*batch 2 2"],
    radius: Float[ArrayLike, "*batch"],
) -> Float[Array, "*batch"]:
    """The natural logarithm of the chance that a Gaussian falls within `radius` of the origin.

    It has derivatives of any order, and stays finite far beyond where the probability underflows.
    It is NaN, with no derivative, where the covariance or the radius is not positive.

    Args:
        miss: the mean, in km in the encounter plane.
        covariance: km², in the same axes.
        radius: km, of both objects together.
    """
    miss, covariance = jnp.asarray(miss, float), jnp.asarray(covariance, float)
    covariance = (covariance + covariance.T) / 2
    (xx, xy), (_, yy) = covariance
    valid = (xx > 0) & (xx * yy > xy * xy) & jnp.greater(radius, 0)
    valid &= jnp.isfinite(miss.sum() + covariance.sum() + radius)
    # A bad row is computed from harmless numbers, so that it puts no NaN in a shared gradient.
    radius = jnp.where(valid, radius, 1.0)
    miss = jnp.where(valid, miss, 0.0) / radius
    covariance = jnp.where(valid, covariance, jnp.eye(2)) / radius**2

    # The principal axes have no derivative where the covariance is round. So they are held fixed,
    # and the integrand allows for a correlation, which is zero but for its derivatives.
    (xx, xy), (_, yy) = jax.lax.stop_gradient(covariance)
    angle = jnp.arctan2(-2 * xy, yy - xx) / 2  # of the minor axis
    turn = jnp.array([[jnp.cos(angle), jnp.sin(angle)], [-jnp.sin(angle), jnp.cos(angle)]])
    miss, covariance = turn @ miss, turn @ covariance @ turn.T

    ends = _panel_ends(*jax.lax.stop_gradient((miss, covariance)))
    rule, widths = gauss_legendre(_NODES), jnp.diff(ends)[:, None]
    terms = _log_integrand(ends[:-1, None] + widths * rule.nodes[None], miss, covariance)
    total = logsumexp(terms, b=widths * rule.weights[None])
    return jnp.where(valid, jnp.minimum(total, 0.0), jnp.nan)


def probability_contour(sigmas: np.ndarray, radius: float, threshold: float) -> np.ndarray | None:
    """(n, 2) misses, in km along the principal axes, that have that probability, as a closed curve;
    None if even a miss of zero has less. It falls along every ray, so each is bisected."""
    covariance, level = np.diag(sigmas**2), np.log(threshold)
    rays = np.column_stack([np.cos(_QUARTER), np.sin(_QUARTER)])
    low, high = 0 * rays, 1.5 * (radius + np.sqrt(-2 * level) * sigmas) * rays
    if np.asarray(log_probability(low, covariance, radius))[0] <= level:
        return None
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        inside = np.asarray(log_probability(middle, covariance, radius))[:, None] > level
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    half = np.vstack([high, high[-2::-1] * [-1, 1]])
    return np.vstack([half, -half[1:]])


def _log_integrand(theta: Array, miss: Array, covariance: Array) -> Array:
    """Of the probability per unit of θ, for a disc of radius 1."""
    (xx, xy), (_, yy) = covariance
    offset, half_chord = jnp.sin(theta) - miss[0], jnp.cos(theta)
    mean, sigma = miss[1] + xy / xx * offset, jnp.sqrt(yy - xy * xy / xx)
    density = -(offset**2 / xx + jnp.log(xx)) / 2 - _LOG_ROOT_TAU
    return density + jnp.log(half_chord) + _log_interval(mean / sigma, half_chord / sigma)


def _log_interval(centre: Array, half: Array) -> Array:
    """Of the chance that a standard normal lies within `half` of `centre`."""
    centre = jnp.where(centre < 0, -centre, centre)
    short = half * (1 + centre) < _SHORT_CHORD
    narrow, wide = jnp.where(short, half, 0.0), jnp.where(short, 1.0, half)
    series = jnp.log(2 * half) - centre**2 / 2 + jnp.log1p((centre**2 - 1) * narrow**2 / 6)
    upper, lower = log_ndtr(jnp.stack([wide - centre, -wide - centre]))
    gap = jnp.minimum(lower - upper, -_SHORT_CHORD)  # only rounding makes it smaller
    return jnp.where(short, series - _LOG_ROOT_TAU, upper + jnp.log1p(-jnp.exp(gap)))


def _panel_ends(miss: Array, covariance: Array) -> Array:
    """Seven values of θ that span the integrand's peak, and part it where it changes quickly."""

    def zoom(_: int, span: Array) -> Array:
        # A Gaussian cut by a disc is log-concave, so the integrand has only one peak.
        grid = jnp.linspace(span[0], span[1], _GRID)
        values = _log_integrand(grid, miss, covariance)
        matters, cell = values >= values.max() - _NEGLIGIBLE, grid[1] - grid[0]
        low, high = (
            grid.min(where=matters, initial=span[1]),
            grid.max(where=matters, initial=span[0]),
        )
        return jnp.stack([low - cell, high + cell]).clip(span[0], span[1])

    limit = math.pi / 2 - 1e-7  # the cosine stays positive in float32 too
    span = jax.lax.fori_loop(0, _ZOOMS, zoom, jnp.array([-limit, limit]))
    chords = abs(miss[1]) + jnp.array([-_STEP_WIDTH, _STEP_WIDTH]) * jnp.sqrt(covariance[1, 1])
    steps = jnp.arccos(chords.clip(0.0, 1.0))
    return jnp.sort(jnp.concatenate([span, span.mean()[None], steps, -steps]).clip(*span))
