"""Reading a jaxpr, the program that JAX traces."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, find_top_trace, jaxprs_in_params

Equation = Any
"""A `JaxprEqn`, whose own annotations hide the shapes of its values, or a fusion `Operation`."""

_OF_LAX = frozenset(x for name, x in vars(jax.lax).items() if name.endswith("_p"))
_LIVE = 4
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "by_platform": "jaxpr",  # its CPU's form: no other platform's programs are rewritten
}


def is_untransformed() -> bool:
    """Whether this code runs under no JAX transformation at all."""
    return type(find_top_trace(())).__name__ == "EvalTrace"


def interpret(
    program: ClosedJaxpr, arguments: Sequence, constant: Callable, apply: Callable
) -> list:
    """Walk a traced program, with any meaning for its constants and its operations."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.constvars, map(constant, program.consts), strict=True))
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def read(variable: Var | Literal) -> Any:
        return constant(variable.val) if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        found = apply(equation, [read(x) for x in equation.invars])
        known.update(zip(equation.outvars, found, strict=True))
    return [read(x) for x in jaxpr.outvars]


def working_bytes(jaxpr: Jaxpr) -> int:
    """A generous estimate of the memory that a program needs: a few copies of what its loops
    carry, and of its largest other result."""

    def needed(equation: Equation) -> int:
        avals = [x.aval for x in equation.outvars]
        sizes = (x.size * x.dtype.itemsize for x in avals if hasattr(x, "dtype"))
        written = sum(x for x in sizes if not jax.export.is_symbolic_dim(x))
        inner = max(map(working_bytes, jaxprs_in_params(equation.params)), default=0)
        return 2 * written + inner if inner else _LIVE * written

    return max(map(needed, jaxpr.eqns), default=0)


def bind(equation: Equation, arrays: Sequence) -> list:
    """The equation's operation, on other arrays."""
    primitive = equation.primitive
    found = primitive.bind(*arrays, **primitive.get_bind_params(equation.params))
    return list(found) if primitive.multiple_results else [found]


def batched_results(equation: Equation, batched: Sequence[bool]) -> list[bool]:
    """Which of an operation's results `vmap` batches, if it batches some of its inputs."""
    if equation.primitive in _OF_LAX and not equation.primitive.multiple_results:
        return [True]
    found = [False] * len(equation.outvars)
    probe = jax.custom_batching.custom_vmap(lambda results: results)

    @probe.def_vmap
    def note(size: int, flags: list, results: list) -> tuple[list, list]:
        found[:] = flags[0]
        return results, flags[0]

    pairs = zip(equation.invars, batched, strict=True)
    shapes = [jax.ShapeDtypeStruct((2,) * flag + x.aval.shape, x.aval.dtype) for x, flag in pairs]
    axes = [0 if flag else None for flag in batched]
    jax.eval_shape(jax.vmap(lambda *x: probe(bind(equation, x)), axes), *shapes)
    return found


def inlined(equation: Equation, inputs: list) -> tuple[ClosedJaxpr, list] | None:
    """The program and the arguments of an operation that is only a call."""
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return params[_CALLS[name]], inputs
    if name == "remat2":
        return ClosedJaxpr(params["jaxpr"], ()), inputs
    if name == "custom_linear_solve":
        counts = params["const_lengths"]
        first = counts.matvec + counts.vecmat
        return params["jaxprs"].solve, inputs[first : first + counts.solve] + inputs[sum(counts) :]
    return None


def while_parts(equation: Equation, inputs: list) -> tuple[list, list, list]:
    """The constants of the test, those of the body, and the carry."""
    first = equation.params["cond_nconsts"]
    second = first + equation.params["body_nconsts"]
    return inputs[:first], inputs[first:second], inputs[second:]


def scan_parts(equation: Equation, inputs: list) -> tuple[list, list, list]:
    """The constants, the carry and the rows; the last have one axis more outside than inside."""
    body = equation.params["jaxpr"]

    def stacked(outer: list, inner: list) -> int:
        return sum(x.aval.ndim > y.ndim for x, y in zip(outer, inner, strict=True))

    second = len(inputs) - stacked(equation.invars, body.in_avals)
    first = second - len(equation.outvars) + stacked(equation.outvars, body.out_avals)
    return inputs[:first], inputs[first:second], inputs[second:]


def has_one_test(equation: Equation) -> bool:
    """Whether a `while` has a scalar test. `vmap` leaves one for each element, and masks them."""
    return not equation.params["cond_jaxpr"].out_avals[0].shape
