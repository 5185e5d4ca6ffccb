"""`jaxosc propagate` on one orbit: its trajectory, burns, covariance and lifetime."""

import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.formats.writers import opm_text
from jaxosc.report.propagation import as_text

START = jo.Epoch.parse("2030-01-01T00:00:00")
STATE = np.array([7000.0, 0, 0, 0, 7.2, 2.5])
ORBIT = jo.Orbit.from_cartesian(jo.EARTH, STATE[:3], STATE[3:], epoch=START)
SCENARIO = """
body = "earth"
epoch = "2030-01-01T00:00:00"
[start]
position = [{}, {}, {}]
velocity = [{}, {}, {}]
"""


def ephemeris(done):
    return jo.read_orbits(done.folder / "trajectory.oem").only().ephemeris


@pytest.mark.parametrize(
    ("state", "seconds"), [(STATE, 20000), (STATE, -20000), ([6700, 0, 0, 0, 10.7, 1], 2e6)]
)
def test_the_oem_interpolates_the_whole_flight(run, integrate, state, seconds):
    done = run(SCENARIO.format(*state), "--duration", f"{seconds} s")
    t = np.linspace(0, seconds, 1777)
    found = np.hstack(ephemeris(done).at(START + t).cartesian())
    expected = integrate(state, 0, seconds).sol(t).T
    assert_allclose(found, expected, atol=1e-5 * max(1, seconds / 2e4), rtol=0)
    assert done.summary["forces"] == [] and done.summary["final"]["status"] == "ok"
    assert_allclose(
        jo.read_orbits(done.folder / "final.opm").only().orbit.position, found[-1, :3], atol=1e-5
    )


def test_a_step_is_kept_and_an_ephemeris_can_start_anywhere(run):
    first = run(SCENARIO.format(*STATE), "--duration", "1000 s", "--step", "2 min")
    assert [float(row["t_s"]) for row in first.table("trajectory.csv")] == [
        *range(0, 1000, 120),
        1000,
    ]
    options = "--epoch", "2030-01-01T00:05:00", "--until", "2030-01-01T00:15:00", "--forces", "none"
    final = run(first.folder / "trajectory.oem", *options, out="again").summary["final"]
    assert abs(final["t_s"] - 600) < 1e-6 and final["distance_from_ephemeris_km"] < 1e-3


OMM = """OBJECT_NAME,OBJECT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,\
ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR
PROBE,2029-001A,2030-01-01T00:00:00.000000,15.1,0.001,51.6,10,20,30,-0.0001
"""


@pytest.mark.parametrize("text", [OMM, opm_text(ORBIT, "PROBE", "2029-001A", {}, None)])
def test_the_messages_keep_the_identity_of_the_input(run, text):
    options = "--duration", "1000 s", "--forces", "none"
    first = run(text, *options)
    again = run(first.folder / "trajectory.oem", *options, out="again")
    for path in (first.folder / "final.opm", again.folder / "trajectory.oem"):
        entry = jo.read_orbits(path).only()
        assert (entry.name, entry.object_id) == ("PROBE", "2029-001A")


@pytest.mark.parametrize("duration", [1000, -1000])
def test_the_ephemerides_hold_the_covariance_at_both_ends(run, integrate, duration):
    import ccsds_ndm

    given = np.diag([1.0, 4.0, 9.0, 1e-6, 4e-6, 9e-6])
    text = opm_text(ORBIT, "PROBE", "2029-001A", {"cd": 2.5}, given)
    done = run(text, f"--duration={duration} s", "--forces", "none")
    segment = ccsds_ndm.from_file(str(done.folder / "trajectory.oem")).segments[0]
    ocm = ccsds_ndm.from_file(str(done.folder / "trajectory.ocm")).segment.data
    start, end = segment.data.covariance_matrix[:: np.sign(duration)]
    assert str(start.epoch).startswith("2030-01-01T00:00:00") and start.cy_y == 4
    steps = 1e-3 * np.sqrt(given)
    ends = [[integrate(STATE + s * x, 0, duration).y[:, -1] for x in steps] for s in (1, -1)]
    spread = np.subtract(*ends) / 2e-3
    assert end.cy_y == pytest.approx((spread.T @ spread)[1, 1], rel=1e-6)
    assert [x.values[2] for x in ocm.cov[0].cov_lines][:: np.sign(duration)] == [4, end.cy_y]
    assert (ocm.phys.drag_coeff_nom, ocm.pert.gm) == (2.5, 398600.4418)
    for name in ("trajectory.ocm", "trajectory.e"):
        found = jo.read_orbits(done.folder / name).only().ephemeris.at(START)
        assert_allclose(np.hstack(found.cartesian()), STATE, atol=1e-6)  # dates resolve 0.1 µs


@pytest.mark.slow
def test_a_covariance_is_carried_to_a_later_start(run, integrate):
    error = np.array([0.1, 0.2, -0.1, 1e-4, 2e-4, 0]) / 100
    text = opm_text(ORBIT, "A", "B", {}, np.outer(error, error))
    done = run(text, "--epoch", "2030-01-01T01:00:00", "--duration", "1000 s", "--forces", "none")
    ends = [integrate(STATE + sign * error, 0, 3600).y[:, -1] for sign in (1, -1)]
    grown = (ends[0] - ends[1]) / 2
    saved = jo.read_orbits(done.folder / "trajectory.oem").only().covariance
    assert_allclose(saved, np.outer(grown, grown), rtol=1e-5)


def test_quiet_hides_no_warning_and_no_note(run, capsys, tmp_path):
    (tmp_path / "far.csv").write_text(
        "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,colour\n7e6,0,0,0,0.2,0,red"
    )
    (tmp_path / "omm.csv").write_text(OMM)
    options = ["-q", "--forces", "none", "--duration", "1000 s"]
    assert main(["propagate", "far.csv", "--cd", "2", *options]) == 0
    out, err = capsys.readouterr()
    assert "warning: " in err and (out + err).count("sphere of influence. Add") == 1
    assert "colour" in out and "--cd has no effect without the force drag" in out
    assert main(["propagate", "omm.csv", *options]) == 0
    assert "negative B*" in "".join(capsys.readouterr())


def test_an_interrupted_lifetime_keeps_the_flight_and_claims_nothing(run, monkeypatch):
    monkeypatch.setattr(
        "jaxosc.propagation.lifetime.lifetime",
        lambda *_, **__: signal.raise_signal(signal.SIGTERM),
    )
    monkeypatch.setattr(
        "jaxosc.studies.propagation.ensemble.EnsembleForces.on", lambda *_, **__: []
    )
    done = run(OMM, "--lifetime", "--duration", "1000 s")
    assert done.status == 130 and jo.load(done.folder).ok.all()
    assert as_text(done.summary).endswith("activity  not known")


@pytest.mark.slow
def test_a_flight_of_no_length_and_one_that_crashes(run):
    assert len(run(SCENARIO.format(*STATE), "--duration", "0 s").table("trajectory.csv")) == 1
    done = run(SCENARIO.format(7000, 0, 0, 0, 6, 0), out="crash")
    assert done.status == 0 and done.summary["final"]["status"] == "hit the surface"
    assert_allclose(np.linalg.norm(ephemeris(done).orbit.position[-1]), 6378.137)
    assert "final.opm" not in done.summary["files"]


def test_the_manoeuvres_of_an_opm_are_flown(run, integrate):
    burn = jo.Manoeuvre(600.0, 200.0, np.array([0.05, 0, 0]), "tnw", 100.0)
    kick = jo.Manoeuvre(2000.0, 0.0, np.array([0, 0, 0.02]), "inertial", 3.0)
    done = run(
        opm_text(ORBIT, "A", "B", {"mass": 500.0}, None, [burn, kick]),
        "--duration",
        "1 h",
        "--forces",
        "none",
    )

    def push(t, r, v):  # constant thrust, with 0.5 kg/s flowing out
        return v / np.linalg.norm(v) * 0.5 * 0.05 / np.log(500 / 400) / (500 - 0.5 * (t - 600))

    state, found = STATE, ephemeris(done)
    assert len(found.segments) == 4
    for first, last in ((0, 600), (600, 800), (800, 2000), (2000, 3600)):
        state = state + np.r_[0, 0, 0, kick.delta_v] * (first == 2000)
        arc = integrate(state, first, last, **({"push": push} if first == 600 else {}))
        t, state = np.arange(first + 0.5, last), arc.y[:, -1]
        assert_allclose(np.hstack(found.at(START + t).cartesian()), arc.sol(t).T, atol=1e-5, rtol=0)
    assert_allclose([done.summary["final"][x] for x in ("mass_kg", "delta_v_km_s")], [397, 0.07])
    assert "the file's manoeuvres" in as_text(done.summary) and "Kepler" not in as_text(
        done.summary
    )


def test_a_covariance_is_carried_to_the_end(run, integrate):
    error = np.array([0.1, 0.2, -0.1, 1e-4, 2e-4, 0]) / 100
    text = opm_text(ORBIT, "A", "B", {}, np.outer(error, error))
    done = run(text, "--duration", "3 h", "--forces", "none")
    ends = [integrate(STATE + sign * error, 0, 10800).y[:, -1] for sign in (1, -1)]
    grown = (ends[0] - ends[1]) / 2
    assert_allclose(jo.load(done.folder).covariances[0], np.outer(grown, grown), rtol=1e-5)
    saved = jo.read_orbits(done.folder / "final.opm").only().covariance
    assert_allclose(saved, np.outer(grown, grown), rtol=1e-5)
    assert_allclose(
        np.linalg.norm(done.summary["final"]["sigma_stw_km"]), np.linalg.norm(grown[:3]), rtol=1e-5
    )


def test_the_oem_is_cut_where_a_shadow_stops_the_engine(run, integrate):
    start = [0, -7000, 0, 7.5, 0, 0]
    text = 'forces = [{ name = "eclipse", shadow = "cylindrical", sun = [1, 0, 0] }]\n'
    text += SCENARIO.format(*start) + '[spacecraft]\nmass = 100\nthrust = 1\nisp = "1e12 s"\n'
    found = ephemeris(run(text + '[propagate]\nduration = "100 min"\nsteering = "along_velocity"'))
    assert len(found.segments) == 3

    def shadow(t, y):
        return np.hypot(y[1], y[2]) - 6378.137 if y[0] < 0 else np.linalg.norm(y[:3]) - 6378.137

    t, state, shadow.terminal = 0.0, start, True
    for lit, segment in zip((1, 0, 1), found.segments, strict=True):
        shadow.direction = 1 - 2 * lit
        options = {"push": lambda t, r, v, lit=lit: lit * 1e-5 * v / np.linalg.norm(v)}
        arc = integrate(state, t, 6000, events=shadow, max_step=100, **options)
        seconds, t, state = np.arange(t + 0.5, arc.t[-1]), arc.t[-1], arc.y[:, -1]
        assert abs(segment.epoch[-1] - START - t) < 1e-4
        assert_allclose(
            found.at(START + seconds).position, arc.sol(seconds)[:3].T, atol=1e-5, rtol=0
        )


@pytest.mark.parametrize(
    ("section", "message"),
    [
        (
            'duraton = "1 d"',
            "line 8: Unknown key 'duraton' in [propagate]. Did you mean 'duration'?",
        ),
        ('steering = "along_velocity"', "spacecraft.thrust is missing"),
        ('steering = "qlaw"\nthrust = [0, 1, 0]', "steering and thrust cannot be given together"),
        ('steering = "qlaw"\n[spacecraft]\nmass = 9\nthrust = 1\nisp = 9', "qlaw needs a [target]"),
    ],
)
def test_a_fault_of_the_scenario_is_named(run, section, message):
    done = run(f"{SCENARIO.format(*STATE)}[propagate]\n{section}")
    assert done.status == 2 and message in done.summary["error"]


OCM = """CCSDS_OCM_VERS = 3.0
META_START
OBJECT_NAME = {}
EPOCH_TZERO = 2030-01-01T00:00:00
META_STOP
TRAJ_START
0 7000 0 0 0 7.546 0
60 6985.37 452.44 0 -0.4877 7.530 0
TRAJ_STOP
PHYS_START
WET_MASS = 100
PHYS_STOP
MAN_START
MAN_COMPOSITION = TIME_RELATIVE,MAN_DURA,DELTA_MASS,THR_X,THR_Y,THR_Z
0 10 -1 1 0 0
20 20 -4 1 0 0
50 10 -8 1 0 0
MAN_STOP
"""


@pytest.mark.parametrize("names", ["A", "AB"])
def test_a_later_start_on_an_ocm_has_the_mass_that_is_left(run, names):
    text = "".join(map(OCM.format, names))
    done = run(text, "--epoch", "2030-01-01T00:00:30", "--duration", "10 s")
    masses = [float(row["mass_kg"]) for row in done.table("final.csv")]
    assert masses == pytest.approx([100 - 1 - 4 / 2] * len(names))
