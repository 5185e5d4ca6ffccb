"""The pressure of sunlight."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.checks import require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import number
from jaxosc.base.vector import Scalar, Vector
from jaxosc.forces import surroundings
from jaxosc.forces.shadow import Discs, outside_cylinder
from jaxosc.forces.sunlight import Sunlit
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.body import AU

PRESSURE = 4.56e-6
"""On a black surface at 1 AU, N/m²."""


class RadiationPressure(Sunlit):
    """Sunlight on a sphere: 4.56 µN/m² · cr · area / mass at 1 AU, away from the Sun.

    Args:
        area: cross-section, m².
        cr: 1 for a black body, 2 for a mirror that faces the Sun.
        mass: kg; by default the flight's, which falls as the engine burns.
        shadow: the central body's: `"conical"`, with a penumbra; `"cylindrical"`; or `"none"`.
        sun: a fixed direction to the Sun, of shape (*batch, 3), which puts it 1 AU away. Without
            it an orbit about a planet needs an epoch.
    """

    area: Scalar = number()
    cr: Scalar = number(default=1.3)
    mass: Scalar = number(default=None)
    shadow: str = eqx.field(static=True, default="conical")
    sun: Float[Array, "*batch 3"] | None = number(ndim=1, default=None)

    def __check_init__(self) -> None:
        require_positive("area", self.area, "m²", or_zero=True)
        require_positive("cr", self.cr, "no unit", or_zero=True)
        if self.mass is not None:
            require_positive("mass", self.mass, "kg")
        require_choice("shadow", self.shadow, ("conical", "cylindrical", "none"))

    def prepare(self, orbit: Orbit, duration: Scalar) -> "RadiationPressure":
        if orbit.body.name == "sun" and self.sun is not None:
            raise InputError("The orbit is about the Sun, so RadiationPressure takes no sun=.")
        return super().prepare(orbit, duration)

    def __call__(self, t: Scalar, state: State) -> Vector:
        away = state.r if state.body.name == "sun" else state.r - self.sun_position(t, state)
        inverse_distance = 1 / jnp.sqrt(away.dot(away))
        mass = surroundings.mass_of("RadiationPressure", self.mass, state)
        at_one_au = 1e-3 * PRESSURE * self.cr * self.area / mass
        return away * (
            at_one_au
            * self.lit_fraction(t, state)
            * (AU * inverse_distance) ** 2
            * inverse_distance
        )

    def lit_fraction(self, t: Scalar, state: State) -> Scalar:
        """The part of the Sun that is seen, from 0 to 1."""
        if not self._shaded(state):
            return 1.0
        sun = self.sun_position(t, state)
        if self.shadow == "cylindrical":
            return jnp.where(outside_cylinder(state, sun) < 0, 0.0, 1.0)
        return Discs.seen(state, sun).lit_fraction()

    def edges(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        if not self._shaded(state):
            return ()
        sun = self.sun_position(t, state)
        if self.shadow == "cylindrical":
            return (outside_cylinder(state, sun),)
        discs = Discs.seen(state, sun)
        return discs.outside_penumbra(), discs.outside_umbra()

    def _shaded(self, state: State) -> bool:
        return self.shadow != "none" and state.body.name != "sun"
