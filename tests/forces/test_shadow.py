import jax
import numpy as np
import pytest

import jaxosc as jo

AU, RADIUS, SUN_RADIUS = 149597870.7, float(jo.EARTH.radius), 695700.0


def period(a):
    return 2 * np.pi * np.sqrt(a**3 / float(jo.EARTH.mu))


def state_at(distance, angle):
    """`angle` from the middle of the shadow of a Sun along +x."""
    r = distance * np.stack([-np.cos(angle), np.sin(angle), 0 * angle], axis=-1)
    return jo.State.from_cartesian(jo.EARTH, r, 0 * r + [0, 0, 1.0], mass=100.0)


def test_the_engine_is_off_for_one_eclipse_an_orbit_even_a_short_one():
    tilt = np.radians([8.6, 0.0, 8.8])
    eclipse = jo.Eclipse("cylindrical", sun=np.stack([np.cos(tilt), 0 * tilt, np.sin(tilt)], -1))
    orbit, push = jo.Orbit.from_classical(jo.EARTH, 42164.0), 1e-18
    thrust = jo.ConstantAcceleration([0, push, 0])
    flight = jo.propagate(orbit, 2 * period(42164), forces=[eclipse], thrust=thrust)
    dark = period(42164) - flight.delta_v / push / 2
    np.testing.assert_allclose(dark, [633.634753, 4164.819855, 0], atol=1e-5)


def test_a_restart_at_the_shadows_entry_finds_its_exit():
    orbit = jo.Orbit.from_classical(jo.EARTH, 7000.0)
    events = [jo.Eclipse("cylindrical", sun=(1, 0, 0)).light]
    entry = jo.propagate(orbit, 1e4, events=events)
    assert entry.time == pytest.approx((period(7000) - 2126.323434) / 2, abs=1e-5)
    assert jo.propagate(entry.final, 1e4, events=events).time == pytest.approx(
        2126.323434, abs=1e-5
    )


@pytest.mark.parametrize(("shadow", "sign"), [("conical", 1), ("umbra", -1)])
@pytest.mark.parametrize("distance", [6700.0, 42164.0, 4e5])
def test_the_cones_touch_both_spheres(shadow, sign, distance):
    edge = np.arcsin(RADIUS / distance) + np.arcsin((sign * SUN_RADIUS + RADIUS) / AU)
    light = jo.Eclipse(shadow, sun=(1, 0, 0)).light
    inside, outside = light(0.0, state_at(distance, edge + np.array([-1e-9, 1e-9])))
    assert inside < 0 < outside


def test_there_is_no_umbra_beyond_its_tip():
    assert jo.Eclipse("umbra", sun=(1, 0, 0)).light(0.0, state_at(1.5e6, np.zeros(1))) > 0


def seen_part(r):
    """Of the Sun's disc, by the hidden arc of each of its rings, on the sphere."""
    toward = np.array([AU, 0, 0]) - r
    sun, body = np.arcsin([SUN_RADIUS / np.linalg.norm(toward), RADIUS / np.linalg.norm(r)])
    apart = np.arctan2(np.linalg.norm(np.cross(toward, r)), -toward @ r)
    ring = sun * (np.arange(20000) + 0.5) / 20000
    cosine = (np.cos(body) - np.cos(ring) * np.cos(apart)) / (np.sin(ring) * np.sin(apart))
    return 1 - np.average(np.arccos(np.clip(cosine, -1, 1)) / np.pi, weights=np.sin(ring))


@pytest.mark.parametrize("distance", [6500.0, 42164.0, 1.2e6, 1.5e6, 5e6])
def test_the_lit_fraction_against_a_sum_over_the_suns_disc(distance):
    angles = np.abs(np.arcsin(RADIUS / distance) + np.linspace(-0.006, 0.006, 41)) + 1e-7
    state = state_at(distance, angles)
    found = jo.RadiationPressure(1.0, sun=(1, 0, 0)).lit_fraction(0.0, state)
    np.testing.assert_allclose(found, [seen_part(r) for r in state.position], atol=2e-5)


def test_the_lit_fraction_has_true_and_finite_derivatives():
    def lit(y):
        state = jo.State.from_cartesian(jo.EARTH, jax.numpy.array([-4e4, y, 0.0]), [0, 0, 1.0])
        return jo.RadiationPressure(1.0, sun=(1, 0, 0)).lit_fraction(0.0, state)

    y = np.linspace(6100, 6700, 3001)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lit)))(y)
    assert (values[0], values[-1]) == (0, 1)
    np.testing.assert_allclose(np.cumsum(slopes[1:] + slopes[:-1]) * 0.1, values[1:], atol=1e-4)


def test_about_the_sun_the_pressure_falls_with_the_square_of_the_distance(pull):
    orbit = jo.Orbit.from_classical(jo.SUN, 2 * AU)
    found = pull(jo.RadiationPressure(10.0, cr=2.0), orbit)
    np.testing.assert_allclose(found, [4.56e-9 * 2 * 10 / 100 / 4, 0, 0], rtol=1e-12)
