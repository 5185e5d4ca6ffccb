"""Lambert's problem, in the variables of Lancaster and Blanchard.

The time of flight T is a function of x, where x² = 1 − s/2a, and of λ, where λ² = 1 − c/s for the
chord c and the semi-perimeter s. With no whole revolution T falls as x rises from −1. With some it
has one minimum on (−1, 1), and a root on each side of that.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import as_floats, is_concrete, require, require_positive
from jaxosc.base.smooth import safe_sqrt
from jaxosc.base.vector import Scalar, Vector
from jaxosc.numerics.implicit import root_at
from jaxosc.numerics.roots import bracketed_root

_NEAR_PARABOLA = 0.05  # in |1 − x|, within which the closed form of T cancels
_SERIES_TERMS = 16
_REACH = 9.0  # of log(1 + x) and of artanh x, in which log T is nearly linear
_COLLINEAR = 1e-12  # the sine of a transfer angle that defines no plane


def lambert(
    mu: ArrayLike,
    start: Float[ArrayLike, "*batch 3"],
    end: Float[ArrayLike, "*batch 3"],
    duration: ArrayLike,
    revolutions: ArrayLike = 0,
    *,
    long_period: ArrayLike = False,
    normal: Float[ArrayLike, "*batch 3"] | tuple = (0.0, 0.0, 1.0),
) -> tuple[Float[Array, "*batch 3"], Float[Array, "*batch 3"]]:
    """The velocities at both ends of the conic from one position to another in a given time.

    Units are km and s. All arguments broadcast. The velocities are NaN where the time is too short
    for the revolutions.

    Args:
        revolutions: the number of whole turns on the way.
        long_period: with whole turns there are two conics; whether to take the larger.
        normal: the motion is anticlockwise about this. It also gives the plane of a half turn.
    """
    mu, duration = as_floats("mu", mu), as_floats("duration", duration)
    turns = as_floats("revolutions", revolutions)
    require_positive("mu", mu, "km³/s²")
    require_positive("duration", duration, "s")
    if is_concrete(turns):
        whole = ((turns >= 0) & (turns % 1 == 0)).all()
        require(whole, "revolutions", turns, "it must be a whole number")
    named = {"start": start, "end": end, "normal": normal}
    vectors = (as_floats(name, x, last=3) for name, x in named.items())
    return _batch(mu, duration, turns, jnp.asarray(long_period), *vectors)


@jax.jit
@functools.partial(jnp.vectorize, signature="(),(),(),(),(3),(3),(3)->(3),(3)")
def _batch(
    mu: Array, duration: Array, turns: Array, long_period: Array, *vectors: Array
) -> tuple[Array, Array]:
    first, last, pole = map(Vector.of, vectors)
    r1, r2, chord = first.norm(), last.norm(), (last - first).norm()
    out1, out2, s = first / r1, last / r2, (r1 + r2 + chord) / 2
    plane, spare = out1.cross(out2), out1.cross(pole.cross(out1))
    flat = plane.norm() < _COLLINEAR
    plane = Vector(*(jnp.where(flat, x, y) for x, y in zip(spare, plane, strict=True)))
    sense = jnp.where(plane.dot(pole) < 0, -1.0, 1.0)
    plane = plane * (sense / plane.norm())
    # Unlike √(1 − c/s), these keep their digits at a half turn and at none.
    lam = sense * jnp.sqrt(r1 * r2) * (out1 + out2).norm() / (2 * s)
    sigma, rho = jnp.sqrt(r1 * r2) * (out2 - out1).norm() / chord, (r1 - r2) / chord

    x, exists = _root(lam, duration * jnp.sqrt(2 * mu / s**3), turns, long_period)
    y, scale = _y(x, lam), jnp.sqrt(mu * s / 2) * jnp.where(exists, 1.0, jnp.nan)
    minus, plus, across = lam * y - x, lam * y + x, sigma * (y + lam * x)
    leaving = out1 * (minus - rho * plus) + plane.cross(out1) * across
    arriving = out2 * -(minus + rho * plus) + plane.cross(out2) * across
    return (leaving * (scale / r1)).array(), (arriving * (scale / r2)).array()


def _root(lam: Array, time: Array, turns: Array, long_period: Array) -> tuple[Array, Array]:
    """The x at which T is `time`, and whether there is one."""

    def x_of(u: Scalar) -> Array:
        return jnp.where(turns > 0, jnp.tanh(u), jnp.expm1(u))

    def excess(u: Scalar, lam: Array, time: Array) -> Array:
        return jnp.log(_time(x_of(u), lam, turns) / time)

    fixed = jax.lax.stop_gradient((lam, time))

    def fall(x: Scalar) -> Array:
        """−(1 − x²) dT/dx, which changes sign between x = 0 and 1/2."""
        lam = fixed[0]
        return 2 - 3 * x * _time(x, lam, turns) - 2 * lam**3 * x / _y(x, lam)

    at_zero = jnp.where(turns > 0, 2.0, 0.0)
    quickest = jnp.arctanh(bracketed_root(fall, 0.0, 0.5, at_zero, fall(0.5), monotone=True))
    far = jnp.where((turns > 0) & long_period, _REACH, -_REACH)
    near = jnp.where(turns > 0, quickest, _REACH)
    # The search runs from `far` to `near`, whichever is the greater.
    sign, (above, below) = jnp.sign(near - far), excess(jnp.stack([far, near]), *fixed)
    found = bracketed_root(
        lambda u: excess(sign * u, *fixed), sign * far, sign * near, above, below, monotone=True
    )
    exists = (above > 0) & (below <= 0)
    return x_of(root_at(lambda u: excess(u, lam, time), sign * found, exists)), exists


def _y(x: Scalar, lam: Array) -> Array:
    return jnp.sqrt(1 - lam**2 * (1 - x * x))


def _time(x: Scalar, lam: Array, turns: Array) -> Array:
    """Lancaster's closed form or, near the parabola, Battin's hypergeometric series."""
    y, near = _y(x, lam), (jnp.abs(1 - x) < _NEAR_PARABOLA) & (turns == 0)
    eta, size = y - lam * x, jnp.where(near, 1.0, 1 - x * x)
    root = safe_sqrt(jnp.abs(size))
    psi = jnp.where(size > 0, jnp.arctan2(eta * root, x * y + lam * size), jnp.arcsinh(eta * root))
    closed = ((psi + turns * jnp.pi) / root - x + lam * y) / size
    z, series = jnp.where(near, (1 - lam - x * eta) / 2, 0.0), jnp.ones_like(eta)
    for n in reversed(range(_SERIES_TERMS)):
        series = 1 + series * z * (3 + n) / (2.5 + n)
    return jnp.where(near, eta * (2 / 3 * eta**2 * series + 2 * lam), closed)
