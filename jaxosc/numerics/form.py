"""Derivatives of any order, in either mode, of a computation that brings its own adjoint.

JAX's own `while_loop` has no reverse mode, and a `custom_vjp` would take away its forward mode. So
the computation is one primitive that stands for the multilinear form

    c · F⁽ᵏ⁾(x)[v₁, …, vₖ]

with one of c, v₁, …, vₖ left open. With c open it is computed by nested forward mode; with a v open
by nested forward mode over the adjoint. Differentiating adds a v, and transposing
opens another slot, so the form is closed under both. `vmap` only records its axes: they are applied
when it is compiled, in chunks that fit the cache.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxosc.compiler.compiling import standard_promotion
from jaxosc.compiler.deferring import can_defer, deferred
from jaxosc.compiler.kernel import single_kernel
from jaxosc.compiler.rewriting import lower_fused
from jaxosc.numerics.chunks import vmap_in_chunks, vmap_on_gpu
from jaxosc.numerics.implicit import partial_jvp

SCALAR_ROWS = 16384
"""The `cpu_rows` of a computation on a few scalars. For one row it is a single kernel."""

_LEAST_CHUNK = 40  # rows of an inner `vmap`, however many the outer ones have


class Computation(Protocol):
    """A function F of flat arrays x, with its adjoint.

    Attributes:
        smooth_results: how many of the results, from the first, have derivatives.
        cpu_rows: how many rows of a batch a CPU takes side by side, sorted by the first input. If
            None, that input says whether the row needs F at all. If none does the results are
            zero, and F is not compiled until one does.
    """

    @property
    def inputs(self) -> list[jax.ShapeDtypeStruct]: ...
    @property
    def results(self) -> list[jax.ShapeDtypeStruct]: ...
    @property
    def smooth_results(self) -> int: ...
    @property
    def cpu_rows(self) -> int | None: ...

    def forward(self, x: list[Array], order: int) -> list[Array]:
        """F(x), to be differentiated `order` times in forward mode."""

    def backward(
        self, x: list[Array], cotangents: dict[int, Array], wanted: tuple, order: int, alone: bool
    ) -> list[Array]:
        """The `cotangents` of some results, pulled back to the `wanted` inputs. It is part of a
        derivative of this `order`. `alone` says that x is not batched."""


def evaluate(computation: Computation, x: Sequence, wanted: tuple[int, ...] | None = None) -> list:
    """The results, or those that are `wanted`, with derivatives of any order in either mode."""
    return _bind(*x, form=Form(computation, wanted=wanted))


def shapes_of(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)), tree)


@dataclasses.dataclass(frozen=True)
class Form:
    """Which derivative of F is meant. Its operands are x, then c unless open, then each v.

    Attributes:
        directions: for each given v, the leaves of x that it changes.
        weighted: the results that c weights, or None if c is the open slot.
        wanted: the leaves of the open slot that are computed; None for all the results.
        axes: for each `vmap`, outermost first, its size and which operands it batches.
    """

    computation: Computation
    directions: tuple[tuple[int, ...], ...] = ()
    weighted: tuple[int, ...] | None = None
    wanted: tuple[int, ...] | None = None
    axes: tuple[tuple[int, tuple[bool, ...]], ...] = ()

    def slots(self) -> list[range]:
        """The positions among the operands of x, of c (empty if open) and of each v."""
        slots, start = [], 0
        for leaves in (self.computation.inputs, self.weighted or (), *self.directions):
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
            return form.computation.backward(x, weights, form.wanted, 1 + len(directions), alone)
        results = form.computation.forward(x, len(directions))
        return results if form.wanted is None else [results[n] for n in form.wanted]

    derivative: Callable = function
    for leaves, v in zip(form.directions, directions, strict=True):
        derivative = functools.partial(
            partial_jvp, derivative, changes=dict(zip(leaves, v, strict=True))
        )
    return derivative(x)


@standard_promotion
def _evaluate(*operands: Array, form: Form, on_cpu: bool) -> list[Array]:
    most = chunk = form.computation.cpu_rows
    # Directions at one point share that point's cost. So they go innermost, and are never split.
    points = [any(flags[: len(form.computation.inputs)]) for _, flags in form.axes]
    order = sorted(range(len(points)), key=lambda axis: not points[axis])
    function: Callable = functools.partial(_evaluate_one, form)
    for axis in reversed(order):
        size, flags = form.axes[axis]
        if most is None or chunk is None:  # its own loops are chunked
            function = jax.vmap(function, [0 if flag else None for flag in flags], axis_size=size)
        elif on_cpu:
            function = vmap_in_chunks(function, size, flags, chunk if points[axis] else size)
            rows = chunk if jax.export.is_symbolic_dim(size) else max(size, 1)
            chunk = max(chunk // rows, min(most, _LEAST_CHUNK))
        else:
            function = vmap_on_gpu(function, size, flags)

    def reordered(n: int, x: Array) -> Array:
        own = [axis for axis, (_, flags) in enumerate(form.axes) if flags[n]]
        return jnp.moveaxis(x, [own.index(axis) for axis in order if axis in own], range(len(own)))

    if on_cpu and most == SCALAR_ROWS and all(size == 1 for size, _ in form.axes):
        function = single_kernel(function)
    results = function(*itertools.starmap(reordered, enumerate(operands)))
    return [jnp.moveaxis(x, range(len(order)), order) for x in results]


def _lower_if_needed(context: mlir.LoweringRuleContext, *inputs: Any, form: Form) -> Any:
    shapes, function = _shapes(form=form), lambda *x: _evaluate(*x, form=form, on_cpu=False)
    if can_defer(context):
        function = functools.partial(deferred, function, shapes)

    def if_needed(*operands: Array) -> list[Array]:
        zeros = [jnp.zeros(x.shape, x.dtype) for x in shapes]
        return jax.lax.switch(
            operands[0].any().astype(int), [lambda: zeros, lambda: function(*operands)]
        )

    return mlir.lower_fun(if_needed)(context, *inputs)


def _bind(*operands: Array, form: Form) -> list[Array]:
    return (_form if form.computation.cpu_rows else _form_if_needed).bind(*operands, form=form)


def _shapes(*_: object, form: Form) -> list:
    shapes = form.computation.results if form.weighted is None else form.computation.inputs
    wanted = range(len(shapes)) if form.wanted is None else form.wanted
    batch = tuple(size for size, _ in form.axes)
    return [jax.core.ShapedArray(batch + shapes[n].shape, shapes[n].dtype) for n in wanted]


def _batch(operands: Sequence[Array], dims: Sequence[int | None], *, form: Form) -> tuple:
    moved = [x if d is None else jnp.moveaxis(x, d, 0) for x, d in zip(operands, dims, strict=True)]
    flags = tuple(d is not None for d in dims)
    axes = ((moved[flags.index(True)].shape[0], flags), *form.axes)
    results = _bind(*moved, form=dataclasses.replace(form, axes=axes))
    return results, [0] * len(results)


def _jvp(operands: Sequence[Array], tangents: Sequence, *, form: Form) -> tuple:
    results = _bind(*operands, form=form)
    changed = [not isinstance(t, ad.Zero) and t.dtype != jax.dtypes.float0 for t in tangents]
    x, *others = form.slots()
    everything, terms = list(range(len(operands))), []
    if leaves := tuple(n for n in x if changed[n]):
        wanted = (
            tuple(range(form.computation.smooth_results)) if form.wanted is None else form.wanted
        )
        higher = form.rearranged(
            everything + list(leaves), directions=(*form.directions, leaves), wanted=wanted
        )
        terms.append(_bind(*operands, *(tangents[n] for n in leaves), form=higher))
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
    return _bind(*((tangents if n in slot else operands)[n] for n in kept), form=new)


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
    found = _bind(*operands[: len(x)], *(v for slot in filled for v in slot[2]), form=new)
    for n, value in zip(unknown, found, strict=True):
        shared = [axis for axis, (_, flags) in enumerate(form.axes) if not flags[positions[n]]]
        results[positions[n]] = value.sum(shared)
    return results


_form, _form_if_needed = Primitive("orbit_loop"), Primitive("second_pass")
for _primitive in (_form, _form_if_needed):
    _primitive.multiple_results = True
    _primitive.def_impl(functools.partial(_evaluate, on_cpu=True))
    _primitive.def_abstract_eval(_shapes)
    batching.primitive_batchers[_primitive] = _batch
    ad.primitive_jvps[_primitive] = _jvp
    ad.primitive_transposes[_primitive] = _transpose
lower_fused(_form, *(functools.partial(_evaluate, on_cpu=x) for x in (True, False)))
mlir.register_lowering(_form_if_needed, _lower_if_needed)
