"""What a table says of its orbits is understood, refused by name, or warned of."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

STATE, ROW = "name,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s", "A,7100,0,0,0,5,5.5"
ELEMENTS, CONIC = "name,a_km,e,i_deg,raan_deg,argp_deg,nu_deg", "A,7100,0.01,50,10,20,30"
DATE = "2031-05-06T06:00:00"  # 11,448.25 days after 2000-01-01


def table(heading, cell, header=STATE, row=ROW):
    return f"{header},{heading}\n{row},{cell}\n"


@pytest.mark.parametrize(
    ("heading", "cell", "scale"),
    [
        ("Epoch (MJD2000)", "11448.25", "UTC"),
        ("epoch_mjd2000_tdb", "11448.25", "TDB"),
        ("MJD2000", "11448.25", "UTC"),
        ("time [mjd 2000]", "11448.25", "UTC"),
        ("epoch (MJD1950)", "29710.25", "UTC"),
        ("epoch (days since J2000)", "11447.75", "TT"),
        ("epoch (s past J2000 TDB)", "989085600", "TDB"),
        ("Epoch (Modified Julian Date)", "62992.25", "UTC"),
        ("time_days_since_j2000", "11447.75", "TT"),
        ("epoch (MJD UTC+0)", "62992.25", "UTC"),
        ("Epoch (Zulu)", DATE, "UTC"),
        ("epoch,utc_offset", DATE + ",+00:00", "UTC"),
        ("JDTDB", "2462992.75", "TDB"),
        ("epoch (ET)", DATE, "TDB"),
        ("epoch_gpst", DATE, "GPS"),
        ("epoch_tdb", DATE + "Z", "TDB"),
        ("date (dd/mm/yyyy)", "06/05/2031 06:00", "UTC"),
        ("epoch,Time Standard", DATE + ",TAI", "TAI"),
        ("epoch,scale", DATE + ",TT", "TT"),
        ("epoch_ut1,epoch_utc", f"2031-05-06,{DATE}", "UTC"),
    ],
)
def test_a_count_of_days_and_a_time_scale(write, heading, cell, scale):
    with warnings.catch_warnings(action="error"):
        assert jo.read_orbits(write(table(heading, cell))).orbit.epoch.iso(scale) == DATE + ".000"


@pytest.mark.parametrize("heading", ["Coordinate System", "coord_sys", "CRS", "system", "axes"])
def test_a_frame_under_another_heading(read, heading):
    orbit = read(table(f"epoch,{heading}", f"{DATE},ECEF", row="A,7100,0,0,0,0,0")).only().orbit
    assert_allclose(np.linalg.norm(orbit.velocity), 7100 * 7.292115e-5, rtol=1e-6)


def test_a_setting_beside_the_rows(read):
    assert read(table("Central Object", "Mars")).orbit.body.name == "mars"
    row = dict(zip(STATE.split(","), ROW.split(","), strict=True))
    assert read(json.dumps({"center": "Mars", "rows": [row]})).orbit.body.name == "mars"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("epoch_ut1", DATE), "'epoch_ut1' is in UT1"),
        (table("epoch (UTC+2)", DATE), r"is in UTC\+2"),
        (table("date,time (CET)", "2031-05-06,06:00"), "is in CET"),
        (table("epoch,timezone", f"{DATE},Europe/Oslo"), "'Europe/Oslo'"),
        (table("epoch,utc_offset", f"{DATE},2"), "'utc_offset' holds '2'"),
        (table("epoch (MJD1900)", "47972"), "name the column epoch_mjd"),
        (table("epoch (MJD since 1980)", "18753"), "an origin that is not known"),
        (table("epoch_jd", "62992.25"), "too small for a Julian date"),
        (table("epoch_tdb,time_system", f"{DATE},UTC"), "is in TDB, but the time system is UTC"),
        (table("epoch_tdb", f"{DATE} TAI"), "in TAI, but the file is in TDB"),
        (table("epoch,Coordinate System", f"{DATE},Mine"), "frame is 'Mine'"),
        (table("epoch,kind", f"{DATE},TEME"), "'kind' holds 'TEME'"),
        (table("epoch,ref_frame_epoch", f"{DATE},{DATE}"), "'ref_frame_epoch'"),
        (table("units", "m", "name,x,y,z,vx,vy,vz"), "'units' holds 'm'"),
        (table("element_type", "mean", ELEMENTS, CONIC), "'element_type' holds 'mean'"),
        (table("meanElementTheory", "DSST", ELEMENTS, CONIC), "THEORY is 'DSST'"),
        ("a_km,e,i_rad,raan,argp,nu\n7100,0,1,2,3,4", "'raan' has no unit.*'i_rad'"),
        ("x_m,y,z,vx,vy,vz\n7e6,500,0,0,7.5,0", "'y' has no unit.*'x_m'"),
        ("x_m,y_m,z_m,vx,vy,vz\n7e6,0,0,0,7500,0", "'vy' has no unit"),
        (f"{STATE}\n,m,m,m,m/s,m/s,m/s\n{ROW}", "'x_km' has the unit 'm' under it"),
        ("Q,e,i,raan,argp,nu\n7100,0.01,50,10,20,30", "lacks a_km"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(read, text, message):
    with pytest.raises(jo.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{STATE}\nA,7.1e6,0,0,0,5000,5500", "A, line 2, moves at 7433 km/s"),
        (f"{STATE}\nA,7100,0,0,0,0.005,0.0055", "falls almost straight down"),
        (f"{ELEMENTS}\nA,7.1e6,0,0,0,0,0", "too far to orbit it"),
        (f"{ELEMENTS}\nA,500,0,0,0,0,0\nB,600,0,0,0,0,0", r"\(and 1 more like it\).* inside it"),
        (table("epoch_mjd", "21545"), "before the first satellite"),
        ("mjd,a_au,e,i_deg,raan_deg,argp_deg,nu_deg\n11448,2,0,0,0,0,0", "epoch_mjd2000"),
        ("a,e,i,raan,argp,nu\n7100,0,0.9,0.2,3.1,4.5", "If they are radians"),
        (table("t0", DATE), "'t0' is not used, but it may date the orbits"),
        (table("date,hour", "2031-05-06,06:00"), "may be the hour"),
        (table("epoch (shifted)", DATE), "'SHIFTED' in the heading"),
        (table("planet", "Mars"), "it names bodies"),
        (table("mu", "42828"), "central body's"),
        (table("bstar", "1e-4", ELEMENTS, CONIC), "mean elements"),
        (table("epoch,Coordinate System", f"{DATE},ECI"), "taken to be GCRF"),
        ("# frame: ITRF\n" + table("epoch", DATE), "remark at line 1 says 'ITRF'"),
        (table("epoch", DATE).replace("\n", "\n# frame: itrf\n", 1), "line 2 says 'itrf'"),
        (table("epoch", DATE) + "All states in TEME\n", "line 3 says 'TEME'"),
        ("# time system: gps\n" + table("epoch", DATE), "says 'time system: gps'"),
        ("# CENTER_NAME = MARS\n" + table("epoch", DATE), "says 'CENTER_NAME = MARS'"),
        (table("epoch,output_frame", f"{DATE},ITRF"), "'output_frame' is not used, but 'ITRF'"),
        (table("epoch,owner", f"{DATE},MOD"), "'owner' is not used, but 'MOD' is a frame"),
        (table("epoch,slot", f"{DATE},A1"), "'slot' is not used, but 'A1' is a time scale"),
        (table("UTCModJulian", "32992.75"), "it may date the orbits"),
        (table("osculating", "false", ELEMENTS, CONIC), "elements are mean ones"),
        (table("source", "TLE", ELEMENTS, CONIC), "elements are mean ones"),
        ("a_km,e,i_rad,raan_rad,argp_rad,nu_rad\n7100,0,0,170,23,51", "'raan_rad' reaches 170"),
        ("Times in TDB\n" + table("epoch", DATE), "says 'TDB'"),
        ("Position (m),,,Velocity,,\nx,y,z,vx,vy,vz\n7100,0,0,0,7,0", "says 'm'"),
        (table("epoch,body", f"{DATE},moon", ELEMENTS, CONIC), "to the equator of the Moon"),
    ],
)
def test_what_is_doubtful_gives_a_warning_and_is_kept(write, text, message):
    with pytest.warns(jo.JaxoscWarning, match=message) as caught:
        notes = jo.read_orbits(write(text)).notes
    assert len(caught) == 1 and any(str(caught[0].message).endswith(note) for note in notes)


def test_harmless_columns_are_listed(write):
    headings = "system,target_body,launch_date,units,class,thrust_frame"
    with warnings.catch_warnings(action="error"):
        text = "# centre: Earth\n" + table(headings, "GPS,Mars,2020-01-01,km,M,ITRF")
        catalogue = jo.read_orbits(write(text))
    assert catalogue.notes == [f"These columns are ignored: {headings.replace(',', ', ')}."]
    assert catalogue.orbit.position.tolist() == [[7100, 0, 0]]


@pytest.mark.parametrize("seed", range(4))
def test_each_header_rules_the_rows_under_it(read, seed):
    order = np.random.default_rng(seed).permutation(7)
    again = "\n".join(",".join(np.array(x.split(","))[order]) for x in (ELEMENTS.upper(), CONIC))
    position = read(f"{ELEMENTS}\n{CONIC}\n{again}\n{ELEMENTS}\n{CONIC}\n").orbit.position
    assert position.shape == (3, 3) and (position == position[0]).all()


def test_only_its_case_may_tell_a_heading_from_another(read):
    text = "a,e,i,omega,Omega,nu\n7100,0,50,10,20,0\na,e,i,Omega,omega,nu\n7100,0,50,20,10,0\n"
    first, second = read(text).orbit.position
    assert (first == second).all()


@pytest.mark.parametrize("header", [STATE.replace("_km", "_m"), ELEMENTS, ",m,m,m,m/s,m/s,m/s"])
def test_rows_under_another_header_are_not_read_by_the_first(read, header):
    catalogue = read(f"{STATE}\n{ROW}\n{header}\n{CONIC}\n")
    assert catalogue.ok.tolist() == [True, False] and "line 3" in catalogue.faults[1]


@pytest.mark.parametrize(
    ("cell", "jd"),
    [
        ("1582-10-04.0", 2299159.5),  # from Meeus, Astronomical Algorithms, chapter 7
        ("1582-10-15.0", 2299160.5),
        ("0837-04-10.3", 2026871.8),
        ("-123-12-31.0", 1676496.5),
        ("-1000-02-29.0", 1355866.5),
    ],
)
def test_jpls_early_dates_are_in_the_julian_calendar(read, cell, jd):
    orbit = read(f"full_name,e,q,i,om,w,tp_cal\nC/1,1,0.7,10,20,30,{cell}").only().orbit
    assert_allclose(sum(orbit.epoch.julian("TDB")), jd, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "text",
    [
        "ID  epoch(MJD)  a(AU)  e  i(deg)  LAN(deg)  argperi(deg)  M(deg)\n"
        "1   60000   2.000000e+00   0   0   90   0   0\n",
        "Num  Name    Epoch   q    e    i    w  Node        Tp      Ref\n"
        "------------ ----- ---- ---- ---- ---- ---- -------------- -------\n"
        "  9P/Two Men 60000 2.00 0.50 0.00 0.00 90.0 20230225.00000 JPL 1\n",
    ],
)
def test_the_layouts_of_gtoc_and_jpl(read, text):
    orbit = read(text).only().orbit
    assert orbit.epoch.iso("TDB") == "2023-02-25T00:00:00.000"
    assert_allclose(orbit.position / 149597870.7, [0, 2, 0], atol=1e-10)
