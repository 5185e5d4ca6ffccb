"""The library's central use, on public names alone."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxosc as jo

pytestmark = pytest.mark.slow


def test_a_thousand_profiles_reach_their_targets_under_jit_and_vmap(newton):
    start = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.01, i=0.9)
    knots, engine, adam = np.linspace(0.0, 6000.0, 5), jo.Engine(9.0, 2000.0), optax.adam(0.1, 0.6)

    def miss(stw, goal):
        profile = jo.ThrustProfile(knots, stw)
        flight = jo.propagate(start, knots[-1], thrust=profile, engine=engine, mass=100.0)
        end = flight.final.classical()
        return (end.a / goal[0] - 1) ** 2 + (end.e - goal[1]) ** 2 + (end.i - goal[2]) ** 2

    @jax.jit
    @jax.vmap
    def step(stw, state, goal):
        update, state = adam.update(jax.grad(miss)(stw, goal), state)
        return optax.apply_updates(stw, update), state

    goals = np.linspace((7020, 0.011, 0.901), (7050, 0.013, 0.902), 1000)
    stw = jnp.zeros((1000, 5, 3))
    state = jax.vmap(adam.init)(stw)
    for _ in range(80):
        stw, state = step(stw, state, goals)

    for row in (0, 500, 999):

        def push(t, r, v, m, table=np.asarray(stw[row])):  # noqa: B008
            newtons = np.array([np.interp(t, knots, column) for column in table.T])
            return 1e-3 * newtons / m, -np.linalg.norm(newtons) / (2000 * 9.80665)

        y = newton(*start.cartesian(), knots[-1], push, mass=100.0, j2=0.0, breaks=knots)
        end = jo.Orbit.from_cartesian(jo.EARTH, y[:3], y[3:6]).classical()
        assert (abs(np.array([end.a, end.e, end.i]) - goals[row]) < (0.5, 1e-4, 1e-4)).all()
