"""`augmented_lagrangian` on problems with known solutions."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxosc as jo


def run(method, problem, start, updates):
    def step(carry, _):
        x, state = carry

        def loss(x):
            return state.merit(*problem(x))

        (value, found), grad = jax.value_and_grad(loss, has_aux=True)(x)
        search = {"value": value, "grad": grad, "value_fn": lambda x: loss(x)[0]}
        change, later = method.update(grad, state, x, evaluation=found, **search)
        return (optax.apply_updates(x, change), later), None

    return jax.lax.scan(step, (start, method.init(start)), length=updates)[0]


def test_hock_and_schittkowskis_problem_71():
    def problem(x):
        cost = x[0] * x[3] * x[:3].sum() + x[2]
        return cost, x @ x - 40, (x.prod() - 25, x - 1, 5 - x)

    method = jo.augmented_lagrangian(optax.lbfgs(), equalities=1, inequalities=9)
    x, state = run(method, problem, jnp.array([1.0, 5.0, 5.0, 1.0]), 500)
    np.testing.assert_allclose(x, [1.0, 4.7429994, 3.8211503, 1.3794082], atol=1e-6)
    assert state.violation < 1e-6  # a line search locates a minimum to about the root of rounding


def test_a_batch_of_bounds_in_any_unit_gives_the_karush_kuhn_tucker_points():
    method = jo.augmented_lagrangian(optax.lbfgs(), equalities=1, inequalities=1, steps=15)

    def solve(least, unit):
        def problem(p):
            terms = p["x"] ** 2 + p["y"] ** 2, p["x"] + p["y"] - 1, p["x"] - least
            return [unit * term for term in terms]

        return run(method, problem, {"x": jnp.zeros(()), "y": jnp.zeros(())}, 150)

    least = np.array([0.2, 0.7, 0.9])
    p, state = jax.vmap(solve)(least, np.array([1.0, 1e-3, 1e3]))
    x = np.maximum(least, 0.5)
    np.testing.assert_allclose([p["x"], p["y"]], [x, 1 - x], atol=1e-7)
    np.testing.assert_allclose(np.hstack(state.multipliers).T, [2 * x - 2, 2 - 4 * x], atol=1e-5)


def test_constraints_that_cannot_be_met_leave_their_violation():
    method = jo.augmented_lagrangian(optax.adam(0.02), equalities=2)
    _, state = run(method, lambda x: (x**2, (x - 1, x - 3)), jnp.zeros(()), 600)
    assert state.violation == pytest.approx(np.sqrt(2), rel=1e-2)


def test_a_users_step_is_traced_once():
    method, traces = jo.augmented_lagrangian(optax.lbfgs(), equalities=1, steps=2), []

    @jax.jit
    def step(x, state):
        traces.append(None)
        (value, found), grad = jax.value_and_grad(lambda x: state.merit(x**2, x), has_aux=True)(x)
        search = {"value": value, "grad": grad, "value_fn": lambda x: state.merit(x**2, x)[0]}
        change, state = method.update(grad, state, x, evaluation=found, **search)
        return x + change, state

    carry = jnp.ones(()), method.init(jnp.ones(()))
    for _ in range(4):
        carry = step(*carry)
    assert len(traces) == 1


def test_mistakes_are_named():
    x, adam = jnp.zeros(2), optax.adam(0.1)
    method = jo.augmented_lagrangian(adam, equalities=1)
    state = method.init(x)
    for call, message in [
        (lambda: jo.augmented_lagrangian("adam"), "optimizer is 'adam'"),
        (lambda: jo.augmented_lagrangian(adam, steps=1), "steps is 1"),
        (lambda: jo.augmented_lagrangian(adam, equalities=2.5), "equalities is 2.5"),
        (lambda: state.merit(0.0, x), "Give it equalities=2"),
        (lambda: state.merit(0.0, x[0], x), "Give it inequalities=2"),
        (lambda: state.merit(x, x[0]), "cost has shape"),
        (lambda: method.update(x, state, x), "evaluation="),
    ]:
        with pytest.raises(jo.InputError, match=message):
            call()
