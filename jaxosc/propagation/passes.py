"""The forward and the reverse pass over a loop of unknown length."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.lanes import any_lane, select

_BASE = 64
"""Checkpoints on each level. A loop of up to 64ⁿ turns is run n times in a reverse pass."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Loop:
    """A traced loop, whose flat inputs are the leaves of `(work, values, state, control)`.

    Its flat results are the leaves of `(state, table, control)`. See `loop.run_loop`.
    """

    step: Callable[..., tuple[Any, Any, Array, Any]]
    going: Callable[[Any], Array]
    structure: Any
    inputs: list[jax.ShapeDtypeStruct]
    table: jax.ShapeDtypeStruct | None
    bound: int

    def results(self) -> list[jax.ShapeDtypeStruct]:
        _, _, state, control = self.structure.unflatten(self.inputs)
        return jax.tree.leaves((state, self.table, control))

    @property
    def smooth_results(self) -> int:
        """How many of the results, from the first, have derivatives."""
        return len(jax.tree.leaves((self.structure.unflatten(self.inputs)[2], self.table)))

    def forward(self, x: list[Array]) -> list[Array]:
        _, values, state, control = self.structure.unflatten(x)

        def turn(carry: tuple) -> tuple:
            count, state, table, control = carry
            state, control, emitted = self._advance(values, state, control)
            if emitted is not None:
                table = table.at[emitted[0]].add(emitted[1], mode="drop")
            return count + 1, state, table, control

        start = (0, state, jax.tree.map(jnp.zeros_like, self.table), control)
        end = jax.lax.while_loop(
            lambda carry: (carry[0] < self.bound) & any_lane(self.going(carry[3])), turn, start
        )
        return jax.tree.leaves(end[1:])

    def backward(self, x: list[Array], weights: dict[int, Array], wanted: Any) -> list[Array]:
        """The gradient of the weighted results with respect to the `wanted` inputs.

        Turn n is saved on the level given by its trailing zeros in base 64, in the place given
        by its next digit. Memory grows as the logarithm of the number of turns.
        """
        _, values, state, control = self.structure.unflatten(x)
        shapes = self.results()[: self.smooth_results]
        seeds = [weights.get(n, jnp.zeros_like(shape)) for n, shape in enumerate(shapes)]
        by_state, by_table = jax.tree.structure((state, self.table)).unflatten(seeds)
        varied = {n - 1: x[n] for n in wanted if 1 <= n <= len(values)}
        levels = max(1, math.ceil(math.log(self.bound + 1, _BASE)))

        def stride(n: Array) -> tuple[Array, Array]:
            level = sum((n % _BASE**k == 0).astype(int) for k in range(1, levels))
            return level, jnp.asarray([_BASE**k for k in range(levels)])[level]

        def place(n: Array) -> Array:
            level, width = stride(n)
            return level * _BASE + n // width % _BASE

        def saved(tape: Any, n: Array) -> Any:
            return jax.tree.map(lambda rows: rows[place(n)], tape)

        def save(tape: Any, n: Array, point: Any) -> Any:
            write = jax.lax.dynamic_update_index_in_dim
            return jax.tree.map(lambda rows, row: write(rows, row, place(n), 0), tape, point)

        def record(carry: tuple) -> tuple:
            n, tape, point = carry
            return n + 1, save(tape, n, point), self._advance(values, *point)[:2]

        def undo(tape: Any, carry: tuple) -> tuple:
            n, by_state, by_values = carry
            state, control = saved(tape, n - 1)

            def step(some: dict, state: Any) -> tuple:
                merged = [some.get(k, value) for k, value in enumerate(values)]
                state, _, moved, emitted = self.step(merged, state, control)
                indices, rows = emitted or (None, None)
                return (state, rows), (moved, indices)

            _, pull, (moved, indices) = jax.vjp(step, varied, state, has_aux=True)
            by_rows = None
            if by_table is not None:
                by_rows = by_table.at[indices].get(mode="fill", fill_value=0)
            more, earlier = pull((by_state, by_rows))
            by_values = jax.tree.map(lambda a, b: a + jnp.where(moved, b, 0), by_values, more)
            return n - 1, select(moved, earlier, by_state), by_values

        def window(carry: tuple) -> tuple:
            first, last, tape, *gradients = carry
            last, tape, _ = jax.lax.while_loop(
                lambda c: (c[0] < last) & any_lane(self.going(c[2][1])),
                record,
                (first, tape, saved(tape, first)),
            )
            floor = (last - 1) // _BASE * _BASE
            _, *gradients = jax.lax.while_loop(
                lambda c: c[0] > floor, lambda c: undo(tape, c), (last, *gradients)
            )
            return floor - stride(floor)[1], floor, tape, *gradients

        def reverse(*gradients: Any) -> Any:
            point, zero = (state, control), jnp.asarray(0)
            tape = jax.tree.map(lambda a: jnp.zeros((levels * _BASE, *a.shape), a.dtype), point)
            start = (zero, zero + self.bound, save(tape, zero, point), *gradients)
            return jax.lax.while_loop(lambda c: c[1] > 0, window, start)[3:]

        by_state, by_values = jax.lax.cond(
            any_lane(self.going(control)),
            reverse,
            lambda *gradients: gradients,
            by_state,
            jax.tree.map(jnp.zeros_like, varied),
        )
        found = {n + 1: value for n, value in by_values.items()}
        found |= dict(enumerate(jax.tree.leaves(by_state), start=1 + len(values)))
        return [found[n] if n in found else jnp.zeros_like(x[n]) for n in wanted]

    def _advance(self, values: list[Array], state: Any, control: Any) -> tuple:
        new, control, moved, emitted = self.step(values, state, control)
        return select(moved, new, state), jax.lax.stop_gradient(control), emitted
