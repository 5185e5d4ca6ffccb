"""The attitude law, on a circle about the Sun."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxosc as jo
from jaxosc.planning.burn_arcs import on_microseconds
from jaxosc.planning.pointing import Pointing
from jaxosc.planning.trajectory import Trajectory
from jaxosc.transfer.table import ThrustTable

RADIUS, RATE, END = 1.5e8, 2e-7, 4e7


def attitude_of(times, stw):
    """Its times, its rotations, and the direction of the Sun."""
    t = np.linspace(0, END, 100)
    outward = np.c_[np.cos(RATE * t), np.sin(RATE * t), 0 * t]
    r, v = RADIUS * outward, RADIUS * RATE * np.cross([0, 0, 1], outward)
    start = jo.Orbit.from_cartesian(jo.SUN, r[0], v[0], epoch="2030-01-01")
    pointing = Pointing(Trajectory(t, r, v, 1 + 0 * t, 0 * r, 1.0), start, np.eye(3))
    table = on_microseconds(ThrustTable(times, stw, times), np.zeros(0))
    found = pointing.attitude(pointing.for_thrust(table))
    sun = -np.c_[np.cos(RATE * found.times), np.sin(RATE * found.times), 0 * found.times]
    return found, Rotation.from_quat(found.quaternions), sun


@pytest.mark.parametrize("offset", [0.0, 1e-7, 0.5, 7.0, 11.0])
def test_thrust_that_passes_the_sun_flips_nothing(offset):
    times, beta = np.linspace(0, END, 300), np.radians(offset)
    phase = 1 + 6 * times / END
    stw = np.c_[np.cos(phase), np.sin(phase), np.full(300, np.tan(beta))]
    found, rotations, sun = attitude_of(times, stw)
    assert np.abs(np.vecdot(rotations.apply([0, 1, 0]), sun)).max() <= np.sin(np.radians(10))
    assert (np.diff(found.times) > 0).all() and found.turns().max() <= np.radians(3.5)
    assert (found.turns() / found.slews()).max() < (1.01 if offset < 1 else 4)


def test_a_reversal_of_the_thrust_is_slewed_through_the_coast():
    times = END * np.array([0, 0.2, 0.2, 0.2001, 0.2001, 1])
    stw = np.outer([1, 1, 0, 0, -1, -1], [0, 0, 1.0])
    found, rotations, _ = attitude_of(times, stw)
    coasting = (found.times[:-1] >= times[1]) & (found.times[1:] <= times[3])
    rates = (found.slews() / np.diff(found.times))[coasting]
    np.testing.assert_allclose(rates, np.pi / (times[3] - times[1]), rtol=1e-6)
    np.testing.assert_allclose(rotations[[0, -1]].apply([0, 0, 1]), stw[[0, -1]], atol=1e-9)


def test_thrust_along_the_sun_s_line_has_no_spin():
    found, _, _ = attitude_of(np.array([0, END]), [[1.0, 0, 0]] * 2)
    np.testing.assert_allclose(found.turns(), found.slews(), atol=1e-7)
    assert found.slews().sum() == pytest.approx(RATE * END)
