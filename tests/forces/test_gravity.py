import jax
import numpy as np
import pytest
from scipy.special import sph_harm_y_all

import jaxosc as jo
from jaxosc.sky import frames

MU, RADIUS = float(jo.EARTH.mu), float(jo.EARTH.radius)
V = [1.0, 7.0, 2.0]


def random_field(degree, order):
    c, s = np.tril(np.random.default_rng(degree).normal(size=(2, degree + 1, order + 1))) * 1e-6
    return jo.GravityField(MU, RADIUS, c, s)


def by_scipy(field, r, step=0.05):
    """The gradient of the potential, by differences of SciPy's spherical harmonics."""
    n, m = np.indices(field.c.shape)

    def potential(x, y, z):
        radius, angles = (
            np.sqrt(x * x + y * y + z * z),
            (np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)),
        )
        waves = sph_harm_y_all(field.degree, field.order, *angles)[n, m]
        waves = waves * (-1.0) ** m * np.sqrt(4 * np.pi * np.where(m == 0, 1, 2))
        terms = (field.c * waves.real + field.s * waves.imag) * (RADIUS / radius) ** n
        return MU / radius * terms[1:].sum()

    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    rows = [sum(w * potential(*(r + k * step * e)) for k, w in weights.items()) for e in np.eye(3)]
    return np.array(rows) / (12 * step)


@pytest.mark.parametrize(("degree", "order"), [(2, 0), (9, 4), (20, 20), (120, 120)])
def test_the_field_is_the_gradient_of_the_potential_everywhere(pull, degree, order):
    field = random_field(degree, order)
    for r in np.array([[4e3, -3e3, 4.4e3], [6.6e3, 0, 0], [0, 0, 6.6e3], [1e-9, 0, -6.6e3]]):
        found, expected = pull(field, jo.Orbit.from_cartesian(jo.EARTH, r, V)), by_scipy(field, r)
        assert np.linalg.norm(found - expected) < 1e-8 * np.linalg.norm(expected)


def test_an_undated_field_turns_with_the_body(pull):
    field, quarter = random_field(9, 4), np.pi / 2 / jo.EARTH.rotation
    x, y, z = pull(field, jo.Orbit.from_cartesian(jo.EARTH, [7e3, 0, 1e3], V))
    later = pull(field, jo.Orbit.from_cartesian(jo.EARTH, [0, 7e3, 1e3], V), quarter)
    np.testing.assert_allclose(later, [-y, x, z], rtol=1e-12)


def test_second_derivatives_are_those_of_a_harmonic_potential(pull):
    def at(r):
        return pull(random_field(3, 3), jo.Orbit.from_cartesian(jo.EARTH, r, V))

    third = jax.jit(jax.jacfwd(jax.jacrev(at)))(np.array([4e3, -3e3, 4.4e3]))
    size = np.abs(third).max()
    assert size > 0 and np.abs(np.trace(third)).max() < 1e-10 * size
    assert np.abs(third - third.transpose(1, 2, 0)).max() < 1e-10 * size


def test_zonal_terms_are_a_field_of_order_zero(pull):
    field = random_field(12, 0)
    field.c[1] = 0
    zonal = jo.Zonal(coefficients=-field.c[2:, 0] * np.sqrt(2 * np.arange(2, 13) + 1))
    r = np.array([4e3, -3e3, 4.4e3])
    found = pull(zonal, jo.Orbit.from_cartesian(jo.EARTH, r, V))
    np.testing.assert_allclose(found, by_scipy(field, r), rtol=1e-8)


@pytest.mark.parametrize("frame", ["GCRF", "ECLIPJ2000"])
def test_j2_is_about_the_pole_of_date_in_any_frame(pull, frame):
    r, v = frames.convert([0, 7e3, 0], V, "2030-03-01", "TOD", frame)
    found = pull(jo.J2(), jo.Orbit.from_cartesian(jo.EARTH, r, v, epoch="2030-03-01", frame=frame))
    on_the_equator = -1.5 * MU * jo.EARTH.j2 * RADIUS**2 / 7e3**5 * r
    assert np.linalg.norm(found - on_the_equator) < 1e-7 * np.linalg.norm(found)


def test_an_undated_orbit_in_the_ecliptic_has_the_pole_of_j2000(pull):
    pole = 7e3 * np.array([0, 0.397777156, 0.917482062])
    found = pull(jo.J2(), jo.Orbit.from_cartesian(jo.EARTH, pole, V, frame="ecliptic"))
    np.testing.assert_allclose(found, 3 * MU * jo.EARTH.j2 * RADIUS**2 / 7e3**5 * pole, atol=1e-13)


def test_the_j2_of_mars_is_that_of_its_field(formats):
    field = jo.read_gravity(formats / "gravity" / "mars_jgm85f01_12.gfc")
    mars = jo.Body.named("mars")
    expected = -field.c[2, 0] * 5**0.5 * (field.radius / mars.radius) ** 2
    assert mars.j2 == pytest.approx(expected, rel=1e-4)


def test_ajisai_stays_within_20_m_of_its_laser_ranged_orbit_for_a_day(formats):
    truth = jo.read_orbits(formats / "sp3/ajisai_4_days.sp3", eop="iers").only().ephemeris.orbit
    field = jo.read_gravity(formats / "gravity/egm2008_20.gfc", eop="iers")
    forces = [field, jo.ThirdBody("sun"), jo.ThirdBody("moon")]
    final = jo.propagate(truth[0], truth.epoch[360] - truth.epoch[0], forces=forces).final
    assert np.linalg.norm(final.position - truth.position[360]) < 0.02
