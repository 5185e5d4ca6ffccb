"""The drawn line lies on the path, and its arcs end where the burns and shadows do."""

import numpy as np
import pytest

from jaxosc.orbit.orbit import Orbit
from jaxosc.report.scene import GAP, conic, scene_of
from jaxosc.report.track import BURN, SHADOW, Track, track_of
from jaxosc.sky.body import EARTH

MU, P = 398600.4418, 12000.0


def planar(e, nu):
    r = (P / (1 + e * np.cos(nu)))[:, None] * np.column_stack([np.cos(nu), np.sin(nu), 0 * nu])
    return r, np.sqrt(MU / P) * np.column_stack([-np.sin(nu), e + np.cos(nu), 0 * nu])


def off_conic(e, points):
    return np.abs(np.linalg.norm(points, axis=1) + e * points[:, 0] - P).max()


@pytest.mark.parametrize(("e", "last"), [(0.7, 40.0), (0.7, -40.0), (0.0, 1e4), (1.5, 2.2)])
def test_five_samples_draw_a_smooth_conic(e, last):
    nu = np.linspace(0, last, 5)
    scene = scene_of(Track(EARTH, 1e3 * nu, *planar(e, nu), nu))
    assert off_conic(e, scene.points) < 1e-6
    chords = np.diff(scene.points[:, 0] + 1j * scene.points[:, 1])
    joined = (scene.kinds[1:-1] != GAP) & (scene.kinds[2:] != GAP)
    assert np.degrees(np.abs(np.angle(chords[1:] / chords[:-1])[joined])).max() < 10
    np.testing.assert_allclose(scene.points[[0, -1]], planar(e, nu)[0][[0, -1]], atol=1e-5)


@pytest.mark.parametrize("e", [0.0, 0.95, 1.0, 3.0])
def test_a_conic_of_any_kind_stays_within_reach(e):
    (r,), (v,) = planar(e, np.array([1.0]))
    points = conic(MU, r, v, 1e5)
    assert off_conic(e, points) < 1e-6
    assert np.linalg.norm(points, axis=1).max() == pytest.approx(1e5 if e else P)


def test_a_fall_along_the_radius_is_drawn():
    r, v = np.outer([9e3, 8e3, 7e3], [1, 0, 0]), np.outer([0, -3, -5.0], [1, 0, 0])
    scene = scene_of(Track(EARTH, np.array([0, 600, 900.0]), r, v, np.zeros(3)))
    np.testing.assert_array_equal(scene.points, r)


def test_arcs_end_where_the_burns_do(transfers):
    scene = scene_of(track_of(transfers[0]))
    days = scene.times[1:][np.diff(scene.kinds[1:], append=-1) != 0] / 86400
    np.testing.assert_allclose(days, [100, 250, 400])
    first = scene.arrows[min(scene.arrows)] - scene.points[min(scene.arrows)]
    heading = transfers[0].departure.velocity
    assert first @ heading > 0.99 * np.linalg.norm(first) * np.linalg.norm(heading)


def test_many_revolutions_are_thinned_but_keep_their_ends_and_shares(spiral):
    scene = scene_of(track_of(spiral))
    assert len(scene.points) < 12_000
    np.testing.assert_allclose(
        scene.points[[0, -1]], spiral.trajectory.position[[0, -1]], atol=1e-5
    )
    unit = scene.points / np.linalg.norm(scene.points, axis=1, keepdims=True)
    angles = np.bincount(scene.kinds[1:], np.linalg.norm(np.diff(unit, axis=0), axis=1))
    shares = angles[[BURN, SHADOW]] / angles[:GAP].sum()
    np.testing.assert_allclose(shares, [41 / 64, 10 / 64], rtol=0.01)


@pytest.mark.parametrize("i", [0.9, 3.1])
def test_angles_are_unwrapped_however_sparse_the_samples(i):
    raan, argp, nu = np.outer([-9, 14, 700], np.linspace(0, 1, 30)) + np.array([[1], [6], [2]])
    r, v = Orbit.from_classical(EARTH, 9000.0, 0.1, i, raan, argp, nu).cartesian()
    longitude = argp + nu + (raan if i < 3 else -raan)
    found = Track(EARTH, nu, np.asarray(r), np.asarray(v), longitude).elements
    for name, wanted in {"raan": raan, "argp": argp, "nu": nu, "u": argp + nu - 2 * np.pi}.items():
        np.testing.assert_allclose(found[name], wanted, atol=1e-9)
