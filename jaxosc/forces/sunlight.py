"""The base of the forces that need the Sun's place."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import is_concrete, require, require_finite
from jaxosc.base.errors import InputError
from jaxosc.base.module import changed
from jaxosc.base.vector import Scalar, Vector
from jaxosc.forces import surroundings
from jaxosc.forces.force import Force
from jaxosc.forces.surroundings import prepared
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.body import AU
from jaxosc.sky.ephemeris import Track


class Sunlit(Force):
    """A force that follows the Sun of the date, or takes it 1 AU away along a fixed `sun`."""

    sun: eqx.AbstractVar[Scalar]
    _track: Track | None = prepared()

    def __check_init__(self) -> None:
        if self.sun is None:
            return
        if np.shape(self.sun)[-1:] != (3,):
            raise InputError(
                f"sun has shape {np.shape(self.sun)}, but it must be a direction (3,)."
            )
        require_finite("sun", self.sun, ndim=1)
        if is_concrete(self.sun):
            require(np.any(np.asarray(self.sun), axis=-1), "sun", self.sun, "it must not be zero")

    def prepare(self, orbit: Orbit, duration: Scalar) -> Self:
        track = None
        if self.sun is None and orbit.body.name != "sun":
            fix = "fix the Sun's direction with sun=(1, 0, 0)"
            track = surroundings.track_for(type(self).__name__, "sun", orbit, duration, fix)
        return changed(self, _track=track)

    def sun_position(self, t: Scalar, state: State) -> Vector:
        """The Sun's position from the central body, km."""
        if self.sun is None:
            return surroundings.place(self._track, t, state)
        direction = Vector.of(self.sun)
        return direction * (AU / jnp.sqrt(direction.dot(direction)))
