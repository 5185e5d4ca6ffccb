"""From the temperature profile and the gases at 120 km to the density at any height."""

import erfa
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.errors import InputError
from jaxosc.base.module import Model
from jaxosc.base.vector import Scalar, Vector
from jaxosc.forces import surroundings
from jaxosc.forces.atmosphere import FLATTENING
from jaxosc.forces.nrlmsis import coefficients
from jaxosc.forces.nrlmsis.expansion import YEARLY, Phasor, variations
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.spin import Axes
from jaxosc.sky.table import Table, tabulate, window
from jaxosc.sky.timescales import DAY, J2000, tt_minus_utc

# Columns of the expansions. The gases are He, O, N₂, O₂, Ar, H and N.
_EXOSPHERE, _BASE, _HOT_OXYGEN, _GRADIENT = 0, 4, 9, 10
_GASES = np.array([1, 2, 3, 5, 6, 7, 8])
_MASS = np.array([4.0, 16, 28, 32, 40, 1, 14])
_THERMAL_DIFFUSION = np.array([-0.38, 0, 0, 0, 0.17, -0.38, 0])
_OXYGEN, _NITROGEN = np.eye(7)[1:3]
_GAS_CONSTANT = 831.4  # for heights in km and gravity in cm/s²
_KG_PER_M3 = 1.66e-21  # of one atomic mass in a cubic centimetre


class Nrlmsis(Model):
    """NRLMSISE-00 with its anomalous oxygen, made smooth.

    The day of the year runs on continuously, and the corrections that the original drops above
    fixed heights are kept. Below 120 km it hands over to the global mean.
    """

    calendar: Table

    @staticmethod
    def covering(orbit: Orbit, duration: Scalar) -> "Nrlmsis":
        if orbit.epoch is None:
            raise InputError(
                "atmosphere='nrlmsis' depends on the date: give the orbit an epoch, or use 'table'."
            )
        coefficients.load()
        return Nrlmsis(tabulate(_calendar, 4, 3, window(orbit.epoch.tt, duration)))

    def log_density(
        self, t: Scalar, state: State, axes: Axes, height: Scalar, indices: tuple, below: Scalar
    ) -> Scalar:
        """ln(kg/m³) at a geodetic height; `below` is the value to hand over to."""
        tt = surroundings.date(t, state)
        season, lag = self.calendar(tt)
        x, y, z = (axis.dot(state.radial) for axis in axes)
        normal = state.body.radius * (1 + FLATTENING * z * z)
        up = Vector(x, y, z / (1 - FLATTENING * (2 - FLATTENING) * normal / (normal + height)))
        universal = 2 * np.pi * ((tt + lag) / DAY + 0.5)
        floored = 112 + 2 * jax.nn.softplus((height - 112) / 2)
        above = _thermosphere(floored, *(up / up.norm()), season, universal, *indices)
        return below + jax.nn.sigmoid((height - 116) / 1.5) * (above.astype(below.dtype) - below)


def _calendar(tt: np.ndarray) -> np.ndarray:
    """The phase of the year, and UTC − TT. The phase is the model's own at each noon, except in
    the last 12 days of a leap year, over which the extra day is taken back."""
    lag = -tt_minus_utc(tt)
    year = erfa.jd2cal(J2000, (tt + lag) / DAY)[0]
    start, end = (sum(erfa.cal2jd(y, 1, 1)) - J2000 for y in (year, year + 1))
    day = (tt + lag) / DAY - start
    late = np.clip((day - 354) / 12, 0, 1)
    day = day + 0.5 - (end - start - 365) * late * late * (3 - 2 * late)
    return np.stack([2 * np.pi * (year - 2000 + day / 365), lag], axis=-1)


@jax.jit
@jnp.vectorize
def _thermosphere(
    z: Array, x: Array, y: Array, sine: Array, season: Array, universal: Array, *indices: Array
) -> Array:
    p, pdl, ptl, ptm, pdm = coefficients.load()
    year = Phasor.of(season)
    varied = variations(p, Vector(x, y, sine), year, Phasor.of(universal), indices)
    exosphere, base, gradient = (
        ptm[k] * p[0, column] * (1 + varied[column])
        for k, column in ((0, _EXOSPHERE), (1, _BASE), (3, _GRADIENT))
    )
    gravity = 980.616 * (1 - 0.0026373 * (1 - 2 * sine**2))
    radius = 2e-5 * gravity / (3.085462e-6 + 2.27e-9 * (1 - 2 * sine**2))
    weight = gravity / (_GAS_CONSTANT * (1 + ptm[5] / radius) ** 2)

    def geopotential(height: Array) -> Array:
        return (height - ptm[5]) * (radius + ptm[5]) / (radius + height)

    # Bates's profile, and `depth` = ∫ g / (R T) dz from its base, for one atomic mass.
    shape = gradient / (exosphere - base)
    warming = jnp.log((exosphere - (exosphere - base) * jnp.exp(-shape * geopotential(z))) / base)
    depth = weight / exosphere * (geopotential(z) + warming / shape)
    at_base = np.log(pdm[:7, 0] * p[0, _GASES]) + varied[_GASES]
    gases = at_base - (1 + _THERMAL_DIFFUSION) * warming - _MASS * depth

    # Each gas is mixed below its turbopause. 1/T down to there is a parabola through three nodes.
    lift = pdl[1, 24] * (1 + pdl[0, 24] * sine * year.cos_minus(YEARLY * p[13, _EXOSPHERE]))
    turbopause = pdm[:7, 2] * (1 + _NITROGEN * (lift - 1))
    u = (ptm[5] - turbopause) / 10
    nodes = 1 / base, 1 / (ptm[6] * ptl[0, 0]), 1 / (ptm[2] * ptl[1, 0])
    slope, bend = nodes[1] - nodes[0], nodes[2] - 2 * nodes[1] + nodes[0]
    turbopause_depth = (
        weight * geopotential(turbopause) * (nodes[0] + u * (slope / 2 + bend * (u / 6 - 0.25)))
    )
    cooling = jnp.log(base * (nodes[0] + u * (slope + bend * (u - 1) / 2)))
    lighter = pdm[2, 4] - _MASS
    mixed_at_base = at_base + _THERMAL_DIFFUSION * cooling + lighter * turbopause_depth
    mixed = mixed_at_base - warming - pdm[2, 4] * depth
    sharpness = pdm[2, 3] * pdl[1, 5] / lighter
    gases += jax.nn.softplus(sharpness * (mixed - gases)) / sharpness
    gases += _corrections(z, mixed_at_base, indices[1])

    hot, (peak, thickness) = pdm[7, 9] * pdl[0, 6], pdm[7, 4:6]
    scale_height = _GAS_CONSTANT * hot * (1 + peak / radius) ** 2 / (16 * gravity)
    hot_oxygen = (
        np.log(pdm[7, 0] * p[0, _HOT_OXYGEN])
        + varied[_HOT_OXYGEN]
        - 16 * weight * geopotential(z) / hot
        - thickness / scale_height * (jnp.exp((peak - z) / thickness) - 1)
    )
    return jnp.log(_KG_PER_M3 * (jnp.sum(_MASS * jnp.exp(gases)) + 16 * jnp.exp(hot_oxygen)))


def _corrections(z: Array, mixed_at_base: Array, f107_mean: Array) -> Array:
    """What chemistry and the composition of the lower air add to the logarithm of each gas."""
    _, pdl, _, _, pdm = coefficients.load()
    # The factors that PDL holds for each gas; `one` stands where a gas has none.
    factors, one, cycle = np.append(pdl, 1.0), 50, 1 + pdl[0, 23] * (f107_mean - 150)

    def logistic_step(column: int, height: list[int], first: list[int], second: list[int]) -> Array:
        rise = z - pdm[:7, column] * factors[height]
        scales = [pdm[:7, column + 1] * factors[k] for k in (first, second)]
        steps = [jnp.exp(jnp.minimum(rise / np.where(s == 0, 1, s), 70)) for s in scales]
        return 1 / (1 + 0.5 * (steps[0] + steps[1]))

    share = np.abs(pdm[:7, 1] * factors[[one, one, one, one, one, 42, 2]])
    ratio = np.log(np.where(share > 0, share, 1)) + mixed_at_base[2] - mixed_at_base
    ratio = ratio * (1 - _OXYGEN - _NITROGEN) + _OXYGEN * pdm[1, 1] * pdl[1, 16] * cycle
    composition = ratio * logistic_step(
        4, [25, 27, one, 31, 33, 35, 0], [26, 28, one, 32, 34, 36, 1], [26, 29, one, 32, 34, 36, 1]
    )
    loss = pdm[:7, 3] * factors[[one, 39, one, 48, one, 45, 5]]
    loss = loss * (np.array([0, 1, 0, 0, 0, 1, 1]) + np.eye(7)[3] * cycle)
    chemistry = loss * logistic_step(
        6,
        [one, 37, one, 46, one, 43, 3],
        [one, 38, one, 47, one, 44, 4],
        [one, 38, one, 22, one, 44, 4],
    )
    return composition + chemistry
