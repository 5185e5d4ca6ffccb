"""A thrust profile that is bounded by construction."""

import jax
import numpy as np
import pytest

import jaxosc as jo

KNOTS = np.arange(4.0)


def test_no_variables_exceed_the_limit_and_the_thrust_lies_along_them():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(500, 4, 3)) * 10 ** rng.uniform(-3, 3, (500, 4, 1))
    limit = rng.uniform(0.01, 10, 500)
    stw = jo.ThrustProfile.bounded(KNOTS, z, limit).stw
    size = np.linalg.norm(stw, axis=-1, keepdims=True)
    assert (size <= limit[:, None, None]).all()
    np.testing.assert_allclose(stw / size, z / np.linalg.norm(z, axis=-1, keepdims=True))


def test_a_coast_and_a_full_burn_are_reached_with_zero_slope():
    def along(size):
        return jo.ThrustProfile.bounded(KNOTS, size[:, None] * np.array([0, 1, 0]), 5.0).stw[:, 1]

    thrust, slope = jax.jvp(jax.jit(along), (np.array([0.0, 1.0, 2.0, -2.0]),), (np.ones(4),))
    np.testing.assert_allclose(thrust, [0, 5 * 0.8**2, 5, -5], atol=1e-15)
    np.testing.assert_allclose(slope, [0, 5 * 2 * 0.8 * 0.48, 0, 0], atol=1e-15)


@pytest.mark.parametrize(
    ("z", "limit", "message"),
    [
        (np.ones((4, 2)), 1.0, "z has shape"),
        (np.full((4, 3), np.nan), 1.0, r"z\[0\] is"),
        (np.ones((4, 3)), -1.0, "limit is -1.0"),
    ],
)
def test_mistakes_are_named(z, limit, message):
    with pytest.raises(jo.InputError, match=message):
        jo.ThrustProfile.bounded(KNOTS, z, limit)
