"""No thrust in shadow."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.base.module import number
from jaxosc.base.vector import STW, Scalar
from jaxosc.forces.force import ForceLike
from jaxosc.forces.shadow import Discs, outside_cylinder
from jaxosc.forces.sunlight import Sunlit
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State


class Eclipse(Sunlit):
    """Stops the engine in the central body's shadow. It adds no acceleration.

    Args:
        shadow: `"conical"` stops it while any of the Sun is hidden, `"umbra"` only while all of it
            is, and `"cylindrical"` takes the Sun's rays as parallel.
        sun: a fixed direction to the Sun, of shape (*batch, 3) and any length. Without it the
            orbit needs an epoch.
    """

    shadow: str = eqx.field(static=True, default="conical")
    sun: Float[Array, "*batch 3"] | None = number(ndim=1, default=None)

    def __check_init__(self) -> None:
        require_choice("shadow", self.shadow, ("conical", "umbra", "cylindrical"))

    def prepare(self, orbit: Orbit, duration: Scalar) -> "Eclipse":
        if orbit.body.name == "sun":
            raise InputError("The orbit is about the Sun, which casts no shadow: remove Eclipse.")
        return super().prepare(orbit, duration)

    def __call__(self, t: Scalar, state: State) -> STW:
        return STW(0.0, 0.0, 0.0)

    def light(self, t: Scalar, state: State) -> Scalar:
        """Positive in sunlight and negative in shadow. Once prepared, it serves as an event."""
        sun = self.sun_position(t, state)
        if self.shadow == "cylindrical":
            return outside_cylinder(state, sun)
        discs = Discs.seen(state, sun)
        if self.shadow == "conical":
            return discs.outside_penumbra()
        # Beyond the umbra's tip a ring of the Sun is always seen.
        return discs.outside_umbra() + jnp.maximum(discs.sin_sun - discs.sin_body, 0.0)

    def gates(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        return (self.light(t, state),)


def accelerates(force: ForceLike) -> bool:
    """False for a force that only stops the engine, so that it may be left out of a sum."""
    return type(force).__call__ is not Eclipse.__call__
