"""The engine and its power supply."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import is_concrete, require, require_positive
from jaxosc.base.module import Model, number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.state import State
from jaxosc.sky.body import AU
from jaxosc.thrust.control_set import ControlSet

G0 = 9.80665e-3
"""Standard gravity, km/s²."""


def sunlight(state: State) -> Scalar:
    """The Sun's flux over that at 1 AU, which it is taken to be about any other body."""
    return (AU / state.radius) ** 2 if state.body.name == "sun" else jnp.ones_like(state.radius)


class SolarPower(Model):
    """Power that falls as 1/r² from the Sun, as a multiple of the power at 1 AU.

    About any other body the Sun is taken to be 1 AU away.

    Args:
        cap: the most power that the engine can use.
        cutoff: the engine is off below this power.
        thrust_curve: thrust as a multiple of the engine's, given the power; by default the power.
        isp_curve: Isp as a multiple of the engine's, given the power; by default 1.
    """

    cap: Scalar = number(default=1e30)
    cutoff: Scalar = number(default=0.0)
    thrust_curve: Callable[[Scalar], Scalar] | None = None
    isp_curve: Callable[[Scalar], Scalar] | None = None

    def __check_init__(self) -> None:
        require_positive("cap", self.cap, "multiples of the power at 1 AU")
        require_positive("cutoff", self.cutoff, "multiples of the power at 1 AU", or_zero=True)
        if is_concrete(self):
            require(self.cutoff < self.cap, "cutoff", self.cutoff, "it must be below the cap")

    def supplied(self, state: State) -> Scalar:
        """The arrays' power, before the cap."""
        return sunlight(state)

    def used(self, state: State) -> Scalar:
        return jnp.minimum(self.supplied(state), self.cap)


class Engine(ControlSet):
    """An engine. Any number may be an array, whose shape is the batch.

    Args:
        thrust: the greatest thrust, N; with solar power, that at 1 AU.
        isp: specific impulse, s.
        dry_mass: the engine stops when the spacecraft's mass falls to this, kg.
        power: a `SolarPower`, if thrust and Isp depend on the distance from the Sun.
        duty: the fraction of the time that the engine may run, which scales its thrust.
    """

    thrust: Scalar = number()
    isp: Scalar = number()
    dry_mass: Scalar = number(default=0.0)
    power: SolarPower | None = None
    duty: Scalar = number(default=1.0)

    def __check_init__(self) -> None:
        require_positive("thrust", self.thrust, "N", or_zero=True)
        require_positive("isp", self.isp, "s")
        require_positive("dry_mass", self.dry_mass, "kg", or_zero=True)
        if is_concrete(self.duty):
            rule = "it must be above 0 and at most 1"
            require((self.duty > 0) & (self.duty <= 1), "duty", self.duty, rule)

    def available(self, state: State) -> Scalar:
        """The greatest thrust here, N, while the `gates` are open."""
        if self.power is None:
            return self.thrust * self.duty
        power, curve = self.power.used(state), self.power.thrust_curve
        return self.thrust * self.duty * (power if curve is None else curve(power))

    def exhaust_speed(self, state: State) -> Scalar:
        """Isp g₀ here, km/s."""
        if self.power is None or self.power.isp_curve is None:
            return self.isp * G0
        return self.isp * G0 * self.power.isp_curve(self.power.used(state))

    def gates(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """Positive while there is power enough to run."""
        return () if self.power is None else (self.power.supplied(state) - self.power.cutoff,)

    def edges(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """Zero where the power reaches its cap."""
        return () if self.power is None else (self.power.supplied(state) / self.power.cap - 1,)

    def is_constant(self, about: str) -> bool:
        return self._is_as_built_in() and (self.power is None or about != "sun")

    def most_thrust(self, about: str, nearest: Scalar) -> Scalar:
        power, rated = self.power, self.thrust * self.duty
        if not self._is_as_built_in():
            return np.inf
        if power is None:
            return rated
        if power.thrust_curve is not None or power.isp_curve is not None:
            return np.inf
        return rated * np.minimum((AU / nearest) ** 2 if about == "sun" else 1.0, power.cap)

    def _is_as_built_in(self) -> bool:
        """False for a subclass with its own thrust or Isp."""
        kind = type(self)
        return kind.available is Engine.available and kind.exhaust_speed is Engine.exhaust_speed
