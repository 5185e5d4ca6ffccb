"""Feedback laws that fly to a target orbit: what they share, and Edelbaum's law.

A law at full thrust chatters when it gets close: the engine then moves the orbit faster than the
spacecraft moves along it. These laws throttle down instead, and so settle on the target as a
linear feedback does. Their equations stay smooth, and the flight stays differentiable.
"""

from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import is_concrete, require, require_finite, require_positive
from jaxosc.base.module import number
from jaxosc.base.smooth import safe_sqrt
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.ellipse import SIZES, Ellipse
from jaxosc.thrust.thrust import SteeringLaw

REVERSAL_ARC = 1e-3
"""The arc, in radians, over which a law turns its thrust round, where the textbook one jumps."""

_LOW_GAIN, _HIGH_GAIN = 2.0, 30.0  # of the linear feedback near the target, in mean motions
_MOST_SWEEP = 3.0  # of the yaw: at π, a plane change of 114.6°, Edelbaum's law escapes


class FeedbackLaw(SteeringLaw):
    """A steering law with a target. A subclass gives `goals` and `direction`."""

    may_saturate: ClassVar[bool] = False

    tolerance: Scalar = number(default=1e-4, kw_only=True)

    def __check_init__(self) -> None:
        require_positive("tolerance", self.tolerance, "radians, or as a fraction of the size")
        for name, goal in self.goals().items():
            require_finite(name, goal)
            if name in SIZES:
                require_positive(name, goal, "km")
            elif name == "e" and is_concrete(goal):
                require((goal >= 0) & (goal < 1), name, goal, "it must be at least 0 and below 1")
            elif name == "i" and is_concrete(goal):
                require((goal >= 0) & (goal <= np.pi), name, goal, "it must be in radians, 0 to π")

    def goals(self) -> dict[str, Scalar]:
        """The target's elements by name, without those that are free."""
        raise NotImplementedError

    def arrival(self, t: Scalar, state: State) -> Scalar:
        """An event for `propagate`: zero when the root sum square of the misses is `tolerance`.

        A size misses by a fraction of the target's, and an angle in radians. The node's miss is
        scaled by the target's sin i, and the pericentre's by its e, if the target has those.
        """
        ellipse = self._ellipse(state)
        square = sum(ellipse.relative_miss(name) ** 2 for name in ellipse.goals)
        return safe_sqrt(square) / self.tolerance - 1

    def _throttle_band(self, state: State, engine: ControlSet) -> Scalar:
        """The Δv to go, in km/s, within which the law throttles down."""
        goals, per_radian = self.goals(), delta_v_per_radian(state, engine)
        p, f, g, *_ = state.elements
        # In the rotating frame, an error in the orbit normal or in the eccentricity vector is an
        # oscillator at the orbital frequency, which a high gain would overdamp. The high gain
        # serves where the target leaves that vector's angle free, on a circle that is wide beside
        # one radian of thrust: the error is then a scalar.
        scalar = 1.0
        for size, angle in (("e", "argp"), ("i", "raan")):
            if size in goals:
                circle = 0.0 if angle in goals else jnp.sin(goals[size]) ** 2
                scalar *= circle / (circle + (per_radian / 4) ** 2 * p / state.body.mu)
        # An eccentric orbit is at its best place only briefly, and needs more gain for that.
        p_over_a = 1 - f * f - g * g
        return per_radian * p_over_a / (_LOW_GAIN + _HIGH_GAIN * scalar / p_over_a**2)

    def _ellipse(self, state: State, slow: Sequence[Scalar] | None = None) -> Ellipse:
        slow = state.elements[:5] if slow is None else slow
        return Ellipse(state.body.mu, slow, state.flip, self.goals())


def delta_v_per_radian(state: State, engine: ControlSet) -> Scalar:
    """What the engine gives, in km/s, while the mean anomaly gains a radian; never quite zero."""
    p, f, g, *_ = state.elements
    a = p / (1 - f * f - g * g)
    return 1e-12 + 1e-3 * engine.available(state) / state.mass * jnp.sqrt(a**3 / state.body.mu)


class Edelbaum(FeedbackLaw):
    """Edelbaum's law, which changes the size and the plane of a near-circular orbit together.

    The yaw is constant in a revolution and changes sign at the antinodes. It is worked out afresh
    from the present orbit, so the law recovers from eclipses and perturbations. It spends
    Δv² = v₀² − 2 v₀ v₁ cos(π θ / 2) + v₁² for planes θ apart, and does not control e. Stop the
    flight with `events=[law.arrival]`. Any number may be an array, whose shape is the batch.

    Args:
        a: the target's radius, km.
        i: its inclination, radians.
        raan: its node, radians; free if left out.
        tolerance: as for `QLaw`.
    """

    a: Scalar = number()
    i: Scalar = number()
    raan: Scalar = number(default=None)

    def goals(self) -> dict[str, Scalar]:
        return {"a": self.a, "i": self.i} | ({} if self.raan is None else {"raan": self.raan})

    def direction(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        mu, pole = state.body.mu, self._pole(state)
        speed, final = jnp.sqrt(mu / self._ellipse(state).a), jnp.sqrt(mu / self.a)
        lean = -state.transverse.dot(pole)  # sin θ times the cosine of the angle from the node
        sine = jnp.sqrt(lean**2 + state.radial.dot(pole) ** 2 + 1e-24)
        sweep = jnp.minimum(jnp.pi / 2 * jnp.arctan2(sine, state.normal.dot(pole)), _MOST_SWEEP)
        floor = self._throttle_band(state, engine) * jnp.pi / 2
        smoothing = (floor / speed) ** 2
        # The sign of `lean`, which becomes `lean / sine` as the planes close.
        rounded = lean**2 + (REVERSAL_ARC * sine) ** 2 + smoothing
        side = lean / sine * jnp.sqrt((sine**2 + smoothing) / rounded)
        to_go = STW(0.0, speed - final * jnp.cos(sweep), final * jnp.sin(sweep) * side)
        return to_go.times(jax.lax.rsqrt(to_go.t**2 + to_go.w**2 + floor**2))

    def edges(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        return (state.transverse.dot(self._pole(state)),)

    def _pole(self, state: State) -> Vector:
        """The target plane's normal."""
        raan = self._ellipse(state).raan if self.raan is None else self.raan
        sin_i = jnp.sin(self.i)
        return Vector(sin_i * jnp.sin(raan), -sin_i * jnp.cos(raan), jnp.cos(self.i))
