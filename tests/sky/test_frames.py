import itertools

import jax
import numpy as np
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers

import jaxosc as jo
from jaxosc.sky import frames

DATE = "2021-12-16T05:06:07"
R, V = np.array([-4586.3, 2383.3, 5926.7]), np.array([-2.05, -6.36, 0.98])


def by_astropy(source):
    velocity = coordinates.CartesianDifferential(V * units.km / units.s)
    state = coordinates.CartesianRepresentation(R * units.km, differentials=velocity)
    with iers.conf.set_temp("auto_download", False):
        found = source(state, obstime=Time(DATE)).transform_to(coordinates.GCRS(obstime=Time(DATE)))
    return found.cartesian.xyz.to_value("km"), found.velocity.d_xyz.to_value("km/s")


@pytest.mark.parametrize(
    ("name", "theirs"),
    [("ITRF", coordinates.ITRS), ("TEME", coordinates.TEME), ("TOD", coordinates.TETE)],
)
def test_frames_of_date_agree_with_astropy(name, theirs):
    r, v = frames.convert(R, V, DATE, name, "GCRF", eop="iers")
    expected = by_astropy(theirs)
    assert np.linalg.norm(r - expected[0]) < 2e-5
    assert np.linalg.norm(v - expected[1]) < 2e-7


def test_vallados_example_in_the_mean_frames():
    # Fundamentals of Astrodynamics, example 3-15, whose IAU 1976 precession differs by 0.3 m.
    gcrf = np.array([5102.508958, 6123.011401, 6378.136928])
    r, _ = frames.convert(gcrf, V, "2004-04-06T07:51:28.386009", "GCRF", "MOD")
    assert np.linalg.norm(r - [5094.0283745, 6127.8708164, 6380.2485164]) < 2e-3


def test_eme2000_differs_from_gcrf_by_the_frame_bias():
    matrix = frames.rotation(None, "GCRF", "J2000")
    milliarcseconds = np.degrees([matrix[0, 1], matrix[2, 0], matrix[2, 1]]) * 3.6e6
    np.testing.assert_allclose(milliarcseconds, [-14.6, -16.617, -6.819], atol=2e-3)


def test_the_ecliptic():
    orbit = jo.Orbit.from_cartesian(jo.SUN, [0, 1.0, 0], V, frame="ecliptic")
    equatorial = orbit.to_frame("ICRF").position
    np.testing.assert_allclose(equatorial, [0, 0.917482062, 0.397777156], atol=1e-9)


def test_the_true_equator_of_2030_is_a_sixth_of_a_degree_from_gcrf():
    tilt = np.degrees(np.arccos(frames.rotation("2030-03-01", "GCRF", "TOD")[2, 2]))
    assert tilt == pytest.approx(0.17, abs=0.005)


def test_every_pair_round_trips():
    for source, target in itertools.combinations(frames.FRAMES, 2):
        back = frames.convert(*frames.convert(R, V, DATE, source, target), DATE, target, source)
        np.testing.assert_allclose(back, [R, V], rtol=1e-13)


def test_a_traced_date_gives_the_same_even_beside_a_leap_second():
    epochs = jo.Epoch.parse(["2016-12-31T23:59:58", "2017-01-01T00:00:01", "2090-05-05"])

    def fixed(epoch):
        return frames.convert(R, V, epoch, "GCRF", "ITRF")[0]

    assert np.abs(jax.jit(fixed)(epochs) - fixed(epochs)).max() < 3e-4


def test_earth_fixed_velocity_is_the_rate_of_earth_fixed_position():
    steps = np.array([-1.0, 0.0, 1.0])
    r, v = frames.convert(R + steps[:, None] * V, V, jo.Epoch.parse(DATE) + steps, "GCRF", "ITRF")
    np.testing.assert_allclose((r[2] - r[0]) / 2, v[1], atol=2e-7)


@pytest.mark.parametrize(
    ("arguments", "eop", "cause"),
    [
        ((None, "TEME", "GCRF"), None, "needs an epoch"),
        ((DATE, "GCRFF", "ITRF"), None, "Did you mean 'GCRF'"),
        (("2090-01-01", "GCRF", "ITRF"), "iers", "outside the Earth orientation table"),
        ((DATE, "GCRF", "ITRF"), "nowhere.all", "Cannot read"),
        ((DATE, "GCRF", "ITRF"), __file__, "not a row of finals2000A"),
    ],
)
def test_refusals(arguments, eop, cause):
    with pytest.raises(jo.InputError, match=cause):
        frames.convert(R, V, *arguments, eop=eop)
