"""The forward and the reverse pass over a loop of unknown length."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.lanes import any_lane, count_lanes, select
from jaxosc.compiler.once import once
from jaxosc.numerics.chunks import LONE_COST
from jaxosc.numerics.predictor import Memory

_BASE, _LONE_BASE = 64, 1024
"""Checkpoints on each level of a reverse pass: for a lane of a batch, and for one orbit alone."""

_PATIENCE = 2**14
"""Turns of idle lanes that are not worth another call: about 10 ms of them."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Loop:
    """A traced loop, whose flat inputs are the leaves of `(work, values, state, control)`.

    Its flat results are the leaves of `(state, table, control)`. See `loop.run_loop`.
    """

    step: Callable[..., tuple[Any, Any, Memory, Array, Any]]
    going: Callable[[Any], Array]
    structure: Any
    inputs: list[jax.ShapeDtypeStruct]
    memory: Memory
    table: jax.ShapeDtypeStruct | None
    bound: int
    waits: bool

    def results(self) -> list[jax.ShapeDtypeStruct]:
        _, _, state, control = self.structure.unflatten(self.inputs)
        return jax.tree.leaves((state, self.table, control))

    @property
    def smooth_results(self) -> int:
        """How many of the results, from the first, have derivatives."""
        return len(jax.tree.leaves((self.structure.unflatten(self.inputs)[2], self.table)))

    def forward(self, x: list[Array], warm: bool) -> list[Array]:
        """If `warm`, the memory has derivatives too, from which those of a step's sweeps start.
        That serves a first derivative alone."""
        _, values, state, control = self.structure.unflatten(x)

        def turn(carry: tuple) -> tuple:
            count, state, table, control, memory, busy = carry
            state, control, memory, _, emitted = self._advance(values, state, control, memory)
            memory = memory if warm else jax.lax.stop_gradient(memory)
            if emitted is not None:
                table = table.at[emitted[0]].add(emitted[1], mode="drop")
            if not self.waits:
                busy = jnp.where(LONE_COST * count_lanes(self.going(control)) > lanes, count, busy)
            return count + 1, state, table, control, memory, busy

        def going(carry: tuple) -> Array:
            count, busy = carry[0], carry[5]  # `busy` is the last turn after which many went on
            last = self.bound if self.waits else jnp.minimum(self.bound, 2 * busy + patience)
            return (count < last) & any_lane(self.going(carry[3]))

        lanes = count_lanes(self.going(control) | True)
        patience = _PATIENCE // lanes
        start = (0, state, _zeros(self.table), control, _zeros(self.memory), 0)
        return jax.tree.leaves(jax.lax.while_loop(going, turn, start)[1:4])

    def backward(
        self, x: list[Array], weights: dict[int, Array], wanted: Any, alone: bool
    ) -> list[Array]:
        """The gradient of the weighted results with respect to the `wanted` inputs."""
        _, values, state, control = self.structure.unflatten(x)
        shapes = self.results()[: self.smooth_results]
        seeds = [weights.get(n, _zeros(shape)) for n, shape in enumerate(shapes)]
        by_state, by_table = jax.tree.unflatten(jax.tree.structure((state, self.table)), seeds)
        varied = {n - 1: x[n] for n in wanted if 1 <= n <= len(values)}
        base = _LONE_BASE if alone else _BASE
        reverse = _Reverse(self, values, varied, by_table, base)
        by_state, by_values = jax.lax.cond(
            any_lane(self.going(control)),
            lambda gradients: reverse.run((state, control), gradients),
            lambda gradients: gradients,
            (by_state, _zeros(varied)),
        )
        found = {n + 1: value for n, value in by_values.items()}
        found |= dict(enumerate(jax.tree.leaves(by_state), start=1 + len(values)))
        return [found[n] if n in found else jnp.zeros_like(x[n]) for n in wanted]

    def _advance(self, values: list[Array], state: Any, control: Any, memory: Memory) -> tuple:
        new, control, memory, moved, emitted = self.step(values, state, control, memory)
        return select(moved, new, state), jax.lax.stop_gradient(control), memory, moved, emitted


@dataclasses.dataclass(frozen=True)
class _Reverse:
    """Runs a loop again, saving checkpoints, and undoes it a window of `base` turns at a time.

    Turn n is saved on the level given by its trailing zeros in that base, in the place given by
    its next digit. So memory grows as the logarithm of the number of turns, and a loop of up to
    baseᵏ turns is run k times.
    """

    loop: Loop
    values: list[Array]
    varied: dict[int, Array]
    by_table: Array | None
    base: int

    @property
    def levels(self) -> int:
        return max(1, math.ceil(math.log(self.loop.bound + 1, self.base)))

    def run(self, start: tuple, gradients: tuple) -> tuple:
        def window(carry: tuple) -> tuple:
            first, last, tapes, gradients = carry
            last, tapes, *_ = jax.lax.while_loop(
                lambda c: (c[0] < last) & any_lane(self.loop.going(c[2][1])),
                self._record,
                (first, tapes, _read(tapes[0], self._place(first)), _zeros(self.loop.memory)),
            )
            floor = (last - 1) // self.base * self.base
            _, gradients = jax.lax.while_loop(
                lambda c: c[0] > floor,
                lambda c: (c[0] - 1, self._undo(tapes, c[0] - 1, c[1])),
                (last, gradients),
            )
            return floor - self._stride(floor)[1], floor, tapes, gradients

        zero = jnp.asarray(0)
        points = _write(_zeros(start, self.levels * self.base), self._place(zero), start)
        hints = _zeros((_zeros(self.loop.memory).hint(), jnp.asarray(False)), self.base)
        carry = (zero, zero + self.loop.bound, (points, hints), gradients)
        return jax.lax.while_loop(lambda c: c[1] > 0, window, carry)[3]

    def _record(self, carry: tuple) -> tuple:
        n, (points, hints), point, memory = carry
        # No memory is saved with a checkpoint, so none may be used on the way through one.
        memory = memory.forgetting(n % _BASE == 0)
        *after, memory, moved, _ = self.loop._advance(self.values, point[0], point[1], memory)
        memory = jax.lax.stop_gradient(memory)
        hints = _write(hints, n % self.base, (memory.hint(), moved))
        return n + 1, (_write(points, self._place(n), point), hints), tuple(after), memory

    def _undo(self, tapes: tuple, n: Array, gradients: tuple) -> tuple:
        by_state, by_values = gradients
        state, control = _read(tapes[0], self._place(n))
        hint, moved = _read(tapes[1], n % self.base)
        memory = _zeros(self.loop.memory).recalling(hint)

        def step(some: dict, state: Any) -> tuple:
            merged = [some.get(k, value) for k, value in enumerate(self.values)]
            state, *_, emitted = self.loop.step(merged, state, control, memory)
            indices, rows = (None, None) if emitted is None else emitted
            return (state, rows), indices

        indices: Array
        _, pull, indices = jax.vjp(step, self.varied, state, has_aux=True)
        by_rows = None
        if self.by_table is not None:
            by_rows = self.by_table.at[indices].get(mode="fill", fill_value=0)
        more, earlier = pull((by_state, by_rows))
        by_values = jax.tree.map(lambda a, b: a + jnp.where(moved, b, 0), by_values, more)
        return select(moved, earlier, by_state), by_values

    def _stride(self, n: Array) -> tuple[Array, Array]:
        widths = self.base ** np.arange(self.levels)
        level = jnp.sum(n % widths[1:] == 0)
        return level, jnp.asarray(widths)[level]

    def _place(self, n: Array) -> Array:
        level, width = self._stride(n)
        return once(level * self.base + n // width % self.base)


def _zeros(tree: Any, *rows: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((*rows, *x.shape), x.dtype), tree)


def _read(tape: Any, row: Array) -> Any:
    return jax.tree.map(lambda rows: jax.lax.dynamic_index_in_dim(rows, row, keepdims=False), tape)


def _write(tape: Any, row: Array, new: Any) -> Any:
    return jax.tree.map(lambda a, b: jax.lax.dynamic_update_index_in_dim(a, b, row, 0), tape, new)
