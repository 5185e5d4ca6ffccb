"""Mean elements against Kozai's short-period terms and against averages of Newton's equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxosc as jo

MU, RADIUS, J2 = 398600.4418, 6378.137, 1.08262668e-3
FORCES = [jo.J2()]


def size(r, v):
    return 1 / (2 / np.linalg.norm(r, axis=-1) - np.vecdot(v, v) / MU)


@pytest.mark.parametrize(("a", "e", "i"), [(6778, 0, 0.93), (7000, 0.01, 2.6), (24500, 0.72, 0.5)])
def test_the_mean_size_is_kozais(a, e, i):
    argp, nu = 0.4, 0.2
    orbit = jo.Orbit.from_classical(jo.EARTH, a=a, e=e, i=i, raan=1.0, argp=argp, nu=nu)
    cube, tilt = ((1 + e * np.cos(nu)) / (1 - e * e)) ** 3, 1.5 * np.sin(i) ** 2
    term = (1 - tilt) * (cube - (1 - e * e) ** -1.5) + tilt * cube * np.cos(2 * (argp + nu))
    # His terms are of first order, and those of the second are some tens of metres.
    assert a - orbit.mean(FORCES).a == pytest.approx(J2 * RADIUS**2 / a * term, rel=0.01, abs=0.03)


def test_mean_elements_hold_still_where_osculating_ones_swing(newton):
    orbit = jo.Orbit.from_classical(jo.EARTH, a=6900.0, e=0.02, i=0.93, argp=1.0)
    flown = newton(*orbit.cartesian(), 6000.0, times=np.linspace(500, 6000, 12))
    means = [jo.Orbit.from_cartesian(jo.EARTH, y[:3], y[3:6]).mean(FORCES) for y in flown]
    assert np.ptp(size(flown[:, :3], flown[:, 3:6])) > 11
    # A first-order theory leaves some tens of metres.
    assert np.ptp([mean.a for mean in means]) < 1e-3
    assert np.ptp([mean.i for mean in means]) < 1e-7


@settings(max_examples=15)
@given(st.floats(6700, 30000), st.floats(0, 0.8), st.floats(0, np.pi), st.floats(0, 7))
def test_the_way_back_returns_to_the_orbit(pericentre, e, i, angle):
    orbit = jo.Orbit.from_classical(jo.EARTH, pericentre / (1 - e), e, i, angle, 2 * angle, -angle)
    mean = orbit.mean(FORCES)
    elements = {name: getattr(mean, name) for name in ("a", "e", "i", "raan", "argp", "nu")}
    back = jo.Orbit.from_mean(jo.EARTH, FORCES, **elements)
    np.testing.assert_allclose(back.position, orbit.position, atol=1e-4)


def test_a_wide_batch_has_the_elements_of_its_rows():
    nu = np.linspace(0, 6, 70)
    orbits = jo.Orbit.from_classical(jo.EARTH, a=24500.0, e=0.72, i=0.5, nu=nu)
    whole, single = orbits.mean(FORCES), orbits[69].mean(FORCES)
    np.testing.assert_allclose([whole.a[69], whole.nu[69]], [single.a, single.nu], rtol=1e-10)


def test_an_open_orbit_has_no_mean_elements():
    with pytest.raises(jo.InputError, match="only an ellipse has mean elements"):
        jo.Orbit.from_classical(jo.EARTH, p=20000.0, e=1.5).mean(FORCES)
