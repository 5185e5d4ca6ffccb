"""The longitudes at which functions change sign around one revolution."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Scalar
from jaxosc.numerics.roots import bracketed_root

Switches = Callable[[Scalar, tuple[Scalar, Scalar]], Sequence[Scalar]]
"""Smooth, periodic scalars as a function of the true longitude L and (sin L, cos L)."""

_GRID = 32  # points at which a revolution is searched
_SPACING = 2 * np.pi / _GRID
_DIP_ITERATIONS = 4  # of parabolic interpolation, toward the bottom of a dip


def zeros(
    switches: Switches, start: Scalar, crossings: int | Sequence[int] = 2
) -> tuple[Float[Array, " slots"], Bool[Array, " slots"]]:
    """Find where each switch changes sign in the revolution that begins at longitude `start`.

    Each switch has `crossings` slots. Returns a longitude in [start, start + 2π) for every slot,
    and whether it holds a zero. The zeros have exact derivatives of any order in whatever
    `switches` closes over; an empty slot holds a fixed longitude.
    """

    def evaluate(longitudes: Array) -> Array:
        return jax.vmap(lambda x: jnp.stack(switches(x, sincos(x))), out_axes=1)(longitudes)

    origin = jax.lax.stop_gradient(jnp.asarray(start, dtype=float))
    grid = origin + _SPACING * np.arange(_GRID)
    samples = jax.lax.stop_gradient(evaluate(grid))
    counts = np.broadcast_to(crossings, len(samples))
    owner, rank = _slots(counts)

    def residual(longitudes: Array) -> Array:
        return _own(evaluate(longitudes), owner)

    grids, samples = jax.lax.stop_gradient(_expose_dips(evaluate, grid, samples, counts // 2))
    (low, high, at_low, at_high), found = _brackets(grids[owner], samples[owner], rank)
    # Empty slots are spread out, away from the round angles at which symmetry puts zeros.
    spare = origin + 2 * np.pi * (np.arange(len(owner)) + 0.382) / len(owner)
    sign = jnp.where(at_low > 0, 1.0, -1.0)

    def solve(function: Callable[[Array], Array], _: Array) -> Array:
        ends = sign * at_low, sign * at_high
        roots = bracketed_root(lambda x: sign * function(x), low, high, *ends, monotone=True)
        return jnp.where(found, roots, spare)

    roots = jax.lax.custom_root(
        lambda x: jnp.where(found, residual(x), x - spare), spare, solve, _divide_by_slope
    )
    return within_revolution(roots, start), found


def within_revolution(longitudes: Array, start: Scalar) -> Array:
    """The same directions, as angles in [start, start + 2π)."""
    return longitudes - 2 * np.pi * jnp.floor((longitudes - start) / (2 * np.pi))


def _slots(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each slot, the switch that owns it and its rank among that switch's slots."""
    return np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(n) for n in counts])


def _own(values: Array, owner: np.ndarray) -> Array:
    """From every switch's value at every slot, the owner's."""
    return jnp.where(np.arange(len(values))[:, None] == owner, values, 0.0).sum(axis=0)


def _expose_dips(
    evaluate: Callable[[Array], Array], grid: Array, samples: Array, counts: np.ndarray
) -> tuple[Array, Array]:
    """Move grid points into arcs too short for the grid to see, such as a grazing eclipse."""
    owner, rank = _slots(counts)
    side = jnp.where(samples > 0, 1.0, -1.0)
    size = side * samples
    dips = (side * jnp.roll(samples, 1, 1) > size) & (side * jnp.roll(samples, -1, 1) >= size)
    depth = jnp.where(dips, size, jnp.inf)
    nearer = (depth[:, None, :] < depth[:, :, None]) | (
        (depth[:, None, :] == depth[:, :, None]) & np.tri(_GRID, k=-1, dtype=bool)
    )
    chosen = dips[owner] & (nearer.sum(axis=2)[owner] == rank[:, None])
    sign = _pick(chosen, side[owner])

    def descend(_: int, carry: tuple[Array, Array, Array, Array]) -> tuple:
        x, step = carry[:2]
        values = evaluate(jnp.concatenate([x - step, x, x + step]))
        left, centre, right = sign * _own(values, np.tile(owner, 3)).reshape(3, -1)
        curvature = jnp.maximum(left - 2 * centre + right, jnp.finfo(x.dtype).tiny)
        return x + step * jnp.clip(0.5 * (left - right) / curvature, -1, 1), step / 6, x, centre

    x = _pick(chosen, grid)
    first = (x, jnp.full_like(x, _SPACING / 2), x, x)
    _, _, bottom, value = jax.lax.fori_loop(0, _DIP_ITERATIONS, descend, first)
    moved = (np.arange(len(samples))[:, None] == owner)[..., None] & chosen & (value < 0)[:, None]

    def replace(old: Array, new: Array) -> Array:
        return jnp.where(moved.any(axis=1), jnp.where(moved, new[:, None], 0.0).sum(axis=1), old)

    return replace(grid, bottom), replace(samples, sign * value)


def _brackets(grid: Array, samples: Array, rank: np.ndarray) -> tuple[tuple, Array]:
    """For each row, the ends and values of its `rank`-th change of sign, and whether it has one."""
    following = jnp.roll(samples, -1, 1)
    changes = (samples > 0) != (following > 0)
    chosen = changes & (jnp.cumsum(changes, axis=1) == rank[:, None] + 1)
    ahead = jnp.roll(grid, -1, 1) + 2 * np.pi * (np.arange(_GRID) == _GRID - 1)
    return tuple(_pick(chosen, x) for x in (grid, ahead, samples, following)), chosen.any(axis=1)


def _pick(chosen: Array, values: Array) -> Array:
    return jnp.where(chosen, values, 0.0).sum(axis=-1)


def _divide_by_slope(linear: Callable[[Array], Array], change: Array) -> Array:
    slope = linear(jnp.ones_like(change))
    return change * jnp.where(slope == 0, 0.0, 1 / jnp.where(slope == 0, 1.0, slope))
