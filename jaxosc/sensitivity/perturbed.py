"""Thrust, events and a force for a flight that starts part-way along another, and has errors.

Each wraps a model that was made for the whole flight. `start` is the time, on that model's clock,
at which the shorter flight begins.
"""

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from jaxosc.base.module import Model, number
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.spacecraft import Event
from jaxosc.forces import force
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.thrust import Thrust


class UnmodelledAcceleration(force.Force):
    """A constant acceleration, in km/s² along S, T and W."""

    stw: Float[ArrayLike, "*batch 3"] = number(ndim=1)

    def __call__(self, t: Scalar, state: State) -> STW:
        return STW.of(self.stw)


class ShiftedEvent(Model):
    """An event function, which has no zero unless `enabled` is positive."""

    inner: Event
    start: Scalar = number()
    enabled: Scalar = number()

    def __call__(self, t: Scalar, state: State) -> Scalar:
        return jnp.where(self.enabled > 0, self.inner(t + self.start, state), 1.0)


class ExecutionError(Model):
    """Errors of magnitude and of pointing in a thrust or an impulse.

    Attributes:
        engine: the nominal engine, which is the one that the guidance sees.
        gain: the magnitude delivered over that commanded.
        pointing: a small rotation vector, in radians about S, T and W.
    """

    engine: ControlSet | None
    gain: Scalar = number()
    pointing: Float[ArrayLike, "*batch 3"] = number(ndim=1)

    def __call__(self, commanded: STW) -> STW:
        # The Cayley transform keeps the length exactly, and is smooth at zero rotation.
        axis, thrust = Vector.of(self.pointing), Vector(*commanded)
        across = axis.cross(thrust)
        change = (across + axis.cross(across) * 0.5) / (1 + axis.dot(axis) / 4)
        return STW(*((thrust + change) * self.gain))


class ExecutedThrust(Thrust):
    """A thrust command, carried out with an execution error."""

    inner: Thrust
    error: ExecutionError
    start: Scalar = number(default=0.0)

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        return self.error(self.inner.newtons(*self._commanded(t, state)))

    def gates(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        return self.inner.gates(*self._commanded(t, state))

    def edges(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        return self.inner.edges(*self._commanded(t, state))

    def _commanded(self, t: Scalar, state: State) -> tuple[Scalar, State, ControlSet]:
        assert self.error.engine is not None
        return t + self.start, state, self.error.engine.aged(t + self.start)
