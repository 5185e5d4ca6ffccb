"""`gauss_rates`, against the elements' change under a small impulse."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo

MU = 398600.4418
STW = np.array([2e-6, -3e-6, 5e-6])


def state(raan, i, argp, p, e, nu):
    u, r = argp + nu, p / (1 + e * np.cos(nu))
    node = np.array([np.cos(raan), np.sin(raan), 0.0])
    up = np.array([-np.sin(raan) * np.cos(i), np.cos(raan) * np.cos(i), np.sin(i)])
    s, t = node * np.cos(u) + up * np.sin(u), up * np.cos(u) - node * np.sin(u)
    v = np.sqrt(MU / p) * (e * np.sin(nu) * s + (1 + e * np.cos(nu)) * t)
    return r * s, v, np.array([s, t, np.cross(s, t)])


def elements(r, v, t):
    """The textbook's conversions, for an ellipse with all its angles in (0, π)."""
    h = np.cross(r, v)
    laplace, node = np.cross(v, h) / MU - r / np.linalg.norm(r), np.cross([0, 0, 1], h)

    def angle(a, b):
        return np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)

    raan, i, argp = angle(np.eye(3)[0], node), angle(np.eye(3)[2], h), angle(node, laplace)
    p, e, nu = h @ h / MU, np.linalg.norm(laplace), angle(laplace, r)
    anomaly = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(nu / 2), np.sqrt(1 + e) * np.cos(nu / 2))
    tau = t - (anomaly - e * np.sin(anomaly)) * np.sqrt((p / (1 - e * e)) ** 3 / MU)
    shape, tilt = e * np.exp(1j * (raan + argp)), np.tan(i / 2) * np.exp(1j * raan)
    equinoctial = [p, shape.real, shape.imag, tilt.real, tilt.imag, raan + argp + nu]
    return np.array([equinoctial, [raan, i, argp, p, e, tau], [raan, i, argp, p, e, argp + nu]])


angles = st.floats(0.3, 2.6)
rates = jax.jit(jo.gauss_rates, static_argnums=3)


@given(angles, angles, angles, st.floats(7000, 40000), st.floats(0.05, 0.8), angles)
def test_each_system_is_the_change_of_its_elements(raan, i, argp, p, e, nu):
    (r, v, axes), t, step = state(raan, i, argp, p, e, nu), 500.0, 10.0
    kick, kepler = step * STW @ axes, np.sqrt(MU * p) / (r @ r)
    y = elements(r, v, t)
    slope = (elements(r, v + kick, t) - elements(r, v - kick, t)) / (2 * step)
    slope[[0, 2], 5] += kepler
    close = {"rel": 1e-5, "abs": 1e-13}
    assert rates(MU, y[0], STW, "equinoctial") == pytest.approx(slope[0], **close)
    assert rates(MU, y[1], STW, "classical", t) == pytest.approx(slope[1], **close)
    for system, u_rate in (("latitude", slope[2, 5]), ("latitude-approximate", kepler)):
        wanted = np.append(slope[2, :5], 1.0) / u_rate
        assert rates(MU, y[2], STW, system) == pytest.approx(wanted, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("system", ["equinoctial", "classical", "latitude"])
def test_arguments_broadcast(system):
    y = [7000.0, 0.1, 0.2, 0.3, 0.4, 1.0] if system == "equinoctial" else [1, 1, 1, 7e3, 0.1, 2]
    mu, stw = MU * np.array([[1.0], [2.0]]), np.outer([1.0, 2.0, 3.0], STW)
    found = rates(mu, np.array(y), stw, system)
    assert found.shape == (2, 3, 6)
    np.testing.assert_allclose(found[1, 2], rates(2 * MU, np.array(y), 3 * STW, system), rtol=1e-12)


def test_it_takes_an_orbits_elements_and_has_derivatives_on_a_circle():
    circle = jo.Orbit.from_classical(jo.EARTH, a=7000.0).equinoctial()
    found = jax.jacrev(lambda stw: jo.gauss_rates(MU, circle, jo.STW(*stw)))(np.zeros(3))
    speed = np.sqrt(MU / 7000)
    wanted = [[0, 14000, 0], [0, 2, 0], [-1, 0, 0], [0, 0, 0.5], [0, 0, 0], [0, 0, 0]]
    assert found * speed == pytest.approx(np.array(wanted), abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MU, np.ones(7), STW), "elements has shape"),
        ((MU, np.ones((2, 6)), np.ones((3, 3))), "do not fit together"),
        ((MU, jo.Orbit.from_classical(jo.EARTH, 7e3).classical(), STW), "is a Classical"),
        ((-MU, np.ones(6), STW), "mu is"),
        ((MU, np.ones(6), STW, "clasical"), "Did you mean 'classical'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(jo.InputError, match=message):
        jo.gauss_rates(*arguments)
