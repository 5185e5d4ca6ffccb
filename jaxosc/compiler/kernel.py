"""Compile a loop of scalar arithmetic as one CPU function.

XLA's CPU runtime launches each fused operation of a loop body separately, which for one orbit
costs thirty times the arithmetic. A call marked as small is compiled whole instead. The mark is a
hint that changes no result, and is left out of programs for other platforms.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jax.flatten_util import ravel_pytree

from jaxosc.compiler.rewriting import rewritten

# What XLA can emit in line. The rest (a scatter, a sort, LAPACK, a callback) needs its runtime.
_INLINE = frozenset(
    """abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh broadcast_in_dim
    by_platform cbrt ceil checkpoint clamp closed_call concatenate cond convert_element_type copy
    cos cosh custom_jvp_call div dynamic_slice dynamic_update_slice eq erf exp exp2 expm1 floor
    gather ge gt integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg not
    nextafter nonbatchable once optimization_barrier or pad pow select_if_vmap unvmap_any
    rem remat2 reshape rev round rsqrt scan select_n sign sin sinh slice
    split sqrt square squeeze stack stop_gradient sub tan tanh tile transpose unstack while
    xor""".split()  # noqa: SIM905
)
_LARGEST_REDUCED = 256  # elements; XLA hands larger sums and products to a library


def single_kernel(function: Callable) -> Callable:
    """`function`, compiled as one CPU kernel if all that it does allows that.

    Use it inside `jit` and outside any differentiation, on a function that returns arrays. Under
    `vmap` a CPU runs the kernel once for each element of the batch.
    """

    def marked(*args: Any) -> Any:
        arrays, rest = eqx.partition(args, eqx.is_array)
        trace = jax.make_jaxpr(lambda x: function(*eqx.combine(x, rest)), return_shape=True)
        program, shapes = trace(arrays)
        inputs = program.consts, jax.tree.leaves(arrays)

        def plain(consts: list, leaves: list) -> list:
            return jax.core.eval_jaxpr(program.jaxpr, consts, *leaves)

        run = plain if obstacles(program.jaxpr) else _marked(plain)
        return jax.tree.unflatten(jax.tree.structure(shapes), run(*inputs))

    return functools.wraps(function)(rewritten(marked, function))


def _marked(plain: Callable) -> Callable:
    # Imported here, so that a JAX without it loses only the speed.
    from jax.experimental.xla_metadata import set_xla_metadata

    def on_cpu(*inputs: Any) -> list:
        # One argument for all: XLA aborts on a kernel with an argument that it finds unused.
        packed, unpack = ravel_pytree(inputs)
        out = jax.jit(lambda packed: plain(*unpack(packed)))(packed)
        return set_xla_metadata(out, xla_cpu_small_call="true", inlineable="false")

    @jax.custom_batching.custom_vmap
    def kernel(*inputs: Any) -> list:
        return jax.lax.platform_dependent(*inputs, cpu=on_cpu, default=plain)

    @kernel.def_vmap
    def batched(size: int, mapped: list, *inputs: Any) -> tuple[list, list]:
        rows, common = eqx.partition(inputs, tuple(mapped))
        out = jax.lax.platform_dependent(
            cpu=lambda: jax.lax.map(lambda row: kernel(*eqx.combine(row, common)), rows),
            default=lambda: jax.vmap(lambda row: plain(*eqx.combine(row, common)))(rows),
        )
        return out, [True] * len(out)

    return kernel


def obstacles(jaxpr: Jaxpr) -> set[str]:
    """The names of the operations that keep a program from being one kernel."""
    found = set()
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name == "dot_general" or name.startswith("reduce_"):
            sizes = [getattr(operand.aval, "size", 0) for operand in equation.invars]
            found |= {name} if max(sizes) > _LARGEST_REDUCED else set()
        elif name not in _INLINE and not _sets_one_slice(equation):
            found.add(name)
        for inner in jaxprs_in_params(equation.params):
            found |= obstacles(inner)
    return found


def _sets_one_slice(equation: JaxprEqn) -> bool:
    """Whether it is `x.at[i].set(y)` at a single index, as in diffrax's loops. XLA turns that into
    a `dynamic_update_slice`."""
    name, ranks = equation.primitive.name, [getattr(x.aval, "ndim", 0) for x in equation.invars]
    # equinox's `maybe_set` takes a predicate, x, y and the indices.
    return (name == "scatter" and ranks[1] == 1) or (name == "maybe_set" and not any(ranks[3:]))
