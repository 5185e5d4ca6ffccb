"""Means, angles, thrust maps and heights over many revolutions; motion relative to a target."""

import dataclasses

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.orbit.host import cartesian
from jaxosc.report.averages import draw_angles
from jaxosc.report.figure import panels
from jaxosc.report.relative import approaches, plot_approaches
from jaxosc.report.scene import scene_of
from jaxosc.report.track import Track, track_of

pytestmark = pytest.mark.filterwarnings("error")
MU, RADIUS, PERIOD, SAMPLES = 398600.4418, 6378.137, 5600.0, 4001


def low_orbit(turns, i=0.9, e=0.0):
    """A climb from 400 km by 0.1 km a revolution, with swings of J2's size about its means."""
    turn = np.linspace(0, turns, SAMPLES)
    longitude, raan = 2 * np.pi * turn, 1 - 0.005 * turn
    a = RADIUS + 400 + 0.1 * abs(turn) + 6 * np.cos(2 * longitude)
    apse, tilt = e * np.exp(1j * (raan + 2)) + 6e-4 * np.exp(1j * longitude), np.tan(i / 2)
    slow = a * (1 - abs(apse) ** 2), apse.real, apse.imag, tilt * np.cos(raan), tilt * np.sin(raan)
    r, v = cartesian(MU, np.column_stack([*slow, longitude]))
    return Track(jo.EARTH, PERIOD * turn, r, v, longitude, np.full(SAMPLES, 100.0))


def by_title(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


@pytest.mark.parametrize(("turns", "i"), [(100, 0.9), (-100, 1.7), (100, 0.01)])
def test_the_line_is_the_mean_and_the_band_holds_the_swing(turns, i):
    track = low_orbit(turns, i, e=0.002)
    figure = jo.plot_elements(track, ["height", "e", "i", "raan", "argp"], over="revolutions")
    (x, height), (_, e), (_, tilt), (_, raan), (_, argp) = (
        axes.lines[0].get_data() for axes in figure.axes
    )
    np.testing.assert_allclose(height, 400 + 0.1 * abs(x), atol=0.01)
    np.testing.assert_allclose(e, 0.002, rtol=1e-3)
    angles = np.radians([tilt, raan, argp])
    np.testing.assert_allclose(angles, np.broadcast_arrays(i, 1 - 0.005 * x, 2), atol=1e-3)
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((394, 416), abs=0.1)


def test_a_mean_circle_has_no_pericentre_and_the_osculating_one_is_still_there():
    e, argp = jo.plot_elements(low_orbit(100), ["e", "argp"]).axes
    assert e.lines[0].get_ydata().max() < 1e-6
    assert [text.get_text() for text in argp.texts] == ["undefined on a circular orbit"]
    e, argp = jo.plot_elements(low_orbit(100), ["e", "argp"], mean=False).axes
    np.testing.assert_allclose(e.lines[0].get_ydata(), 6e-4)
    assert argp.get_title("left").endswith("revolutions")


def test_the_last_revolutions_of_an_escape_are_drawn_as_they_are():
    longitude = np.linspace(0, 80 * np.pi + 1.0, SAMPLES)
    e = 1.2 * np.exp((longitude - longitude[-1]) / 2)
    r, v = cartesian(MU, np.column_stack([7000 + 0 * e, e, *[0 * e] * 3, longitude]))
    times = np.cumsum(np.append(0, np.where(e[1:] > 0.01, 1e4, 10.0)))
    x, y = (
        jo.plot_elements(Track(jo.EARTH, times, r, v, longitude), "e").axes[0].lines[0].get_data()
    )
    assert np.isfinite(y).all() and len(y) < 300
    assert (x[-1], y[-1]) == pytest.approx((times[-1] / 86400, 1.2))


def test_sparse_samples_still_give_the_trend():
    (axes,) = jo.plot_elements(low_orbit(5411.3), "height", over="revolutions").axes
    x, height = axes.lines[0].get_data()
    np.testing.assert_allclose(height, 400 + 0.1 * x, atol=0.5)


@pytest.mark.parametrize(
    ("turns", "unit", "top", "pieces"),
    [(1.5, "degrees", 540, 1), (7.5, "degrees", 360, 8), (42, "revolutions", 42, 1)],
)
def test_no_angle_winds_up(turns, unit, top, pieces):
    _, (axes,) = panels()
    x = np.linspace(0, 1, 5000)
    assert draw_angles(axes, [(x, 2 * np.pi * turns * x)]) == unit
    y = axes.lines[0].get_ydata()
    assert np.nanmax(y) == pytest.approx(top, rel=0.01) and np.isnan(y).sum() == pieces - 1


def test_one_short_burn_in_2000_revolutions_is_on_the_map(spiral):
    track = track_of(spiral)
    thrust = np.zeros_like(track.thrust)
    burn = slice(1002 * 64 + 16, 1002 * 64 + 18)
    thrust[burn] = [0, 0.3, 0.3]
    found = by_title(jo.plot_thrust(dataclasses.replace(track, thrust=thrust)))
    yaw = found["yaw toward W, degrees"].images[0].get_array()
    rows, columns = np.nonzero(~yaw.mask)
    np.testing.assert_allclose(yaw.compressed(), 45)
    assert (rows.mean() + 0.5) / len(yaw) == pytest.approx(16.5 / 64, abs=0.01)
    assert columns.mean() / yaw.shape[1] == pytest.approx(0.5, abs=0.01)
    spent = 0.3 * 2 * np.diff(track.times[burn])[0] / track.mass[burn.start]
    ends = [line.get_ydata()[-1] for line in found["Δv, m/s, spent so far"].lines]
    np.testing.assert_allclose(ends, spent * np.array([2**0.5, 0, 1, 1]), rtol=0.01)


def test_sparse_thrust_is_drawn_as_its_mean():
    thrust = np.outer(np.arange(SAMPLES) % 2, [0, 0.2, 0])
    found = by_title(jo.plot_thrust(dataclasses.replace(low_orbit(-5411.3), thrust=thrust)))
    np.testing.assert_allclose(found["mean thrust, N"].patches[0].get_data().values, 0.1, 0.01)


def test_only_a_low_orbits_heights_are_exaggerated(spiral):
    true = scene_of(low_orbit(100))
    drawn = true.heightened()
    heights = [np.linalg.norm(x.points, axis=1) - RADIUS for x in (true, drawn)]
    np.testing.assert_allclose(heights[1], 15 * heights[0])
    assert "Heights are drawn 15 times too large" in drawn.caption
    assert scene_of(track_of(spiral)).heightened().height_scale == 1


def bound_for(result, target):
    return dataclasses.replace(result, _problem=result.problem.replace(target=target))


def test_the_range_and_the_lead_are_those_of_keplers_motion(transfers):
    result = transfers[0]
    assert approaches(result) == []
    given = {"a": 1.496e8, "e": 0.02, "i": 0.05, "raan": 1.0, "argp": 2.0}
    other = jo.Orbit.from_classical(jo.SUN, **given, tau=0.0)
    (leg,) = approaches(bound_for(result, jo.Target.moving(other)))
    later = jo.Orbit.from_classical(jo.SUN, **given, tau=-result.duration)
    apart = np.linalg.norm(result.final.position - later.position)
    assert leg.values["range"][-1] == pytest.approx(apart, rel=1e-8)
    assert np.sin(leg.values["phase"][0]) == pytest.approx(np.sin(0.3))
    titles = list(by_title(plot_approaches([leg], track_of(result))))
    assert titles[:2] == ["range, km", "lead in phase, degrees"]


def test_a_neighbour_is_placed_along_its_own_axes(transfers):
    result = transfers[0]
    path = result.trajectory
    first_day = {
        name: x[path.times < 3 * 86400]
        for name, x in vars(path).items()
        if np.ndim(x) and name != "elements"
    }
    result = dataclasses.replace(result, trajectory=dataclasses.replace(path, **first_day))
    (leg,) = approaches(bound_for(result, jo.Target.moving(result.departure)))
    found = by_title(plot_approaches([leg], track_of(result)))
    pushed = 0.25e-6 * leg.times**2 / 2  # km, by 0.25 N along T on 1000 kg
    along = found["along its track, ahead, km"].lines[0].get_ydata()
    np.testing.assert_allclose(along, pushed, rtol=0.01, atol=1e-3)
