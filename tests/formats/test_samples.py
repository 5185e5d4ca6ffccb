"""The public sample files, against each other and against other libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

COUNTS = {
    "asteroids/gtoc4_500.txt": 500,
    "asteroids/sbdb_tno_200.csv": 200,
    "omm/celestrak_stations.csv": 27,
    "omm/celestrak_stations.json": 27,
    "omm/spacetrack_starlink.xml": 3,
    "sp3/gnss_esa_2023_08_27.sp3.gz": 54,
    "tle/active_2026_03.tle": 3833,
    "tle/alpha5_analyst.tle": 275,
    "tle/celestrak_stations.tle": 27,
    "tle/spacetrack_debris.3le": 499,
}
AU = 149597870.7


@pytest.mark.filterwarnings("ignore:.*by ERFA's series")
def test_every_orbit_file_is_read_whole(formats):
    paths = [path for path in formats.glob("*/*") if path.suffix != ".gfc"]
    assert len(paths) >= 27
    for path in paths:
        catalogue = jo.read_orbits(path)
        assert len(catalogue) == COUNTS.get(f"{path.parent.name}/{path.name}", 1), path
        assert catalogue.ok.all() and np.isfinite(catalogue.orbit.velocity).all(), path


def test_a_tle_matches_sgp4_turned_by_astropy(formats):
    from astropy import coordinates, time, units
    from astropy.utils import iers
    from sgp4.api import Satrec

    path = formats / "tle/celestrak_stations.tle"
    satellite = Satrec.twoline2rv(*path.read_text().splitlines()[1:3])
    with iers.conf.set_temp("auto_download", False):
        when = time.Time(satellite.jdsatepoch, satellite.jdsatepochF, format="jd", scale="utc")
        r = coordinates.CartesianRepresentation(satellite.sgp4_tsince(0.0)[1] * units.km)
        gcrs = coordinates.TEME(r, obstime=when).transform_to(coordinates.GCRS(obstime=when))
    orbit = jo.read_orbits(path)["25544"].orbit
    assert orbit.frame == "GCRF" and orbit.epoch.iso() == when.isot
    assert_allclose(orbit.position, gcrs.cartesian.xyz.value, atol=1e-5, rtol=0)


def test_one_group_agrees_as_tle_csv_and_json(formats):
    names = (
        "tle/celestrak_stations.tle",
        *(f"omm/celestrak_stations.{x}" for x in ("csv", "json")),
    )
    tle, csv, json = (jo.read_orbits(formats / name) for name in names)
    assert tle.names == csv.names == json.names
    for other in (csv, json):
        assert_allclose(other.orbit.position, tle.orbit.position, atol=1e-4, rtol=0)
        assert_allclose(other.orbit.epoch.tt, tle.orbit.epoch.tt, atol=1e-5, rtol=0)


def test_horizons_elements_give_its_vectors(formats):
    elements, vectors = (
        jo.read_orbits(formats / f"horizons/ceres_{kind}_csv.txt").only().ephemeris.orbit
        for kind in ("elements", "vectors")
    )
    assert vectors.shape == (4,) and vectors.frame == "ECLIPJ2000"
    assert_allclose(elements.position, vectors.position, atol=1e-3, rtol=0)
    assert_allclose(elements.velocity, vectors.velocity, atol=1e-10, rtol=0)


@pytest.mark.filterwarnings("ignore:.*by ERFA's series")
def test_barycentric_equatorial_vectors_give_the_comets_heliocentric_elements(formats):
    orbit = jo.read_orbits(formats / "horizons/hale_bopp_vectors.txt").only().orbit
    c = orbit.classical()
    # At perihelion in 1997, Hale-Bopp had q = 0.9141 AU, e = 0.9951 and i = 89.43°.
    assert_allclose([c.pericentre / AU, c.e], [0.9141, 0.9951], atol=1e-4, rtol=0)
    assert_allclose(np.degrees(c.i), 89.43, atol=0.01)


def test_a_small_body_passes_perihelion_when_jpl_says(formats):
    orbit = jo.read_orbits(formats / "asteroids/sbdb_tno_200.csv")["15760"].orbit
    c = orbit.classical()
    passage = sum((orbit.epoch + c.tau).julian("TDB"))
    assert_allclose(passage, 2449661.370227, atol=1e-3, rtol=0)
    assert_allclose(c.pericentre / AU, 40.86115440850068, rtol=1e-12)


def test_gtoc_gives_the_mean_anomaly_at_a_modified_julian_date(formats):
    orbit = jo.read_orbits(formats / "asteroids/gtoc4_500.txt")["1620"].orbit
    assert orbit.epoch.iso("TDB") == "2008-11-30T00:00:00.000"
    assert_allclose(np.degrees(orbit.classical().mean_anomaly), 136.95003096845952, rtol=1e-12)


def test_sp3_velocities_found_from_positions_match_those_given(formats, read):
    text = (formats / "sp3/ajisai_4_days.sp3").read_text()
    bare = "".join(line for line in text.splitlines(True) if not line.startswith("V"))
    given, found = (read(x).only().ephemeris.orbit for x in (text, bare))
    assert_allclose(found.velocity[5:-5], given.velocity[5:-5], atol=5e-6, rtol=0)
    assert_allclose(read(bare).only().orbit.velocity, given.velocity[0], atol=5e-5, rtol=0)


def test_real_files_with_odd_layouts(formats, read):
    def sample(name):
        return read((formats.parent / "samples" / name).read_bytes())

    for name, count in (("asi_minute_60", 91), ("dgfi_hour_24", 61), ("jcet_day_rollover", 62)):
        tt = sample(f"sp3_{name}.sp3").only().ephemeris.orbit.epoch.tt
        assert_allclose(np.diff(tt), np.full(count - 1, 120.0), atol=1e-6)
    for name, count in (("sp3d_136_sats.sp3", 136), ("jpl_elements_comet.txt", 100)):
        assert sample(name).ok.sum() == count
    comets = sample("sbdb_comets.csv")
    assert (
        comets.ok.all()
        and round(sum(comets["C/1014 C1"].orbit.epoch.julian("TDB")), 6) == 2091516.5
    )
    found = sample("artemis2_orion.oem").only().ephemeris.at("2026-04-02T18:15:12.084")
    assert_allclose(found.position, [4595.285, -54184.710, -29163.289], atol=1e-3, rtol=0)


def test_covariance_and_manoeuvres_of_the_standards_examples(formats):
    entry = jo.read_orbits(formats / "opm/covariance_rtn.opm").only()
    radial = entry.orbit.position / np.linalg.norm(entry.orbit.position)
    assert_allclose(radial @ entry.covariance[:3, :3] @ radial, 3.331349476038534e-04)
    entry = jo.read_orbits(formats / "opm/three_manoeuvres.opm").only()
    assert [(m.axes, m.duration) for m in entry.manoeuvres] == [
        ("inertial", 132.6),
        *[("stw", 0.0)] * 2,
    ]
    catalogue = jo.read_orbits(formats / "opm/covariance.xml")
    assert catalogue.only().covariance is None and "negative variance" in catalogue.notes[0]


@pytest.mark.parametrize(
    ("name", "j2", "mu"),
    [
        ("egm2008_20", 1.082626e-3, 398600.4415),
        ("eigen6s_20_time_variable", 1.082626e-3, 398600.4415),
        ("mars_jgm85f01_12", 1.9555e-3 * (3397 / 3394.2) ** 2, 42828.376),  # at its own radius
    ],
)
def test_gravity_fields_keep_their_j2(formats, name, j2, mu):
    field = jo.read_gravity(formats / f"gravity/{name}.gfc", 4, epoch="2015-01-01")
    assert_allclose(-np.sqrt(5) * field.c[2, 0], j2, rtol=1e-4 if "mars" in name else 1e-6)
    assert_allclose(field.mu, mu, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "count", "date", "frame", "position"),
    [
        ("ocm_itrf.txt", 49, "2017-04-11T22:31:43.121856", "GCRF", (2906.275, 4076.358, 4561.364)),
        ("stk_v12.e", 34, "2020-06-01T12:00:00", "ICRF", (286.569, -21399.418, 16341.955)),
        ("stk_impulsive.e", 12, "2007-01-12T00:00:00.000883", "EME2000", (7000.0, 0.0, -0.0008)),
        ("starlink_itc.txt", 4, "2026-09-11T01:49:42", "EME2000", (4694.584, 4666.531, -1150.874)),
        (
            "cara_hst.cdm",
            2,
            "2023-06-13T00:19:23.766",
            "EME2000",
            (-5087.478, -3347.717, -3253.873),
        ),
        (
            "mpc_cometels.txt",
            3,
            "2020-07-07 TT",
            "",
            (538232748.689, -2718413081.911, -5928995258.93),
        ),
        (
            "mpcorb_excerpt.dat",
            4,
            "2020-05-31 TT",
            "",
            (330006185.758, -290050970.999, -69954773.636),
        ),
        (
            "mpc_c2012s1.json",
            1,
            "JD 2457000.5 TT",
            "",
            (-228817124.945, 791688810.089, 261071004.646),
        ),
        (
            "sbdb_67p.json",
            1,
            "JD 2455493.5 TDB",
            "",
            (-576060001.884, -394572256.443, 23448170.701),
        ),
        (
            "sbdb_ceres.json",
            1,
            "JD 2458200.5 TDB",
            "",
            (-305507189.869, 222159998.384, 63316740.071),
        ),
    ],
)
def test_the_first_state_of_real_files(formats, name, count, date, frame, position):
    catalogue = jo.read_orbits(formats.parent / "samples" / name)
    entry = catalogue[0]
    assert (entry.ephemeris.orbit.shape[0] if entry.ephemeris else len(catalogue)) == count
    assert catalogue.ok.all() and abs(entry.orbit.epoch - jo.Epoch.parse(date)) < 1e-6
    assert_allclose(
        entry.orbit.to_frame(frame or "ECLIPJ2000").position, position, atol=1e-3, rtol=0
    )
