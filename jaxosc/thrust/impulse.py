"""Impulsive burns."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from jaxosc.base.checks import as_floats, require_choice, require_finite, require_positive
from jaxosc.base.module import Model, number
from jaxosc.base.smooth import safe_sqrt
from jaxosc.base.vector import Scalar, Vector
from jaxosc.orbit.state import State


class Impulse(Model):
    """A sudden change of velocity. A backward flight undoes it.

    One that the tank cannot pay for is left out, with all later thrust: the status is `TANK_EMPTY`.

    Args:
        time: seconds since the start. A forward flight makes the burns in [0, duration), and a
            backward one undoes those in [duration, 0).
        delta_v: km/s, of shape (*batch, 3).
        axes: those of `delta_v`, just before the burn: "stw", "inertial", or "tnw" (along the
            velocity, inward normal to it, and along the angular momentum).
        mass_loss: kg. By default the rocket equation with the engine's Isp, or 0 with no engine.
    """

    time: Scalar = number()
    delta_v: Float[ArrayLike, "*batch 3"] = number(ndim=1)
    axes: str = eqx.field(static=True, default="stw")
    mass_loss: Scalar = number(default=None)

    def __check_init__(self) -> None:
        require_finite("time", self.time)
        require_finite("delta_v", as_floats("delta_v", self.delta_v, last=3), ndim=1)
        require_choice("axes", self.axes, ("stw", "inertial", "tnw"))
        if self.mass_loss is not None:
            require_positive("mass_loss", self.mass_loss, "kg", or_zero=True)

    def inertial(self, state: State) -> Vector:
        """The change of velocity in inertial components, given the state before the burn."""
        if self.axes == "stw":
            return state.to_inertial(self.delta_v)
        given = Vector.of(self.delta_v)
        if self.axes == "inertial":
            return given
        along = state.v / state.v.norm()
        return along * given.x + state.normal.cross(along) * given.y + state.normal * given.z

    def undone(self, state: State) -> Vector:
        """The velocity before the burn, given the state after it.

        The burn's axes are those before it, which are found on the assumption that it did not
        reverse the motion.
        """
        given = Vector.of(self.delta_v)
        if self.axes == "inertial":
            return state.v - given
        radial, vertical = state.radial, state.radial * state.radial.dot(state.v)
        transverse, horizontal = _before_turn(state.v - vertical, radial, given.z)
        in_plane = vertical + transverse * horizontal
        if self.axes == "stw":
            return in_plane - radial * given.x - transverse * given.y
        along, speed = _before_turn(in_plane, radial.cross(transverse), given.y)
        return along * (speed - given.x)


def _before_turn(vector: Vector, axis: Vector, aside: Scalar) -> tuple[Vector, Scalar]:
    """The unit vector u normal to `axis`, and the length, for which
    `vector` = length · u + aside · (axis × u)."""
    square = vector.dot(vector)
    length = safe_sqrt(square - aside * aside)
    unit = (vector * length - axis.cross(vector) * aside) / jnp.where(square > 0, square, 1.0)
    return unit, length
