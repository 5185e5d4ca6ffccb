"""`vmap_last` against `jax.vmap`, on every kind of operation that it treats itself."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxosc.compiler.batch_last import vmap_last
from jaxosc.compiler.batching import any_in_batch, count_in_batch, from_valid_row


def arithmetic(x, shared):
    table = jnp.outer(x, shared) + jnp.where(x[0] > 0, 1.0, shared)
    return table.sum(0), table.max(1), table.sum(), shared @ table.T, jnp.append(x, 1.0), shared


def loop_of_all_rows(x, shared):
    def turn(carry):
        n, value, late, _, tape, table = carry
        row = jnp.argmax(x) % 3
        tape = lax.dynamic_update_index_in_dim(tape, value, n, 0)
        return n + 1, value + x[0], value, late + tape[n], tape, table.at[row].add(shared)

    def going(carry):
        return (carry[0] < 4) & any_in_batch(carry[1] < 99)

    return lax.while_loop(going, turn, (0, 0.0, 0.0, 0.0, jnp.zeros(4), jnp.zeros((3, 5))))


def loop_and_branch_of_each_row(x, shared):
    grown = lax.while_loop(lambda y: y < 9, lambda y: 2 * y, jnp.abs(x[0]))
    return grown, lax.cond(x[1] > 0, lambda: shared, lambda: x[:5])


def loop_of_each_element(x, shared):
    def grow(n, y):
        return lax.while_loop(lambda c: c[0] < 9, lambda c: (c[0] + 2, 2 * c[1]), (n, y))[1]

    return [jax.vmap(grow)(shared, x[:5])]


def branch_of_all_rows(x, shared):
    return lax.cond(shared[0] > 0, lambda: (shared, 1.0), lambda: (x[:5], 2.0))


def scan(x, shared):
    def turn(total, row):
        return total * x[0] + row[0], (total, 2 * row[1])

    return jax.tree.leaves(lax.scan(turn, 0.0, (x[:5], shared), reverse=True))


def solves(x, shared):
    def solve(operator, known):
        return known / x[0]

    linear = lax.custom_linear_solve(lambda y: x[0] * y, shared, solve)
    return linear, jnp.linalg.solve(jnp.eye(5) + jnp.outer(x[:5], x[:5]), shared), jax.nn.relu(x)


def guard_that_never_fires(x, shared):
    def turn(_, carry):
        return jax.checkpoint(lambda n, y: (n + 1, eqx.error_if(y, y[0] > 99, "large")))(*carry)

    count, y = lax.fori_loop(0, 2, turn, (0, x))
    return y, eqx.error_if(x, count > 2, "many"), count_in_batch(x[0] > 0)


@pytest.mark.parametrize(
    "function",
    [
        arithmetic,
        loop_of_all_rows,
        loop_and_branch_of_each_row,
        loop_of_each_element,
        branch_of_all_rows,
        scan,
        solves,
        guard_that_never_fires,
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_it_equals_vmap_alone_and_nested(function, sign):
    x, shared = np.random.default_rng(0).normal(size=(2, 7, 9)), sign * np.arange(1.0, 6)
    true = jax.vmap(jax.vmap(function, (0, None)), (0, None))(x, shared)
    nested = vmap_last(vmap_last(function, 7, [True, False]), 2, [True, False])
    for found, wanted in zip(jax.jit(nested)(x.T, shared), true, strict=True):
        found = np.moveaxis(found, (-1, -2), (0, 1))
        np.testing.assert_allclose(found, wanted, rtol=1e-12, atol=1e-13)


def test_a_check_raises_for_any_one_row():
    guarded = jax.jit(vmap_last(lambda x: [eqx.error_if(x, x > 9, "too large")], 3, [True]))
    with pytest.raises(jax.errors.JaxRuntimeError, match="too large"):
        jax.block_until_ready(guarded(np.array([1.0, 10.0, 2.0])))


def test_a_bad_row_takes_the_values_of_a_good_one():
    def taken(x, y):
        return from_valid_row((x > 0) & (y > 0), (x, y))

    x, y = np.array([np.nan, 1.0, 2.0]), np.array([3.0, -1.0, 4.0])
    found = np.array(jax.vmap(jax.vmap(taken, (None, 0)), (0, None))(x, y))
    assert (found > 0).all()
    np.testing.assert_array_equal(found[:, 1:, ::2], [[[1, 1], [2, 2]], [[3, 4], [3, 4]]])
    assert jax.vmap(taken, (0, None), (0, None))(x, jnp.array(5.0))[1] == 5
