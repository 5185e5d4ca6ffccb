"""The averaged rates against closed forms, and their derivatives at moving shadow edges."""

import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.averaging.equations import mean_rates
from jaxosc.dynamics.spacecraft import Spacecraft

MU, RADIUS = 398600.4418, 6378.137
PUSH = 1e-7  # km/s²


@jax.jit
def in_sunlight(a, elevation):
    """Of a circle under tangential thrust: the rates of a, f and Δv, and their derivatives."""

    def rates(a, elevation):
        sun = jax.numpy.stack([jax.numpy.cos(elevation), 0.0, jax.numpy.sin(elevation)])
        shadow = jo.Eclipse("cylindrical", sun=sun)
        spacecraft = Spacecraft(jo.EARTH, (shadow,), jo.ConstantAcceleration([0.0, PUSH, 0.0]))
        n = (MU / a**3) ** 0.5
        rate = mean_rates(spacecraft, 0.0, Mean(n, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0), order=1)
        found = jax.numpy.stack([-2 * a * rate.n / (3 * n), rate.f, rate.delta_v])
        return found, found

    return jax.jacrev(rates, argnums=(0, 1), has_aux=True)(a, elevation)


def closed_form(a, elevation):
    half = np.arccos(np.sqrt(1 - (RADIUS / a) ** 2) / np.cos(elevation))
    lit, speed = 1 - half / np.pi, np.sqrt(MU / a)
    return PUSH * np.array([2 * a / speed * lit, 2 * np.sin(half) / (np.pi * speed), lit])


@pytest.mark.parametrize(("a", "degrees"), [(7000.0, 30.0), (42164.0, 0.0), (42164.0, 8.6)])
def test_the_rates_in_sunlight_and_their_gradients_follow_the_edges(a, degrees):
    elevation, step = np.radians(degrees), 1e-30j
    (by_size, by_elevation), rates = in_sunlight(a, elevation)
    np.testing.assert_allclose(rates, closed_form(a, elevation), rtol=1e-8)
    np.testing.assert_allclose(by_size, closed_form(a + step, elevation).imag * 1e30, rtol=1e-6)
    exact = closed_form(a, elevation + step).imag * 1e30
    np.testing.assert_allclose(by_elevation, exact, rtol=1e-6, atol=1e-18)


def test_gradients_are_finite_out_of_season():
    (by_size, by_elevation), rates = in_sunlight(42164.0, 0.3)
    assert rates[2] == pytest.approx(PUSH)
    assert by_size[0] == pytest.approx(1.5 * rates[0] / 42164.0)
    np.testing.assert_allclose(by_elevation, 0.0, atol=1e-18)
