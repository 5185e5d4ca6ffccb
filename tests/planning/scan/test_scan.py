"""Scans by the real optimiser, of raises that have a closed form. All share one program."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.cli.main import main

MU, EXHAUST = 398600.4418, 2000 * 9.80665e-3
SIZES = {"far": 7060.0, "near": 7010.0, "middle": 7020.0}
DURATIONS = np.array([1500.0, 3000.0, 9000.0])
SCENARIO = """
body = "earth"
spacecraft = { mass = 100, propellant = 0.1, thrust = 0.5, isp = 2000 }
start = { a = 7000, i = 30 }
target = { a = 7020 }
[scan]
verify = 0
duration = [1500, "50 min"]
thrust = { from = "0.5 N", to = "1 N", count = 2 }
"""


def propellant(a):
    return -100 * np.expm1(-(MU**0.5) * (7000**-0.5 - a**-0.5) / EXHAUST)


@pytest.fixture(scope="module")
def problem():
    start = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.0, i=0.5, raan=0.0, argp=0.0, nu=0.0)
    craft = {"mass": 100.0, "engine": jo.Engine(0.5, 2000.0, dry_mass=99.9), "duration": 6000.0}
    return jo.Transfer(start, jo.Target.elements(a=7020.0), **craft)


@pytest.fixture(scope="module")
def scanned(problem):
    targets = {
        name: jo.Target.elements(a=a) for name, a in (SIZES | {"underground": 500.0}).items()
    }
    return jo.scan(problem, targets=targets, durations=DURATIONS)


def test_each_cell_has_the_status_that_the_rocket_equation_gives(scanned):
    needed = propellant(np.array(list(SIZES.values())))[:, None]
    expected = np.where(needed > 0.1, "short_of_propellant", "solved")
    expected = np.where(2e3 * needed * EXHAUST > DURATIONS, "unreachable", expected)
    assert scanned.status.tolist() == [*expected.tolist(), ["invalid"] * 3]
    needed = np.where(expected == "unreachable", np.nan, needed)
    np.testing.assert_allclose(scanned.propellant[:3], needed, rtol=5e-3)
    assert "outside the body" in scanned.summary["refusals"][0]


def test_targets_are_ranked_by_their_best_cells(scanned):
    ranking = scanned.ranking()
    assert [row["target"] for row in ranking] == ["near", "middle", "far", "underground"]
    assert ranking[0]["propellant_kg"] == np.nanmin(scanned.propellant)
    assert scanned.problem(ranking[1]["index"]).target.values["a"] == 7020.0


def test_a_cell_does_not_depend_on_its_batch_or_its_device(problem, scanned):
    for durations in ([3000.0, 9000.0], [9000.0, 3000.0]):  # rows are dealt to devices in turn
        alone = jo.scan(problem, durations=durations).propellant[np.argsort(durations)]
        np.testing.assert_array_equal(alone, scanned.propellant[2, 1:])


def test_a_scan_comes_back_as_it_was(scanned, tmp_path):
    loaded = jo.load(scanned.save(tmp_path))
    np.testing.assert_array_equal(loaded.status, scanned.status)
    np.testing.assert_array_equal(loaded.propellant, scanned.propellant)
    assert (loaded.ranking(), repr(loaded)) == (scanned.ranking(), repr(scanned))
    assert "<svg" in (tmp_path / "report.html").read_text()
    (tmp_path / "scan.csv").write_text((tmp_path / "scan.csv").read_text().replace("solved", "ok"))
    with pytest.raises(jo.InputError, match="'ok' is not a status"):
        jo.load(tmp_path)


def test_a_scan_of_the_first_release_opens():
    loaded = jo.load(Path(__file__).parents[2] / "files" / "saved" / "scan")
    assert loaded.status.tolist() == [["unreachable", "solved"], ["solved", "solved"]]
    assert loaded.propellant[1, 0] == pytest.approx(propellant(7020.0), rel=5e-3)


def test_the_command_prints_what_it_saves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(SCENARIO)
    assert main(["scan", "mine.toml", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads(Path("mine-scan/result.json").read_text())
    assert (summary["statuses"]["solved"], summary["statuses"]["unreachable"]) == (3, 1)
    Path("mine.toml").write_text(SCENARIO.replace('[1500, "50 min"]', "500"))
    assert main(["scan", "mine.toml"]) == 3
    assert "2 unreachable" in capsys.readouterr().out
    assert jo.load("mine-scan").summary == summary
