import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo

MU = 398600.4418
ANGLE = st.floats(0, 2 * np.pi)


def test_equinoctial_elements_give_the_closed_form_state():
    r, v = jo.Orbit.from_equinoctial(jo.EARTH, 10000, 0.1, 0.2, 0.3, 0.4, 1).cartesian()
    np.testing.assert_allclose(r, (4610.45637269, 6741.558846, 475.426945927), rtol=1e-10)
    np.testing.assert_allclose(v, (-4.11586171053, 2.19795224873, 6.14861429022), rtol=1e-10)


def test_a_retrograde_equatorial_orbit():
    found = jo.Orbit.from_cartesian(jo.EARTH, (10000, 0, 0), (0, -8, 0)).classical()
    np.testing.assert_allclose(
        (found.a, found.e, found.i), (25356.1196777, 0.605617889207, np.pi), rtol=1e-11
    )


@given(
    st.sampled_from([0, 1, 1 - 1e-9, 1 + 1e-9]) | st.floats(0, 4),
    st.sampled_from([0, np.pi / 2, np.pi]) | st.floats(0, np.pi),
    ANGLE,
    ANGLE,
    st.floats(-1.7, 1.7),
)
def test_every_conic_has_the_textbook_position_and_survives_a_round_trip(e, i, raan, argp, nu):
    orbit = jo.Orbit.from_classical(jo.EARTH, None, e, i, raan, argp, nu, p=9000.0)
    (r, v), u = map(np.asarray, orbit.cartesian()), argp + nu
    x, y = np.cos(u), np.sin(u) * np.cos(i)
    direction = (
        x * np.cos(raan) - y * np.sin(raan),
        x * np.sin(raan) + y * np.cos(raan),
        np.sin(u) * np.sin(i),
    )
    np.testing.assert_allclose(r, 9000 / (1 + e * np.cos(nu)) * np.array(direction), atol=1e-9)
    assert v @ v / 2 - MU / np.linalg.norm(r) == pytest.approx(MU * (e * e - 1) / 18000, abs=1e-10)
    c = orbit.classical()
    again = [jo.Orbit.from_classical(jo.EARTH, None, c.e, c.i, c.raan, c.argp, c.nu, p=c.p)]
    again += [jo.Orbit.from_equinoctial(jo.EARTH, *orbit.equinoctial())] if i < 3 else []
    for other in again:
        np.testing.assert_allclose(other.position, r, atol=1e-8)
        np.testing.assert_allclose(other.velocity, v, atol=1e-11)


def test_gradients_are_finite_at_a_circular_equatorial_orbit():
    def elements(x):
        orbit = jo.Orbit.from_cartesian(jo.EARTH, x[:3], x[3:])
        return jnp.stack([*orbit.classical()[:6], orbit.classical().a, *orbit.equinoctial()])

    slopes = jax.jit(jax.jacrev(elements))(jnp.array([7000, 0, 0, 0, np.sqrt(MU / 7000), 0]))
    assert np.isfinite(slopes).all()
    assert slopes[6, 4] == pytest.approx(2 * np.sqrt(7000**3 / MU))


@pytest.mark.parametrize(
    ("elements", "words"),
    [
        ({"a": np.nan}, "a is nan"),
        ({"a": 7000, "e": -0.1}, "e is -0.1"),
        ({"a": 7000, "e": 1.5}, "negative for e > 1"),
        ({"a": -7000, "e": 1.5, "nu": 2.5}, "asymptotes"),
        ({"a": 7000, "i": 51.6}, "radians"),
        ({"a": "7000 km"}, "a is '7000 km'"),
        ({"a": 7000, "p": 7000}, "only one"),
        ({}, "give a or p"),
    ],
)
def test_bad_elements_are_named(elements, words):
    with pytest.raises(jo.InputError, match=words):
        jo.Orbit.from_classical(jo.EARTH, **elements)


def test_a_bad_row_of_a_batch_is_nan_and_spoils_no_other():
    orbits = jo.Orbit.from_classical(jo.EARTH, a=[7000, 7000, np.nan], e=[0, 1.5, 0])
    assert np.isnan(orbits.position).all(axis=1).tolist() == [False, True, True]
    np.testing.assert_allclose(orbits[0].position, (7000, 0, 0))


def test_equinoctial_elements_at_180_degrees_are_refused():
    r, v = (10000.0, 0, 0), np.array([[0, -8.0, 0], [0, 8.0, 0]])
    with pytest.raises(jo.InputError, match="180°"):
        jo.Orbit.from_cartesian(jo.EARTH, r, v[0]).equinoctial()
    with pytest.warns(jo.JaxoscWarning, match="For 1 of the orbits"):
        h = jo.Orbit.from_cartesian(jo.EARTH, r, v).equinoctial().h
    assert np.isnan(h[0]) and h[1] == 0


@pytest.mark.parametrize("single", [np.float32, lambda x: jax.numpy.asarray(x, "float32")])
def test_float32_input_is_warned_of(single):
    with pytest.warns(jo.JaxoscWarning, match="r is float32"):
        orbit = jo.Orbit.from_cartesian(jo.EARTH, single([7000.1, 0, 0]), (0, 7.5, 0))
    assert orbit.position.dtype == np.float64
    with pytest.warns(jo.JaxoscWarning, match="a is float32"):
        jo.Orbit.from_classical(jo.EARTH, a=[single(7000.1), single(7100.0)])
    with pytest.warns(jo.JaxoscWarning, match="float32"):
        jo.Body(single(398600.4418))
