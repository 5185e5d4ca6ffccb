"""A loop of unknown length that has derivatives of any order, in either mode."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxosc.base.vector import Scalar
from jaxosc.numerics.adjoint import Loop
from jaxosc.numerics.chunks import CPU_CHUNK
from jaxosc.numerics.form import evaluate, shapes_of
from jaxosc.numerics.implicit import closure_convert
from jaxosc.numerics.predictor import Predictor


def run_loop(
    step: Callable[[PyTree, PyTree, Predictor], tuple[PyTree, PyTree, Predictor, Array, PyTree]],
    running: Callable[[PyTree], Array],
    state: PyTree,
    discrete: PyTree,
    predictor: Predictor,
    *,
    rows: int,
    bound: int,
    cost: Scalar,
    cpu_rows: int = CPU_CHUNK,
    postpone: bool = False,
) -> tuple[PyTree, PyTree, PyTree]:
    """Repeat `step` while `running(discrete)`, at most `bound` times.

    Args:
        step: `(state, discrete, predictor) -> (state, discrete, predictor, accepted, output)`. Only
            `state` and `output` have derivatives. Unless `accepted`, the new state is ignored, NaN
            and all. In a batch it also runs on finished rows, whose `discrete` it must not change.
            `output` is None, or `(indices, values)` to add to a table; rows past its end are lost.
        running: closes over nothing.
        rows: the length of the table.
        cost: an estimate of the number of iterations, by which a batch is sorted into chunks.
        cpu_rows: the most rows in a chunk on a CPU.
        postpone: if True, a chunk stops once a few of its rows have gone on for as long again as
            the rest, and leaves them running. Such a loop is not to be differentiated.

    Returns the last state, the last discrete state and the table.
    """
    state, discrete = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), (state, discrete))
    discrete, cost = jax.lax.stop_gradient((discrete, jnp.asarray(cost, float)))
    pure, values = closure_convert(step, state, discrete, predictor)
    output = jax.eval_shape(pure, values, state, discrete, predictor)[4]
    table = None if output is None else jax.ShapeDtypeStruct((rows, *output[1].shape[1:]), float)
    leaves, structure = jax.tree.flatten((cost, values, state, discrete))
    shapes = jax.eval_shape(lambda: predictor)
    loop = Loop(
        pure, running, structure, shapes_of(leaves), shapes, table, bound, postpone, cpu_rows
    )
    results = evaluate(loop, leaves)
    state, table, discrete = jax.tree.unflatten(
        jax.tree.structure((state, table, discrete)), results
    )
    return state, discrete, table
