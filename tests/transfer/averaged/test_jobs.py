"""The built-in jobs, against their closed-form scales and against geometry worked out here."""

import numpy as np
import pytest

import jaxosc as jo

MU, RADIUS, DAY = 398600.4418, 6378.137, 86400.0


def test_orbit_raising_reaches_its_slot_with_the_engine_off_in_shadow():
    result = jo.solve(jo.load_scenario("orbit-raising"), curve=False)
    assert (result.converged, result.status) == (True, "optimal")
    # Without shadows, this engine takes 137.4 d × 0.35 / 0.58, and a little less for its Isp.
    assert 82 < result.duration / DAY < 85
    assert result.propellant == pytest.approx(
        result.summary["engine"]["hours"] * 3600 * 0.58 / (1800 * 9.80665), rel=1e-3
    )
    path = result.trajectory
    sun = np.asarray(jo.body_state("sun", result.departure.epoch + path.times, "earth")[0])
    toward = np.vecdot(path.position, sun) / np.linalg.norm(sun, axis=1)
    dark = (toward < 0) & (np.vecdot(path.position, path.position) - toward**2 < RADIUS**2)
    assert dark.sum() > 100
    assert not path.thrust[dark].any()
    assert len(result.burns) == len(result.eclipses) + (result.eclipses[0, 0] > 0)
    assert path.elements["pericentre"].min() > RADIUS + 300
    x, y, _ = result.final.to_frame("ITRF").position
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(13, abs=0.05)


@pytest.mark.slow
def test_a_constellations_second_plane_is_reached_by_waiting():
    result = jo.solve(jo.load_scenario("constellation-2"), curve=False)
    assert result.converged
    assert 0.112 < result.delta_v < 0.150
    assert np.linalg.norm(result.trajectory.position, axis=1).min() > RADIUS + 340

    def regression(height):
        a = RADIUS + height
        return np.degrees(1.5 * 1.08263e-3 * (RADIUS / a) ** 2 * np.sqrt(MU / a**3)) * 0.6018

    figures = result.summary["figures"]
    gained = (regression(figures["drift_height_km"]) - regression(550)) * figures["drift_time_s"]
    assert 0.8 * 22 < gained < 22  # the rest is gained on the way up
