"""The mesh stepper against closed forms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxosc.compiler.kernel import obstacles
from jaxosc.propagation.mesh import GaussCollocation, RungeKutta4, integrate


def gauss(stages, window=4):
    return GaussCollocation(stages, window, np.ones(3), 1e-15)


SCHEMES = pytest.mark.parametrize("scheme", [RungeKutta4(), gauss(2)], ids=["rk4", "gauss"])


class Riccati(NamedTuple):
    """dy/ds = −gain (u + cos s) y², with u constant on each interval, so that
    1/y = 1/y₀ + gain (∫u ds + sin s). The state is y and ∫y ds; the mean is that of cos s."""

    gain: float
    nodes: np.ndarray

    def prepare(self, y, width, interval, rates):
        begin, u = interval
        return u, jnp.cos(begin + width * self.nodes)

    def rates(self, y, u, cosine):
        return jnp.stack([-self.gain * (u + cosine) * y[0] ** 2, y[0], cosine])


def flown(scheme, first, gain, knots, u, count=None):
    start = jnp.stack([first, 0.0])
    equations = Riccati(gain, scheme.nodes)
    return integrate(scheme, equations, start, jnp.diff(knots), (knots[:-1], u), count)


def exact(first, gain, knots, u):
    integral = jnp.cumsum(u * jnp.diff(knots)) + jnp.sin(knots[1:]) - jnp.sin(knots[0])
    return 1 / (1 / first + gain * integral)


def problem(count, size=None, span=1.0):
    """The arguments of `exact`, for `count` intervals and then empty ones up to `size`."""
    size = size or count
    knots = span * np.minimum(np.arange(size + 1) / count, 1.0)
    return np.array(0.8), np.array(0.7), knots, 0.5 + 0.3 * np.sin(np.arange(size))


@pytest.mark.parametrize(
    ("scheme", "order", "count"),
    [(RungeKutta4(), 4, 16), (gauss(1), 2, 16), (gauss(2), 4, 16), (gauss(3), 6, 8)],
)
def test_the_order_of_convergence(scheme, order, count):
    fly, errors = jax.jit(flown), []
    for n in (count, 2 * count):
        first, gain, knots, u = problem(n, 2 * count, span=2.0)
        arguments = first, gain, knots, np.full_like(u, 0.5)
        errors.append(np.abs(fly(scheme, *arguments, n).states[:, 0] - exact(*arguments)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@SCHEMES
@pytest.mark.parametrize("span", [1.0, -0.5])
def test_states_and_means_on_a_mesh_that_does_not_fill_its_last_window(scheme, span):
    arguments = problem(41, span=span)
    states, means = jax.jit(flown)(scheme, *arguments)
    knots = arguments[2]
    np.testing.assert_allclose(states[:, 0], exact(*arguments), rtol=1e-7)
    np.testing.assert_allclose(means[:, 0], np.diff(np.sin(knots)) / np.diff(knots), rtol=1e-9)


@SCHEMES
def test_one_program_gives_the_values_and_gradients_for_every_count(scheme):
    weights = np.linspace(1.0, 2.0, 64)

    def ours(arguments, count):
        states, means = flown(scheme, *arguments, count)
        return weights @ states[:, 0] + jnp.diff(arguments[2]) @ means[:, 0]

    def closed_form(arguments):
        return weights @ exact(*arguments) + jnp.sin(arguments[2][-1]) - jnp.sin(arguments[2][0])

    program, wanted = jax.jit(jax.value_and_grad(ours)), jax.jit(jax.value_and_grad(closed_form))
    for count in (41, 64):
        arguments = problem(count, 64)
        (value, found), (true_value, true) = program(arguments, count), wanted(arguments)
        np.testing.assert_allclose(value, true_value, rtol=1e-7)
        np.testing.assert_allclose(found[:2], true[:2], rtol=1e-6)
        # An empty interval's width has no derivative, so the last knot in use is left out too.
        for a, b in zip(found[2:], true[2:], strict=True):
            np.testing.assert_allclose(a[:count], b[:count], rtol=1e-6, atol=1e-6)
        assert not found[3][count:].any()


@SCHEMES
def test_with_no_count_there_are_second_derivatives_in_both_modes(scheme):
    knots, u = problem(40)[2:]
    found = jax.jit(jax.hessian(lambda x: flown(scheme, *x, knots, u).states[-1, 0]))
    wanted = jax.jit(jax.hessian(lambda x: exact(*x, knots, u)[-1]))
    point = np.array([0.8, 0.7])
    np.testing.assert_allclose(found(point), wanted(point), rtol=1e-6)


@SCHEMES
@pytest.mark.parametrize("counts", [None, np.array([48, 48, 48])], ids=["whole", "counted"])
def test_a_failure_spoils_neither_the_earlier_windows_nor_another_row(scheme, counts):
    first, gain, knots, u = problem(48)
    controls = np.stack([u, u, 2 * u])
    controls[1, 21] = -1e6  # y reaches infinity in this interval

    def last(u, count):
        y = flown(scheme, first, gain, knots, u, count).states[:, 0]
        return y[-1], y

    gradients, y = jax.jit(jax.vmap(jax.grad(last, has_aux=True)))(controls, counts)
    np.testing.assert_allclose(y[1, :20], y[0, :20], rtol=1e-14)
    assert not np.isfinite(y[1, 24:]).any()
    if scheme.window > 1:
        assert np.isnan(y[1, 20:]).all()
    for row in (0, 2):
        true = exact(first, gain, knots, controls[row])
        np.testing.assert_allclose(y[row], true, rtol=1e-7)
        np.testing.assert_allclose(gradients[row], -gain * true[-1] ** 2 / 48, rtol=1e-6)


@SCHEMES
def test_the_rows_of_a_batch_may_have_different_counts(scheme):
    counts = np.array([30, 48])
    rows = [problem(count, 48) for count in counts]
    batch = jax.tree.map(lambda *x: np.stack(x), *rows)
    states = jax.jit(jax.vmap(lambda *x: flown(scheme, *x).states))(*batch, counts)
    np.testing.assert_allclose(states[:, :, 0], [exact(*row) for row in rows], rtol=1e-7)


def test_collocation_lets_the_inputs_depend_on_the_whole_interval():
    class Implicit(NamedTuple):
        """dy/ds = 1.8 + 0.1 (the interval's mean dy/ds), which is 2."""

        def prepare(self, y, width, interval, rates):
            return rates.mean(), np.zeros(2)

        def rates(self, y, mean, node):
            return jnp.stack([1.8 + 0.1 * mean])

    scheme = GaussCollocation(2, 4, np.ones(1), 1e-14)
    states = jax.jit(integrate)(scheme, Implicit(), np.zeros(1), np.ones(4), ()).states
    np.testing.assert_allclose(states[:, 0], [2, 4, 6, 8], rtol=1e-13)


def test_an_explicit_step_can_be_one_kernel():
    scheme = RungeKutta4()
    mesh = np.ones(1), (np.zeros(1), np.ones(1))
    step = jax.make_jaxpr(lambda y: scheme.step(Riccati(0.7, scheme.nodes), y, *mesh))
    assert not obstacles(step(np.ones(2)).jaxpr)
