"""The pure core under `vmap`, and the pieces that need no compilation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.thrust.bounded import ball, inside, throttle, variables
from jaxosc.transfer.direct.optimise import STATUS_NAMES, optimise

vectors = st.lists(st.floats(-5, 5), min_size=3, max_size=3).map(np.array)


@pytest.mark.slow
def test_each_problem_of_a_batch_has_its_own_status(earth_mars):
    def one(thrust, dry_mass):
        engine = jo.Engine(thrust, 2000.0, dry_mass)
        return optimise(eqx.tree_at(lambda p: p.engine, earth_mars, engine), knots=48)

    thrusts, dry = jnp.array([0.5, 0.5, 0.1, jnp.nan]), jnp.array([0.0, 700.0, 0.0, 0.0])
    found = jax.jit(jax.vmap(one))(thrusts, dry)
    names = [STATUS_NAMES[code] for code in found.status]
    assert names == ["optimal", "short_of_propellant", "too_short", "not_converged"]
    assert np.asarray(found.final_mass[:2]) == pytest.approx(603.935, rel=1e-3)


@given(vectors, st.floats(0, 1))
def test_the_throttle_is_bounded_and_can_be_undone(z, smoothing):
    u, flow = throttle(z, smoothing)
    assert flow - 1e-12 <= np.linalg.norm(u) <= 1 + 1e-12
    assert throttle(variables(u, smoothing), smoothing)[0] == pytest.approx(u, abs=1e-7)


@given(vectors)
def test_a_variable_far_out_is_brought_back_to_the_same_point(z):
    assert np.linalg.norm(inside(10 * z)) <= 2 + 1e-12
    assert ball(inside(10 * z)) == pytest.approx(ball(10 * z), abs=1e-12)


@given(vectors)
def test_with_no_smoothing_the_flow_is_the_size_of_the_thrust(z):
    u, flow = throttle(z, 0.0)
    assert flow == pytest.approx(np.linalg.norm(u), abs=1e-12)
