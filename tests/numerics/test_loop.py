"""The differentiable loop, against the same recurrence unrolled and differentiated by JAX."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxosc.numerics.loop import run_loop
from jaxosc.numerics.predictor import Predictor


def recurrence(x, rate):
    return x + 0.01 * jnp.sin(rate * x)


def looped(given, turns):
    def step(x, count, predictor):
        going, new = count < turns, recurrence(x, given[1])
        # Every third turn is rejected, and leaves NaN behind.
        moved = going & (count % 3 != 1)
        row = jnp.where(moved & (count == 2), 0, 9)
        new = new * jnp.where(moved, 1.0, jnp.nan)
        return new, count + going, predictor, moved, (row[None], new[None] ** 2)

    def wrapped(x, control, predictor):
        x, count, *rest = step(x, control[0], predictor)
        return x, (count, count < turns), *rest

    options = {"rows": 1, "bound": 5000, "cost": turns}
    x, _, table = run_loop(
        wrapped, lambda c: c[1], given[0], (0, True), Predictor.empty(None, False), **options
    )
    return x * given[1] + table[0]


def unrolled(given, turns, most=5):
    def step(carry, count):
        x, kept = carry
        x = jnp.where((count < turns) & (count % 3 != 1), recurrence(x, given[1]), x)
        return (x, jnp.where(count == 2, x**2, kept)), None

    (x, kept), _ = jax.lax.scan(step, (given[0], 0.0), jnp.arange(most))
    return x * given[1] + kept


MODES = [x for n in (1, 2) for x in itertools.product((jax.jacfwd, jax.jacrev), repeat=n)]


@pytest.mark.parametrize(
    "modes", [*MODES, (jax.jacrev,) * 3], ids=lambda x: "-".join(f.__name__ for f in x)
)
def test_every_order_and_mode(modes):
    ours, theirs = looped, unrolled
    for mode in modes:
        ours, theirs = mode(ours), mode(theirs)
    given = jnp.array([0.7, 1.3])
    np.testing.assert_allclose(jax.jit(ours)(given, 5), jax.jit(theirs)(given, 5), rtol=1e-12)


def test_chunks_checkpoints_and_a_shared_input():
    turns = np.r_[4200, 4096, 128, 65, 64, 63, np.arange(3, 100)]

    def total(function, given, *most):
        return jnp.sum(jax.vmap(lambda n: function(given, n, *most))(turns) * np.sqrt(turns))

    given = jnp.array([0.7, 0.02])
    ours, theirs = jax.grad(total, 1)(looped, given), jax.grad(total, 1)(unrolled, given, 4200)
    np.testing.assert_allclose(ours, theirs, rtol=1e-11)
