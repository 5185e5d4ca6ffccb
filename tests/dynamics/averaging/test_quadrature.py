"""Averages over a revolution against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxosc.dynamics.averaging.quadrature import revolution
from jaxosc.numerics.periodic_roots import zeros

MU, RADIUS, GEO = 398600.4418, 6378.137, 42164.0


@jax.jit
def moments(f, g):
    around = revolution(f, g)
    radius = (1 - f * f - g * g) / (1 + f * around.cos + g * around.sin)
    return around.mean(jnp.stack([radius**-3, radius, radius**2]))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0, 0.9), st.floats(-np.pi, np.pi))
def test_averages_of_powers_of_the_radius(e, angle):
    expected = [(1 - e * e) ** -1.5, 1 + e * e / 2, 1 + 1.5 * e * e]
    np.testing.assert_allclose(moments(e * np.cos(angle), e * np.sin(angle)), expected, rtol=1e-9)


def test_oscillation_integrates_over_mean_longitude():
    e = 0.3

    @jax.jit
    def integrate():
        around = revolution(e, 0.0, start=1.0)
        return around.longitude, around.oscillation((1 + e * around.cos) ** 2 / (1 - e * e) ** 1.5)

    # The integrand is dν/dM, so its oscillation is the equation of the centre.
    nu, centre = map(np.asarray, integrate())
    eccentric = np.unwrap(np.arctan2(np.sqrt(1 - e * e) * np.sin(nu), e + np.cos(nu)))
    np.testing.assert_allclose(centre, nu - eccentric + e * np.sin(eccentric), atol=1e-10)


def eclipse_seconds(elevation, azimuth):
    def light(longitude, trig):
        along = jnp.cos(elevation) * jnp.cos(longitude - azimuth)
        return (along + np.sqrt(1 - (RADIUS / GEO) ** 2),)

    around = revolution(0.0, 0.0, light)
    return around.mean(light(around.longitude, None)[0] < 0) * 2 * np.pi * np.sqrt(GEO**3 / MU)


def exact_eclipse_seconds(elevation):
    return (
        2 * jnp.arccos(np.sqrt(1 - (RADIUS / GEO) ** 2) / jnp.cos(elevation)) * (GEO**3 / MU) ** 0.5
    )


def with_two_derivatives(function):
    return lambda *x: (function(*x), jax.grad(function)(*x), jax.jacfwd(jax.grad(function))(*x))


@pytest.fixture(scope="module")
def eclipses():
    return jax.jit(jax.vmap(with_two_derivatives(eclipse_seconds), in_axes=(None, 0)))


AZIMUTHS = np.linspace(0, 2 * np.pi, 101)


@pytest.mark.parametrize(("degrees", "seconds"), [(0.0, 4164.819855), (8.6, 633.634753), (9, 0.0)])
def test_an_eclipse_shorter_than_the_grid_is_found(eclipses, degrees, seconds):
    found = eclipses(np.radians(degrees), AZIMUTHS)
    np.testing.assert_allclose(found[0], seconds, atol=1e-5)
    assert np.isfinite(found).all()


@pytest.mark.parametrize("degrees", [3.0, 8.6, 8.7])
def test_derivatives_follow_the_moving_edges(eclipses, degrees):
    elevation = np.radians(degrees)
    expected = jax.jit(with_two_derivatives(exact_eclipse_seconds))(elevation)
    for found, value in zip(eclipses(elevation, AZIMUTHS), expected, strict=True):
        np.testing.assert_allclose(found, value, rtol=1e-6)


def test_each_switch_has_its_own_slots():
    def switches(longitude, trig):
        return jnp.sin(2 * longitude - 0.2), 2 + trig[0], trig[1] - 0.5

    longitudes, found = jax.jit(lambda: zeros(switches, 0.0, (4, 2, 2)))()
    assert found.tolist() == [True] * 4 + [False] * 2 + [True] * 2
    expected = [*(0.1 + np.pi / 2 * np.arange(4)), np.pi / 3, 5 * np.pi / 3]
    np.testing.assert_allclose(np.asarray(longitudes)[np.asarray(found)], expected, atol=1e-13)
