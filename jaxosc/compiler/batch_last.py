"""`vmap` that keeps the batch as the last axis of every array, through loops and branches.

`jax.vmap` puts the batch first, which leaves a short axis (nodes, or x, y, z) to fill the vector
registers. With the batch last, every loop that XLA emits runs over one long, contiguous axis. The
function is traced once, and its operations are replayed with that axis added. The result is the
same as `jax.vmap`'s, but it is meant for a finished program and not to be differentiated.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array

from jaxosc.compiler.products import apply_matrix
from jaxosc.compiler.traced import (
    Equation,
    batched_results,
    bind,
    has_one_test,
    inlined,
    interpret,
    scan_parts,
    while_parts,
)

_ELEMENTWISE = frozenset(
    """abs add add_any and atan2 clamp convert_element_type copy cos div eq exp floor ge gt
    integer_pow is_finite le log lt max min mul ne neg not or rem round rsqrt select_n sign sin sqrt
    end_gpu_kernel once square stop_gradient sub tanh""".split()  # noqa: SIM905
)
_OVER_AXES = frozenset(
    "argmax argmin reduce_and reduce_max reduce_min reduce_or reduce_sum squeeze".split()  # noqa: SIM905
)

# Where a value has the batch's axis. A scatter needs it first, and a table that a loop fills must
# not be transposed at every iteration.
_UNBATCHED, _LAST, _FIRST = range(3)
_AXES: tuple = (None, -1, 0)


class _Value(NamedTuple):
    array: Array
    layout: int


def vmap_last(function: Callable[..., list], size: int, batched: Sequence[bool]) -> Callable:
    """`function` of arrays, mapped over the last axis of those `batched` and of all its results."""

    def mapped(*arrays: Array) -> list:
        values = [_Value(x, _LAST * flag) for x, flag in zip(arrays, batched, strict=True)]
        rows = [jax.ShapeDtypeStruct(jnp.shape(x)[: jnp.ndim(x) - b], x.dtype) for x, b in values]
        replay = _Replay(size)
        return [replay.to_last(x) for x in replay.run(jax.make_jaxpr(function)(*rows), values)]

    return mapped


class _Replay:
    """Runs traced programs on `_Value`s."""

    def __init__(self, size: int) -> None:
        self.size = size

    def run(self, program: ClosedJaxpr, arguments: Sequence[_Value]) -> list[_Value]:
        def constant(x: Array) -> _Value:
            return _Value(x, _UNBATCHED)

        return interpret(program, arguments, constant, self.apply)

    def to_last(self, value: _Value, shape: tuple[int, ...] | None = None) -> Array:
        """The value with the batch's axis last, and each row broadcast to `shape`."""
        array = jnp.moveaxis(value.array, 0, -1) if value.layout == _FIRST else value.array
        own = jnp.shape(array)[: -1 if value.layout else None]
        shape = own if shape is None else shape
        if value.layout and own == shape:
            return array
        kept = (*range(len(own)), *[len(shape)] * bool(value.layout))
        return lax.broadcast_in_dim(array, (*shape, self.size), kept)

    def apply(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        name, params = equation.primitive.name, equation.params
        layouts = [x.layout for x in inputs]
        if not any(layouts):
            return [_Value(x, _UNBATCHED) for x in bind(equation, [x.array for x in inputs])]
        if (inner := inlined(equation, inputs)) is not None:
            return self.run(*inner)
        if _is_uniform(equation, layouts):
            return getattr(self, f"_{name}")(equation, inputs)
        shape = equation.outvars[0].aval.shape if equation.outvars else ()
        if name in _ELEMENTWISE:
            found = bind(equation, [self.to_last(x, shape) for x in inputs])
        elif name == "reduce_sum" and _is_long_sum(equation):
            found = [_sum_by_product(self.to_last(inputs[0]), params["axes"])]
        elif name in _OVER_AXES or name == "concatenate":
            found = bind(equation, [self.to_last(x) for x in inputs])
        elif name == "broadcast_in_dim":
            kept = (*params["broadcast_dimensions"], len(shape))
            found = [lax.broadcast_in_dim(self.to_last(inputs[0]), (*shape, self.size), kept)]
        elif name == "dynamic_slice" and not any(layouts[1:]):
            whole = self.to_last(inputs[0])
            found = [lax.dynamic_slice(whole, _start_indices(inputs[1:]), (*shape, self.size))]
        elif name == "dynamic_update_slice" and not any(layouts[2:]):
            whole, part = map(self.to_last, inputs[:2])
            found = [lax.dynamic_update_slice(whole, part, _start_indices(inputs[2:]))]
        else:
            results = _mapped_layouts(equation, layouts)
            axes = tuple(_AXES[x] for x in layouts), [_AXES[x] for x in results]
            found = jax.vmap(lambda *x: bind(equation, x), *axes)(*(x.array for x in inputs))
            return list(map(_Value, found, results))
        return [_Value(x, _LAST) for x in found]

    def _while(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
        for_test, for_body, start = while_parts(equation, inputs)
        layouts = _result_layouts(equation, [x.layout for x in inputs])

        def condition(carry: list) -> Array:
            return self.run(test, [*for_test, *map(_Value, carry, layouts)])[0].array

        def iterate(carry: list) -> list:
            return self._match(self.run(body, [*for_body, *map(_Value, carry, layouts)]), layouts)

        return list(
            map(_Value, lax.while_loop(condition, iterate, self._match(start, layouts)), layouts)
        )

    def _scan(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        fixed, start, rows = scan_parts(equation, inputs)
        rows = [_Value(self.to_last(x), _LAST) if x.layout else x for x in rows]
        layouts, count = _result_layouts(equation, [x.layout for x in inputs]), len(start)

        def iterate(carry: list, row: list) -> tuple[list, list]:
            values = [*fixed, *map(_Value, carry, layouts), *map(_Value, row, (x[1] for x in rows))]
            found = self._match(self.run(equation.params["jaxpr"], values), layouts)
            return found[:count], found[count:]

        options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
        end, table = lax.scan(
            iterate, self._match(start, layouts), [x.array for x in rows], **options
        )
        return list(map(_Value, end + table, layouts))

    def _cond(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        layouts = _result_layouts(equation, [x.layout for x in inputs])
        branches = [
            lambda branch=branch: self._match(self.run(branch, inputs[1:]), layouts)
            for branch in equation.params["branches"]
        ]
        return list(map(_Value, lax.switch(inputs[0].array, branches), layouts))

    def _match(self, values: Sequence[_Value], layouts: Sequence[int]) -> list:
        return [
            x.array if x.layout == layout else jnp.moveaxis(self.to_last(x), -1, _AXES[layout])
            for x, layout in zip(values, layouts, strict=False)
        ]


def _mapped_layouts(equation: Equation, layouts: list[int]) -> list[int]:
    """The layouts of an operation's results under `jax.vmap`.

    Some give one result for the whole batch, as `any_in_batch` and Equinox's `error_if` do. It must
    stay one, or the branch that it chooses would always be computed.
    """
    layout = _FIRST if equation.primitive.name.startswith("scatter") else _LAST
    return [layout * flag for flag in batched_results(equation, [bool(x) for x in layouts])]


def _start_indices(indices: Sequence[_Value]) -> list:
    return [*(x.array for x in indices), jnp.zeros_like(indices[0].array)]


def _is_long_sum(equation: Equation) -> bool:
    terms, total = equation.invars[0].aval, equation.outvars[0].aval
    return jnp.issubdtype(terms.dtype, jnp.floating) and terms.size >= 8 * total.size


def _sum_by_product(terms: Array, axes: Sequence[int]) -> Array:
    """XLA's CPU code for a sum over a leading axis is scalar; that for a product is not."""
    ones = np.ones([terms.shape[axis] for axis in axes], terms.dtype)
    if len(axes) == 1 and axes[0] > 0:  # `tensordot` would first transpose the terms
        return apply_matrix(ones[None], terms, axes[0]).squeeze(axes[0])
    return jnp.tensordot(ones, terms, (list(range(len(axes))), list(axes)), precision="highest")


def _is_uniform(equation: Equation, layouts: list[int]) -> bool:
    """Whether this is a loop or a branch that the whole batch takes alike."""
    name = equation.primitive.name
    if name == "while" and has_one_test(equation):
        for_test = while_parts(equation, layouts)[0]
        carry = _carry_layouts(
            equation.params["body_jaxpr"], *while_parts(equation, layouts)[1:], []
        )
        return not _layouts(equation.params["cond_jaxpr"], for_test + carry)[0]
    if name == "cond":
        return not layouts[0] and not equation.params.get("branches_platforms")
    return name == "scan"


def _layouts(program: ClosedJaxpr, layouts: list[int]) -> list[int]:
    """The layouts of a program's results, given those of its arguments."""
    return list(_known_layouts(program, tuple(layouts)))


@functools.lru_cache(maxsize=128)  # nested loops ask again and again
def _known_layouts(program: ClosedJaxpr, layouts: tuple[int, ...]) -> list[int]:
    return interpret(program, layouts, lambda _: _UNBATCHED, _result_layouts)


def _result_layouts(equation: Equation, layouts: list[int]) -> list[int]:
    name, params = equation.primitive.name, equation.params
    if not any(layouts):
        return [_UNBATCHED] * len(equation.outvars)
    if (inner := inlined(equation, layouts)) is not None:
        return _layouts(*inner)
    if not _is_uniform(equation, layouts):
        return _mapped_layouts(equation, layouts)
    if name == "while":
        return _carry_layouts(params["body_jaxpr"], *while_parts(equation, layouts)[1:], [])
    if name == "scan":
        fixed, carry, rows = scan_parts(equation, layouts)
        found = _carry_layouts(params["jaxpr"], fixed, carry, [min(x, _LAST) for x in rows])
        return found[: len(carry)] + [min(x, _LAST) for x in found[len(carry) :]]
    each = (_layouts(branch, layouts[1:]) for branch in params["branches"])
    return [max(column) for column in zip(*each, strict=True)]


def _carry_layouts(
    body: ClosedJaxpr, fixed: list[int], carry: list[int], rows: list[int]
) -> list[int]:
    """The layouts of a loop body's results, once those of its carry have stopped spreading."""
    while True:
        found = _layouts(body, fixed + carry + rows)
        wider = [max(a, b) for a, b in zip(carry, found, strict=False)]
        if wider == carry:
            return carry + found[len(carry) :]
        carry = wider
