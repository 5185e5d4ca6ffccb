import csv
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.formats.text import write_atomically
from jaxosc.formats.writers.ocm import ocm_text
from jaxosc.formats.writers.states import StateHistory

START = jo.Epoch.parse("2030-01-01T00:00:00")
TIMES = np.arange(0, 1201.0, 60)
NAMES = ["=1+1", "+1", "-2", "@SUM(A1)", "\t=x", 'a,"b";c', "A\nX = 1", "<b>&é"]


def orbits(states, t, body=jo.EARTH):
    return jo.Orbit.from_cartesian(body, states[..., :3], states[..., 3:], epoch=START + t)


@pytest.mark.filterwarnings("ignore:ERFA function")
@pytest.mark.parametrize("suffix", ["oem", "xml"])
def test_our_oem_loads_in_two_other_readers(made, tmp_path, suffix):
    import ccsds_ndm
    from astropy import units
    from oem import OrbitEphemerisMessage

    states, path = made.circle(TIMES), tmp_path / f"flight.{suffix}"
    jo.write_oem(path, orbits(states, TIMES), name="A & <B>", jumps=[600], comments=["Made here"])
    expected = [states[:11], states[10:]]

    first = OrbitEphemerisMessage.open(str(path))
    assert [s.metadata["OBJECT_NAME"] for s in first.segments] == ["A & <B>"] * 2
    for segment, rows in zip(first.segments, expected, strict=True):
        assert_allclose([s.vector for s in segment.states], rows, atol=2e-6)
    between = first.segments[0].metadata["START_TIME"] + 599.5 * units.s
    assert_allclose(first(between).position, made.circle(599.5)[:3], atol=1e-5)

    second = ccsds_ndm.from_file(str(path))
    for segment, rows in zip(second.segments, expected, strict=True):
        assert segment.metadata.ref_frame == "GCRF"
        found = [[s.x, s.y, s.z, s.x_dot, s.y_dot, s.z_dot] for s in segment.data.state_vector]
        assert_allclose(found, rows, atol=2e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_an_oem_comes_back_with_its_jump(made, tmp_path, order):
    t = np.insert(TIMES, 10, 600) + 0.1234567  # finer than the file's microsecond
    states = made.circle(t + 100 * (np.arange(len(t)) > 10))
    path = jo.write_oem(tmp_path / "a.oem", orbits(states[::order], t[::order]))
    ephemeris = jo.read_orbits(path).only().ephemeris
    assert [arc.shape for arc in ephemeris.segments] == [(11,), (11,)]
    found = ephemeris.at(START + np.array([599.0, 601.0])).position
    assert_allclose(found, made.circle([599, 701])[:, :3], atol=2e-6, rtol=0)


def test_the_ecliptic_is_written_as_icrf(tmp_path):
    orbit = orbits(np.array([[0, 1e8, 0, -30, 0, 0]]), np.zeros(1), jo.SUN)
    lines = jo.write_oem(tmp_path / "a.oem", orbit).read_text().splitlines()
    assert "REF_FRAME = ICRF" in lines and "CENTER_NAME = SUN" in lines
    assert_allclose(
        np.array(lines[-1].split()[1:4], float) / 1e8, [0, 0.917482062, 0.397777156], atol=1e-9
    )


def test_what_an_oem_cannot_hold_is_refused(made, tmp_path):
    states, path = made.circle(TIMES), tmp_path / "a.oem"
    for orbit, jumps, message in (
        (
            jo.Orbit.from_cartesian(jo.EARTH, states[:, :3], states[:, 3:]),
            (),
            "give the orbit an epoch",
        ),
        (orbits(states[0], 0.0), (), r"shape \(\)"),
        (orbits(states, np.where(TIMES == 120, 0, TIMES)), (), "state 2 is out of order"),
        (
            orbits(np.where(TIMES[:, None] > 900, np.nan, states), TIMES),
            (),
            "State 16 is not finite",
        ),
        (orbits(states, TIMES), [90], "no state at the jump at 90"),
    ):
        with pytest.raises(jo.InputError, match=message):
            jo.write_oem(path, orbit, jumps=jumps)
    assert not path.exists()


@pytest.mark.parametrize("suffix", ["opm", "xml"])
def test_an_opm_comes_back_and_loads_elsewhere(tmp_path, suffix):
    import ccsds_ndm

    orbit = orbits(np.array([1e8, 1e7, 1e6, -3, 30, 1]), 0.0, jo.SUN)
    root = np.random.default_rng(0).normal(size=(6, 6))
    parts = {
        "spacecraft": {"mass": 500.0, "drag_area": 2.0, "cd": 2.2},
        "covariance": root @ root.T,
        "manoeuvres": [
            jo.Manoeuvre(60.0, 0.0, np.array([0.1, 0.2, 0.3]), "inertial", 1.0),
            jo.Manoeuvre(120.0, 30.0, np.array([0.1, 0.0, 0.0]), "tnw", 2.0),
        ],
    }
    path = jo.write_opm(tmp_path / f"a.{suffix}", orbit, name="PROBE", **parts)
    entry = jo.read_orbits(path).only()
    assert_allclose(entry.orbit.position, orbit.position, atol=1e-5, rtol=0)
    assert_allclose(entry.covariance, parts["covariance"], atol=1e-12)
    assert entry.spacecraft == parts["spacecraft"]
    for found, given in zip(entry.manoeuvres, parts["manoeuvres"], strict=True):
        assert found.axes == given.axes
        assert_allclose([*found[:2], *found[2], found[4]], [*given[:2], *given[2], given[4]])
    assert len(ccsds_ndm.from_file(str(path)).segment.data.maneuver_parameters) == 2


def test_a_csv_comes_back_exactly_and_its_names_stay_text(made, tmp_path):
    t = TIMES[: len(NAMES)]
    path = jo.write_csv(tmp_path / "a.csv", orbits(made.circle(t), t), names=NAMES)
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    assert not any(row["name"][0] in "=+-@\t" for row in rows)
    assert_allclose([float(row["a_km"]) for row in rows], 7000)
    catalogue = jo.read_orbits(path)
    assert catalogue.names == [" ".join(name.split()) for name in NAMES]
    assert (np.hstack(catalogue.orbit.cartesian()) == made.circle(t)).all()
    assert_allclose(catalogue.orbit.epoch - START, t, atol=1e-6)


@pytest.mark.parametrize(("suffix", "expected"), [("xml", "A X = 1 </é>"), ("opm", "A X - 1 </e>")])
def test_a_name_cannot_change_a_messages_structure(made, tmp_path, suffix, expected):
    path = jo.write_opm(
        tmp_path / f"a.{suffix}", orbits(made.circle(0), 0.0), name="A\nX = 1\0</é>"
    )
    entry = jo.read_orbits(path).only()
    assert entry.name == expected and abs(entry.orbit.position[0] - 7000) < 1e-5


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(path, "half")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(jo.InputError, match="cannot write"):
        write_atomically(path / "inside", "new")


@pytest.mark.parametrize("rows", range(2, 10))
def test_the_degree_of_an_oem_is_below_its_rows(made, tmp_path, rows):
    path = jo.write_oem(tmp_path / "a.oem", orbits(made.circle(TIMES[:rows]), TIMES[:rows]))
    degree = int(path.read_text().partition("INTERPOLATION_DEGREE = ")[2].split()[0])
    assert degree < rows and degree % 2
    found = jo.read_orbits(path).only().ephemeris.at(START + 30.0).position
    assert_allclose(found, made.circle(30)[:3], atol=1e-3 if rows == 2 else 2e-6, rtol=0)


def test_a_number_of_an_oem_has_16_digits_at_most(tmp_path):
    state = np.array([[-4.5e9 / 7, 1e8 / 3, 1e3 / 3, -30 / 7, 100 / 3, 0]])
    orbit = jo.Orbit(jo.SUN, state[:, :3], state[:, 3:], START + np.zeros(1), "ICRF")
    _, *numbers = jo.write_oem(tmp_path / "a.oem", orbit).read_text().splitlines()[-1].split()
    assert max(sum(map(str.isdigit, x)) for x in numbers) == 16
    assert_allclose(np.array(numbers, float), state[0], atol=1e-5, rtol=0)


@pytest.mark.parametrize("suffix", ["oem", "xml"])
def test_an_oem_s_covariance_is_turned_with_its_states(made, tmp_path, suffix):
    import ccsds_ndm

    orbit = orbits(made.circle(TIMES) * 1e4, TIMES, jo.SUN)
    across_the_ecliptic = np.diag([0, 0, 1.0, 0, 0, 0])
    path = jo.write_oem(
        tmp_path / f"a.{suffix}", orbit, jumps=[600], covariance=across_the_ecliptic
    )
    first, second = ccsds_ndm.from_file(str(path)).segments
    (found,), tilt = first.data.covariance_matrix, np.radians(23.4392911)
    expected = [np.sin(tilt) ** 2, -np.sin(tilt) * np.cos(tilt), np.cos(tilt) ** 2]
    assert_allclose([found.cy_y, found.cz_y, found.cz_z], expected, atol=1e-8)
    assert found.cov_ref_frame == "ICRF" and not second.data.covariance_matrix


def test_an_ocm_states_the_forces(made):
    import ccsds_ndm

    def outgassing(t, state):
        return jo.STW(0.0, 1e-9, 0.0)

    history = StateHistory.of(orbits(made.circle(TIMES), TIMES), "A", "")
    forces = [jo.J2(), jo.ThirdBody("sun"), jo.ThirdBody("moon"), jo.Eclipse(), outgassing]
    forces += [jo.Drag(area=4.0, cd=2.1), jo.RadiationPressure(area=5.0, cr=1.2)]
    text = ocm_text(history, jo.EARTH, forces, {"mass": 90.0, "dry_mass": 80.0})
    data = ccsds_ndm.from_str(text).segment.data
    assert (data.pert.gravity_model, data.pert.n_body_perturbations) == ("J2: 2D 0O", "SUN,MOON")
    assert (data.phys.drag_const_area, data.phys.drag_coeff_nom) == (4, 2.1)
    assert (data.phys.srp_const_area, data.phys.solar_rad_coeff) == (5, 1.2)
    assert (data.phys.wet_mass, data.phys.dry_mass) == (90, 80)
    assert "USER_DEFINED_J2 = 0.00108262668\n" in text and "The force outgassing acts too" in text
