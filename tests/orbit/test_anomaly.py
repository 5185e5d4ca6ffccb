import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.orbit import anomaly


def test_a_hyperbolas_mean_anomaly_and_its_asymptote():
    assert float(anomaly.true_to_mean(0.1, 1.5)) == pytest.approx(0.0224054997285, abs=1e-13)
    with pytest.raises(jo.InputError, match=r"131\.81°"):
        anomaly.true_to_mean(np.radians(131.9), 1.5)


def test_whole_turns_are_kept():
    mean = anomaly.true_to_mean(np.radians([270, 3870]), 0.5)
    np.testing.assert_allclose(np.degrees(mean), [324.809800294, 3924.809800294], atol=1e-9)


@given(st.floats(-100, 100), st.floats(0, 0.999999) | st.floats(1.000001, 30))
def test_keplers_equation_is_solved_on_every_conic(mean, e):
    x = float(anomaly.mean_to_eccentric(np.array(mean), np.array(e)))
    found = x - e * np.sin(x) if e < 1 else e * np.sinh(x) - x
    assert found == pytest.approx(mean, rel=1e-12, abs=1e-13)


def test_the_root_has_the_derivatives_of_the_implicit_function():
    e, x = np.array([0.0, 0.3, 0.99]), np.array([0.0, 2.0, 0.1])
    slopes = jax.vmap(jax.grad(anomaly.mean_to_eccentric, (0, 1)))(x - e * np.sin(x), e)
    np.testing.assert_allclose(slopes, [np.ones(3), np.sin(x)] / (1 - e * np.cos(x)), atol=1e-10)


def test_time_is_smooth_across_the_parabola():
    e = 1 + np.array([-1e-9, 0, 1e-9])
    nu = anomaly.time_to_true(-3600.0, e, 7000 * (1 + e), 398600.4418)
    np.testing.assert_allclose(
        7000 * (1 + e) / (1 + e * np.cos(nu)), 23516.3511293, atol=2e-5, rtol=0
    )
