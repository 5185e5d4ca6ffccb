"""Integrate the canonical equations and their variations, with a step ending on every switch.

The steps are adaptive, so one compiled program serves any number of revolutions and switches.
They use diffrax's Dopri8 tableau but not its `step`, which cannot be compiled as one CPU kernel
and takes seven times as long here.
"""

import functools
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float, PyTree

from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import select
from jaxosc.compiler.kernel import single_kernel
from jaxosc.transfer.direct.canonical import CanonicalModel, L, M, T
from jaxosc.transfer.indirect import hamiltonian
from jaxosc.transfer.indirect.hamiltonian import COSTATE, STATE, SWITCH, ControlLaw, FieldValue
from jaxosc.transfer.indirect.settings import INDIRECT

# Dormand and Prince's 8(7) pair. Its last stage is at the step's end; a last row gives the error.
_TABLEAU: Any = diffrax.Dopri8.tableau
_STAGES = len(_TABLEAU.b_sol)
_ROWS: list = [[], *_TABLEAU.a_lower, _TABLEAU.b_error]
_COUPLING = np.stack([np.pad(row, (0, _STAGES - len(row))) for row in _ROWS])
_SAMPLED = (0, 6, 5, 9, 10, 13)  # stages of high order, rising and well spread over the step
_NODES = np.append(0.0, _TABLEAU.c)[list(_SAMPLED)]
_GRID = np.linspace(0, 1, 33)
_ONTO_GRID = np.vander(_GRID, len(_NODES)) @ np.linalg.inv(np.vander(_NODES))

_GAP, _REACH = INDIRECT.switch_gap, INDIRECT.switch_reach
_BLOCK = 256  # steps in one call


class StepControl(NamedTuple):
    """How closely to integrate: the local error, the longest step and the most steps tried."""

    tolerance: Scalar
    longest_step: Scalar
    most_tries: Scalar


class Steps(NamedTuple):
    """The accepted steps, each with six samples from its start to its end, and the
    Hamiltonian at its end. `on` says whether the engine ran, and `allowed` whether it might."""

    states: Float[np.ndarray, "steps 6 8"]
    thrust: Float[np.ndarray, "steps 6 3"]
    switching: Float[np.ndarray, "steps 6"]
    hamiltonian: Float[np.ndarray, " steps"]
    on: np.ndarray
    allowed: np.ndarray

    @staticmethod
    def unpack(record: np.ndarray) -> "Steps":
        samples = record[:, :-3].reshape(len(record), len(_SAMPLED), -1)
        value, (on, allowed) = record[:, -3], record[:, -2:].T > 0
        return Steps(samples[..., :8], samples[..., 8:11], samples[..., 11], value, on, allowed)


class Integration(NamedTuple):
    """The end of an integration, or of as much of it as one call records.

    Attributes:
        end: y there, then the Hamiltonian; NaN if the integration failed.
        rates: its derivative in s.
        variations: its derivative along each of the directions asked for.
        record: the first `taken` rows are for `Steps.unpack`.
        left: the span that is still to go.
    """

    end: Float[Array, "19"]
    rates: Float[Array, "19"]
    variations: Float[Array, "19 directions"]
    record: Array
    taken: Array
    tries: Array
    left: Array


class _Carry(NamedTuple):
    """`step` is the size that the error allows, and `limit` that which the next switch allows."""

    y: Array
    left: Array
    sides: Array
    step: Scalar
    limit: Scalar
    hamiltonian: Array
    rates: Array
    record: Array
    taken: Scalar
    tries: Scalar


def integrate(
    model: CanonicalModel,
    law: ControlLaw,
    stepping: StepControl,
    y: Array,
    directions: Array,
    span: Scalar,
) -> Integration:
    """Integrate over `span` of s from the state and costate `y` (16,), varied along the columns
    of `directions` (16, n)."""

    def varied(*args: PyTree) -> Integration:
        model, law, stepping, y, directions, span = args

        def along(direction: Array) -> tuple:
            end_of = functools.partial(_loop, model, law, stepping, span)
            return jax.jvp(end_of, (y,), (direction,), has_aux=True)

        end, variations, (rates, *rest) = jax.vmap(along, 1, (None, 1, None))(directions)
        return Integration(end, rates, variations, *rest)

    return single_kernel(varied)(model, law, stepping, y, directions, span)


def _loop(
    model: CanonicalModel, law: ControlLaw, stepping: StepControl, span: Array, start: Array
) -> tuple:
    def running(c: _Carry) -> Array:
        alive = (c.step > 1e-13) & (c.tries < stepping.most_tries) & (c.taken < _BLOCK)
        return (c.left > 0) & alive

    y = jnp.concatenate([start, jnp.zeros(2)])
    sides = hamiltonian.events(model, law, stop_gradient(y)) >= 0
    record = jnp.zeros((_BLOCK + 1, 12 * len(_SAMPLED) + 3))
    first = _Carry(y, span, sides, 0.1, jnp.inf, jnp.zeros(()), jnp.zeros(18), record, 0, 0)
    c = jax.lax.while_loop(running, lambda c: _try_step(model, law, stepping, c), first)
    # Stopping at a switch makes the span covered vary, but the variations are those at a fixed s.
    y = c.y + c.rates * (c.left - stop_gradient(c.left))
    end = jnp.where((c.left > 0) & (c.taken < _BLOCK), jnp.nan, jnp.append(y, c.hamiltonian))
    return end, (jnp.append(c.rates, 0.0), c.record, c.taken, c.tries, c.left)


def _stages(model: CanonicalModel, law: ControlLaw, c: _Carry, h: Array, allowed: Array) -> tuple:
    """The step's end, its error, and the `FieldValue` and the state at every stage."""

    def stage(sums: Array, column: np.ndarray) -> tuple:
        y = c.y + h * sums[0]
        now = hamiltonian.field(model, law, y, c.sides, allowed)
        sums = jnp.concatenate([sums[1:], sums[:1] * 0]) + column[:, None] * now.rates
        return sums, (now, y)

    # After each stage the rows move up, so that the first is always the next stage's sum.
    columns = np.stack([np.pad(_COUPLING[i + 1 :, i], (0, i)) for i in range(_STAGES)])
    scanned: PyTree = jax.lax.scan(stage, jnp.zeros((_STAGES, 18)), columns)
    sums, (values, points) = scanned
    return points[-1], h * stop_gradient(sums[0]), values, stop_gradient(points[:, STATE])


def _try_step(model: CanonicalModel, law: ControlLaw, stepping: StepControl, c: _Carry) -> _Carry:
    """Try one step, and take it unless it is too coarse or passes a switch."""
    most = jnp.minimum(jnp.minimum(c.step, c.limit), stepping.longest_step)
    arrives = c.left <= most
    h, allowed = jnp.where(arrives, c.left, most), hamiltonian.may_thrust(model, c.sides)
    y, error, values, states = _stages(model, law, c, h, allowed)
    rates, sampled = stop_gradient((values.rates[-1], values))
    point, size = stop_gradient((y, h))

    # Event location: the distance ahead to each zero by Newton's method, and any zero passed.
    sign = jnp.where(c.sides, 1.0, -1.0)
    slopes = jax.jvp(lambda y: hamiltonian.events(model, law, y), (point,), (rates,))[1]
    nearing = sign * slopes < 0
    gaps = -values.events[-1] / jnp.where(nearing, slopes, 1.0)
    ahead = jnp.where(nearing, stop_gradient(gaps), jnp.inf)
    crossed, share = _first_crossing(sign * _samples_of(sampled.events))
    # Newton's step for a switch that was only just passed, or else the interpolant's zero.
    back = jnp.where((ahead < 0) & (ahead > -size / 16) & (share > 0.9), size + ahead, share * size)
    retry = jnp.maximum(jnp.where(crossed, back, jnp.inf).min() - _GAP, size / 64)

    # Step size control. The error of a step that passes a zero is ignored, unless it is huge.
    costates = jnp.full(8, jnp.abs(point[COSTATE]).max())
    scale = jnp.concatenate([1 + jnp.abs(point[STATE]) * (jnp.arange(8) != L), costates])
    ratio = jnp.max(jnp.abs(error[:16]) / scale) / stepping.tolerance
    ratio = jnp.where((point[M] > 0) & (point[T] < 1e9) & ~jnp.isnan(ratio), ratio, jnp.inf)
    accepted = (ratio <= 1) & ~crossed.any()
    step = size * jnp.clip(0.85 * ratio ** (-1 / 8), 0.2, 5.0)
    step = jnp.where((ratio <= 1) & (size < 0.99 * c.step), jnp.maximum(step, c.step), step)
    step = jnp.where(crossed.any() & (ratio <= 1e6), c.step, step)

    # Cross a zero that is just ahead, but not in a call's last step, whose rates would be stale.
    next_event = ahead == (nearest := ahead.min())
    crosses = accepted & ~arrives & (nearest < 3 * _GAP) & (c.taken < _BLOCK - 1)
    gap = jnp.where(crosses, jnp.where(next_event, gaps, 0.0).sum() / next_event.sum() + 1e-12, 0.0)
    # A switch that even the shortest step passes was already behind.
    behind = crossed & (size < _GAP / 100)
    sides = c.sides ^ (crosses & next_event) ^ behind
    y = _cross_gate(model, law, y + gap * rates, c.sides, sides)

    soon = jnp.where(accepted & ~crosses & (nearest < _REACH), nearest - _GAP, jnp.inf)
    taken = (y, c.left - h - gap, values.hamiltonian[-1], rates)
    y, left, value, rates = select(accepted, taken, (c.y, c.left, c.hamiltonian, c.rates))
    row = _row(sampled, states, c.sides[SWITCH] & allowed, allowed)
    limit = jnp.where(crossed.any() & ~behind.any(), retry, jnp.maximum(soon, _GAP / 10))
    record = jax.lax.dynamic_update_index_in_dim(c.record, row, c.taken, 0)
    counts = c.taken + accepted, c.tries + 1
    return _Carry(y, left, sides, step, limit, value, rates, record, *counts)


def _samples_of(values: Array) -> Array:
    return jnp.stack([values[i] for i in _SAMPLED])


def _first_crossing(samples: Array) -> tuple[Array, Array]:
    """For events (6, n) that should stay positive: whether each does not, and about where in the
    step. That only sets the size of the next try, so a grid over their interpolant is enough."""

    def first(samples: Array) -> tuple[Array, Array]:
        values: Scalar = sum(_ONTO_GRID[:, i] * samples[i] for i in range(len(_NODES)))
        before, after = jnp.maximum(values[:-1], 0.0), values[1:]
        zeros = _GRID[:-1] + _GRID[1] * before / (before - after)
        share = jnp.where(after < 0, zeros, jnp.inf).min()
        return share <= 1, share

    return jax.lax.map(first, samples.T)


def _cross_gate(
    model: CanonicalModel, law: ControlLaw, y: Array, before: Array, after: Array
) -> Array:
    """Where a gate opens or shuts, the costate jumps along its gradient to keep H continuous."""
    if not hamiltonian.gate_count(model):
        return y
    opens = hamiltonian.may_thrust(model, after) * 1.0 - hamiltonian.may_thrust(model, before)
    gates = slice(hamiltonian.FIRST_GATE, hamiltonian.FIRST_GATE + hamiltonian.gate_count(model))

    def gate(x: Array) -> Array:
        values = hamiltonian.events(model, law, jnp.concatenate([x, y[8:]]))
        return jnp.where(before != after, values, 0.0)[gates].sum()

    normal = jax.grad(gate)(y[STATE])
    coasting = hamiltonian.field(model.unperturbed(), law, y, before, jnp.array(False)).rates
    speed = jnp.where(opens != 0, jnp.sum(normal * coasting[STATE]) / coasting[T], 1.0)
    jump = -opens * hamiltonian.engine_term(model, law, y, before) / speed * normal
    return y + jnp.concatenate([jnp.zeros(8), jump, jnp.zeros(2)])


def _row(sampled: FieldValue, states: Array, on: Array, allowed: Array) -> Array:
    samples = _samples_of(jnp.column_stack([states, *sampled.thrust, sampled.switching]))
    return jnp.concatenate([samples.ravel(), jnp.stack([sampled.hamiltonian[-1], on, allowed])])
