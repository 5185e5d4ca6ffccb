"""Cowell's method: Newton's equations in Cartesian coordinates and time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxosc.base.smooth import safe_arctan2, wrap
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit import frame
from jaxosc.orbit.state import State


class Coordinates(NamedTuple):
    """`last_L` is the true longitude at the step's start, which counts the revolutions."""

    r: Vector
    v: Vector
    last_L: Scalar


class Cowell(Formulation):
    """It is regular for every orbit, so it also takes over from the equinoctial elements: in escape
    far from the body, in nearly radial motion, and under thrust that rivals gravity."""

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: PyTree
    ) -> tuple[Scalar, Coordinates]:
        near = jnp.pi if before is None else before[1].last_L
        return t, self.rectify(spacecraft, t, Coordinates(r, v, near))

    def rectify(self, spacecraft: Spacecraft, s: Scalar, y: Coordinates) -> Coordinates:
        return y._replace(last_L=jax.lax.stop_gradient(self.true_longitude(spacecraft, s, y)))

    def true_longitude(self, spacecraft: Spacecraft, s: Scalar, y: Coordinates) -> Scalar:
        # As in the equinoctial elements, but finite at i = 180° and in radial motion.
        r, v = (frame.flipped(x, spacecraft.flip) for x in (y.r, y.v))
        radial, _, normal = frame.from_cartesian(r, v)
        direction = radial * (1 + normal.z) - normal * radial.z
        return y.last_L + wrap(safe_arctan2(direction.y, direction.x, 1e-12) - y.last_L)

    def state(self, spacecraft: Spacecraft, node: Scalar, y: Coordinates, mass: Scalar) -> State:
        body, epoch, flip = spacecraft.body, spacecraft.epoch, spacecraft.flip
        return State.from_cartesian(
            body, y.r, y.v, mass=mass, epoch=epoch, near=y.last_L, flip=flip
        )

    def rates(
        self, spacecraft: Spacecraft, node: Scalar, y: Coordinates, state: State, stw: STW
    ) -> tuple[Coordinates, Scalar]:
        gravity = y.r * (-spacecraft.body.mu / state.radius**3)
        return Coordinates(y.v, gravity + state.to_inertial(stw), 0.0 * y.last_L), 1.0

    def error_scale(self, spacecraft: Spacecraft, s: Scalar, y: Coordinates) -> Coordinates:
        radius, speed = y.r.norm(), _speed(spacecraft, y)
        return Coordinates(Vector(radius, radius, radius), Vector(speed, speed, speed), 1.0)

    def max_step(
        self, spacecraft: Spacecraft, s: Scalar, y: Coordinates, direction: Scalar, decay: Scalar
    ) -> Scalar:
        return y.r.norm() / _speed(spacecraft, y)

    def picard_tolerance(self, spacecraft: Spacecraft, y: Coordinates, duration: Scalar) -> Scalar:
        return 0.02  # these rates are not small, and errors in the energy accumulate


def _speed(spacecraft: Spacecraft, y: Coordinates) -> Scalar:
    """The speed, or the circular speed if that is greater."""
    return jnp.sqrt(jnp.maximum(y.v.dot(y.v), spacecraft.body.mu / y.r.norm()))
