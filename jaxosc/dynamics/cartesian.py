"""Newton's equations in time, which take over where the true longitude is a poor variable."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxosc.base.smooth import safe_arctan2, wrap
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit import frame
from jaxosc.orbit.state import State


class Motion(NamedTuple):
    """`near` is the longitude at the step's start, which keeps the count of revolutions."""

    r: Vector
    v: Vector
    near: Scalar


class InCartesian(Formulation):
    """For escape far from the body, nearly radial motion, and thrust that rivals gravity."""

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: Any
    ) -> tuple[Scalar, Motion]:
        return t, self.renew(
            spacecraft, t, Motion(r, v, jnp.pi if before is None else before[1].near)
        )

    def state(self, spacecraft: Spacecraft, place: Scalar, y: Motion, mass: Scalar) -> State:
        return State.from_cartesian(
            spacecraft.body,
            y.r,
            y.v,
            mass=mass,
            epoch=spacecraft.epoch,
            near=y.near,
            flip=spacecraft.flip,
        )

    def rates(
        self, spacecraft: Spacecraft, place: Scalar, y: Motion, state: State, stw: STW
    ) -> tuple:
        gravity = y.r * (-spacecraft.body.mu / state.radius**3)
        return Motion(y.v, gravity + state.to_inertial(stw), 0.0 * y.near), 1.0

    def mark(self, name: str, spacecraft: Spacecraft, s: Scalar, y: Motion) -> Scalar:
        if name == "time":
            return s
        # As in the equinoctial elements, but finite at i = 180° and in radial motion.
        radial, _, normal = frame.from_cartesian(
            *(frame.flipped(x, spacecraft.flip) for x in y[:2])
        )
        direction = radial * (1 + normal.z) - normal * radial.z
        return y.near + wrap(safe_arctan2(direction.y, direction.x, 1e-12) - y.near)

    def renew(self, spacecraft: Spacecraft, s: Scalar, y: Motion) -> Motion:
        return y._replace(near=jax.lax.stop_gradient(self.mark("longitude", spacecraft, s, y)))

    def scale(self, spacecraft: Spacecraft, s: Scalar, y: Motion) -> Motion:
        radius, speed = y.r.norm(), _speed(spacecraft, y)
        return Motion(Vector(radius, radius, radius), Vector(speed, speed, speed), 1.0)

    def reach(
        self, spacecraft: Spacecraft, s: Scalar, y: Motion, direction: Any, decay: Any
    ) -> Scalar:
        return y.r.norm() / _speed(spacecraft, y)

    def sweep_share(self, spacecraft: Spacecraft, s: Scalar, y: Motion, duration: Scalar) -> Scalar:
        return 0.02  # gravity is no small field, and an error in the energy is never made good


def _speed(spacecraft: Spacecraft, y: Motion) -> Scalar:
    return jnp.sqrt(jnp.maximum(y.v.dot(y.v), spacecraft.body.mu / y.r.norm()))
