"""Densities that depend on the height alone."""

import functools
from importlib import resources
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import is_concrete, require_finite, require_positive
from jaxosc.base.module import Model, number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.state import State

FLATTENING = 1 / 298.257223563
"""Of the Earth's WGS 84 ellipsoid."""

HEIGHT_TERMS = 22
Profile = Float[Array, "*batch 22"]
_EXPONENTS = np.array([k for k in np.ndindex(7, 6, 4) if k[0] + k[1] + 1.5 * k[2] <= 6])


class ExponentialAtmosphere(Model):
    """One layer, whose density falls by e over each scale height. Any number may be a batch.

    The height is that above a sphere of the body's radius. One layer is true only near its own
    height.

    Args:
        density: kg/m³ at `height`.
        height: km.
        scale_height: km; by default infinite, which makes the density the same everywhere.
    """

    density: Scalar = number()
    height: Scalar = number(default=0.0)
    scale_height: Scalar = number(default=None)

    def __check_init__(self) -> None:
        require_positive("density", self.density, "kg/m³", or_zero=True)
        require_finite("height", self.height)
        if self.scale_height is not None:
            require_positive("scale_height", self.scale_height, "km")

    def __call__(self, t: Scalar, state: State) -> Scalar:
        if self.scale_height is None:
            return self.density
        above = state.radius - state.body.radius - self.height
        return self.density * jnp.exp(-above * (1 / self.scale_height))


def geodetic_height(radius: Scalar, distance: Scalar, sine: Scalar) -> Scalar:
    """Height above the Earth's ellipsoid of equatorial `radius`, to 0.2 m, from the distance to
    the centre and the sine of the geocentric latitude."""
    f, square = FLATTENING, sine * sine
    bulge = 2 * f * f * square * (1 - square) * (radius * (1 / distance) - 0.25)
    return distance - radius * (1 - f * square - bulge)


def mean_profile(f107: Scalar, f107_mean: Scalar, ap: Scalar) -> Profile:
    """The weights of `mean_log_density` at this activity, from the built-in table."""
    terms = activity_terms(f107, f107_mean, ap)
    if isinstance(terms, np.ndarray):
        return terms @ _table().astype(terms.dtype)
    # A GPU would otherwise multiply float32 at less than its full precision.
    return jnp.matmul(terms, _table().astype(terms.dtype), precision="highest")


def mean_log_density(profile: Profile, height: Scalar) -> Scalar:
    """ln(kg/m³) of NRLMSISE-00, averaged over the globe, the day and the year.

    It is one analytic function of the height: a line below about 100 km, and above that a
    Chebyshev series in a variable that takes every height into [−1, 1].
    """
    above = jnp.maximum(height, -50.0) - 100
    soft = 0.5 * (above + jnp.sqrt(above * above + 400))  # max(above, 0), rounded over 20 km
    x = (soft - 300) / (soft + 300)
    # Clenshaw's recurrence.
    ahead: Scalar = 0.0
    current = profile[..., -1]
    for k in range(HEIGHT_TERMS - 2, 1, -1):
        ahead, current = current, profile[..., k] + 2 * x * current - ahead
    return profile[..., 0] * (soft - above) + profile[..., 1] + x * current - ahead


def activity_terms(f107: Scalar, f107_mean: Scalar, ap: Scalar) -> Float[Array, "*batch terms"]:
    """The functions of the activity that the built-in table has a row for."""
    xp: ModuleType = np if is_concrete((f107, f107_mean, ap)) else jnp
    variables = xp.broadcast_arrays(
        (f107_mean - 160) / 100, 3 * ap / (ap + 150) - 1, 3 * (f107 - f107_mean) / (f107_mean + 150)
    )
    terms: Scalar = 1.0
    for x, exponents in zip(variables, _EXPONENTS.T, strict=True):
        terms = terms * xp.stack([x**k for k in range(exponents.max() + 1)], -1)[..., exponents]
    return terms


@functools.cache
def _table() -> np.ndarray:
    with (resources.files(__package__) / "atmosphere.txt").open() as lines:
        return np.loadtxt(lines)
