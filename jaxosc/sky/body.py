"""Central bodies."""

import equinox as eqx

from jaxosc.base.checks import require_finite, require_positive
from jaxosc.base.module import Model, number
from jaxosc.base.vector import Scalar


class Body(Model):
    """A central body. Any number may be an array, whose shape is the batch.

    Args:
        mu: gravitational parameter, km³/s².
        radius: equatorial radius, km. A flight stops at this distance; 0 makes a point mass.
        j2: second zonal harmonic, referred to `radius`.
        rotation: sidereal rate of rotation, rad/s.
        name: lower-case name, which selects the body's frames and ephemeris.
    """

    mu: Scalar = number()
    radius: Scalar = number(default=0.0)
    j2: Scalar = number(default=0.0)
    rotation: Scalar = number(default=0.0)
    name: str = eqx.field(static=True, default="")

    def __check_init__(self) -> None:
        require_positive("mu", self.mu, "km³/s²")
        require_positive("radius", self.radius, "km", or_zero=True)
        require_finite("j2", self.j2)
        require_finite("rotation", self.rotation)


EARTH = Body(398600.4418, 6378.137, 1.08262668e-3, 7.292115146706979e-5, "earth")
"""The Earth: μ = 398600.4418 km³/s², R = 6378.137 km, J2 = 1.08262668e-3."""

SUN = Body(132712440018.0, 695700.0, name="sun")
"""The Sun: μ = 132712440018 km³/s², R = 695700 km."""
