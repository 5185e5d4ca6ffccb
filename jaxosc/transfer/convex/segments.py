"""The flight of all segments as one batch, with their transition matrices.

A segment's inputs are its first state (p, f, g, h, k, L, m), the control at its two ends, the
throttle, and its two times, all in canonical units. Between the ends the control turns evenly.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.compiling import bind
from jaxosc.forces import force
from jaxosc.gauss.equinoctial import rates
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.propagation.mesh import RungeKutta4, integrate
from jaxosc.transfer.constraints.attitude import PointingLimit
from jaxosc.transfer.constraints.constraint import Constraint, one_number
from jaxosc.transfer.convex.settings import CONVEX
from jaxosc.transfer.direct.canonical import CanonicalModel

STATE, CONTROLS, THROTTLE, TIMES, INPUTS = slice(0, 7), slice(7, 13), 13, slice(14, 16), 16
LONGITUDE, MASS = 5, 6
STEPS = 4
"""Runge–Kutta steps in a segment. Margins are taken at its start, and at the end of each."""

_SCHEME = RungeKutta4()
_CHUNK, _SAMPLE_CHUNK = 48, 512  # segments in one compiled call
_TINY, _LEAST_SINE = 1e-24, 1e-3


class Mode(enum.IntEnum):
    """How a control gives the thrust and the mass flow."""

    RELAXED = 0  # the flow follows the throttle, and the thrust fades out at a gate
    SHARP = 1  # the flow follows the throttle, and gates are margins
    EXACT = 2  # as that, but the control gives only a direction, and the throttle its size


class Options(NamedTuple):
    """What a segment allows for, beside the limits on the path.

    Attributes:
        inertial: whether the controls are in the inertial frame, and not along S, T, W.
        shadows: whether the forces' gates count with the engine's.
    """

    pointing: tuple[PointingLimit, ...] = ()
    running_cost: Callable | None = None
    inertial: bool = False
    shadows: bool = False


class Segments:
    """The compiled flights of one spacecraft.

    The margins at a point are the path's, then two for each pointing limit, and then the gates.
    Any running cost comes last.

    Attributes:
        limits: the number that are the path's.
    """

    def __init__(
        self,
        model: CanonicalModel,
        constraints: tuple[Constraint, ...],
        options: Options = Options(),  # noqa: B008
    ) -> None:
        self.limits, self.options = len(constraints), options
        self._linearised = bind(_linearised, (model, constraints, options))
        self._sampled = bind(_sampled, (model, constraints, options))

    def linearised(
        self, inputs: np.ndarray, mode: Mode, launch: float, steered: bool = False
    ) -> list[np.ndarray]:
        """For (n, 16) inputs: the last state followed by the margins, and their Jacobians. If
        `steered`, an inertial control is multiplied by the throttle."""
        given = np.array([mode, launch, steered], float)
        return in_chunks(lambda rows: self._linearised(rows, given), _CHUNK, inputs)

    def sampled(
        self,
        inputs: np.ndarray,
        shares: np.ndarray,
        mode: Mode,
        launch: float,
        steered: bool = False,
    ) -> list[np.ndarray]:
        """A share of the way through each segment: the state, the thrust, the margins there, and
        the share of the thrust that the gates let through."""
        given = np.array([mode, launch, steered], float)
        return in_chunks(lambda *rows: self._sampled(*rows, given), _SAMPLE_CHUNK, inputs, shares)

    def last_states(self, inputs: np.ndarray) -> np.ndarray:
        """Of sharp segments, by a program compiled for just so many."""
        return self._sampled(inputs, np.ones(len(inputs)), np.array([Mode.SHARP, 0.0, 0.0]))[0]


class _Equations(eqx.Module):
    """The rates of one segment per share of its duration, as `mesh.Equations`. `launch` is the
    time from which the engine's age and the constraints' clock count."""

    model: CanonicalModel
    constraints: tuple[Constraint, ...]
    options: Options
    inputs: Array
    mode: Scalar
    launch: Scalar
    steered: Scalar

    def fly(self, share: Scalar) -> tuple[Array, Array]:
        """The shares at the ends of the steps up to `share`, and the states there."""
        knots = share * np.linspace(0, 1, STEPS + 1)
        states = integrate(_SCHEME, self, self.inputs[STATE], jnp.diff(knots), knots[:-1]).states
        return knots, jnp.concatenate([self.inputs[None, STATE], states])

    def prepare(self, y: Array, width: Scalar, first: Scalar, _: Array | None) -> tuple:
        return (), first + width * _SCHEME.nodes

    def rates(self, y: Array, constants: tuple, share: Scalar) -> Array:
        trig, (first, last) = sincos(y[LONGITUDE]), self.inputs[TIMES]
        t, state = self._view(y, share, trig)
        stw, mass_rate = self.model.forcing(t, state, self.command(y, share, trig)[0], (1.0, 1.0))
        slope = jnp.stack([*rates(1.0, Equinoctial(*y[:6]), stw, trig), mass_rate])
        valid = (state.inverse_radius > 0) & (y[MASS] > 0)
        return slope * jnp.where(valid, last - first, jnp.nan)

    def command(self, y: Array, share: Scalar, trig: tuple | None = None) -> tuple:
        """What the engine gives, and the share of that which its gates let through."""
        t, state = self._view(y, share, trig)
        age, throttle = t - self.launch * self.model.time, self.inputs[THROTTLE]
        through: Scalar = 1.0
        for gate in self._gates(t, state):
            x = jnp.clip(gate / CONVEX.gate_width + 0.5, 0, 1)
            through *= jnp.where(self.mode == Mode.RELAXED, x * x * (3 - 2 * x), 1.0)
        control = STW(*self._control(state, share, throttle))
        command = self.model.engine.aged(age).command(control, throttle, state)
        return command.times(through), through

    def margins(self, y: Array, share: Scalar) -> Array:
        t, state = self._view(y, share)
        age, cost = t - self.launch * self.model.time, self.options.running_cost
        found = [limit.margin(age, state) for limit in self.constraints]
        for limit in self.options.pointing:
            found += self._within_cone(limit, t, state, share)
        found += self._gates(t, state)
        found += [] if cost is None else [one_number("The running cost", cost(age, state))]
        return jnp.stack(found)

    def _within_cone(self, limit: PointingLimit, t: Scalar, state: State, share: Scalar) -> list:
        """About the radians inside each edge. A free control is taken to be as long as the
        throttle, which makes them linear: that is the convex hull of the allowed thrust."""
        control, throttle = self._control(state, share, 1.0), self.inputs[THROTTLE]
        exact, steered = self.mode == Mode.EXACT, self.steered > 0
        length = jnp.where(exact | steered | (throttle == 1), control.norm(), throttle)
        along = control.dot(Vector(*limit.toward(t, state)))
        weight = jnp.where(steered & ~exact, throttle, 1.0)
        return [
            sign * weight * (along - length * jnp.cos(x)) / jnp.maximum(jnp.sin(x), _LEAST_SINE)
            for sign, x in zip((-1, 1), limit.angles(), strict=True)
        ]

    def _control(self, state: State, share: Scalar, throttle: Scalar) -> Vector:
        """Along S, T, W."""
        first, last = map(Vector.of, self.inputs[CONTROLS].reshape(2, 3))
        control = first + (last - first) * share
        square = first.dot(first) + (last.dot(last) - first.dot(first)) * share
        # The chord between two unit vectors is put back on the sphere.
        size = jnp.sqrt((square + _TINY) / (control.dot(control) + _TINY))
        unit = throttle * jax.lax.rsqrt(control.dot(control) + _TINY)
        if self.options.inertial:
            size *= jnp.where(self.steered > 0, throttle, 1.0)
            control = Vector(*state.to_stw(control))
        return control * jnp.where(self.mode == Mode.EXACT, unit, size)

    def _gates(self, t: Scalar, state: State) -> tuple[Scalar, ...]:
        gates = self.model.engine.gates(t - self.launch * self.model.time, state)
        forces = self.model.spacecraft.forces if self.options.shadows else ()
        return gates + force.gates(forces, t, state)

    def _view(self, y: Array, share: Scalar, trig: tuple | None = None) -> tuple[Scalar, State]:
        first, last = self.inputs[TIMES]
        return self.model.view((*y[:6], first + (last - first) * share, y[MASS]), trig)


def _linearised(fixed: tuple, inputs: Array, given: Array) -> tuple[Array, Array]:
    def flown(inputs: Array) -> tuple[Array, Array]:
        equations = _Equations(*fixed, inputs, *given)  # type: ignore[call-arg]
        knots, states = equations.fly(1.0)
        found = jnp.append(states[-1], jax.vmap(equations.margins)(states, knots))
        return found, found

    return jax.vmap(jax.jacfwd(flown, has_aux=True))(inputs)[::-1]


def _sampled(fixed: tuple, inputs: Array, shares: Array, given: Array) -> tuple:
    def flown(inputs: Array, share: Array) -> tuple:
        equations = _Equations(*fixed, inputs, *given)  # type: ignore[call-arg]
        state = equations.fly(share)[1][-1]
        command, through = equations.command(state, share)
        return state, command.thrust.array(), equations.margins(state, share), through * share**0

    return jax.vmap(flown)(inputs, shares)
