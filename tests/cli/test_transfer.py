"""`jaxosc transfer` and `verify`, and the saved result, with a stand-in for the optimiser."""

import contextlib
import io
import json
import shutil
import signal
import sys
import time
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.planning import solve as solving
from jaxosc.scenario.read import read_scenario
from jaxosc.studies.inputs import solver_options
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable

SCENARIO = """
name = "A <small> raise"
body = "earth"
epoch = "2030-03-01"
spacecraft = { mass = 100, thrust = 1, isp = 2000 }
start = { a = 7000, i = 30 }
target = { a = 7100 }
transfer = { duration = "3 h" }
report = { time_below = [7050] }
"""
EXHAUST = 2000 * 9.80665e-3
PROPELLANT = 100 * (1 - np.exp(-(398600.4418**0.5) * (7000**-0.5 - 7100**-0.5) / EXHAUST))
BURN = 1e3 * PROPELLANT * EXHAUST


def run(*argv, share=1.0, meanwhile=lambda: None, curve=None):
    """The exit status and the two streams. The optimiser gives `share` of the burn needed."""

    def optimiser(problem, *, progress):
        print("a library's chatter")
        meanwhile()
        progress("direct", 0.5, miss=1e-3)
        times, stw = [0, share * BURN, share * BURN, 10800], [[0, 1, 0]] * 2 + [[0, 0, 0]] * 2
        table = ThrustTable(times, stw, np.zeros(4))
        return Plan(table, problem.start, method="direct", curve=curve)

    out, err = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "_optimiser", lambda _: (optimiser, {"fuel", "fixed_duration"}))
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            return main([str(word) for word in argv]), out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "raise.toml").write_text(SCENARIO)
    return folder, *run("transfer", folder / "raise.toml", "--out", folder / "out", "--json")


@pytest.fixture
def copy(solved, tmp_path, monkeypatch):
    shutil.copytree(solved[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out"


def test_json_is_the_saved_summary_and_nothing_else(solved):
    folder, status, out, err = solved
    summary = json.loads(out)
    assert status == 0
    assert summary == json.loads((folder / "out" / "result.json").read_text())
    assert (summary["format_version"], summary["converged"]) == (1, True)
    assert (summary["scenario"], summary["frame"]) == (SCENARIO, "GCRF")
    assert summary["propellant_kg"] == pytest.approx(PROPELLANT, rel=1e-10)
    assert 0 < summary["time_below"][0]["time_s"] < BURN
    assert summary["versions"]["jaxosc"] == jo.__version__
    assert "direct, 50%, relative miss 0.001" in err
    assert "warning" not in err


def test_the_files_have_their_promised_columns(solved):
    out = solved[0] / "out"
    assert (out / "thrust.csv").read_text().startswith("t_s,S_N,T_N,W_N,L_rad\n")
    columns = "t_s,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,mass_kg,"
    assert (out / "trajectory.csv").read_text().startswith(columns)
    assert "A &lt;small&gt; raise" in (out / "report.html").read_text()


def test_the_ephemeris_is_split_at_the_jump_and_is_as_accurate_beside_it(solved):
    from jaxosc.verification.verify import verify

    out = solved[0] / "out"
    result, times = jo.load(out), BURN + np.arange(-30.0, 30.0)
    assert (out / "trajectory.oem").read_text().count("META_START") == 2
    read = (
        jo.read_orbits(out / "trajectory.oem").only().ephemeris.at(result.departure.epoch + times)
    )
    flown = verify(result.problem, result.table).flown.at(times)[0]
    assert np.abs(read.position - flown).max() < 1e-5


def test_a_loaded_plan_flies_in_the_propagator(solved):
    result = jo.load(solved[0] / "out")
    assert isinstance(result.plan, jo.ThrustProfile)
    craft = {"engine": result.problem.engine, "mass": result.problem.mass}
    flight = jo.propagate(result.departure, result.duration, thrust=result.plan, **craft)
    np.testing.assert_allclose(flight.final.position, result.final.position, atol=1e-4)


def test_verify_passes_the_table_as_a_spreadsheet_saves_it_but_not_a_changed_one(copy):
    table = copy / "thrust.csv"
    text = table.read_text()
    table.write_text(text.replace(",", ";").replace(".", ","), "utf-8-sig", newline="\r\n")
    status, out, _ = run("verify", copy)
    assert (status, "FAIL" in out) == (0, False)
    table.write_text(text.replace(",1.0,", ",1.05,"))
    status, out, _ = run("verify", copy, "--json")
    failed = [c["name"] for c in json.loads(out)["verification"]["checks"] if not c["passed"]]
    assert (status, failed) == (3, ["a_miss", "thrust", "difference_from_saved_mass"])


def test_a_failure_exits_with_3_and_does_not_replace_the_solution(copy):
    before = (copy / "result.json").read_text()
    status, out, _ = run("transfer", "raise.toml", "--out", "out", share=0.5)
    assert (status, "NOT SOLVED" in out) == (3, True)
    assert (copy / "result.json").read_text() == before
    assert jo.load("out-unsolved").status == "not_converged"


def test_another_scenario_is_refused_before_it_is_solved(copy):
    (copy.parent / "raise.toml").write_text(SCENARIO.replace("7100", "7200"))
    status, _, err = run("transfer", "raise.toml", "--out", "out")
    assert (status, "holds another result" in err, "direct" in err) == (2, True, False)


def test_a_table_opened_during_the_run_sends_the_result_to_another_folder(copy, hold_open):
    before = {x.name: x.read_bytes() for x in copy.iterdir()}
    opening = {"meanwhile": lambda: hold_open(copy / "thrust.csv")}
    status, out, err = run("transfer", "raise.toml", "--out", "out", **opening)
    assert (status, "Saved in raise;" in out) == (0, True)
    assert "thrust.csv is open in another program" in err
    assert {x.name: x.read_bytes() for x in copy.iterdir()} == before
    assert jo.load("raise").converged


def test_an_interrupted_search_is_saved_and_exits_with_130(copy):
    stopping = {"meanwhile": lambda: signal.raise_signal(signal.SIGTERM)}
    assert run("transfer", "raise.toml", "--out", "cut", **stopping)[0] == 130
    assert jo.load("cut").status == "interrupted"


def test_no_command_trusts_a_damaged_thrust_table(copy):
    table = copy / "thrust.csv"
    lines = table.read_text().splitlines(keepends=True)
    (copy.parent / "next.toml").write_text("start = {result = 'out'}")
    table.write_text("".join(lines[:-1]))
    for command in (["sensitivity", "out"], ["propagate", "next.toml"]):
        status, _, err = run(*command, "-q")
        assert (status, "thrust.csv ends before the transfer does" in err) == (2, True)
    status, _, err = run("verify", "out", "-q")
    assert (status, "thrust.csv has changed since it was saved" in err) == (3, True)
    table.write_text("".join(lines).replace(",1.0,", ",-1.0,"))
    with pytest.warns(jo.JaxoscWarning, match="its column T_N has other numbers"):
        jo.load(copy)


def test_the_ephemeris_names_the_object_that_the_transfer_starts_from(copy):
    jo.write_opm("probe.opm", jo.load(copy).departure, name="PROBE", object_id="2029-001A")
    text = SCENARIO.replace("{ a = 7000, i = 30 }", "{ file = 'probe.opm' }")
    (copy.parent / "probe.toml").write_text(text)
    assert run("transfer", "probe.toml")[0] == 0
    entry = jo.read_orbits("probe/trajectory.oem").only()
    assert (entry.name, entry.object_id) == ("PROBE", "2029-001A")


def test_the_start_s_covariance_is_saved_in_the_frame_of_each_file(copy):
    import ccsds_ndm

    root = np.random.default_rng(3).normal(size=(6, 6)) * ([1.0] * 3 + [1e-3] * 3)
    covariance = root.T @ root
    jo.write_opm("probe.opm", jo.load(copy).departure, object_id="2029-001A", covariance=covariance)
    text = SCENARIO.replace("{ a = 7000, i = 30 }", "{ file = 'probe.opm' }")
    (copy.parent / "probe.toml").write_text(f"frame = 'ECLIPJ2000'\n{text}")
    status, printed, _ = run("transfer", "probe.toml")
    assert status == 0 and "For operations: trajectory.ocm, attitude.aem" in printed
    found = jo.read_orbits("probe/trajectory.oem").only().covariance
    np.testing.assert_allclose(found, covariance, rtol=1e-10)
    ocm = ccsds_ndm.from_file("probe/trajectory.ocm").segment
    assert ocm.metadata.international_designator == "2029-001A"
    (line,) = ocm.data.cov[0].cov_lines
    np.testing.assert_allclose(line.values, covariance[np.tril_indices(6)], rtol=1e-10)

    later = text.replace("2030-03-01", "2030-03-01T00:10:00")
    (copy.parent / "later.toml").write_text(later.replace("probe.opm", "probe/trajectory.oem"))
    _, _, err = run("transfer", "later.toml")
    assert "The covariance in" in err and "is not saved" in err
    assert "COVARIANCE" not in (copy.parent / "later" / "trajectory.oem").read_text()


def test_a_transfer_starts_where_a_saved_one_ends(copy):
    lines = [
        "start = {result = 'out'}",
        "target = {a = 7200}",
        "spacecraft = {thrust = 1, isp = 9}",
    ]
    (copy.parent / "next.toml").write_text("\n".join(lines))
    problem = jo.load_scenario("next.toml")
    assert problem.mass == pytest.approx(100 - PROPELLANT)
    assert str(problem.start.epoch) == "2030-03-01T03:00:00.000 UTC"
    assert problem.start.classical().a == pytest.approx(7100, abs=0.1)


def test_a_propagation_takes_its_tank_from_the_mass_of_a_saved_transfer(copy):
    lines = ["start = {result = 'out'}", "spacecraft = {thrust = 1, isp = 10, propellant = 1}"]
    lines += ["propagate = {steering = 'along_velocity', duration = 200}"]
    (copy.parent / "next.toml").write_text("\n".join(lines))
    final = json.loads(run("propagate", "next.toml", "--json")[1])["final"]
    assert (final["status"], final["mass_kg"]) == ("tank empty", pytest.approx(99 - PROPELLANT))


def test_a_force_that_is_code_is_not_saved_but_the_result_is(copy):
    from jaxosc.planning.result import assemble
    from jaxosc.verification.verify import verify

    def breeze(t, state):
        return np.zeros(3)

    old = jo.load(copy)
    plan, verification = Plan(old.table, old.departure), verify(old.problem, old.table)
    result = assemble(old.problem.replace(forces=[breeze]), plan, verification)
    with pytest.raises(jo.InputError, match="holds another result"):
        result.save(copy)
    assert jo.load(result.save(copy, overwrite=True)).propellant == old.propellant
    status, _, err = run("verify", copy)
    assert (status, "the force breeze is code" in err) == (2, True)


@settings(max_examples=120)
@given(data=st.data())
def test_a_damaged_result_loads_or_gives_an_input_error(solved, tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    shutil.copytree(solved[0] / "out", folder, dirs_exist_ok=True)
    path = folder / data.draw(st.sampled_from(["result.json", "thrust.csv", "trajectory.csv"]))
    text = path.read_bytes()
    if path.suffix == ".json" and data.draw(st.booleans()):
        summary = table = json.loads(text)
        key = data.draw(st.sampled_from(sorted(table)))
        while isinstance(table[key], dict) and table[key] and data.draw(st.booleans()):
            table, key = table[key], data.draw(st.sampled_from(sorted(table[key])))
        table[key] = data.draw(st.sampled_from([None, "x", -1, 1e400, [], {}, [[1]], True]))
        path.write_text(json.dumps(summary))
    else:
        at, cut = data.draw(st.integers(0, len(text))), data.draw(st.sampled_from([0, 1, 9, 10**6]))
        path.write_bytes(text[:at] + data.draw(st.binary(max_size=2)) + text[at + cut :])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(jo.InputError):
        result = jo.load(folder)
        assert isinstance(result, dict) or (repr(result) and result.plan and result.final)


def test_progress_goes_on_while_the_work_reports_nothing(copy, monkeypatch):
    monkeypatch.setattr("jaxosc.cli.console._TICK", 0.01)
    monkeypatch.setattr("jaxosc.cli.console._LOG_INTERVAL", 0.0)

    def until_it_has_spoken_twice():
        said, deadline = sys.stderr.getvalue().count("\n"), time.monotonic() + 60
        while sys.stderr.getvalue().count("\n") < said + 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    status, _, err = run("transfer", "raise.toml", meanwhile=until_it_has_spoken_twice)
    assert status == 0 and err.count("starting") >= 3


def test_a_scenario_can_turn_the_trade_curve_off(copy):
    (copy.parent / "raise.toml").write_text(SCENARIO.replace('"3 h"', '"3 h", curve = false'))
    assert solver_options(read_scenario("raise.toml")) == {"curve": False}
    assert run("transfer", "raise.toml")[0] == 0


@pytest.mark.parametrize("interrupted", [False, True])
@pytest.mark.parametrize("form", [[], ["--json"]])
def test_a_transfer_is_saved_before_its_trade_curve_is_found(copy, form, interrupted):
    out, points = copy.parent / "first", [{"duration_s": 2e4, "propellant_kg": 0.25}]

    def curve():
        assert jo.load(out).converged
        if interrupted:
            raise KeyboardInterrupt
        return points

    status, printed, _ = run("transfer", "raise.toml", "--out", out, *form, curve=curve)
    expected = [] if interrupted else points
    assert (status, jo.load(out).summary["curve"]) == (130 * interrupted, expected)
    if form:
        assert json.loads(printed)["curve"] == expected
    else:
        assert "Saved in" in printed and ("Trade" in printed) != interrupted
