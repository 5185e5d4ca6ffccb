"""A fused program against the same one as XLA compiles it alone."""

import functools
import gc
import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from jaxosc.compiler.fusion.reduction import _last_row
from jaxosc.compiler.fusion.writing import fused
from jaxosc.compiler.once import once

X = np.random.default_rng(0).normal(size=(4, 16))


def agree(function, *arguments):
    found, wanted = jax.jit(fused(function))(*arguments), jax.jit(function)(*arguments)
    assert jax.tree.structure(found) == jax.tree.structure(wanted)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        np.testing.assert_allclose(a, b, rtol=1e-6 if a.dtype == np.float32 else 1e-11, atol=1e-13)


def kinds(x):
    count, narrow = (4 * x).astype(int), x.astype(np.float32)
    one, other = jax.random.key(1), jax.random.key(2)
    keys = jnp.where(x[0, 0] > 0, one, other), jnp.where(x[0, 0] > 0, other, one)
    return {
        "whole": (count % 3, count // 2, (count > 0) & (x < 1), count * x),
        "narrow": (narrow * narrow + 1, narrow / 3 - x, jnp.sqrt(narrow**2 + 1)),
        "complex": ((x + 2j) * (x - 1j), abs(x + 1j) + 1, (x + 2j) / (x - 3j)),
        "passed": (x, 2.0, jnp.arange(3) * 2, x[:0] + 1, x[:0] * 2),
        "drawn": x + jax.random.normal(keys[0], x.shape) * jax.random.normal(keys[1]),
    }


def shapes(x):
    square, column = x[:, :4], x[:, :1]
    both = square + square.T * column.T - column, square * square[0] + square[:, 0]
    cube = (x * x + 1)[:, None] * x[:3] + (2 * x - 1)[:, None]
    parts = jnp.transpose(cube, (2, 0, 1))[::2, 1:3, 0] + 1, (x * 2).T[3] / x[:, 5]
    turned = lax.reshape(square + 1, (4, 1, 4), (1, 0)) * 2 + square[:, None]
    looked_up = x[jnp.argsort(x[0])[:6] % 4]
    return both, cube, parts, turned, looked_up[:, 0] * looked_up[:, 1] + 1


def reductions(x):
    flags = jnp.stack([x[0] > 0, x[1] > 0, x[2] > 0], axis=1)
    small = x[:2, :3]
    return flags.any(1), flags.all(0), x.sum(0), x.max(1), small.min(), small.sum(()), x[:0].sum(0)


def loops(x):
    def turn(carry):
        n, a, b, idle, _ = carry
        inner = lax.fori_loop(0, n, lambda _, y: y * 0.5 + jnp.sin(x[1]) * a, b)
        chosen = lax.switch(n % 3, [lambda: inner, lambda: x[2] / 3, lambda: a * b])
        return n + 1, b + 1 / (1 + chosen**2), a - x[0] * x[0], idle + 1, a

    start = (0, x[0], x[1], x[2], x[3])
    end = lax.while_loop(lambda c: (c[0] < 5) & (c[1][0] < 99), turn, start)
    never = lax.while_loop(lambda c: c[0] < 0, turn, start)
    total, table = lax.scan(lambda c, y: (c * y + x[0], (c + 1, y)), x[1], x, reverse=True)
    return end[1], end[4], never[2], total, table[0]


def carry_through_two_kernels(x):
    def turn(_, carry):
        a, b = carry
        first = jnp.flip(a * b + 1) + jnp.flip(a - b)
        return jnp.where(first > 0, b, a) / 2, jnp.where(first > 0, a + b, b) - 1

    return lax.fori_loop(0, 3, turn, (x[0], x[1]))


def derivatives(x):
    def field(x):
        return once(x * x + 1) ** -2 * jnp.sqrt(3 + x * x[0] * x[0] * x) - x

    return jax.vmap(lambda v: jax.jvp(field, (x,), (v * x,))[1], out_axes=1)(x[:3])


def loop_of_each_element(x):
    return jax.vmap(lambda y: lax.while_loop(lambda y: y < 9, lambda y: 2 * y, y))(abs(x[0]) + 0.1)


def linear_algebra(x):
    return jax.scipy.linalg.expm(0.1 * x[:3, :3]), jnp.linalg.inv(x[:, :4] * x[:, 4:8] + 1)


def long_chains(x):
    constant, varying = jnp.ones(()), x
    for _ in range(400):
        constant, varying = 0.5 * constant + 1, 0.5 * varying + x
    return constant * x, varying[:, None] * x[:3]


@pytest.mark.parametrize(
    "function",
    [
        kinds,
        shapes,
        reductions,
        loops,
        carry_through_two_kernels,
        derivatives,
        loop_of_each_element,
        linear_algebra,
        long_chains,
    ],
)
def test_it_computes_the_same(function):
    agree(function, X)


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a * b / (1 + a * a),
    lambda a, b: jnp.where(a > 0.1, b, -a),
    lambda a, b: jnp.sqrt(a * a + 1) - b,
    lambda a, b: jnp.cos(a),
    lambda a, b: a.T,
    lambda a, b: a[1:2] - b[:, 2:3] if a.shape == b.shape == (4, 4) else a,
    lambda a, b: a.sum(0, keepdims=True),
    lambda a, b: a.max(1, keepdims=True),
    lambda a, b: lax.fori_loop(0, 2, lambda _, c: 0.5 * c + a * b, a + b),
    lambda a, b: lax.cond(a.sum() > 0, lambda: a + b, lambda: a - 2 * b),
]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), *[st.integers(1, 6)] * 2), min_size=12))
def test_random_programs(program):
    def function(x):
        values = [x, x[:1], x[:, :1], x[:1, :1], x.T, 2 * x]
        for operation, a, b in program:
            values.append(operation(values[-a], values[-b]))
        return values[::-3]

    agree(function, X[:, :4])


def test_special_numbers_come_through():
    def function(x, y):
        return x * y, x / y, jnp.maximum(x, y), x + y, jnp.isfinite(x - y)

    special = [0.0, -0.0, np.inf, -np.inf, np.nan, 1e308, 3.0]
    x, y = np.meshgrid(special, special)
    for a, b in zip(jax.jit(fused(function))(x, y), jax.jit(function)(x, y), strict=True):
        np.testing.assert_array_equal(a, b)
        assert (np.signbit(a) == np.signbit(b))[~np.isnan(b)].all()


def test_many_results_in_a_loop_take_one_kernel():
    def function(x, scale):
        def turn(_, rows):
            ratio = rows[0] / jnp.sqrt(1 + rows[1] ** 2 + scale)
            return [row * ratio + 1 / (2 + ratio**2) for row in rows]

        return lax.fori_loop(0, 50, turn, list(x))

    def kernels(function):
        text = jax.jit(function).lower(np.ones((4, 4096)), 1.0).compile().as_text()
        return len(re.findall(r'4096\].* fusion\(.*op_name="[^"]*while/body', text))

    assert kernels(fused(function)) == 1 < kernels(function)


def test_the_reduction_gives_the_same_in_any_order_and_with_any_identities(monkeypatch):
    """`lax.reduce` may combine the rows, and its initial value, as it likes."""

    def in_every_way(operands, identity, combine, axes):
        rows = [*zip(*operands, strict=True), *[tuple(map(jnp.asarray, identity))] * 2]
        for a, b, c, d in itertools.permutations(rows):
            found.append(functools.reduce(combine, (a, b, c, d))[1])
            found.append(combine(combine(a, b), combine(c, d))[1])
        return rows[1]

    found = []
    monkeypatch.setattr(lax, "reduce", in_every_way)
    _last_row([jnp.array([5.0, -7.0])])
    assert set(map(float, found)) == {-7.0}


def test_an_effect_is_neither_dropped_nor_moved():
    calls = []

    def function(x):
        return lax.fori_loop(0, 3, lambda _, y: jax.debug.callback(calls.append, x) or y + 1, x)

    assert jax.jit(fused(function))(1.0) == 4
    jax.effects_barrier()
    assert len(calls) == 3


def test_garbage_is_collected_again_after_an_error():
    with pytest.raises(ZeroDivisionError):
        fused(lambda x: 1 / 0)(1.0)
    assert gc.isenabled()
