"""Collision avoidance, against the Clohessy–Wiltshire equations and the noncentral χ²."""

import csv
import json

import numpy as np
import pytest
from scipy import optimize, stats

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.scenario import examples
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

MU, A, SIGMA, RADIUS = 398600.4418, 7000.0, 0.05, 0.02
RATE = np.sqrt(MU / A**3)
LEAD = 1.6 * np.pi / RATE
STRONG, WEAK = jo.Engine(1.0, 300.0), jo.Engine(1e-4, 300.0)


def probability(miss):
    return stats.ncx2.cdf((RADIUS / SIGMA) ** 2, 2, (miss / SIGMA) ** 2)


SAFE = optimize.brentq(lambda miss: probability(miss) - 1e-6, 0, 1)


def head_on(above):
    """The other object passes so far above. Only the height and the plane then matter."""
    ours = jo.Orbit.from_cartesian(jo.EARTH, [A, 0, 0], [0, A * RATE, 0])
    theirs = jo.Orbit.from_cartesian(jo.EARTH, [A + above, 0, 0], [0, -A * RATE, 0])
    return jo.Conjunction(ours, theirs, *[np.eye(3) * SIGMA**2 / 2] * 2, RADIUS)


def problem(above, engine=STRONG, **options):
    return jo.avoidance(head_on(above), lead=LEAD, mass=500.0, engine=engine, **options)


@pytest.mark.slow
def test_below_the_orbit_s_rate_a_burn_is_fixed_in_space():
    result = jo.solve(problem(0.06, jo.Engine(0.05, 300.0), constraints=[jo.SlewRate(RATE / 4)]))
    path, ((start, stop),) = result.trajectory, result.burns
    on = (path.times > start) & (path.times < stop)
    pitch = np.unwrap(np.arctan2(path.thrust[on, 0], path.thrust[on, 1]))
    np.testing.assert_allclose(np.diff(pitch), RATE * np.diff(path.times[on]), rtol=1e-3)
    # Half a revolution ahead, an impulse raises the orbit by 4 Δv / n.
    assert result.converged and on.sum() > 2
    assert result.delta_v == pytest.approx((SAFE - 0.06) * RATE / 4, rel=0.03)


@pytest.mark.parametrize("above", [0.06, -0.1])
def test_it_dodges_to_the_near_side_half_a_revolution_ahead(above):
    result = jo.solve(problem(above))
    chance, (burn,) = result.summary["collision_probability"], result.summary["burn_schedule"]
    assert result.status == "optimal"
    assert chance["before"] == pytest.approx(probability(above), rel=1e-4)
    assert 0.98e-6 < chance["after"] <= 1e-6
    assert chance["after"] == pytest.approx(probability(chance["distance_after_km"]), rel=1e-6)
    # A Δv along the track moves the far side of the orbit by 4 Δv / n.
    least = RATE * (SAFE - abs(above)) / 4
    assert burn["delta_v_stw_km_s"][1] == pytest.approx(-np.sign(above) * least, rel=5e-3)
    assert RATE * (LEAD - burn["start_s"] - burn["duration_s"] / 2) == pytest.approx(np.pi, abs=0.1)
    assert np.linalg.norm(result.table.stw, axis=1).max() == pytest.approx(1.0, rel=1e-3)
    # With x radians of warning, the height gained is Δv / n times the primer vector's length.
    curve = result.summary["figures"]["warning_time"]
    x = RATE * curve["warning_s"][14]
    expected = 4 * least / np.hypot(np.sin(x), 2 - 2 * np.cos(x))
    assert curve["delta_v_km_s"][14] == pytest.approx(expected, rel=0.05)


def test_an_event_under_the_threshold_needs_no_burn():
    result = jo.solve(problem(1.0001 * SAFE))
    assert result.converged and result.delta_v == 0 and result.summary["burn_schedule"] == []


def test_a_weak_engine_is_told_what_it_needs():
    result = jo.solve(problem(0.0, WEAK))
    x = np.linspace(0, RATE * LEAD, 1000)
    reach = np.trapezoid(np.hypot(np.sin(x), 2 - 2 * np.cos(x)), x) / RATE**2
    assert not result.converged and "too weak" in result.summary["advice"][0]
    needed = result.summary["findings"]["thrust_needed_N"]
    assert needed == pytest.approx(1e3 * 500 * SAFE / reach, rel=0.02)


def test_the_verification_fails_a_coast():
    (failure,) = verify(problem(0.06), ThrustTable([0, LEAD], np.zeros((2, 3)), [0, 5])).failures
    assert failure.name == "collision_probability"
    assert failure.value == pytest.approx(probability(0.06), rel=1e-4)


def test_a_coast_moves_the_burn_and_is_named_if_it_leaves_no_time():
    late = jo.solve(problem(0.06, coasts=[(0.0, LEAD - 2 / RATE)]))
    expected = RATE * (SAFE - 0.06) / np.hypot(np.sin(2), 2 - 2 * np.cos(2))
    assert late.converged and late.delta_v == pytest.approx(expected, rel=0.02)
    never = jo.solve(problem(0.06, coasts=[(0.0, LEAD)]))
    assert not never.converged and never.summary["findings"] == {"binding_limits": ["coasts"]}


@pytest.mark.slow
def test_it_returns_to_its_slot(newton):
    stated = problem(0.06, return_within=LEAD)
    result = jo.solve(stated)
    path = newton(*map(np.asarray, stated.start.cartesian()), 2 * LEAD, j2=0.0)
    assert result.converged and np.linalg.norm(result.final.position - path[:3]) < 2e-3
    assert result.summary["collision_probability"]["after"] <= 1e-6


@pytest.mark.slow
def test_limits_on_the_burns_and_a_cone():
    limits = [jo.LongestBurn(12.0), jo.ShortestRest(30.0), jo.Cone("T", 0.01)]
    result = jo.solve(problem(0.06, constraints=limits))
    # Held to thrust forward, it must pass on the far side.
    assert result.converged and len(result.burns) >= 4
    assert result.delta_v == pytest.approx(RATE * (SAFE + 0.06) / 4, rel=0.02)
    costs = {x["limit"]: x["propellant_kg"] for x in result.summary["figures"]["limit_costs"]}
    assert costs["cone"] / result.propellant == pytest.approx(0.12 / (SAFE + 0.06), abs=0.02)
    assert 0 <= costs["longest_burn"] < 0.02 * result.propellant


SCENARIO = """
[spacecraft]
mass = "300 kg"
thrust = "15 mN"
isp = "1500 s"
[avoid]
file = "{}"
radius = "20 m"
lead = "3 h"
"""


@pytest.mark.slow
def test_a_burn_that_moves_keeps_its_angle_to_the_sun(tmp_path):
    limit = "[transfer]\nsun_angle = { min = 80, max = 100 }"
    (tmp_path / "x.toml").write_text(SCENARIO.format("example").replace("15 mN", "150 mN") + limit)
    result = jo.solve(jo.load_scenario(tmp_path / "x.toml"))
    assert result.converged
    by_primer_vector = result.summary["figures"]["warning_time"]["delta_v_km_s"][-1]
    assert result.delta_v == pytest.approx(by_primer_vector, rel=0.05)


def test_another_command_says_which_one_solves_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.toml").write_text(SCENARIO.format("example") + "[scan]\nmass = [300, 400]")
    assert main(["scan", "x.toml"]) == 2
    assert "Solve it with `jaxosc transfer`" in capsys.readouterr().err


@pytest.mark.slow
def test_a_folder_of_messages_in_which_one_is_damaged(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    text = examples.CDMS["example"].read_text()
    (tmp_path / "in" / "bad.cdm").write_text(text.replace("CR_R = 1225", "CR_R = -1225"))
    (tmp_path / "in" / "good.cdm").write_text(text)
    (tmp_path / "all.toml").write_text(SCENARIO.format("in"))
    assert main(["transfer", "all.toml", "-q"]) == 3
    with open("all/conjunctions.csv", encoding="utf-8") as file:
        bad, good = csv.DictReader(file)
    assert bad["status"] == "refused" and "not positive" in bad["note"]
    assert float(good["probability_after"]) <= 1e-6 < float(good["probability_before"])
    saved = json.loads((tmp_path / "all" / "good" / "result.json").read_text("utf-8"))
    assert saved["collision_probability"]["after"] == float(good["probability_after"])
    assert saved["object"] == {"name": "EXAMPLE SATELLITE", "id": "2029-999A"}
    assert "warning time" in (tmp_path / "all" / "good" / "report.html").read_text("utf-8")
    assert main(["verify", "all/good", "-q"]) == 0
    assert "collision probability" in capsys.readouterr().out
    with pytest.raises(jo.InputError, match="it has 2 messages"):
        jo.load_scenario("all.toml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (('lead = "3 h"', ""), "avoid.lead is missing"),
        (('radius = "20 m"', ""), "radius"),
        (("[avoid]", "[avoid]\nprobability = 2"), "it must be below 1"),
        (("[avoid]", "[start]\na = 7000\n[avoid]"), "start: the conjunction of"),
        (("[avoid]", '[transfer]\nduration = "1 d"\n[avoid]'), "duration: the conjunction of"),
        (("[spacecraft]", 'body = "mars"\n[spacecraft]'), "the conjunction is about earth"),
        (('mass = "300 kg"', ""), "spacecraft.mass is missing"),
    ],
)
def test_a_faulty_scenario(tmp_path, change, message):
    (tmp_path / "x.toml").write_text(SCENARIO.format("example").replace(*change))
    with pytest.raises(jo.InputError, match=message):
        jo.load_scenario(tmp_path / "x.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead": -1.0}, "lead is -1.0"),
        ({"lead": 1e12}, "revolutions"),
        ({"probability": 0.0}, "between 0 and 1"),
        ({"return_within": 0.0}, "return_within"),
        ({"minimize": "energy"}, 'the "schedule" method takes no energy'),
    ],
)
def test_faulty_arguments(options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.solve(
            jo.avoidance(head_on(0.06), **{"lead": LEAD, "mass": 500.0, "engine": STRONG} | options)
        )
