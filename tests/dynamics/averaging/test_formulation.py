"""Averaged flights and lifetimes against Newton's equations and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxosc as jo

MU, RADIUS, DAY = 398600.4418, 6378.137, 86400.0


def averaged(orbit, duration, body=jo.EARTH):
    orbit = jo.Orbit.from_cartesian(body, *orbit.cartesian())
    return jo.propagate(orbit, duration, forces=[jo.J2()], formulation="averaged")


@pytest.mark.parametrize(
    ("a", "e", "i", "days"),
    [(7000.0, 0.01, 0.9, 2), (7200.0, 0.0, 3.1, -1), (24500.0, 0.72, 0.1, 5)],
)
def test_it_ends_where_newtons_equations_do(newton, a, e, i, days):
    # What a theory of second order leaves: about (3 J2)³ of the way flown, where J2² would be 1 km.
    km = 5 * (3 * 1.08e-3 * (RADIUS / (a * (1 - e))) ** 2) ** 3 * np.sqrt(MU / a) * abs(days) * DAY
    orbit = jo.Orbit.from_classical(jo.EARTH, a=a, e=e, i=i, raan=1.0, argp=2.0, nu=0.5)
    exact = newton(*orbit.cartesian(), days * DAY)
    assert np.linalg.norm(averaged(orbit, days * DAY).final.position - exact[:3]) < km


def test_a_sun_synchronous_node_keeps_up_with_the_sun_for_decades_in_few_steps():
    a, year = 7078.0, 365.2422 * DAY
    i = np.arccos(
        -2 * np.pi / year / (1.5 * 1.08262668e-3 * (RADIUS / a) ** 2 * (MU / a**3) ** 0.5)
    )
    flight = averaged(jo.Orbit.from_mean(jo.EARTH, [jo.J2()], a=a, e=0.001, i=i), 20.25 * year)
    # The formula is of first order in J2, which is good to about a thousandth.
    assert flight.final.classical().raan == pytest.approx(np.pi / 2, abs=2e-3 * 40 * np.pi)
    assert flight.steps < 500


def test_the_sun_and_the_moon_tilt_a_geostationary_orbit():
    orbit = jo.Orbit.from_classical(jo.EARTH, a=42164.0, epoch="2030-01-01")
    forces = [jo.ThirdBody("sun"), jo.ThirdBody("moon")]
    flight = jo.propagate(orbit, 365.25 * DAY, forces=forces, formulation="averaged")
    assert 0.75 < np.degrees(flight.final.classical().i) < 0.95  # as the Moon's node goes round


def test_it_warns_where_averaging_does_not_hold():
    flat = jo.Body(MU, RADIUS, 0.03, jo.EARTH.rotation, "earth")
    with pytest.warns(jo.JaxoscWarning, match="Averaging does not hold"):
        averaged(jo.Orbit.from_classical(jo.EARTH, a=8000.0, i=0.3), 3600.0, flat)


class TestLifetime:
    HEIGHTS, BALLISTIC, DENSITY, SCALE = np.array([400.0, 300.0, 1500.0]), 0.022, 3e-12, 60.0

    @pytest.fixture(scope="class")
    @classmethod
    def life(cls):
        air = jo.ExponentialAtmosphere(cls.DENSITY, 400.0, cls.SCALE)
        drag = jo.Drag(1.0, cd=2.2, atmosphere=air, rotating=False)
        orbit = jo.Orbit.from_classical(jo.EARTH, a=RADIUS + cls.HEIGHTS, epoch="2030-03-01")
        return jo.lifetime(orbit, [drag], mass=100.0)

    def test_a_circle_decays_as_its_quadrature_says(self, life):
        def seconds_per_km(height):
            density = self.DENSITY * np.exp((400 - height) / self.SCALE)
            return 1 / (1e3 * density * self.BALLISTIC * np.sqrt(MU * (RADIUS + height)))

        assert DAY / seconds_per_km(400.0) == pytest.approx(0.296, abs=5e-4)
        exact = [quad(seconds_per_km, 120, height)[0] for height in self.HEIGHTS[:2]]
        np.testing.assert_allclose(life.time[:2], exact, rtol=1e-3)

    def test_twice_the_drag_halves_it(self, life):
        np.testing.assert_allclose(life.sensitivity[:2], -life.time[:2] / self.BALLISTIC, rtol=2e-3)

    def test_a_high_orbit_is_beyond_the_horizon(self, life):
        assert life.reentered.tolist() == [True, True, False]
        assert life.time[2] == np.inf
        assert [text[:7] for text in life.date] == ["2030-09", "2030-04", "beyond "]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"height": 6498.0}, "not a radius"), ({"horizon": -1}, "horizon"), ({}, "one Drag")],
)
def test_a_bad_lifetime_is_refused(options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.lifetime(jo.Orbit.from_classical(jo.EARTH, a=6800.0), [jo.J2()], mass=1.0, **options)


def test_a_users_force_that_varies_within_a_revolution_is_warned_of():
    class Shaking(jo.Force):
        def __call__(self, t, state):
            return jo.STW(0.0, 1e-7 * jnp.sin(t / 100), 0.0)

    orbit = jo.Orbit.from_classical(jo.EARTH, a=8000.0, i=0.3)
    with pytest.warns(jo.JaxoscWarning, match="Averaging does not hold"):
        jo.propagate(orbit, 3600.0, forces=[Shaking()], formulation="averaged")
