import erfa
import jax
import numpy as np
import pymsis
import pytest
from scipy.interpolate import PchipInterpolator

import jaxosc as jo
from jaxosc.forces.atmosphere import geodetic_height
from jaxosc.forces.nrlmsis import coefficients
from jaxosc.sky import frames

RADIUS = float(jo.EARTH.radius)


def densities(drag, orbit):
    def density(drag, orbit):
        state = jo.State.from_cartesian(orbit.body, *orbit.cartesian(), epoch=orbit.epoch)
        return drag.density(0.0, state)

    return np.asarray(jax.jit(density)(drag.prepare(orbit, 0.0), orbit))


def places(count, heights):
    """Random noons, longitudes, latitudes and heights."""
    rng = np.random.default_rng(0)
    dates = np.datetime64("2029-01-01T12:00") + rng.integers(0, 1400, count).astype("m8[D]")
    latitudes = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return dates, rng.uniform(0, 360, count), latitudes, np.resize(heights, count)


def by_pymsis(where, f107, f107_mean, ap):
    ones = np.ones(len(where[0]))
    indices = f107 * ones, f107_mean * ones, np.outer(ap * ones, np.ones(7))
    return pymsis.calculate(*where, *indices, version=0)[:, 0].astype(float)


def test_still_air_at_400_km_takes_296_m_a_day():
    orbit = jo.Orbit.from_classical(jo.EARTH, RADIUS + 400)
    drag = jo.Drag(1.0, 2.2, atmosphere=jo.ExponentialAtmosphere(3e-12), rotating=False)
    flight = jo.propagate(orbit, 86400.0, forces=[drag], mass=100.0)
    assert RADIUS + 400 - flight.final.classical().a == pytest.approx(0.2964, abs=1e-4)


def test_the_default_density_at_400_km():
    assert 1e-12 < densities(jo.Drag(1.0), jo.Orbit.from_classical(jo.EARTH, RADIUS + 400)) < 1e-11


def test_the_air_turns_with_the_earth(pull):
    r, v = np.array([4e3, -3.5e3, 4.2e3]), np.array([5.0, 5.6, -0.2])
    drag = jo.Drag(3.0, 2.0, mass=50.0, atmosphere=lambda t, state: 1e-11)
    wind = 1e3 * (v - np.cross([0, 0, jo.EARTH.rotation], r))
    expected = -0.5 * 1e-11 * 2 * 3 / 50 * np.linalg.norm(wind) * wind / 1e3
    np.testing.assert_allclose(pull(drag, jo.Orbit.from_cartesian(jo.EARTH, r, v)), expected)


def test_heights_are_geodetic():
    latitude, height = np.meshgrid(np.linspace(0, np.pi / 2, 50), [0.0, 400.0, 5000.0])
    r = erfa.gd2gc(1, 0.0, latitude, 1e3 * height) / 1e3
    distance = np.linalg.norm(r, axis=-1)
    assert np.abs(geodetic_height(RADIUS, distance, r[..., 2] / distance) - height).max() < 2e-4


@pytest.mark.parametrize(
    ("level", "indices"), [("low", (65, 65, 0)), ("mean", (140, 140, 15)), ("high", (250, 250, 45))]
)
def test_the_table_is_the_mean_of_nrlmsis(level, indices):
    heights = np.array([125.0, 180, 350, 550, 800, 1200, 2000])
    expected = [by_pymsis(places(3000, h), *indices).mean() for h in heights]
    found = densities(
        jo.Drag(1.0, activity=level), jo.Orbit.from_classical(jo.EARTH, RADIUS + heights)
    )
    np.testing.assert_allclose(found, expected, rtol=0.04)


def test_the_table_falls_with_height_at_any_activity():
    mean, ratio, ap = np.meshgrid([60.0, 150, 300], [0.5, 1, 2], [0.0, 50, 400])
    f107 = np.clip(mean * ratio, 60, 400)
    activity = jo.SolarActivity(*(x.reshape(-1, 1) for x in (f107, ap, mean)))
    orbit = jo.Orbit.from_classical(jo.EARTH, RADIUS + np.geomspace(1, 1e7, 300))
    found = densities(jo.Drag(1.0, activity=activity), orbit)
    assert np.all(np.diff(found[:, :150]) < 0) and np.all(found[:, 160:] < 1e-15)


def test_nrlmsis_against_pymsis():
    where = dates, east, north, height = places(1200, [125.0, 160, 200, 280, 400, 600, 1000, 3000])
    north[:2] = 90, -90
    rng = np.random.default_rng(1)
    mean, ratio, ap = rng.uniform([70, 0.9, 0], [250, 1.3, 100], (1200, 3)).T
    epochs, r = jo.Epoch.parse(dates), erfa.gd2gc(1, *np.radians([east, north]), 1e3 * height) / 1e3
    orbit = jo.Orbit.from_cartesian(
        jo.EARTH, *frames.convert(r, r[::-1], epochs, "ITRF", "GCRF"), epoch=epochs
    )
    drag = jo.Drag(1.0, atmosphere="nrlmsis", activity=jo.SolarActivity(mean * ratio, ap, mean))
    error = np.abs(densities(drag, orbit) / by_pymsis(where, mean * ratio, mean, ap) - 1)
    assert error.max() < 0.01 and error[height >= 200].max() < 1e-3
    assert error[height >= 400].max() < 1e-4


def test_other_coefficients_are_refused():
    with pytest.raises(jo.InputError, match="does not hold"):
        coefficients._block(np.float32([1, 2, 3, 4]).tobytes(), (1, 2, 3), 4, 0)


def test_a_table_of_activity_is_followed_without_overshoot_and_held_past_its_ends():
    start, days = jo.Epoch.parse("2030-01-01"), np.arange(200.0)
    f107, ap = 150 + 30 * np.sin(2 * np.pi * days / 27), np.where(days == 100, 200.0, 0.0)
    activity = jo.SolarActivity(f107, ap, dates=start + 86400 * days)
    assert activity.f107_mean[100] == pytest.approx(150)
    times = np.concatenate([[-9.0, 300.0], np.linspace(1, 198, 999)])
    state = jo.State.from_cartesian(jo.EARTH, [7e3, 0, 0], [0, 7.0, 0], epoch=start)
    found = jax.jit(lambda t: activity.at(t, state))(86400 * times)
    for column, values in ((f107, found[0]), (ap, found[2])):
        expected = PchipInterpolator(days, column)(np.clip(times, 0, 199))
        np.testing.assert_allclose(values, expected, atol=1e-8)
    orbit = jo.Orbit.from_classical(jo.EARTH, RADIUS + 400, epoch=start + 86400.0 * 100)
    steady = jo.SolarActivity(f107[99], 200.0, 150.0)
    dated, held = (densities(jo.Drag(1.0, activity=x), orbit) for x in (activity, steady))
    np.testing.assert_allclose(dated, held, rtol=1e-10)
    with pytest.warns(jo.JaxoscWarning, match="beyond the table"):
        jo.Drag(1.0, activity=activity).prepare(orbit, 1e7)
