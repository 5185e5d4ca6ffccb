"""A ceiling on the probability of collision at one conjunction."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxosc.base.checks import require, require_positive
from jaxosc.base.module import number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.conjunction import Conjunction
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.body import Body
from jaxosc.transfer.constraints.constraint import Check, ControlLimit, FlownPath


class CollisionRisk(ControlLimit):
    """The probability of collision with one object is at most `probability`. `avoidance` makes one.

    Args:
        time: seconds from the departure to the closest approach, as it is with no manoeuvre.
        position, velocity: the other object's then, in km and km/s, in the frame of the start.
        covariance: (3, 3) km², of both objects' positions together. A manoeuvre leaves it as it is.
        radius: km, the hard-body radius.
    """

    time: Scalar = number()
    position: Float[ArrayLike, "3"] = number(ndim=1)
    velocity: Float[ArrayLike, "3"] = number(ndim=1)
    covariance: Float[ArrayLike, "3 3"] = number(ndim=2)
    radius: Scalar = number()
    probability: Scalar = number()

    def __check_init__(self) -> None:
        require_positive("The time of the closest approach", self.time, "s")
        require_positive("radius", self.radius, "km")
        chance = self.probability
        require((chance > 0) & (chance < 1), "probability", chance, "it must be between 0 and 1")

    def check(self, path: FlownPath) -> Check | None:
        """None: `verification/collision.py` makes its check, as it flies the other object too."""
        return None

    def conjunction(
        self, body: Body, ours: np.ndarray, theirs: np.ndarray | None = None
    ) -> Conjunction:
        """Of (..., 6) states of the spacecraft and the other object, by default at `time`."""
        theirs = np.append(self.position, self.velocity) if theirs is None else theirs
        first, second = (Orbit(body, x[..., :3], x[..., 3:6], None, None) for x in (ours, theirs))
        return Conjunction(first, second, self.covariance, np.zeros((3, 3)), self.radius)
