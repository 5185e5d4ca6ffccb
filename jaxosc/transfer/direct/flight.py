"""The flight inside the direct stage: one Runge–Kutta step for each interval of a mesh in L."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.module import changed
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.compiler.kernel import single_kernel
from jaxosc.orbit.elements import Equinoctial
from jaxosc.thrust.thrust import Thrust
from jaxosc.transfer.direct.canonical import CanonicalModel, M, T
from jaxosc.transfer.direct.formulation import FORMULATIONS

_NODES = np.array([0.0, 0.5, 0.5, 1.0])
_WEIGHTS = np.array([1.0, 2.0, 2.0, 1.0]) / 6
_NEAREST_ASYMPTOTE = 1e-3  # in 1 + e cos ν; a flight that comes nearer is refused


class Path(NamedTuple):
    """A transfer at the N + 1 knots of the optimiser's mesh.

    Attributes:
        times: (N + 1,) seconds since departure.
        elements: equinoctial elements, each (N + 1,), with p in km and L unwrapped.
        mass: (N + 1,) kg.
        thrust: (N, 3) the mean S, T, W between two knots, in newtons.
    """

    times: Array
    elements: Equinoctial
    mass: Array
    thrust: Array


class Flown(NamedTuple):
    """A flight in the optimiser's units. `states` is (knots, 8); the rest are means over each
    interval."""

    states: Any
    thrust: Float[Array, "intervals 3"]
    available: Float[Array, " intervals"]
    lit: Float[Array, " intervals"]
    """The share of the interval in which the engine may run."""

    def path(self, model: CanonicalModel) -> Path:
        x = self.states.T
        thrust = self.thrust * (self.lit * model.newtons)[:, None]
        return Path(x[T] * model.time, model.elements(x), x[M] * model.mass, thrust)


class Controls(NamedTuple):
    """What a flight is differentiated by, apart from its start and its knots.

    Attributes:
        throttle, flow: the thrust and the mass flow in each interval, as shares of the engine's.
        steering: a law that sets those instead, or None.
        gains: factors on the thrust and the Isp.
        pace: a factor on every rate. It stands for more or fewer revolutions without moving a
            knot, so a search for their number sees no ripple.
    """

    throttle: Float[Array, "intervals 3"]
    flow: Float[Array, " intervals"]
    steering: Thrust | None
    gains: Float[Array, "2"]
    pace: Scalar


def fly(
    model: CanonicalModel,
    start: Float[Array, "8"],
    knots: Float[Array, " knots"],
    controls: Controls,
    mask: Float[Array, " intervals"],
    count: Array,
    formulation: str,
) -> Flown:
    """Fly from `start`, at the first knot. `mask` and `count` are as in a `Profile`."""
    form = FORMULATIONS[formulation]
    intervals = (jnp.diff(knots), knots[:-1], controls.throttle, controls.flow, mask)
    first, shared = form.enter(start), (controls.steering, controls.gains, controls.pace)
    rest, means = _march((first, shared, intervals), count, model, formulation)
    y = jnp.concatenate([first[None], rest])
    states = jax.vmap(lambda y, longitude: jnp.stack(form.leave(y, longitude)))(y, knots)
    return Flown(states, means[:, :3], means[:, 3], means[:, 4])


def _step(fixed: tuple, y: Array, shared: tuple, interval: tuple) -> tuple[Array, Array]:
    model, formulation = fixed
    steering, gains, pace = shared
    width, first, throttle, flow, mask = interval
    longitudes = first + width * _NODES
    sines, cosines = sincos(longitudes)
    form, h = FORMULATIONS[formulation], width * pace
    lit = _lit(model, steering, form.leave(y, first), (longitudes, sines, cosines), h)
    lit = jnp.where(mask < 0, lit, mask)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def stage(carry: tuple, node: tuple) -> tuple[tuple, None]:
        slope, total, means = carry
        offset, weight, longitude, *trig = node
        trial = y + h * offset * slope
        x = form.leave(trial, longitude)
        t, state = model.view(x, tuple(trig))
        command = model.engine.command(STW.of(throttle), flow, state)
        if steering is not None:
            command = changed(model.spacecraft, thrust=steering).command(t, state)
        push, mass_rate = model.forcing(t, state, command.times(lit), gains)
        rates, turning = form.rates(trial, longitude, trig, push)
        thrust = jnp.stack([*command.thrust, model.engine.available(state)])
        sane = (1 + x[1] * trig[1] + x[2] * trig[0] > _NEAREST_ASYMPTOTE) & (turning > 0)
        slope = jnp.stack([*rates, mass_rate])
        slope *= jnp.where(sane & (x[M] > 0), 1 / turning, jnp.nan)
        return (
            slope,
            total + weight * slope,
            means + weight * gains[0] / model.newtons * thrust,
        ), None

    nodes = (_NODES, _WEIGHTS, longitudes, sines, cosines)
    (_, total, means), _ = jax.lax.scan(stage, (jnp.zeros(7), jnp.zeros(7), jnp.zeros(4)), nodes)
    return y + h * total, jnp.append(means, lit)


def _lit(
    model: CanonicalModel, steering: Thrust | None, x: tuple, nodes: tuple, h: Array
) -> Scalar:
    """The share of an interval in which every gate is open, which moves smoothly with them."""
    longitudes, sines, cosines = nodes
    slow = x[0] ** 1.5 / (1 + x[1] * cosines + x[2] * sines) ** 2
    halves = h * jnp.stack([0.0, (slow[0] + slow[1]) / 4, (slow[0] + 4 * slow[1] + slow[3]) / 6])
    times = x[T] + halves

    def gates(longitude: Array, sine: Array, cosine: Array, time: Array) -> tuple:
        t, state = model.view((*x[:5], longitude, time, x[M]), (sine, cosine))
        own = () if steering is None else steering.gates(t, state, model.engine)
        return (*model.gates(t, state), *own)

    lit: Scalar = 1.0
    points = [jnp.concatenate([a[:2], a[3:]]) for a in (longitudes, sines, cosines)]
    for gate in jax.vmap(gates)(*[*points, times]):
        above = jnp.maximum(gate[:-1], 0) + jnp.maximum(gate[1:], 0)
        lit *= jnp.mean(above / (jnp.abs(gate[:-1]) + jnp.abs(gate[1:]) + 1e-100))
    if model.coasts is not None:
        overlap = jnp.clip(model.coasts / model.time, times[0], times[2])
        lit *= jnp.maximum(1 - jnp.sum(overlap[:, 1] - overlap[:, 0]) / halves[2], 0.0)
    return lit


def _row(rows: Any, index: Array) -> Any:
    return jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, index, keepdims=False), rows)


def _with_row(rows: Any, index: Array, row: Any) -> Any:
    return jax.tree.map(lambda x, y: jax.lax.dynamic_update_index_in_dim(x, y, index, 0), rows, row)


def _forward(inputs: tuple, count: Array, *fixed: Any) -> tuple:
    first, shared, intervals = inputs

    def step(index: Array, carry: tuple) -> tuple:
        y, means = _step(fixed, carry[0], shared, _row(intervals, index))
        return y, _with_row(carry[1], index, (y, means))

    capacity = len(intervals[0])
    rows = jnp.zeros((capacity, 7)), jnp.zeros((capacity, 5))
    return jax.lax.fori_loop(0, count, step, (first, rows))


def _backward(inputs: tuple, last: Array, known: tuple, count: Array, *fixed: Any) -> tuple:
    _, shared, intervals = inputs
    shared, rest = eqx.partition(shared, eqx.is_inexact_array)

    def forward(y: Array, shared: tuple, interval: tuple) -> tuple:
        return _step(fixed, y, eqx.combine(shared, rest), interval)

    def step(done: Array, carry: tuple) -> tuple:
        (costate, total, rows), index = carry, count - 1 - done
        (y, on_y, on_means), interval = _row((known, intervals), index)
        pull = jax.vjp(forward, y, shared, interval)[1]
        costate, on_shared, on_interval = pull((costate + on_y, on_means))
        total = jax.tree.map(jnp.add, total, on_shared)
        return costate, total, _with_row(rows, index, on_interval)

    zeros = jax.tree.map(jnp.zeros_like, (shared, intervals))
    return jax.lax.fori_loop(0, count, step, (last, *zeros))


def _sweep(inputs: tuple, count: Array, *fixed: Any) -> tuple[Array, Array]:
    """The state after each interval, and the means over it."""
    last, (after, means) = single_kernel(_forward)(inputs, count, *fixed)
    return jnp.where(_spare(after, count), last, after), means


def _spare(rows: Array, count: Array) -> Array:
    return jnp.arange(len(rows))[:, None] >= count


# The adjoint is spelt out so that each sweep can be a single kernel, of a length known only when
# it runs.
_march = eqx.filter_custom_vjp(_sweep)


@_march.def_fwd
def _march_forward(_: Any, inputs: tuple, *fixed: Any) -> tuple:
    out = _sweep(inputs, *fixed)
    return out, out[0]


@_march.def_bwd
def _march_backward(
    after: Array, cotangents: tuple, _: Any, inputs: tuple, count: Array, *fixed: Any
) -> tuple:
    on_y, on_means = cotangents
    on_y = jnp.zeros_like(after) if on_y is None else on_y
    on_means = jnp.zeros((len(after), 5)) if on_means is None else on_means
    before = jnp.concatenate([inputs[0][None], after[:-1]])
    last = jnp.where(_spare(after, count), on_y, 0.0).sum(axis=0)
    return single_kernel(_backward)(inputs, last, (before, on_y, on_means), count, *fixed)
