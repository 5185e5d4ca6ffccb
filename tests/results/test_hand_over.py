"""The files for operations, read by other programs and flown by SciPy."""

import csv
import dataclasses
import json

import ccsds_ndm
import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation, Slerp

import jaxosc as jo
from jaxosc.planning.result import assemble
from jaxosc.results import hand_over
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

pytestmark = pytest.mark.filterwarnings("ignore:ERFA function")

FLYABLE = {"trajectory.ocm", "attitude.aem", "thrust_inertial.csv", "trajectory.e"}
EPOCH, END = "2016-12-31T23:00:00", 9000.0  # with a leap second after an hour
BURNS = [(500.0, 3000.0), (5000.0, 8000.0)]
JUMP = 6000.0


def planned_table():
    """A burn that turns and ramps down to nothing, a coast, and one whose thrust jumps."""
    first, second, third = np.linspace(500, 2500, 26), np.r_[5000, JUMP], np.linspace(JUMP, 8000, 9)
    turning = np.c_[np.sin(first / 1400), np.cos(first / 1400), 0.3 + 0 * first] / 1.1
    tilting = np.c_[0 * third, np.cos(third / 5000), np.sin(third / 5000)] * third[:, None] / 8000
    off = np.zeros((2, 3))
    times = np.r_[0, 500, first, 3000, 5000, second, third, 8000, END]
    return ThrustTable(
        times, np.vstack([off, turning, off, [[0, 0.8, 0]] * 2, tilting, off]), times
    )


@pytest.fixture(scope="module")
def result():
    start = jo.Orbit.from_classical(jo.EARTH, a=7500.0, e=0.05, i=0.5, epoch=EPOCH)
    target, table = jo.Target.elements(a=(7510.0, None)), planned_table()
    problem = jo.Transfer(start, target, mass=100.0, engine=jo.Engine(1.0, 2000.0), duration=END)
    found = assemble(problem, Plan(table, start, "feasible", "direct"), verify(problem, table))
    assert found.converged
    return found


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("plan"))


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("jaxosc.results.transfer.page_file", lambda build: {})


def changed(result, **entries):
    return dataclasses.replace(result, summary=result.summary | entries)


def seconds(dates):
    """Since departure, by astropy."""
    from astropy.time import Time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False):
        return (Time([str(x) for x in dates], scale="utc") - Time(EPOCH, scale="utc")).sec


def axes(r, v):
    """Rows of S, T and W."""
    normal = np.cross(r, v)
    rows = np.stack([r, np.cross(normal, r), normal], axis=-2)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def angles(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b)))


@pytest.fixture(scope="module")
def truth(result):
    """Random times, and the position and the inertial thrust of the verification flight there."""
    times = np.sort(np.random.default_rng(5).uniform(0, END, 2000))
    r, v = verify(result.problem, result.table).flown.at(times)
    return times, r, np.einsum("ni,nij->nj", result.table.at(times), axes(r, v))


def ocm_of(folder):
    return ccsds_ndm.from_file(str(folder / "trajectory.ocm")).segment


def lines_of(block):
    """Time, duration, change of mass, thrust and Isp."""
    assert block.man_composition.split(",")[1:] == [
        *("MAN_DURA", "DELTA_MASS", "THR_X", "THR_Y", "THR_Z", "THR_INTERP", "THR_ISP")
    ]
    return np.array([[x.epoch, *x.values[:5], x.values[6]] for x in block.man_lines], float)


def flown(data):
    """The final position, velocity and mass, from the OCM alone."""
    lines = [lines_of(block) for block in data.man]

    def rates(t, y, rows):
        thrust, flow = np.zeros(3), 0.0
        if rows is not None:
            n = min(np.searchsorted(rows[:, 0], t, "right"), len(rows) - 1) - 1
            share, a, b = (t - rows[n, 0]) / rows[n, 1], rows[n, 3:6], rows[n + 1, 3:6]
            sizes, turn = np.linalg.norm([a, b], axis=1), np.radians(angles(a, b))
            thrust = a + share * (b - a)
            if turn > 1e-9:
                along = np.sin([(1 - share) * turn, share * turn]) / sizes @ [a, b] / np.sin(turn)
                thrust = along * np.interp(share, [0, 1], sizes)
            flow = np.linalg.norm(thrust) / (9.80665 * rows[n, 6])
        push = 1e-3 * thrust @ axes(y[:3], y[3:6]) / y[6]
        return np.r_[y[3:6], push - data.pert.gm * y[:3] / np.linalg.norm(y[:3]) ** 3, -flow]

    t, y = 0.0, np.r_[data.traj[0].traj_lines[0].values, data.phys.wet_mass]
    spans = [x for rows in lines for x in ((rows[0, 0], None), (rows[-1, 0], rows))]
    for end, rows in [*spans, (float(data.traj[-1].traj_lines[-1].epoch), None)]:
        if end > t:
            tight = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12, "max_step": 40}
            t, y = end, solve_ivp(rates, (t, end), y, args=(rows,), **tight).y[:, -1]
    return y


@pytest.mark.parametrize("rows", [10_000, 1])
def test_the_ocm_is_flown_as_written(result, tmp_path, monkeypatch, rows):
    # With no rows to spare, as in a long spiral, the table's own would spend 0.02% too much.
    monkeypatch.setattr("jaxosc.planning.burn_arcs._ROWS", rows)
    ocm, path = ocm_of(result.save(tmp_path)), result.trajectory
    assert seconds([ocm.metadata.epoch_tzero]) == 0
    assert [x.man_id for x in ocm.data.man] == ["BURN_1", "BURN_2", "BURN_2"]
    lines = [lines_of(block) for block in ocm.data.man]
    assert [(x[0, 0], x[-1, 0]) for x in lines] == [BURNS[0], (5000, JUMP), (JUMP, 8000)]
    assert all((np.diff(x[:, 0]) > 0).all() for x in lines)
    assert -np.vstack(lines)[:, 2].sum() == pytest.approx(result.propellant, rel=1e-6)
    end = flown(ocm.data)
    assert np.linalg.norm(end[:3] - path.position[-1]) < (2e-5 if rows > 1 else 1e-3)
    assert end[6] == pytest.approx(result.final_mass, abs=1e-6)


def test_the_isp_is_the_engine_s_at_each_line(result, tmp_path):
    class Fading(jo.Engine):
        def exhaust_speed(self, state):
            return 9.80665e-3 * state.radius / 4

    own = dataclasses.replace(result, _problem=result.problem.replace(engine=Fading(1.0, 2000.0)))
    lines = lines_of(ocm_of(own.save(tmp_path / "own")).data.man[0])[:-1]
    r, _ = verify(result.problem, result.table).flown.at(lines[:, 0] + lines[:, 1] / 2)
    assert_allclose(lines[:, 6], np.linalg.norm(r, axis=1) / 4, rtol=1e-6)
    # Its engine was code, so opened again it has only the masses that were flown.
    again = jo.load(tmp_path / "own").save(tmp_path / "again")
    assert_allclose(lines_of(ocm_of(again).data.man[1])[:, 6], 2000, rtol=1e-6)
    assert "forces beside the central body are not known" in (again / "trajectory.ocm").read_text()


def test_a_flyby_and_a_drop_are_in_the_ocm_and_are_no_burns(result, tmp_path):
    met = {"time_s": 4000.0, "velocity_in_km_s": [1, 2, 3], "velocity_out_km_s": [1, 2, 4]}
    encounters = [
        met | {"name": "Moon", "drop_kg": 0.0, "flyby": {}},
        met | {"name": None, "drop_kg": 7.0, "time_s": END},
    ]
    files, _ = hand_over.hand_over(changed(result, encounters=encounters))
    _, flyby, *_, drop = ccsds_ndm.from_str(files["trajectory.ocm"]).segment.data.man
    assert (flyby.grav_assist_name, drop.grav_assist_name) == ("MOON", None)
    for block, expected in ((flyby, [4000, 0, 0, 0, 0, 1]), (drop, [END, 0, -7, 0, 0, 0])):
        (line,) = block.man_lines
        assert block.man_device_id == "NONE"
        assert_allclose(np.array([line.epoch, *line.values], float), expected, atol=1e-12)


def test_the_inertial_thrust_is_linear_between_its_dated_rows(folder, truth):
    rows = list(csv.DictReader((folder / "thrust_inertial.csv").read_text().splitlines()))
    times = seconds(row["epoch_utc"] for row in rows)
    assert_allclose(times, [float(row["t_s"]) for row in rows], atol=1e-6, rtol=0)
    thrust = np.array([[row[key] for key in ("X_N", "Y_N", "Z_N")] for row in rows], float)
    found = np.column_stack([np.interp(truth[0], times, x) for x in thrust.T])
    assert np.abs(found - truth[2]).max() < 5e-6
    on = [row for row, x in zip(rows, thrust, strict=True) if x.any()]
    sky = np.radians(np.array([[row["ra_deg"], row["dec_deg"]] for row in on], float))
    assert angles(erfa.s2c(*sky.T), thrust[thrust.any(axis=1)]).max() < 1e-4
    assert {(row["burn"], row["frame"]) for row in on} == {("1", "GCRF"), ("2", "GCRF")}
    assert rows[0]["burn"] == rows[-1]["burn"] == "0"


def test_the_aem_points_the_thrust_faces_the_sun_and_slews_evenly(folder, truth):
    segments = ccsds_ndm.from_file(str(folder / "attitude.aem")).segments
    assert [(x.metadata.ref_frame_a, x.metadata.ref_frame_b) for x in segments] == 2 * [
        ("GCRF", "SC_BODY_1")
    ]
    states = [state for segment in segments for state in segment.data.attitude_states]
    quaternions, dates = np.array([x.values for x in states]), seconds(x.epoch for x in states)
    assert (np.vecdot(quaternions[1:], quaternions[:-1]) > 0).all()
    cut = len(segments[0].data.attitude_states)
    assert_allclose(dates[[0, cut - 1, cut, -1]], [0, JUMP, JUMP, END], atol=1e-6)
    dates[cut] += 1e-5
    attitude, (times, r, thrust) = Slerp(dates, Rotation.from_quat(quaternions)), truth
    z, y, on = (
        attitude(times).apply([0, 0, 1]),
        attitude(times).apply([0, 1, 0]),
        thrust.any(axis=1),
    )
    assert angles(z[on], thrust[on]).max() < 1e-3
    sun = -erfa.epv00(2457754.5, (times - 3600 + 68) / 86400)[0]["p"] * erfa.DAU / 1e3 - r
    clear = np.abs(angles(z, sun) - 90) < 79
    assert clear.mean() > 0.8 and np.abs(angles(y, sun) - 90)[clear].max() < 0.05

    coast = attitude(np.linspace(BURNS[0][1], BURNS[1][0], 11)).apply([0, 0, 1])
    assert_allclose(angles(coast[1:], coast[:-1]), angles(coast[0], coast[-1]) / 10, atol=0.02)
    held = attitude([1e-5, BURNS[0][0], BURNS[1][1], END - 1e-5]).apply([0, 0, 1])
    assert angles(held[::2], held[1::2]).max() < 1e-4
    record = json.loads((folder / "result.json").read_text())["hand_over"]
    assert record["attitude_jumps"] == 1 and record["largest_jump_deg"] >= np.degrees(1.2) - 1e-3
    assert "The attitude JUMPS" in (folder / "attitude.aem").read_text()


def test_the_stk_ephemeris_has_a_boundary_at_each_jump(result, folder):
    head, _, rows = (folder / "trajectory.e").read_text().partition("EphemerisTimePosVel\n")
    rows = np.loadtxt(rows.removesuffix("END Ephemeris\n").splitlines())
    assert "ScenarioEpoch 31 Dec 2016 23:00:00.000000\n" in head
    assert f"NumberOfEphemerisPoints {len(rows)}\n" in head
    assert "CentralBody Earth\nCoordinateSystem ICRF\nDistanceUnit Meters\n" in head
    boundaries = np.array(head.split("SegmentBoundaryTimes")[1].split()[:-1], float)
    repeated = np.append(False, np.diff(rows[:, 0]) == 0)
    assert list(boundaries) == [0, *rows[repeated, 0]] == [0, 500, 5000, JUMP, 8000]
    path = result.trajectory
    assert_allclose(rows[~repeated, 1:], 1e3 * np.c_[path.position, path.velocity], atol=0.01)


@pytest.mark.parametrize("name", ["trajectory.oem", "trajectory.ocm", "trajectory.e"])
@pytest.mark.filterwarnings("ignore:.*manoeuvres of .* are left out")
def test_we_read_our_own_ephemerides(result, folder, truth, name):
    found = jo.read_orbits(folder / name).only().ephemeris.at(result.departure.epoch + truth[0])
    assert np.abs(found.position - truth[1]).max() < 1e-4


@pytest.mark.parametrize("summary", ["kept", "damaged", "deleted"])
def test_a_failed_plan_leaves_nothing_to_fly(result, tmp_path, summary):
    result.save(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} >= FLYABLE
    (tmp_path / "mine.ocm").write_text("mine")
    if summary == "damaged":
        (tmp_path / "result.json").write_text("{")
    elif summary == "deleted":
        (tmp_path / "result.json").unlink()
    changed(result, converged=False, status="not_converged").save(tmp_path, overwrite=True)
    present = {file.name for file in tmp_path.iterdir()}
    assert "mine.ocm" in present and not present & FLYABLE
    assert "does NOT reach its target" in (tmp_path / "trajectory.oem").read_text()
    assert "verification" in jo.load(tmp_path).summary["hand_over"]["omitted"]


def test_a_fault_in_these_files_does_not_lose_the_plan(result, tmp_path, monkeypatch):
    monkeypatch.setattr(hand_over, "aem_text", lambda *_: 1 / 0)
    with pytest.warns(jo.JaxoscWarning, match="files for operations could not be made"):
        result.save(tmp_path)
    assert jo.load(tmp_path).converged and not {x.name for x in tmp_path.iterdir()} & FLYABLE


@pytest.mark.parametrize(
    ("limit", "kept"), [("_MOST_STATES", {"trajectory.oem"}), ("MAX_STATES", set())]
)
def test_a_flight_that_is_too_long_for_these_files_is_saved(
    result, tmp_path, monkeypatch, limit, kept
):
    monkeypatch.setattr(hand_over, limit, 100)
    with pytest.warns(jo.JaxoscWarning, match=r"the flight has \d+ states"):
        result.save(tmp_path)
    assert {x.name for x in tmp_path.iterdir()} & {*FLYABLE, "trajectory.oem"} == kept
    assert "100" in jo.load(tmp_path).summary["hand_over"]["omitted"]


def test_a_plan_with_no_burn_has_no_attitude(result):
    idle = ThrustTable([0, END], np.zeros((2, 3)), [0, 1])
    files, _ = hand_over.hand_over(dataclasses.replace(result, table=idle))
    assert "attitude.aem" not in files and not files["thrust_inertial.csv"]["thrust_N"].any()
    assert not ccsds_ndm.from_str(files["trajectory.ocm"]).segment.data.man


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Sondé\nMETA_STOP\r\nEND Ephemeris", "Sonde META_STOP END Ephemeris"),
        ("衛星 a=[b]", "?? a-(b)"),
        ("x" * 400, "x" * 220),
    ],
)
def test_a_name_stays_text(result, name, written):
    files, _ = hand_over.hand_over(changed(result, object={"name": name, "id": name}))
    ocm = ccsds_ndm.from_str(files["trajectory.ocm"]).segment.metadata
    assert ocm.object_name == ocm.object_designator == written
    for kind in ("attitude.aem", "trajectory.oem"):
        assert {x.metadata.object_name for x in ccsds_ndm.from_str(files[kind]).segments} == {
            written
        }
    before = files["trajectory.e"].partition("\nBEGIN Ephemeris\n")[0].splitlines()
    assert files["trajectory.e"].isascii() and all(line[0] == "#" for line in before[1:])
