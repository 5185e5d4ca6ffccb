"""A loop of unknown length that has derivatives of any order, in either mode.

JAX's own `while_loop` has no reverse mode, and a `custom_vjp` would take away its forward mode. So
the loop is one primitive that stands for the multilinear form

    c · F⁽ᵏ⁾(x)[v₁, …, vₖ]

with one of c, v₁, …, vₖ left open. With c open it is computed by nested forward mode; with a v open
by nested forward mode over the checkpointed adjoint. Differentiating adds a v, and transposing
opens another slot, so the form is closed under both. `vmap` only records its axes: they are applied
when the loop is compiled, in chunks that fit the cache.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxosc.base.vector import Scalar
from jaxosc.compiler.compiling import standard_promotion
from jaxosc.compiler.rewriting import lower_fused
from jaxosc.numerics.adjoint import Loop
from jaxosc.numerics.chunks import CPU_CHUNK, DEVICE_CHUNK, vmap_in_chunks
from jaxosc.numerics.implicit import closure_convert, partial_jvp
from jaxosc.numerics.predictor import Predictor

_LEAST_CHUNK = 40  # rows of an inner `vmap`, however many the outer ones have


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
    inputs = [jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)) for x in leaves]
    shapes = jax.eval_shape(lambda: predictor)
    loop = Loop(pure, running, structure, inputs, shapes, table, bound, postpone)
    results = _form.bind(*leaves, form=Form(loop))
    state, table, discrete = jax.tree.unflatten(
        jax.tree.structure((state, table, discrete)), results
    )
    return state, discrete, table


@dataclasses.dataclass(frozen=True)
class Form:
    """Which derivative of a loop is meant. Its operands are x, then c unless open, then each v.

    Attributes:
        directions: for each given v, the leaves of x that it changes.
        weighted: the results that c weights, or None if c is the open slot.
        wanted: the leaves of the open slot that are computed; None for the loop itself.
        axes: for each `vmap`, outermost first, its size and which operands it batches.
    """

    loop: Loop
    directions: tuple[tuple[int, ...], ...] = ()
    weighted: tuple[int, ...] | None = None
    wanted: tuple[int, ...] | None = None
    axes: tuple[tuple[int, tuple[bool, ...]], ...] = ()

    def slots(self) -> list[range]:
        """The positions among the operands of x, of c (empty if open) and of each v."""
        slots, start = [], 0
        for leaves in (self.loop.inputs, self.weighted or (), *self.directions):
            slots.append(range(start, start := start + len(leaves)))
        return slots

    def rearranged(self, sources: Sequence[int | None], **changes: Any) -> "Form":
        """With operands batched like the present ones at `sources`; None for fully batched."""
        axes = tuple(
            (size, tuple(n is None or flags[n] for n in sources)) for size, flags in self.axes
        )
        return dataclasses.replace(self, axes=axes, **changes)


def _evaluate_one(form: Form, *operands: Array) -> list[Array]:
    x, c, *directions = ([operands[n] for n in slot] for slot in form.slots())

    def function(x: list) -> list:
        if form.weighted is not None:
            assert form.wanted is not None
            weights = dict(zip(form.weighted, c, strict=True))
            alone = not any(any(flags[: len(x)]) for _, flags in form.axes)
            return form.loop.backward(x, weights, form.wanted, alone)
        results = form.loop.forward(x, predict_tangents=len(form.directions) == 1)
        return results if form.wanted is None else [results[n] for n in form.wanted]

    derivative: Callable = function
    for leaves, v in zip(form.directions, directions, strict=True):
        derivative = functools.partial(
            partial_jvp, derivative, changes=dict(zip(leaves, v, strict=True))
        )
    return derivative(x)


@standard_promotion
def _evaluate(*operands: Array, form: Form, chunk: int) -> list[Array]:
    # Directions at one point share that point's cost. So they go innermost, and are never split.
    points = [any(flags[: len(form.loop.inputs)]) for _, flags in form.axes]
    order = sorted(range(len(points)), key=lambda axis: not points[axis])
    function: Callable = functools.partial(_evaluate_one, form)
    for axis in reversed(order):
        size, flags = form.axes[axis]
        function = vmap_in_chunks(function, size, flags, chunk if points[axis] else size)
        rows = chunk if jax.export.is_symbolic_dim(size) else max(size, 1)
        chunk = max(chunk // rows, _LEAST_CHUNK)

    def reordered(n: int, x: Array) -> Array:
        own = [axis for axis, (_, flags) in enumerate(form.axes) if flags[n]]
        return jnp.moveaxis(x, [own.index(axis) for axis in order if axis in own], range(len(own)))

    results = function(*itertools.starmap(reordered, enumerate(operands)))
    return [jnp.moveaxis(x, range(len(order)), order) for x in results]


def _shapes(*_: object, form: Form) -> list:
    shapes = form.loop.results() if form.weighted is None else form.loop.inputs
    wanted = range(len(shapes)) if form.wanted is None else form.wanted
    batch = tuple(size for size, _ in form.axes)
    return [jax.core.ShapedArray(batch + shapes[n].shape, shapes[n].dtype) for n in wanted]


def _batch(operands: Sequence[Array], dims: Sequence[int | None], *, form: Form) -> tuple:
    moved = [x if d is None else jnp.moveaxis(x, d, 0) for x, d in zip(operands, dims, strict=True)]
    flags = tuple(d is not None for d in dims)
    axes = ((moved[flags.index(True)].shape[0], flags), *form.axes)
    results = _form.bind(*moved, form=dataclasses.replace(form, axes=axes))
    return results, [0] * len(results)


def _jvp(operands: Sequence[Array], tangents: Sequence, *, form: Form) -> tuple:
    results = _form.bind(*operands, form=form)
    changed = [not isinstance(t, ad.Zero) and t.dtype != jax.dtypes.float0 for t in tangents]
    x, *others = form.slots()
    everything, terms = list(range(len(operands))), []
    if leaves := tuple(n for n in x if changed[n]):
        wanted = tuple(range(form.loop.smooth_results)) if form.wanted is None else form.wanted
        higher = form.rearranged(
            everything + list(leaves), directions=(*form.directions, leaves), wanted=wanted
        )
        terms.append(_form.bind(*operands, *(tangents[n] for n in leaves), form=higher))
    for slot in others:
        if any(changed[n] for n in slot):
            terms.append(_with_slot_replaced(form, operands, slot, tangents, changed))
    total = [sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True)]
    zeros = [ad.Zero(jax.typeof(y).to_tangent_aval()) for y in results[len(total) :]]
    return results, total + zeros


def _with_slot_replaced(
    form: Form, operands: Sequence, slot: range, tangents: Sequence, changed: Sequence[bool]
) -> list[Array]:
    kept = [n for n in range(len(operands)) if n not in slot or changed[n]]
    weighted, *directions = (
        tuple(leaf for leaf, n in zip(leaves, positions, strict=True) if n in kept)
        for leaves, positions in zip(
            (form.weighted or (), *form.directions), form.slots()[1:], strict=True
        )
    )
    new = form.rearranged(kept, weighted=weighted or None, directions=tuple(directions))
    return _form.bind(*((tangents if n in slot else operands)[n] for n in kept), form=new)


def _transpose(cotangents: Sequence, *operands: Any, form: Form) -> list:
    assert form.wanted is not None
    results: list = [None] * len(operands)
    given = [n for n, c in enumerate(cotangents) if not isinstance(c, ad.Zero)]
    if not given:
        return results
    x, *slots = form.slots()
    # Each slot as (leaves, operand positions, values). The open one is filled by the cotangents.
    filled = [
        (leaves, list(slot), [operands[n] for n in slot])
        for leaves, slot in zip((form.weighted or (), *form.directions), slots, strict=True)
    ]
    closing: tuple = (
        tuple(form.wanted[n] for n in given),
        [None] * len(given),
        [cotangents[n] for n in given],
    )
    filled = [closing, *filled[1:]] if form.weighted is None else [*filled, closing]
    opening = next(n for n, slot in enumerate(filled) if any(map(ad.is_undefined_primal, slot[2])))
    leaves, positions, values = filled[opening]
    unknown = [n for n, value in enumerate(values) if ad.is_undefined_primal(value)]
    filled[opening : opening + 1] = [((), [], [])] if opening == 0 else []
    new = form.rearranged(
        [*x, *(n for slot in filled for n in slot[1])],
        weighted=filled[0][0] or None,
        directions=tuple(slot[0] for slot in filled[1:]),
        wanted=tuple(leaves[n] for n in unknown),
    )
    found = _form.bind(*operands[: len(x)], *(v for slot in filled for v in slot[2]), form=new)
    for n, value in zip(unknown, found, strict=True):
        shared = [axis for axis, (_, flags) in enumerate(form.axes) if not flags[positions[n]]]
        results[positions[n]] = value.sum(shared)
    return results


_form = Primitive("orbit_loop")
_form.multiple_results = True
_form.def_impl(functools.partial(_evaluate, chunk=CPU_CHUNK))
_form.def_abstract_eval(_shapes)
mlir.register_lowering(_form, mlir.lower_fun(functools.partial(_evaluate, chunk=DEVICE_CHUNK)))
lower_fused(_form, functools.partial(_evaluate, chunk=CPU_CHUNK))
batching.primitive_batchers[_form] = _batch
ad.primitive_jvps[_form] = _jvp
ad.primitive_transposes[_form] = _transpose
