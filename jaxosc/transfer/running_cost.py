"""Costs that accrue along the way, beside the time or the propellant."""

import jax

from jaxosc.base.checks import require, require_positive
from jaxosc.base.module import Model, number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.state import State

_EDGE = 0.02  # of a belt's radius: the scale on which the cost fades in, so that it has a slope


class TimeInBelts(Model):
    """A running cost for the time spent between two radii, as in the radiation belts.

    Args:
        inner, outer: km from the centre; by default 1,000 km above the Earth, and 5 Earth radii.
        weight: what a second there costs, in seconds of flight or, for the least fuel, of thrust.
    """

    inner: Scalar = number(default=7378.0)
    outer: Scalar = number(default=31891.0)
    weight: Scalar = number(default=20.0)

    def __check_init__(self) -> None:
        require_positive("The belts' inner radius", self.inner, "km")
        rule = f"it must be beyond the inner one, {self.inner} km"
        require(self.outer > self.inner, "The belts' outer radius", self.outer, rule)
        require(self.weight > 0, "The belts' weight", self.weight, "it must be above zero")

    def __call__(self, t: Scalar, state: State) -> Scalar:
        beyond = [jax.nn.sigmoid((state.radius / x - 1) / _EDGE) for x in (self.inner, self.outer)]
        return self.weight * (beyond[0] - beyond[1])
