"""What the feedback laws that fly to a target orbit share.

A law at full thrust chatters when it gets close: the engine then moves the orbit faster than the
spacecraft moves along it. These laws throttle down instead, and so settle on the target as a
linear feedback does. Their equations stay smooth, and the flight stays differentiable.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import is_concrete, require, require_finite, require_positive
from jaxosc.base.module import number
from jaxosc.base.smooth import safe_sqrt, sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.ellipse import SIZES, Ellipse
from jaxosc.thrust.thrust import SteeringLaw

REVERSAL = 1e-3
"""The arc, in radians, over which a law turns its thrust round, where the textbook one jumps."""

_GENTLE_GAIN, _FIRM_GAIN = 2.0, 30.0  # multiples of the mean motion
_PLACES = np.linspace(0, 2 * np.pi, 32, endpoint=False)


class Homing(SteeringLaw):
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

    def _band(self, state: State, engine: ControlSet) -> Scalar:
        """The Δv to go, in km/s, within which the law throttles down."""
        goals, step = self.goals(), delta_v_per_radian(state, engine)
        p, f, g, *_ = state.elements
        # Seen from the spacecraft, a miss in the plane's pole or in the eccentricity vector goes
        # round once a revolution: an oscillator, which too firm a gain would overdamp. The miss is
        # a plain number instead if the target leaves that vector a wide circle to land on.
        firmness = 1.0
        for size, angle in (("e", "argp"), ("i", "raan")):
            if size in goals:
                circle = 0.0 if angle in goals else jnp.sin(goals[size]) ** 2
                firmness *= circle / (circle + (step / 4) ** 2 * p / state.body.mu)
        # An eccentric orbit is at its best place only briefly, and needs more gain for that.
        roundness = 1 - f * f - g * g
        return step * roundness / (_GENTLE_GAIN + _FIRM_GAIN * firmness / roundness**2)

    def _ellipse(self, state: State, slow: Sequence[Scalar] | None = None) -> Ellipse:
        slow = state.elements[:5] if slow is None else slow
        return Ellipse(state.body.mu, slow, state.flip, self.goals())


def delta_v_per_radian(state: State, engine: ControlSet) -> Scalar:
    """What the engine gives, in km/s, while the mean anomaly gains a radian; never quite zero."""
    p, f, g, *_ = state.elements
    a = p / (1 - f * f - g * g)
    return 1e-12 + 1e-3 * engine.available(state) / state.mass * jnp.sqrt(a**3 / state.body.mu)


class Descent(Homing):
    """Thrust in the direction that lowers a distance from the target fastest, and coast where
    thrust would do little good. A subclass gives `goals` and `_slope`."""

    effectivity: Scalar = number(default=None, kw_only=True)
    relative: bool = eqx.field(static=True, default=True, kw_only=True)

    def __check_init__(self) -> None:
        least = self.effectivity
        if least is not None and is_concrete(least):
            rule = "it must be at least 0 and below 1"
            require((least >= 0) & (least < 1), "effectivity", least, rule)

    def _slope(self, state: State, engine: ControlSet) -> tuple[Sequence[Scalar], Scalar]:
        """The gradient of half the distance's square in p, f, g, h, k, and that square itself.
        The distance is a Δv, in km/s."""
        raise NotImplementedError

    def _differentiated(
        self, function: Callable[[Ellipse], Scalar], state: State
    ) -> tuple[Scalar, Sequence[Scalar]]:
        """A function of the ellipse, and its gradient in p, f, g, h, k."""
        slow = tuple(jnp.asarray(x, dtype=float) for x in state.elements[:5])
        return jax.value_and_grad(lambda x: function(self._ellipse(state, x)))(slow)

    def direction(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        gradient, square = self._slope(state, engine)
        uphill = _pulled_back(gradient, state, state.longitude)
        floor = REVERSAL**2 * square + self._band(state, engine) ** 2
        return uphill.times(-jax.lax.rsqrt(sum(x * x for x in uphill) + floor))

    def gates(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        if self.effectivity is None:
            return ()
        gradient, _ = self._slope(state, engine)
        here = _pulled_back(gradient, state, state.longitude).norm()
        around = _pulled_back(gradient, state, jnp.asarray(_PLACES)).norm()
        best, worst = around.max(), around.min() if self.relative else 0.0
        # A difference that a radian of thrust would wipe out is not worth a coast, and waiting for
        # it would make the engine flicker.
        margin = delta_v_per_radian(state, engine) + 1e-2 * (1 - self.effectivity) * best
        return ((here + margin - worst - self.effectivity * (best - worst)) / (best + margin),)

    def edges(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        if not {"i", "raan", "argp"} & set(self.goals()):
            return ()
        return (self.direction(t, state, engine).w,)


def _pulled_back(gradient: Sequence[Scalar], state: State, longitude: Scalar) -> STW:
    """A function's rate for unit S, T and W, given its gradient in p, f, g, h, k."""
    elements, trig = Equinoctial(*state.elements[:5], longitude), sincos(longitude)

    def rate(stw: STW) -> Scalar:
        found = rates(state.body.mu, elements, stw, trig)
        return jnp.sum(sum(x * y for x, y in zip(gradient, found[:5], strict=True)))

    return jax.grad(rate)(STW(*[jnp.zeros_like(trig[0])] * 3))
