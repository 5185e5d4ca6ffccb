"""Derivatives of solved equations, of any order, by the implicit function theorem."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jaxtyping import Array

from jaxosc.base.vector import Scalar
from jaxosc.compiler.lanes import any_lane, select
from jaxosc.compiler.once import once

_MAX_SWEEPS = 30
_TRUSTED_RATE = 0.01
"""Two sweeps may show a quicker contraction than the next will have; none quicker is believed."""


def close(function: Callable[..., Any], *example: Any) -> tuple[Callable[..., Any], list[Array]]:
    """Trace `function` once, into `pure(values, *arguments)` and the values that it closed over."""
    traced, result = jax.make_jaxpr(function, return_shape=True)(*example)
    structure, jaxpr = jax.tree.structure(result), traced.jaxpr

    def pure(values: Sequence[Array], *arguments: Any) -> Any:
        leaves = jax.core.eval_jaxpr(jaxpr, values, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(structure, leaves)

    return pure, list(traced.consts)


def along(function: Callable[[list], Any], values: Sequence, changes: dict[int, Array]) -> Any:
    """The change of `function(values)` for the given changes of some of the values."""

    def varied(some: dict[int, Array]) -> Any:
        return function([some.get(n, value) for n, value in enumerate(values)])

    return jax.jvp(varied, ({n: values[n] for n in changes},), (changes,))[1]


def _nonzero(tangents: Sequence) -> dict[int, Array]:
    real = (n for n, x in enumerate(tangents) if jnp.issubdtype(x.dtype, jnp.floating))
    return {n: tangents[n] for n in real if not isinstance(tangents[n], SymbolicZero)}


def root_at(function: Callable[[Array], Array], root: Array, moves: Scalar = True) -> Array:
    """`root`, a known zero of a scalar function, with the derivatives that keep it one.

    Where `moves` is False it is a constant.
    """
    pure, values = close(function, root)
    return _root_at(pure, values, jax.lax.stop_gradient(root), jnp.asarray(moves))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root_at(pure: Callable, values: list, root: Array, moves: Array) -> Array:
    return root


def _root_at_jvp(pure: Callable, primals: tuple, tangents: tuple) -> tuple:
    values, _, moves = primals
    root = _root_at(pure, *primals)
    slope = jax.jvp(lambda x: pure(values, x), (root,), (jnp.ones_like(root),))[1]
    change = along(lambda varied: pure(varied, root), values, _nonzero(tangents[0]))
    moves &= slope != 0
    return root, jnp.where(moves, -change / jnp.where(moves, slope, 1.0), 0.0)


_root_at.defjvp(_root_at_jvp, symbolic_zeros=True)


def fixed_point(
    sweep: Callable[[Any], tuple[Any, Any]], guess: Any, scale: Any, tolerance: Scalar
) -> tuple[Any, Any, Array]:
    """Solve `x = sweep(x)[0]` by iteration, to `tolerance` times `scale` in each leaf.

    Returns x, the last sweep's second result, and whether the iteration converged. Only x has
    derivatives. They come from one linearisation at the solution, not from the iterations.

    A derivative of `guess` is taken as a guess at that of x. Give it one only for a first
    derivative in forward mode: any other needs a guess without.
    """
    pure, values = close(sweep, guess)
    tolerance = jnp.asarray(tolerance, jnp.result_type(*jax.tree.leaves(guess)))
    return _fixed_point(pure, values, guess, *jax.lax.stop_gradient((scale, tolerance)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fixed_point(pure: Callable, values: list, guess: Any, scale: Any, tolerance: Array) -> tuple:
    weights = jax.tree.map(lambda x: 1 / x, scale)
    notes = jax.eval_shape(pure, values, guess)[1]

    def sweep(state: tuple) -> tuple:
        count, x, _, last, converged, done = state
        new, notes = pure(values, x)
        new = select(done, x, new)  # so that no lane's result depends on the others
        change = _sizes(jax.tree.map(jnp.subtract, new, x), weights).mean()
        converged |= ~done & (_remainder(change, last) <= tolerance)
        diverged = ~(change < jnp.where(count < 4, jnp.inf, 2 * last))
        return count + 1, new, notes, change, converged, done | converged | diverged

    no = jnp.asarray(False)
    guess = jax.tree.map(_finite, guess)
    start = (0, guess, jax.tree.map(jnp.zeros_like, notes), jnp.zeros_like(tolerance), no, no)
    _, x, notes, _, converged, _ = jax.lax.while_loop(
        lambda state: (state[0] < _MAX_SWEEPS) & any_lane(~state[-1]), sweep, start
    )
    return x, notes, converged


def _fixed_point_jvp(pure: Callable, primals: tuple, tangents: tuple) -> tuple:
    values, _, scale, tolerance = primals
    x, notes, converged = _fixed_point(pure, *primals)
    moved, weights = _nonzero(tangents[0]), jax.tree.map(lambda x: 1 / x, scale)
    some = {n: values[n] for n in moved}
    relative = jnp.maximum(tolerance, 4 * jnp.finfo(tolerance.dtype).eps)

    def image(some: dict[int, Array], x: Any) -> Any:
        return pure([some.get(n, value) for n, value in enumerate(values)], x)[0]

    def solve(weights: Any, operator: Callable, known: Any) -> Any:
        def sweep(x: Any) -> Any:
            return jax.tree.map(lambda x, b, ax: x + (b - ax), x, known, operator(x))

        return _linear(sweep, known, _sizes(known, weights).mean(), weights, relative, converged)

    if _nonzero(jax.tree.leaves(tangents[1])):
        sweep = functools.partial(jax.linearize(image, some, x)[1], moved)
        guess = jax.tree.map(_finite, tangents[1])
        change = _linear(sweep, guess, None, weights, relative, converged)
    else:
        feedback = jax.linearize(functools.partial(image, {}), x)[1]
        change = jax.lax.custom_linear_solve(
            lambda v: jax.tree.map(jnp.subtract, v, feedback(v)),
            jax.jvp(lambda some: image(some, x), (some,), (moved,))[1],
            solve=functools.partial(solve, weights),
            transpose_solve=functools.partial(solve, scale),
        )
    return (x, notes, converged), (change, *zero_from_primal((notes, converged), True))


_fixed_point.defjvp(_fixed_point_jvp, symbolic_zeros=True)


def _linear(
    sweep: Callable, start: Any, first: Array | None, weights: Any, relative: Array, wanted: Array
) -> Any:
    """The fixed point of an affine `sweep`, to a `relative` share of its own size.

    `start` is either the result of a sweep from zero, whose size is `first`, or a guess.
    """

    def going(state: tuple) -> Array:
        return (state[0] < _MAX_SWEEPS) & any_lane(state[-1])

    def turn(state: tuple) -> tuple:
        count, old, last, _ = state
        new = once(sweep(old))
        change = _sizes(jax.tree.map(jnp.subtract, new, old), weights).mean()
        size = _sizes(new, weights).mean() if first is None else first
        return count + 1, new, change, wanted & (_remainder(change, last) > relative * size)

    last = jnp.zeros_like(relative) if first is None else first
    return jax.lax.while_loop(going, turn, (0, start, last, wanted))[1]


def _finite(x: Any) -> Array:
    """A guess without the NaN that a failed step leaves behind."""
    if isinstance(x, SymbolicZero):
        return jnp.zeros(x.shape, x.dtype)
    return jnp.where(jnp.isfinite(x), x, 0.0)


def _remainder(change: Array, last: Array) -> Array:
    """The error left after a sweep, from its change and the one before (zero if none)."""
    return change * jnp.where(change < last, jnp.maximum(change / last, _TRUSTED_RATE), 1.0)


def _sizes(tree: Any, weights: Any) -> Array:
    """The sum of the leaves' weighted sizes, whose mean is the norm of the iterations."""
    sizes = jax.tree.leaves(jax.tree.map(lambda x, w: jnp.abs(x * w), tree, weights))
    if len({x.shape for x in sizes}) > 1:
        sizes = [x.mean() for x in sizes]
    return functools.reduce(jnp.add, sizes)
