"""`jaxosc sensitivity`. It lives here to share this folder's transfer."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.planning import solve as solving
from jaxosc.planning.result import assemble
from jaxosc.scenario import examples
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

pytestmark = pytest.mark.slow

BIAS = examples.text("thrust-bias")
RAISE = """
body = "earth"
spacecraft = { mass = 100, thrust = 0.5, isp = 2000 }
start = { a = 7000, i = "0.5 rad" }
target = { a = 7020 }
transfer = { duration = 6000 }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*argv, scenario=None):
        if scenario is not None:
            Path("mine.toml").write_text(scenario)
        return main(["sensitivity", *argv]), *capsys.readouterr()

    return run


def test_a_1_percent_bias_gives_22_km_along_track_after_a_day(run):
    status, out, _ = run("thrust-bias", "--json", "--samples", "0")
    summary = json.loads(out)
    assert status == 0
    assert summary == json.loads(Path("thrust-bias-sensitivity/result.json").read_text())
    first = summary["budget"][0]
    expected = 1.5 * 0.01 * 0.06e-3 / 300 * 86400**2  # 22.4 km
    assert (first["source"], summary["replay"]) == ("thrust bias", "steering")
    assert first["three_sigma"]["along_track_km"] / 3 == pytest.approx(expected, rel=0.01)


def test_a_plain_scenario_gets_usual_errors_and_says_so(run):
    status, out, _ = run("mine.toml", "--samples", "0", scenario=BIAS.partition("[sensitivity")[0])
    assert status == 0
    assert "usual ones are assumed" in out
    assert "initial velocity" in out


def test_a_saved_transfer_takes_options(run, transfer):
    transfer.save("raise")
    status, out, _ = run("raise", "--error", "thrust=2%", "--outage", "10 min", "--samples", "16")
    found = jo.load("raise-sensitivity")
    assert status == 0
    assert found.linear["a"] == pytest.approx(3 * 0.02 * 20, rel=5e-3)
    assert set(found.missed_thrust.status.ravel()) == {"solved"}
    assert "longest, min" in out
    assert Path("raise-sensitivity/report.html").read_text().count("<svg") == 4


def test_a_scenarios_transfer_is_solved_once_and_kept(run, transfer, monkeypatch):
    solved = []
    monkeypatch.setattr(solving, "solve", lambda *_, **__: solved.append(1) or transfer)
    section = '[sensitivity]\nsamples = 0\nerrors.thrust = { bias = "1 %", noise = 0.02, '
    for _ in range(2):
        assert run("mine.toml", scenario=RAISE + section + 'correlation = "1 min" }')[0] == 0
    found = jo.load("mine-sensitivity")
    assert list(found.budget) == ["thrust bias", "thrust noise"]
    assert np.isfinite(found.missed_thrust.miss["distance"]).all()
    assert jo.load("mine-sensitivity/transfer").converged
    assert len(solved) == 1


def test_the_kept_transfer_has_its_start_s_covariance(run, monkeypatch):
    def coast(problem, **_):
        table = ThrustTable([0.0, 6000.0], np.zeros((2, 3)), [0.0, 1.0])
        return assemble(problem, Plan(table, problem.start), verify(problem, table))

    monkeypatch.setattr(solving, "solve", coast)
    start = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=0.5, epoch="2030-03-01")
    covariance = np.diag([1e-2, 4e-2, 9e-2, 1e-8, 4e-8, 9e-8])
    jo.write_opm("probe.opm", start, name="PROBE", covariance=covariance)
    scenario = RAISE.replace('{ a = 7000, i = "0.5 rad" }', '{ file = "probe.opm" }')
    assert run("mine.toml", scenario=scenario)[0] == 3  # it misses, and is saved all the same
    entry = jo.read_orbits("mine-sensitivity/transfer/trajectory.oem").only()
    assert entry.name == "PROBE"
    np.testing.assert_allclose(entry.covariance, covariance, atol=1e-15)


def test_a_transfer_that_failed_is_not_studied(run, transfer):
    path = transfer.save("raise") / "result.json"
    path.write_text(path.read_text().replace('"converged": true', '"converged": false'))
    status, out, _ = run("raise", "--json")
    assert (status, json.loads(out)["exit_status"]) == (3, 3)
    assert not Path("raise-sensitivity").exists()


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (RAISE + "[sensitivity.errors]\ntrust = 0.01", [], "Did you mean 'thrust'"),
        (RAISE + "[sensitivity.errors]\nthrust = 1", [], "1% is 0.01"),
        (RAISE + "[sensitivity.errors]\ndrag = 0.1", [], "not among the flight's forces"),
        (RAISE + "[sensitivity.errors]\nthrust = { noise = 0.1 }", [], "with its correlation"),
        (RAISE, ["--error", "thrust"], "NAME=SIGMA"),
        (RAISE, ["--error", "pointing=1 km"], "unit of length"),
        (RAISE, ["--replay", "clock"], "time, longitude, steering"),
        (BIAS, ["--outage", "1 h"], "needs a transfer"),
        (BIAS.replace('steering = "along_velocity"', ""), [], "has no thrust"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, scenario, options, message):
    status, out, err = run("mine.toml", *options, scenario=scenario)
    assert (status, out) == (2, "")
    assert message in err
    assert not Path("mine-sensitivity").exists()
