"""The part of a gravity field that does not depend on longitude."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import require_finite
from jaxosc.base.errors import InputError
from jaxosc.base.module import changed, number
from jaxosc.base.vector import STW, Scalar
from jaxosc.forces import surroundings
from jaxosc.forces.force import Gravitation
from jaxosc.forces.j2 import OBLATENESS
from jaxosc.forces.surroundings import prepared
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.spin import Spin

_EGM2008_RADIUS = 6378.1363
_EGM2008 = (  # normalised C(n, 0), from degree 3
    *(9.57161207093473e-7, 5.39965866638991e-7, 6.86702913736681e-8, -1.49953927978527e-7),
    *(9.05120844521618e-8, 4.94756003005199e-8, 2.801807532163e-8, 5.33304381729473e-8),
)
_HIGHEST_BUILT_IN = 2 + len(_EGM2008)
_HIGHEST = 70


class Zonal(Gravitation):
    """Zonal harmonics, J2 included, about the same pole as `J2`.

    Args:
        degree: for the Earth, 2 to 10 (6 by default): the body's `j2`, then EGM2008's terms.
        coefficients: in place of that, J2, J3, … of any body, unnormalised and referred to its
            radius, of shape (*batch, degree − 1).
    """

    degree: int | None = eqx.field(static=True, default=None)
    coefficients: Float[Array, "*batch terms"] | None = number(ndim=1, default=None)
    _spin: Spin | None = prepared()

    def __check_init__(self) -> None:
        if self.coefficients is None:
            if self.degree is not None and not (
                isinstance(self.degree, int | np.integer) and 2 <= self.degree <= _HIGHEST_BUILT_IN
            ):
                raise InputError(
                    f"degree is {self.degree!r}, but it must be a whole number from 2 to "
                    f"{_HIGHEST_BUILT_IN}. For more, give coefficients= or read a gravity file."
                )
        elif self.degree is not None:
            raise InputError("The coefficients set the degree: give only one of the two.")
        elif np.ndim(self.coefficients) == 0 or not 0 < self.coefficients.shape[-1] < _HIGHEST:
            raise InputError(f"coefficients must be a list J2, J3, …, to J{_HIGHEST} at most.")
        else:
            require_finite("coefficients", self.coefficients, ndim=1)

    def effects(self) -> tuple[str, ...]:
        return (OBLATENESS,)

    def prepare(self, orbit: Orbit, duration: Scalar) -> "Zonal":
        if self.coefficients is None and orbit.body.name != "earth":
            raise InputError(
                "The built-in zonal harmonics are the Earth's, but the orbit is about "
                f"{orbit.body.name or 'an unnamed body'}: give Zonal(coefficients=[J2, J3, ...])."
            )
        return changed(self, _spin=surroundings.spin_for(orbit, duration))

    def __call__(self, t: Scalar, state: State) -> STW:
        pole, inverse_distance = surroundings.pole(self._spin, t, state), state.inverse_radius
        sine, ratio = pole.s, state.body.radius * inverse_distance
        # Legendre's polynomials Pₙ(sin latitude) and their derivatives, by Bonnet's recursion.
        before, legendre, slope, power = 1.0, sine, 1.0, ratio
        outward = northward = 0.0
        for n, j in enumerate(self._terms(state), start=2):
            slope = n * legendre + sine * slope
            before, legendre = legendre, (2 - 1 / n) * sine * legendre - (1 - 1 / n) * before
            power = power * ratio
            outward += (n + 1) * j * power * legendre
            northward -= j * power * slope
        gravity = state.body.mu * inverse_distance**2
        return STW(outward, northward * pole.t, northward * pole.w).times(gravity)

    def _terms(self, state: State) -> list[Scalar]:
        """J2, J3, … referred to the body's radius."""
        if self.coefficients is not None:
            return [self.coefficients[..., k] for k in range(self.coefficients.shape[-1])]
        scale = _EGM2008_RADIUS / state.body.radius
        higher = enumerate(_EGM2008[: (self.degree or 6) - 2], start=3)
        return [state.body.j2, *(-c * math.sqrt(2 * n + 1) * scale**n for n, c in higher)]
