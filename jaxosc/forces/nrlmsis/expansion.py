"""How each of the model's eleven quantities varies over the globe, the year and the solar cycle."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.once import once

YEARLY = 1.72142e-2  # radians a day
_HOURLY = 0.2618
_SECONDLY = 7.2722e-5


class Phasor(NamedTuple):
    """An amplitude times the cosine and the sine of an angle."""

    cos: Scalar
    sin: Scalar

    @staticmethod
    def of(angle: Scalar) -> "Phasor":
        return Phasor(*sincos(angle)[::-1])

    def times(self, other: "Phasor") -> "Phasor":
        """The phasor of the two angles' sum."""
        return Phasor(
            self.cos * other.cos - self.sin * other.sin, self.sin * other.cos + self.cos * other.sin
        )

    def cos_minus(self, phase: np.ndarray) -> Scalar:
        """The amplitude times cos(angle − phase)."""
        return self.cos * np.cos(phase) + self.sin * np.sin(phase)


def variations(
    p: Float[np.ndarray, "150 11"], up: Vector, year: Phasor, day: Phasor, indices: tuple
) -> Float[Array, "11"]:
    """The relative variation of each quantity, for daily Ap.

    Args:
        p: the coefficients.
        up: the geodetic vertical, in Earth-fixed axes.
        year, day: the phases of the day of the year and of universal time.
        indices: F10.7, its mean and Ap.
    """
    # Every wave in longitude or local time carries its factor cosᵐ(latitude), and `harmonic`
    # leaves that out, so nothing is singular at the poles.
    up, year, day, indices = once((up, year, day, indices))
    powers = once(jnp.stack([up.z**k for k in range(7)]))

    def harmonic(m: int, weights: dict[int, int]) -> Array:
        matrix = sum(np.outer(_legendre(n, m), p[k]) for n, k in weights.items())
        return jnp.matmul(powers, matrix, precision="highest")

    east = Phasor(up.x, up.y)
    local = east.times(day)
    twice = local.times(local)
    thrice = twice.times(local)
    local, twice, thrice, half_year, season = once(
        (local, twice, thrice, year.times(year), year.cos_minus(YEARLY * p[13]))
    )
    excess, mean = indices[0] - indices[1], indices[1] - 150
    daily_flux = p[19] * excess + p[20] * excess**2

    solar = daily_flux + p[19] * p[59] * excess * mean + p[21] * mean + p[29] * mean**2
    zonal = p[30] + harmonic(0, {1: 26, 2: 1, 4: 2, 6: 22}) + harmonic(0, {2: 14}) * mean
    seasonal = (
        p[18] * year.cos_minus(YEARLY * p[31])
        + harmonic(0, {0: 15, 2: 16}) * half_year.cos_minus(2 * YEARLY * p[17])
        + harmonic(0, {1: 9, 3: 10}) * season * (1 + p[47] * mean + daily_flux)
        + harmonic(0, {1: 37}) * half_year.cos_minus(2 * YEARLY * p[38])
    )
    tidal = (1 + p[49] * mean + daily_flux) * (
        (harmonic(1, {1: 3, 3: 4, 5: 27}) + harmonic(1, {2: 11}) * season) * local.cos
        + (harmonic(1, {1: 6, 3: 7, 5: 28}) + harmonic(1, {2: 12}) * season) * local.sin
        + (harmonic(2, {2: 5, 4: 41}) + harmonic(2, {3: 23, 5: 35}) * season) * twice.cos
        + (harmonic(2, {2: 8, 4: 42}) + harmonic(2, {3: 33, 5: 36}) * season) * twice.sin
        + (harmonic(3, {3: 40}) + harmonic(3, {4: 94, 6: 48}) * season) * thrice.cos
        + (harmonic(3, {3: 39}) + harmonic(3, {4: 93, 6: 46}) * season) * thrice.sin
    )
    longitudinal = (1 + p[80] * mean) * (
        harmonic(1, {1: 103, 2: 64, 3: 104, 4: 65, 5: 105, 6: 66}) * east.cos
        + harmonic(1, {1: 106, 2: 90, 3: 107, 4: 91, 5: 108, 6: 92}) * east.sin
        + harmonic(1, {1: 109, 3: 110, 5: 111}) * season * east.cos
        + harmonic(1, {1: 112, 3: 113, 5: 114}) * season * east.sin
    )
    polar = (1 + p[95] * up.z) * (1 + p[81] * mean) * (1 + p[119] * up.z * season)
    universal = polar * harmonic(0, {1: 68, 3: 69, 5: 70}) * day.cos_minus(_SECONDLY * p[71])
    mixed = local.times(east).cos_minus(_SECONDLY * p[79]) * (1 + p[137] * mean)
    universal += harmonic(2, {3: 76, 5: 77, 7: 78}) * mixed
    magnetic = (
        harmonic(0, {0: 32, 2: 45, 4: 34})
        + harmonic(0, {1: 100, 3: 101, 5: 102}) * season
        + harmonic(1, {1: 121, 3: 122, 5: 123}) * local.cos_minus(_HOURLY * p[124])
        + harmonic(1, {2: 60, 4: 61, 6: 62})
        * east.cos_minus(np.radians(p[63]))
        * (1 + p[120] * up.z)
        + harmonic(1, {1: 115, 3: 116, 5: 117}) * east.cos_minus(np.radians(p[118])) * season
        + harmonic(0, {1: 83, 3: 84, 5: 85}) * day.cos_minus(_SECONDLY * p[75])
    )
    storm, saturation = indices[2] - 4, np.where(p[43] > 0, p[43], 1e-5)
    storm = storm + (p[44] - 1) * (storm + jnp.expm1(-saturation * storm) / saturation)
    return once(solar + zonal + seasonal + tidal + longitudinal + universal + storm * magnetic)


def _legendre(n: int, m: int) -> np.ndarray:
    """The powers 0 to 6 in the m-th derivative of Legendre's polynomial of degree n."""
    powers = np.polynomial.Legendre.basis(n).deriv(m).convert(kind=np.polynomial.Polynomial).coef
    return np.pad(powers, (0, 7 - len(powers)))
