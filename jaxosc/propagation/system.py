"""Everything that acts on one orbit."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.base.module import Model, has_foreign_code
from jaxosc.base.vector import STW, Scalar
from jaxosc.forces import force
from jaxosc.orbit.state import State
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch
from jaxosc.thrust.engine import Engine
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.thrust import ConstantAcceleration, Thrust, delivered, headroom


class Event(Model):
    """Stops a flight where `function(t, state)` passes through zero.

    A plain function in `events` stops at a zero in either direction. A zero at the very start is
    not counted, so a flight restarted from an event goes on to the next.

    Args:
        function: a smooth scalar function of the seconds since the start and the `State`.
        direction: "rising" or "falling" as time increases, or "either".
    """

    function: Callable[[Scalar, State], Scalar]
    direction: str = eqx.field(static=True, default="either")

    def __check_init__(self) -> None:
        require_choice("direction", self.direction, ("rising", "falling", "either"))
        if not callable(self.function):
            raise InputError(
                f"An event is {self.function!r}, but it must be a function (t, state)."
            )

    def __call__(self, t: Scalar, state: State) -> Scalar:
        value = self.function(t, state)
        if value is None or jnp.shape(value) != () or jnp.result_type(value) == jnp.bool_:
            raise InputError(
                f"An event returned {value!r}, but it must return one number that passes through "
                "zero, such as state.radius - 7000."
            )
        return value


class System(Model):
    """One orbit's body, prepared forces, thrust and engine.

    Attributes:
        flip: −1 where the elements are those of the orbit turned half a turn about x, else 1.
        on: whether the engine runs. It is held fixed through a step, as is a profile's piece.
        saturated: whether the thrust is cut to the engine's, if that is held fixed too.
    """

    body: Body
    forces: tuple[force.ForceLike, ...] = ()
    thrust: Thrust | None = None
    engine: Engine | None = None
    epoch: Epoch | None = None
    flip: Scalar = None
    on: Scalar = True
    saturated: Scalar = None

    @property
    def may_jump(self) -> bool:
        """Whether a part is the user's own, and so may have a jump that it does not declare."""
        return has_foreign_code((self.forces, self.thrust))

    def gates(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """Functions that must all be positive for the engine to run, the tank apart."""
        if self.thrust is None:
            return ()
        gates = force.gates(self.forces, t, state)
        if self.engine is not None:
            gates += self.engine.gates(t, state) + self.thrust.gates(t, state, self.engine)
        return gates

    def edges(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """Functions that are zero where the acceleration has a kink or a jump."""
        edges = force.edges(self.forces, t, state)
        if self.thrust is not None and self.engine is not None:
            edges += self.engine.edges(t, state) + self.thrust.edges(t, state, self.engine)
        return edges

    @property
    def limit_is_known_ahead(self) -> bool:
        """Whether the thrust is a table and the engine's limit a constant, so that the places
        where they meet are stops, and need no search."""
        tabled = isinstance(self.thrust, ThrustProfile) and self.thrust.may_saturate
        if not tabled or self.engine is None:
            return False
        return self.engine.power is None and type(self.engine).available is Engine.available

    def limits(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """A function that is zero where the thrust asked for reaches the engine's, if it may."""
        thrust, engine = self.thrust, self.engine
        if thrust is None or engine is None or not thrust.may_saturate or self.limit_is_known_ahead:
            return ()
        return (headroom(thrust.newtons(t, state, engine), engine.available(state)),)

    def gated(self, t: Scalar, state: State) -> "System":
        """The system with its engine off if a gate is shut here, where no step has seen to that."""
        on = functools.reduce(operator.and_, (gate > 0 for gate in self.gates(t, state)), self.on)
        return dataclasses.replace(self, on=on)

    def push(self, t: Scalar, state: State) -> tuple[STW, Any]:
        """The thrust's acceleration in km/s², and the mass rate in kg/s (None with no engine)."""
        if self.thrust is None:
            return STW(0.0, 0.0, 0.0), None
        if self.engine is None:
            assert isinstance(self.thrust, ConstantAcceleration)
            return self._switched(STW.of(self.thrust.stw)), None
        newtons = self._switched(delivered(self.thrust, t, state, self.engine, self.saturated))
        return newtons.times(1e-3 / state.mass), self.engine.mass_rate(newtons.norm(), state)

    def _switched(self, stw: STW) -> STW:
        return stw if self.on is True else STW(*(jnp.where(self.on, x, 0.0) for x in stw))
