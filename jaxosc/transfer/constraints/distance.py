"""Limits on the distance from the central body: on the radius, and on the osculating apses."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import require
from jaxosc.base.module import number
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Scalar
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.host import named
from jaxosc.orbit.state import State
from jaxosc.transfer.conditions import residual
from jaxosc.transfer.constraints.constraint import Check, Constraint, FlownPath, Samples

_CLEARANCE = 1e-4  # of the body's radius: an optimum that grazes the surface must not touch it
_ROUNDING = 1e-9  # of a limit that is stated at the start's own distance


class DistanceLimit(Constraint):
    """A floor or a ceiling, in km from the centre. The averaged method takes these too, as bounds
    on its mean apses.

    Attributes:
        sign: 1 for a floor, −1 for a ceiling.
        element: the osculating element that is limited.
    """

    sign: ClassVar[int] = 1
    element: ClassVar[str]

    limit: Scalar = number()

    def distance(self, samples: Samples) -> np.ndarray:
        """(n,) the distance that is limited, km."""
        return named(samples.elements)[self.element]

    def margin(self, t: Scalar, state: State) -> Scalar:
        return self.sign * residual(self.element, state.elements, {self.element: self.limit})

    def check(self, path: FlownPath) -> Check:
        worst = self.sign * path.least(lambda samples: self.sign * self.distance(samples))
        return Check(self.key(), worst, self._allowed(path), "km", floor=self.sign > 0)

    def require_at(self, start: Samples) -> None:
        """Refuse a limit that the start already breaks."""
        value, side = self.distance(start)[0], "below" if self.sign > 0 else "above"
        kept = self.sign * (value - self.limit) >= -_ROUNDING * self.limit
        require(kept, self.key(), self.limit, f"the start is already {side} it, at {value:.9g} km")

    def _allowed(self, path: FlownPath) -> float:
        return float(self.limit) * (1 - self.sign * path.slack)


class LowestPericentre(DistanceLimit):
    """A floor on the osculating pericentre radius."""

    element: ClassVar[str] = "pericentre"


class HighestApocentre(DistanceLimit):
    """A ceiling on the osculating apocentre radius."""

    sign: ClassVar[int] = -1
    element: ClassVar[str] = "apocentre"


class LowestRadius(DistanceLimit):
    """A floor on the radius. Every transfer has one, since the surface counts as well."""

    def distance(self, samples: Samples) -> np.ndarray:
        return samples.radius

    def margin(self, t: Scalar, state: State) -> Scalar:
        return 1 - self._floor(state.body.radius) * state.inverse_radius

    def mesh_margins(
        self, spacecraft: Spacecraft, t: Array, elements: Equinoctial, mass: Array
    ) -> Float[Array, " intervals"]:
        return 1 - self._floor(spacecraft.body.radius) * _greatest_inverse_radius(elements)

    def _floor(self, surface: Scalar) -> Scalar:
        return jnp.maximum(surface * (1 + _CLEARANCE), self.limit)

    def _allowed(self, path: FlownPath) -> float:
        return max(float(path.spacecraft.body.radius), super()._allowed(path))


def _greatest_inverse_radius(knots: Equinoctial) -> Array:
    """The greatest 1/r in each interval. A pericentre between two knots is found on the parabolas
    that their slopes give."""
    p, f, g = knots[:3]
    sine, cosine = sincos(knots.L)
    value, slope = (1 + f * cosine + g * sine) / p, (g * cosine - f * sine) / p
    passes, width = (slope[:-1] > 0) & (slope[1:] < 0), jnp.diff(knots.L)
    share = slope[:-1] / jnp.where(passes, slope[:-1] - slope[1:], 1.0)
    forward = value[:-1] + slope[:-1] * share * width / 2
    backward = value[1:] - slope[1:] * (1 - share) * width / 2
    # The departure is given, so it is not held to the limit.
    ends = jnp.maximum(jnp.concatenate([value[1:2], value[1:-1]]), value[1:])
    return jnp.where(passes, (1 - share) * forward + share * backward, ends)
