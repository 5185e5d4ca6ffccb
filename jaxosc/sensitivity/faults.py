"""Forces, thrust and events as one leg of a flight sees them: later, and with errors.

Each wraps a model that was made for the whole flight. `start` is the time at which the leg begins.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.module import Model, changed, number
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.equinoctial import InLongitude, Slow
from jaxosc.dynamics.spacecraft import Event, Spacecraft
from jaxosc.dynamics.status import Status
from jaxosc.forces import force
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.thrust import Thrust


class Resumed(InLongitude):
    """Counts the true longitude on from about `longitude`, rather than from within one turn."""

    longitude: Scalar = number()

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: Any
    ) -> tuple[Scalar, Slow]:
        return super().encode(spacecraft, t, r, v, mass, before or (self.longitude, None))


class Unaided(Resumed):
    """The same with no Cartesian fallback, which under `jit` would double the compilation."""

    unsuited: ClassVar[int] = int(Status.SINGULAR)


class LaterForce(force.Force):
    """A prepared force, times `factor` if there is one."""

    inner: force.ForceLike
    start: Scalar = number()
    factor: Scalar = number(default=None)

    def __call__(self, t: Scalar, state: State) -> Any:
        value = force.components("A force", self.inner(t + self.start, state))
        if self.factor is None:
            return value
        return value.times(self.factor) if isinstance(value, STW) else value * self.factor

    def edges(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        return force.edges([self.inner], t + self.start, state)

    def gates(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        return force.gates([self.inner], t + self.start, state)

    def effects(self) -> tuple[str, ...]:
        return self.inner.effects() if isinstance(self.inner, force.Force) else ()

    def felt_by(self, ballistic: Scalar) -> "LaterForce | None":
        felt = force.felt_by([self.inner], ballistic)
        return changed(self, inner=felt[0]) if felt else None


class Unmodelled(force.Force):
    """An acceleration that the models lack, in km/s² along S, T and W."""

    stw: Float[Array, "*batch 3"] = number(ndim=1)

    def __call__(self, t: Scalar, state: State) -> STW:
        return STW.of(self.stw)


class LaterEvent(Model):
    """An event that has no zero unless `armed` is positive."""

    inner: Event
    start: Scalar = number()
    armed: Scalar = number()

    def __call__(self, t: Scalar, state: State) -> Scalar:
        return jnp.where(self.armed > 0, self.inner(t + self.start, state), 1.0)


class Fault(Model):
    """The thrust is `gain` times what was meant, and turned by the small rotation vector `turn`,
    in radians about S, T and W. `engine` is the one that the guidance believes it has."""

    engine: ControlSet | None
    gain: Scalar = number()
    turn: Float[Array, "*batch 3"] = number(ndim=1)

    def __call__(self, meant: STW) -> STW:
        # Cayley's form keeps the length exactly, and is smooth at no turn.
        axis, thrust = Vector.of(self.turn), Vector(*meant)
        across = axis.cross(thrust)
        change = (across + axis.cross(across) * 0.5) / (1 + axis.dot(axis) / 4)
        return STW(*((thrust + change) * self.gain))


class Faulty(Thrust):
    """A thrust command, carried out with a fault."""

    inner: Thrust
    fault: Fault
    start: Scalar = number(default=0.0)

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        return self.fault(self.inner.newtons(*self._seen(t, state)))

    def gates(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        return self.inner.gates(*self._seen(t, state))

    def edges(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        return self.inner.edges(*self._seen(t, state))

    def _seen(self, t: Scalar, state: State) -> tuple[Scalar, State, Any]:
        return t + self.start, state, self.fault.engine


class Throttle(ThrustProfile):
    """A profile whose rows are shares of the thrust that the engine has at the time."""

    may_saturate: ClassVar[bool] = False

    fault: Fault | None = None

    def piece(self, index: Scalar) -> Any:
        share = _Share(super().piece(index))
        return share if self.fault is None else Faulty(share, self.fault)


class _Share(Thrust):
    ramp: Thrust

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        return self.ramp.newtons(t, state, engine).times(engine.available(state))
