"""Root finding: near a guess, in a bracket, and the first zero within a step.

None is to be differentiated: `implicit.root_at` gives a zero its derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import any_in_batch, select

_GRID = 32  # points at which a step is searched
_MOST_ZOOMS, _NARROWEST_DIP = 12, 1e-6  # in the search of dips; the width is a share of the step
_SIMULTANEOUS = 1e-8  # zeros that are closer, as a share of their bracket, are one
_CHATTER_HOLD = 1 / 64  # the share of a step for which a switch that would chatter is held
_MOST_ITERATIONS = 100
_BISECT_AFTER = 8  # iterations of false position; every other one is then a bisection


def newton(correction: Callable[[Array], Array], x: Array, iterations: int) -> tuple[Array, Array]:
    """Newton's method, or the chord method: `x -= correction(x)`. Returns x and its last change.

    The count is fixed, which is quicker than any test where the guess is known to be good.
    """

    def iterate(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        change = correction(carry[0])
        return carry[0] - change, change

    return jax.lax.fori_loop(0, iterations, iterate, (x, x))


def bracketed_root(
    function: Callable[[Array], Array],
    low: Scalar,
    high: Scalar,
    above: Array,
    below: Array,
    *,
    monotone: bool,
) -> Array:
    """The zero between `low`, where the function is `above` zero, and `high`, where it is not.

    By false position with Anderson and Björck's scaling, and bisection when that is slow. If there
    is no sign change, the answer is `low` where `above` ≤ 0, and otherwise `high`. Unless it
    is `monotone`, care is taken not to settle on an end of the bracket.
    """
    resolution = 4 * jnp.finfo(above.dtype).eps
    low, high = jnp.zeros_like(above) + low, jnp.zeros_like(above) + high

    def improve(state: tuple) -> tuple:
        count, a, b, f_a, f_b, done = state
        x = b - f_b * (b - a) / (f_b - f_a)
        halve = (count >= _BISECT_AFTER) & (count % 2 == 0)
        if not monotone:
            # An end that is nearly a zero itself may hide another zero just inside it.
            halve |= (count < 20) & (jnp.minimum(x - low, high - x) < 1e-4 * jnp.abs(b - a))
        x = jnp.where(halve, 0.5 * (a + b), x)
        f_x = function(x)
        same = (f_x > 0) == (f_b > 0)
        shrink = 1 - f_x / f_b
        f_kept = f_a * jnp.where(shrink > 0, shrink, 0.5)
        new = (jnp.where(same, a, b), x, jnp.where(same, f_kept, f_b), f_x)
        near = (count > 0) & ~(jnp.abs(f_x * (x - b)) > 256 * resolution * jnp.abs(f_x - f_b))
        return count + 1, *select(done, state[1:5], new), done | near | (f_x == 0)

    nothing = ~((above > 0) & (below < 0))
    start = (0, low, jnp.where(above > 0, high, low), above, below, nothing)
    return jax.lax.while_loop(
        lambda s: (s[0] < _MOST_ITERATIONS) & any_in_batch(~s[-1]), improve, start
    )[2]


class Crossing(NamedTuple):
    """The first zero of several functions within a step."""

    at: Float[Array, ""]  # a fraction of the step
    crossed: Bool[Array, " functions"]  # those that change sign there
    first: Array  # the index of the one that was located
    exact: Bool[Array, ""]  # whether `at` is a zero of function `first`, and so moves with it
    signs: Float[Array, " functions"]  # before the crossing
    anywhere: Bool[Array, " functions"]  # the functions that leave their sign, first or later


def no_crossing(signs: Array) -> Crossing:
    one, none = jnp.ones((), signs.dtype), jnp.zeros(len(signs), bool)
    return Crossing(one, none, jnp.zeros((), int), jnp.asarray(False), signs, none)


def first_crossing(
    functions: Callable[[Array], Array],
    signs: Array,
    just_crossed: Array,
    start: Array,
    end: Scalar,
    wanted: Array,
    may_jump: np.ndarray,
) -> Crossing:
    """Search the fractions from `start` to `end` for the first at which a function leaves its sign.

    A grid is laid over the step, and laid again, finer, over any dip that could hide two zeros.

    Args:
        functions: gives a vector of values at a fraction of the step.
        signs: the present sign of each function; 0 to take it from the value at `start`.
        just_crossed: the functions whose zero ended the last step.
        start: a little after the step's beginning, so that such a zero is not found again.
        end: 1, or a little more. It is the crossing's `at` if there is no zero.
        wanted: whether this row of a batch needs the search.
        may_jump: the functions that may jump across zero where another has its zero. That other is
            located, and these cross at the start of the next step.
    """

    def search_grid(state: tuple) -> tuple:
        count, low, high, signs, found, _, _, anywhere, done = state
        grid = low + (high - low) * np.linspace(0, 1, _GRID)
        values = jax.vmap(functions, out_axes=1)(grid)
        signs = jnp.where(signs == 0, jnp.where(values[:, 0] < 0, -1.0, 1.0), signs)
        values *= signs[:, None]
        negative = _first((values < 0).any(axis=0))
        dip = jnp.where((count < _MOST_ZOOMS) & (high - low > _NARROWEST_DIP), _dip(values), _GRID)
        zoom = dip < negative
        found = ~zoom & (negative < _GRID)
        left = jnp.clip(jnp.where(zoom, dip, negative) - 1, 0, _GRID - 1)
        right = jnp.minimum(jnp.where(zoom, dip + 1, negative), _GRID - 1)
        bracket = select(zoom | found, (grid[left], grid[right]), (high, end))
        anywhere |= (values < 0).any(axis=1)
        new = (*bracket, signs, found, values[:, left], values[:, right], anywhere)
        finished = found | (~zoom & (high > end - 1e-12))
        return count + 1, *select(done, state[1:8], new), done | finished

    high, none = jnp.full_like(start, end), jnp.zeros(len(signs), bool)
    state = (0, start, high, signs, jnp.asarray(False), signs, signs, none, ~wanted)
    state = jax.lax.while_loop(lambda s: any_in_batch(~s[-1]), search_grid, state)
    _, low, high, signs, found, above, below, anywhere, _ = state
    crossing, at_once = found & (below < 0), high <= start

    def nearest(values: Array) -> Array:
        scaled = jnp.where(crossing, values / jnp.where(crossing, above - below, 1.0), 1.0)
        if not may_jump.any():
            return scaled
        smooth = jnp.where(may_jump, 1.0, scaled)
        return jnp.where(smooth.min() <= _SIMULTANEOUS, smooth, scaled)

    def searched(x: Array) -> Array:
        return nearest(signs * functions(x)).min()

    exact = found & ~at_once
    ends = (nearest(above).min(), jnp.where(exact, nearest(below).min(), 1.0))
    at = bracketed_root(searched, low, high, *ends, monotone=False)
    left = nearest(signs * functions(at))
    crossed = crossing & (at_once | (left <= left.min() + _SIMULTANEOUS))
    chatters = (crossed & just_crossed).any() & ~(crossed & ~just_crossed).any()
    at = jnp.where(exact, at, jnp.where(found, jnp.where(chatters, _CHATTER_HOLD, 0.0), end))
    return Crossing(at, crossed, left.argmin(), exact, signs, anywhere)


def _first(flags: Array) -> Array:
    return jnp.where(flags, np.arange(_GRID), _GRID).min()


def _dip(values: Array) -> Array:
    """The first local minimum on the grid that is less than its second difference, as that of a
    parabola or a V is when its tip is below zero."""
    # Past the ends the values are continued along a parabola.
    ahead = 3 * (values[:, -1:] - values[:, -2:-1]) + values[:, -3:-2]
    behind = 3 * (values[:, :1] - values[:, 1:2]) + values[:, 2:3]
    padded = jnp.concatenate([behind, values, ahead], axis=1)
    before, after = padded[:, :-2], padded[:, 2:]
    least = (values <= before) & (values <= after)
    return _first((least & (values < before + after - 2 * values)).any(axis=0))
