import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

START = jo.Epoch.parse("2030-01-01T00:00:00")


@pytest.mark.parametrize("method", ["HERMITE", "LAGRANGE"])
def test_interpolation_follows_the_orbit(made, read, method):
    extra = f"INTERPOLATION = {method}\nINTERPOLATION_DEGREE = 7\n"
    ephemeris = read(made.OEM_HEAD + made.segment(range(0, 1201, 60), extra=extra)).only().ephemeris
    t = np.linspace(0, 1200, 97)
    assert len(ephemeris.segments) == 1  # the comment after META_STOP starts none
    assert_allclose(np.hstack(ephemeris.at(START + t).cartesian()), made.circle(t), atol=1e-6)
    with pytest.raises(jo.InputError, match="does not hold 2030-01-01T00:20:01"):
        ephemeris.at(START + 1201)


@pytest.mark.parametrize("one_segment", [False, True])
def test_no_polynomial_spans_a_jump(made, read, one_segment):
    before, after = list(range(0, 601, 60)), list(range(600, 1201, 60))
    arcs = made.circle(before), made.circle(np.add(after, 100))
    text = made.segment(before, arcs[0]) + made.segment(after, arcs[1])
    if one_segment:
        text = made.segment(before + after, np.vstack(arcs))
    found = read(made.OEM_HEAD + text).only().ephemeris.at(START + np.array([599, 600, 601]))
    assert_allclose(found.position, made.circle([599, 700, 701])[:, :3], atol=1e-6)


def test_padding_outside_the_usable_span_is_not_the_start(made, read):
    text = made.segment(range(0, 601, 60), extra="USEABLE_START_TIME = 2030-01-01T00:02:00\n")
    assert read(made.OEM_HEAD + text).only().orbit.epoch.iso() == "2030-01-01T00:02:00.000"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("COVARIANCE_STOP", "1 2 3 4 5 6 7\nCOVARIANCE_STOP", "line 28: this is a seventh row"),
        ("0 0 0 0 0 6\n", "", "line 26: the covariance ends after 5"),
        ("T00:02:00 ", "T00:00:30 ", "line 16: this epoch is earlier"),
        ("T00:02:00 ", "T00:02:00 1.0 ", "line 16: .* here there are 7"),
        ("T00:02:00 ", "T00:62:00 ", "line 16: .* minute must be 0 to 59"),
        ("= UTC", "= MET", "line 9: .*'MET'"),
        ("= GCRF", "= MCI", "frame is 'MCI'"),
        ("= EARTH", "= EROS", "its centre is 'EROS'"),
        ("META_STOP\n", "", "line 4: this META_START has no META_STOP"),
        ("CCSDS_OEM_VERS = 2.0\n", "", "lacks the first line"),
    ],
)
def test_a_fault_of_an_oem_names_its_line(made, read, old, new, message):
    with pytest.raises(jo.InputError, match=message):
        read(made.SAMPLES["oem"].replace(old, new))


def test_a_centre_that_is_not_built_in_needs_its_body(made, read):
    text = made.SAMPLES["oem"].replace("= EARTH", "= EROS")
    assert read(text, body=jo.Body(4.5e-4, name="eros")).only().orbit.body.name == "eros"
    with pytest.raises(jo.InputError, match="it is about 'EARTH', not about sun"):
        read(made.SAMPLES["oem"], body="sun")


def test_a_leap_second_is_a_date(made, read):
    for date, tt in (("2015-07-01T00:00:00", 0), ("2015-06-30T23:59:60", -1)):
        entry = read(made.OPM.replace("2030-001T00:00:00", date)).only()
        assert_allclose(entry.orbit.epoch.tt, 488980868.184 + tt, atol=1e-6, rtol=0)


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB", "GPS"])
def test_iso_dates_agree_with_astropy(made, read, scale):
    from astropy.time import Time

    date = "2016-12-31T18:30:15.25"  # a day that ends with a leap second
    text = made.OPM.replace("2030-001T00:00:00", date).replace("= UTC", f"= {scale}")
    expected = Time(date, scale=scale.lower().replace("gps", "tai")).tt
    seconds = (expected - Time("2000-01-01T12:00:00", scale="tt")).sec + 19 * (scale == "GPS")
    assert_allclose(read(text).only().orbit.epoch.tt, seconds, atol=3e-7, rtol=0)


def test_an_opm_converts_its_units(made, read):
    entry = read(made.OPM).only()
    assert_allclose(np.hstack(entry.orbit.cartesian()), [0, 7000, 0, -7.5, 0, 0])
    (burn,) = entry.manoeuvres
    assert_allclose(
        [burn.time, burn.duration, burn.mass_loss, *burn.delta_v], [600, 60, 5, 0, 0.02, 0]
    )
    assert entry.spacecraft == {"mass": 500} and len(entry.burns) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[m]", "[s]", "line 9: Y is in 's', but it must be in km"),
        ("= -5", "= -500", "line 15: the manoeuvres spend 500 kg"),
        ("= -5", "= 5", "line 17: .* a burn loses mass"),
        ("= RTN", "= SC_BODY_1", "line 15: the frame is 'SC_BODY_1'"),
        ("Z = 0\n", "Z = 0\nZ = 1\n", "line 11: Z is already given at line 10"),
        ("Z_DOT = 0\n", "", "Z_DOT is missing"),
    ],
)
def test_a_fault_of_an_opm_names_its_line(made, read, old, new, message):
    with pytest.raises(jo.InputError, match=message):
        read(made.OPM.replace(old, new))


@pytest.mark.parametrize(
    ("axes", "variances"),
    [("RTN", [2, 1, 3, 5, 4, 6]), ("TNW", [1, 2, 3, 4, 5, 6]), ("VNC", [1, 3, 2, 4, 6, 5])],
)
def test_a_local_covariance_is_turned_to_the_frame(made, read, axes, variances):
    states = np.array([[0, 7000, 0, -7.5, 0, 0]])
    text = made.segment([0], states) + made.COVARIANCE.format(made.ROWS).replace("RTN", axes)
    assert_allclose(read(made.OEM_HEAD + text).only().covariance, np.diag(variances), atol=1e-14)


def test_an_earth_fixed_state_gains_the_earths_turning(made, read):
    text = made.OPM.replace("GCRF", "ITRF2014").replace("-7.5", "0")
    speed = np.linalg.norm(read(text).only().orbit.velocity)
    assert_allclose(speed, 7000 * 7.292115e-5, rtol=1e-6)


def test_several_messages_in_one_file_fail_apart(made, read):
    catalogue = read(made.OPM + made.OPM.replace("X = 0", "X = ?") + made.SAMPLES["oem"])
    assert catalogue.ok.tolist() == [True, False, True] and catalogue.format == "OPM, OEM (KVN)"
