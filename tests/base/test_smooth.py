import jax
import numpy as np

from jaxosc.base.smooth import safe_arctan2, safe_sqrt, sincos, wrap


def test_sincos_is_numpys_to_rounding():
    angles = np.random.default_rng(0).uniform(-1, 1, (4, 5000)) * [[1], [10], [1e4], [1e7]]
    found = jax.jit(sincos)(angles)
    np.testing.assert_allclose(found, (np.sin(angles), np.cos(angles)), rtol=0, atol=4e-16)


def test_gradients_are_finite_at_the_singular_points():
    assert jax.grad(safe_sqrt)(0.0) == 0
    assert jax.grad(safe_arctan2, (0, 1))(0.0, 0.0) == (0, 0)


def test_from_359_to_1_degree_is_a_miss_of_2():
    np.testing.assert_allclose(np.degrees(wrap(np.radians(1 - 359))), 2)
