"""STK's and Starlink's ephemerides, and the formats that are refused by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo


def states(orbit):
    return np.hstack(orbit.cartesian())


@pytest.mark.parametrize(("unit", "km"), [("", 1e-3), ("Kilometers", 1.0), ("Feet", 3.048e-4)])
@pytest.mark.parametrize("upper", [False, True])
def test_stk_units_and_covariance(made, read, unit, km, upper):
    terms = made.SPREAD[np.triu_indices(6) if upper else np.tril_indices(6)] / km**2
    table = "CovarianceTimePosVel\n" + made.rows([0, "", ""], terms.reshape(3, 7))
    keys = f"DistanceUnit {unit}\n" * bool(unit) + "CovarianceFormat UpperTriangular\n" * upper
    times = np.arange(8) * 60
    entry = read(made.stk(times, made.circle(times) / km / 1e3, keys, table)).only()
    assert_allclose(states(entry.ephemeris.at("2030-01-01T00:03:30")), made.circle(210), atol=1e-5)
    assert_allclose(entry.covariance, made.SPREAD, rtol=1e-10)


@pytest.mark.parametrize(
    ("system", "frame"),
    [
        *[("J2000", "EME2000"), ("Inertial", "GCRF"), ("Fixed", "ITRF"), (None, "ITRF")],
        *[("TrueOfDate", "TOD"), ("MeanOfDate", "MOD"), ("TEMEOfDate", "TEME")],
        ("MeanOfEpoch\nCoordinateSystemEpoch 1 Jan 2000 11:58:55.816", "EME2000"),
    ],
)
def test_stk_frames(made, read, system, frame):
    text = made.stk().replace("CoordinateSystem ICRF", f"CoordinateSystem {system}" * bool(system))
    catalogue = read(text)
    assert_allclose(states(catalogue[0].orbit.to_frame(frame)), made.circle(0), atol=1e-6)
    assert (system is None) == any("No CoordinateSystem" in note for note in catalogue.notes)


@pytest.mark.parametrize(
    ("form", "times", "scale"),
    [
        ("EpMin", [0, 1], "UTC"),
        ("UTCG", ["1 Jan 2030 00:00:00.0", "1 Jan 2030 00:01:00.0"], "UTC"),
        ("TAIG", ["1 Jan 2030 00:00:00.0", "1 Jan 2030 00:01:00.0"], "TAI"),
        ("ISO-YMD", ["2030-01-01T00:00:00", "2030-01-01T00:01:00"], "UTC"),
        ("JDate", ["2462502.5", "2462502.500694444444"], "UTC"),
    ],
)
def test_stk_time_formats(made, read, form, times, scale):
    entry = read(made.stk(times, made.circle([0, 60]), f"TimeFormat {form}\n")).only()
    seconds = entry.ephemeris.orbit.epoch - jo.Epoch.parse(f"2030-01-01T00:00:00 {scale}")
    assert_allclose(seconds, [0, 60], atol=1e-6)


def test_stk_seconds_of_tdb(made, read):
    span = 91 * 86400
    first, last = read(made.stk([0, span], keys="TimeScale TDB\n"))[0].ephemeris.orbit.epoch
    days = np.subtract(last.julian("TDB"), first.julian("TDB")).sum()
    assert abs(days * 86400 - span) < 1e-5 < 1e-3 < abs(last - first - span)


@pytest.mark.parametrize("twice", [False, True])
def test_stk_does_not_interpolate_across_a_boundary(made, read, twice):
    times = np.array([0, 60, 120, *[120] * twice, 180, 240])
    rows = made.circle(times)
    rows[3:, 5] += 1e-6 * twice
    keys = "BEGIN SegmentBoundaryTimes\n0\n120\n240\nEND SegmentBoundaryTimes\n"
    ephemeris = read(made.stk(times, rows, keys))[0].ephemeris
    assert [arc.shape for arc in ephemeris.segments] == [(3,), (3,)]
    assert ephemeris.at("2030-01-01T00:02:00").velocity[2] == pytest.approx(1e-6 * twice)


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("stk", "ICRF", "AlignmentAtEpoch", "CoordinateSystem is 'AlignmentAtEpoch'"),
        ("stk", "Earth\nCoordinateSystem ICRF", "Moon\nCoordinateSystem Fixed", "is 'Fixed'"),
        ("stk", "ICRF", "TrueOfEpoch", "CoordinateSystemEpoch is missing"),
        ("stk", "ICRF", "ICRF\nDistanceUnits Kilometers", "is DistanceUnit meant"),
        ("stk", "ICRF", "ICRF\nDistanceUnit Leagues", "Leagues"),
        ("stk", "ICRF", "ICRF\nTimeFormat LCLG", "LCLG"),
        ("stk", "ScenarioEpoch", "# ", "ScenarioEpoch is missing"),
        ("stk", "EphemerisTimePosVel", "EphemerisLLATimePosVel", "LLATimePosVel' is not read"),
        ("stk", "EphemerisTimePosVel", "EphemerisTimePos", "6 numbers.*has 3"),
        ("starlink", "00:02:00 UTC", "00:02:00 GPS", "in GPS"),
        ("starlink", "20300010001", "20300010003", "earlier than"),
        ("starlink", "\n2030001000100.000", " 1\n2030001000100.000", "22 on the lines below"),
    ],
)
def test_what_would_change_the_meaning_is_refused_by_name(made, read, kind, old, new, cause):
    with pytest.raises(jo.InputError, match=cause):
        read(made.SAMPLES[kind].replace(old, new))


def test_rows_that_may_be_cut_or_uncounted_are_not_used(made, write):
    for text, count, cause in (
        (made.stk().removesuffix(" 0\nEND Ephemeris\n"), 3, "END Ephemeris is missing"),
        (made.stk(keys="NumberOfEphemerisPoints 2\n"), 2, "is 2, but there are 4"),
        (made.STARLINK[:-40], 2, "last record is cut short"),
    ):
        with pytest.warns(jo.JaxoscWarning, match=cause):
            assert jo.read_orbits(write(text))[0].ephemeris.orbit.shape == (count,)


@pytest.mark.parametrize(("prefix", "frame"), [("MEME", "EME2000"), ("TEME", "TEME")])
def test_starlink_is_named_by_its_file(made, tmp_path, prefix, frame):
    path = tmp_path / f"{prefix}_44714_STARLINK-1008_0010000_Operational_1_UNCLASSIFIED.txt"
    path.write_text(made.STARLINK)
    catalogue = jo.read_orbits(path)
    entry = catalogue["44714"]
    assert entry.name == "STARLINK-1008" and not catalogue.notes
    found = entry.ephemeris.at("2030-01-01T00:01:30").to_frame(frame)
    assert_allclose(states(found), made.circle(90), atol=1e-6)
    r, v = entry.orbit.cartesian()
    uvw = np.array([x / np.linalg.norm(x) for x in (r, v, np.cross(r, v))])
    turn = np.kron(np.eye(2), uvw)
    assert_allclose(turn @ entry.covariance @ turn.T, made.SPREAD, rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *((f"CCSDS_{x}_VERS = 1.0\nOBJECT_NAME = A\n", x) for x in ("AEM", "APM", "TDM", "RDM")),
        ("<aem><body/></aem>", "AEM, which gives an attitude"),
        ("stk.v.11.0\nBEGIN Attitude\nAttitudeTimeQuaternions\n0 0 0 0 1\n", "STK attitude"),
        ("stk.v.11.0\nBEGIN Satellite\n", "STK file but no ephemeris"),
        ("H1 CPF 2 ABC 2030 1 1\n10 0 62502 0.0 0 7000000.0 0.0 0.0\n", "CPF"),
        (f"     3.04{'N: GNSS NAV DATA':>27}{'RINEX VERSION / TYPE':>44}\n", "RINEX"),
        ("Sat.UTCGregorian  Sat.X  Sat.Y\n01 Jan 2030 00:00:00.000  7000  0\n", "GMAT report"),
        ("DATE,AP_AVG,F10.7_OBS\n2030-01-01,5,100\n", "space weather"),
        ("RA format : DEG\n$$SOE\n 2030-Jan-01 00:00 1.0 2.0\n$$EOE\n", "observer's table"),
        (b"DAF/SPK \0\0", "SPICE kernel"),
    ],
)
def test_a_known_format_is_refused_by_name(read, text, name):
    with pytest.raises(jo.InputError, match=name):
        read(text)
