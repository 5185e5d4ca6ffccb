"""Integrate the canonical equations, landing on every switch, with their variations.

The steps are adaptive, so one compiled program serves any number of revolutions and switches.
"""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.compiler.kernel import single_kernel
from jaxosc.compiler.lanes import select
from jaxosc.transfer.direct.canonical import CanonicalModel, L, M, T
from jaxosc.transfer.indirect import hamiltonian
from jaxosc.transfer.indirect.hamiltonian import COSTATE, STATE, SWITCH, Instant, Law

# Dormand and Prince's 8(7) pair. Its last stage is at the step's end; a last row gives the error.
_TABLEAU: Any = diffrax.Dopri8.tableau
_STAGES = len(_TABLEAU.b_sol)
_ROWS: list[Any] = [[], *_TABLEAU.a_lower, _TABLEAU.b_error]
_COUPLING = np.stack([np.pad(row, (0, _STAGES - len(row))) for row in _ROWS])
_SAMPLED = (0, 6, 5, 9, 10, 13)  # stages of high order, rising and well spread over the step
_NODES = np.append(0.0, _TABLEAU.c)[list(_SAMPLED)]
_GRID = np.linspace(0, 1, 33)
_ONTO_GRID = np.vander(_GRID, len(_NODES)) @ np.linalg.inv(np.vander(_NODES))

_SHORT = 1e-7  # a step stops this far before a switch, and a straight line covers the rest
_BLOCK = 256  # steps in one call


class Effort(NamedTuple):
    """How closely to integrate: the local error, the longest step and the most steps tried."""

    tolerance: Scalar
    longest_step: Scalar
    most_tries: Scalar


class Steps(NamedTuple):
    """The accepted steps, each with six samples from its start to its end, and the
    Hamiltonian at its end. `on` and `lit` say whether the engine ran, and whether it might."""

    states: Float[np.ndarray, "steps 6 8"]
    thrust: Float[np.ndarray, "steps 6 3"]
    switching: Float[np.ndarray, "steps 6"]
    hamiltonian: Float[np.ndarray, " steps"]
    on: np.ndarray
    lit: np.ndarray

    @staticmethod
    def unpack(record: np.ndarray) -> "Steps":
        samples = record[:, :-3].reshape(len(record), len(_SAMPLED), -1)
        value, on, lit = record[:, -3:].T
        return Steps(samples[..., :8], samples[..., 8:11], samples[..., 11], value, on > 0, lit > 0)


class Flow(NamedTuple):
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
    y: Array
    left: Array
    sides: Array
    step: Any
    """The step that the error allows; `limit` is that which the next switch allows."""
    limit: Any
    last: Array
    rates: Array
    record: Array
    taken: Any
    tries: Any


def flow(
    model: CanonicalModel, law: Law, effort: Effort, y: Array, directions: Array, span: Scalar
) -> Flow:
    """Integrate over `span` of s from the state and costate `y` (16,), varied along the columns
    of `directions` (16, n)."""

    def varied(*args: Any) -> Flow:
        model, law, effort, y, directions, span = args

        def along(direction: Array) -> tuple:
            return jax.jvp(
                lambda y: _integrate(model, law, effort, y, span),
                (y,),
                (direction,),
                has_aux=True,
            )

        end, variations, (rates, *rest) = jax.vmap(along, 1, (None, 1, None))(directions)
        return Flow(end, rates, variations, *rest)

    return single_kernel(varied)(model, law, effort, y, directions, span)


def _integrate(model: CanonicalModel, law: Law, effort: Effort, start: Array, span: Array) -> tuple:
    def going(c: _Carry) -> Array:
        alive = (c.step > 1e-13) & (c.tries < effort.most_tries) & (c.taken < _BLOCK)
        return (c.left > 0) & alive

    y = jnp.concatenate([start, jnp.zeros(2)])
    sides = hamiltonian.events(model, law, stop_gradient(y)) >= 0
    record = jnp.zeros((_BLOCK + 1, 12 * len(_SAMPLED) + 3))
    first = _Carry(y, span, sides, 0.1, jnp.inf, jnp.zeros(()), jnp.zeros(18), record, 0, 0)
    c = jax.lax.while_loop(going, lambda c: _attempt(model, law, effort, c), first)
    # Landing on a switch makes the span covered vary, but the variations are those at a fixed s.
    y = c.y + c.rates * (c.left - stop_gradient(c.left))
    end = jnp.where((c.left > 0) & (c.taken < _BLOCK), jnp.nan, jnp.append(y, c.last))
    return end, (jnp.append(c.rates, 0.0), c.record, c.taken, c.tries, c.left)


def _stages(model: CanonicalModel, law: Law, c: _Carry, h: Array, allowed: Array) -> tuple:
    """The step's end, its error, and the `Instant` and the state at every stage."""

    def stage(sums: Array, column: Any) -> Any:
        y = c.y + h * sums[0]
        now = hamiltonian.field(model, law, y, c.sides, allowed)
        sums = jnp.concatenate([sums[1:], sums[:1] * 0]) + column[:, None] * now.rates
        return sums, (now, y)

    # After each stage the rows move up, so that the first is always the next stage's sum.
    columns = np.stack([np.pad(_COUPLING[i + 1 :, i], (0, i)) for i in range(_STAGES)])
    scanned: Any = jax.lax.scan(stage, jnp.zeros((_STAGES, 18)), columns)
    sums, (instants, points) = scanned
    return points[-1], h * stop_gradient(sums[0]), instants, stop_gradient(points[:, STATE])


def _attempt(model: CanonicalModel, law: Law, effort: Effort, c: _Carry) -> _Carry:
    """Try one step, and take it unless it is too coarse or passes a switch."""
    most = jnp.minimum(jnp.minimum(c.step, c.limit), effort.longest_step)
    arrives = c.left <= most
    h, allowed = jnp.where(arrives, c.left, most), hamiltonian.lit(model, c.sides)
    y, error, instants, states = _stages(model, law, c, h, allowed)
    rates, seen = stop_gradient((instants.rates[-1], instants))
    point, size = stop_gradient((y, h))

    sign = jnp.where(c.sides, 1.0, -1.0)
    slopes = jax.jvp(lambda y: hamiltonian.events(model, law, y), (point,), (rates,))[1]
    nearing = sign * slopes < 0
    gaps = -instants.events[-1] / jnp.where(nearing, slopes, 1.0)
    ahead = jnp.where(nearing, stop_gradient(gaps), jnp.inf)
    crossed, share = _first_crossing(sign * _sampled(seen.events))
    # Newton's step for a switch that was only just passed, or else the interpolant's zero.
    back = jnp.where((ahead < 0) & (ahead > -size / 16) & (share > 0.9), size + ahead, share * size)
    retry = jnp.maximum(jnp.where(crossed, back, jnp.inf).min() - _SHORT, size / 64)

    costates = jnp.abs(point[COSTATE]).max()
    scale = jnp.concatenate(
        [1 + jnp.abs(point[STATE]) * (jnp.arange(8) != L), jnp.full(8, costates)]
    )
    ratio = jnp.max(jnp.abs(error[:16]) / scale) / effort.tolerance
    ratio = jnp.where((point[M] > 0) & (point[T] < 1e9) & ~jnp.isnan(ratio), ratio, jnp.inf)
    wild = ratio > 1e6
    good = (ratio <= 1) & ~crossed.any()
    step = size * jnp.clip(0.85 * ratio ** (-1 / 8), 0.2, 5.0)
    step = jnp.where((ratio <= 1) & (size < 0.99 * c.step), jnp.maximum(step, c.step), step)
    step = jnp.where(crossed.any() & ~wild, c.step, step)

    next_event = ahead == ahead.min()
    # A block never ends on a switch, where the rates would be those of the wrong side.
    lands = good & ~arrives & (ahead.min() < 3 * _SHORT) & (c.taken < _BLOCK - 1)
    gap = jnp.where(lands, jnp.where(next_event, gaps, 0.0).sum() / next_event.sum() + 1e-12, 0.0)
    # A switch that even the shortest step passes was already behind.
    behind = crossed & (size < _SHORT / 100)
    sides = c.sides ^ (lands & next_event) ^ behind
    y = _cross_gate(model, law, y + gap * rates, c.sides, sides)

    soon = jnp.where(good & ~lands & (ahead.min() < 0.03), ahead.min() - _SHORT, jnp.inf)
    taken = (y, c.left - h - gap, instants.hamiltonian[-1], rates)
    y, left, last, rates = select(good, taken, (c.y, c.left, c.last, c.rates))
    row = _row(seen, states, c.sides[SWITCH] & allowed, allowed)
    return _Carry(
        y,
        left,
        sides,
        step,
        jnp.where(crossed.any() & ~behind.any(), retry, jnp.maximum(soon, _SHORT / 10)),
        last,
        rates,
        jax.lax.dynamic_update_index_in_dim(c.record, row, c.taken, 0),
        c.taken + good,
        c.tries + 1,
    )


def _sampled(values: Array) -> Array:
    return jnp.stack([values[i] for i in _SAMPLED])


def _first_crossing(samples: Array) -> tuple[Array, Array]:
    """For events (6, n) that should stay positive: whether each does not, and where in the step."""

    def first(samples: Array) -> tuple[Array, Array]:
        values: Any = sum(_ONTO_GRID[:, i] * samples[i] for i in range(len(_NODES)))
        before, after = jnp.maximum(values[:-1], 0.0), values[1:]
        zeros = _GRID[:-1] + _GRID[1] * before / (before - after)
        share = jnp.where(after < 0, zeros, jnp.inf).min()
        return share <= 1, share

    return jax.lax.map(first, samples.T)


def _cross_gate(model: CanonicalModel, law: Law, y: Array, before: Array, after: Array) -> Array:
    """Where a gate opens or shuts, the costate jumps along its gradient to keep H continuous."""
    if not hamiltonian.gate_count(model):
        return y
    opens = hamiltonian.lit(model, after) * 1.0 - hamiltonian.lit(model, before)
    gates = slice(hamiltonian.FIRST_GATE, hamiltonian.FIRST_GATE + hamiltonian.gate_count(model))

    def gate(x: Array) -> Array:
        values = hamiltonian.events(model, law, jnp.concatenate([x, y[8:]]))
        return jnp.where(before != after, values, 0.0)[gates].sum()

    normal = jax.grad(gate)(y[STATE])
    coasting = hamiltonian.field(model.unperturbed(), law, y, before, jnp.array(False)).rates
    speed = jnp.where(opens != 0, jnp.sum(normal * coasting[STATE]) / coasting[T], 1.0)
    jump = -opens * hamiltonian.engine_term(model, law, y, before) / speed * normal
    return y + jnp.concatenate([jnp.zeros(8), jump, jnp.zeros(2)])


def _row(seen: Instant, states: Array, on: Array, allowed: Array) -> Array:
    samples = _sampled(jnp.column_stack([states, *seen.thrust, seen.switching]))
    return jnp.concatenate([samples.ravel(), jnp.stack([seen.hamiltonian[-1], on, allowed])])
