"""The shared Gauss and force functions, in the units that the optimiser works in.

Lengths are in the start's semi-latus rectum, masses in the start's mass, and μ = 1. A state is
(p, f, g, h, k, L, t, m).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxosc.base.vector import STW, Scalar
from jaxosc.forces import force
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch
from jaxosc.thrust.engine import Engine
from jaxosc.transfer.problem import Transfer

L, T, M = 5, 6, 7


class Surroundings(NamedTuple):
    """What acts at one instant: the natural acceleration, and the engine while it may run."""

    natural: STW
    thrust: Scalar
    exhaust_speed: Scalar


class Physics(NamedTuple):
    """The part of a problem that moves the spacecraft, and the units in km, s and kg."""

    body: Body
    forces: tuple
    engine: Engine
    epoch: Epoch | None
    coasts: Any
    length: Scalar
    time: Scalar
    mass: Scalar

    @staticmethod
    def of(problem: Transfer) -> "Physics":
        """From a prepared problem."""
        start = problem.start
        length = start.equinoctial().p
        units = jax.lax.stop_gradient((length, jnp.sqrt(length**3 / start.body.mu), problem.mass))
        return Physics(
            start.body, problem.forces, problem.engine, start.epoch, problem.coasts, *units
        )

    @property
    def speed(self) -> Scalar:
        return self.length / self.time

    @property
    def newtons(self) -> Scalar:
        """The unit of thrust."""
        return 1e3 * self.mass * self.speed / self.time

    def elements(self, x: Any) -> Equinoctial:
        """The elements of a state, with p in km."""
        return Equinoctial(x[0] * self.length, x[1], x[2], x[3], x[4], x[L])

    def view(self, x: Any, trig: tuple[Scalar, Scalar] | None = None) -> tuple[Scalar, State]:
        """A state as a force sees it: the time in seconds, and a `State`."""
        state = State.from_equinoctial(
            self.body, self.elements(x), mass=x[M] * self.mass, epoch=self.epoch, trig=trig
        )
        return x[T] * self.time, state

    def surroundings(self, t: Scalar, state: State, gains: Any) -> Surroundings:
        """The two `gains` multiply the thrust and the Isp. They are 1, to be differentiated."""
        return Surroundings(
            force.acceleration(self.forces, t, state).times(self.time / self.speed),
            gains[0] * self.engine.available(state) * (1 / self.newtons),
            gains[1] * self.engine.exhaust_speed(state) * (1 / self.speed),
        )

    def gates(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """Functions that must be positive for the engine to run, apart from the forced coasts."""
        return (*force.gates(self.forces, t, state), *self.engine.gates(t, state))

    def edges(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        """Functions that are zero where the rates have a kink."""
        return (*force.edges(self.forces, t, state), *self.engine.edges(t, state))
