"""A function traced again from its graph."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax import lax

from jaxosc.compiler.fusion.building import graph_of
from jaxosc.compiler.fusion.graph import Block, Operation, Value, prune
from jaxosc.compiler.fusion.reduction import as_reduction
from jaxosc.compiler.fusion.schedule import Kernel, schedule
from jaxosc.compiler.traced import bind


def fused(function: Callable) -> Callable:
    """The same function of pytrees of arrays, in few kernels.

    Use it through `rewriting`, which can turn it off.
    """

    @without_collections()
    def run(*arguments: Any, **fixed: Any) -> Any:
        trace = jax.make_jaxpr(functools.partial(function, **fixed), return_shape=True)
        (program, shapes), arrays = trace(*arguments), jax.tree.leaves(arguments)
        if program.effects:  # such as a print, which must be neither moved nor dropped
            results = jax.core.eval_jaxpr(program.jaxpr, program.consts, *arrays)
        else:
            prune(whole := graph_of(program))
            results = _write(whole, arrays, {})
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return run


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Tracing makes so many objects that a third of its time would go to looking for garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _write(block: Block, arguments: Sequence, outer: dict[Value, jax.Array]) -> list:
    arrays = outer | dict(zip(block.arguments, arguments, strict=True))
    views: dict[Value, jax.Array] = {}  # not handed to inner blocks, for which XLA would store them

    def read(value: Value) -> jax.Array:
        if value.source is None or not value.source.is_view:
            return arrays.get(value, value.constant)
        if value not in views:
            (views[value],) = bind(value.source, [read(x) for x in value.source.inputs])
        return views[value]

    for step in schedule(block):
        if isinstance(step, Kernel):
            arrays.update(zip(step.results, as_reduction(step, read), strict=True))
        else:
            inputs = [read(x) for x in step.inputs]
            found = _control(step, inputs, arrays) if step.blocks else bind(step, inputs)
            arrays.update(zip(step.outputs, found, strict=True))
    return [read(x) for x in block.results]


def _control(operation: Operation, inputs: list, outer: dict[Value, jax.Array]) -> list:
    if operation.name == "cond":
        return lax.switch(inputs[0], [lambda x=x: _write(x, (), outer) for x in operation.blocks])
    body, count = operation.blocks[0], operation.carried
    # With a weakly typed carry, JAX would trace the body twice.
    inputs = [
        lax.convert_element_type(x, x.dtype) if jax.typeof(x).weak_type else x for x in inputs
    ]
    if operation.name == "while":
        end = lax.while_loop(lambda x: x[-1] & x[-2], lambda x: _write(body, x[:-2], outer), inputs)
        return end[:-2]

    def iterate(carry: list, row: list) -> tuple[list, list]:
        found = _write(body, carry + row, outer)
        return found[:count], found[count:]

    options = {name: operation.params[name] for name in ("length", "reverse", "unroll")}
    end, table = lax.scan(iterate, inputs[:count], inputs[count:], **options)
    return end + table
