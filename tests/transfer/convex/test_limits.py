"""Limits on the attitude and the burns, and running costs, over few revolutions."""

import json

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.cli.main import main
from jaxosc.scenario import examples

DAY, DEGREE = 86400.0, np.pi / 180
FREE = 1000 - 603.935  # kg from the Earth to Mars, in arXiv:2409.01490
MARS = jo.load_scenario("earth-mars")


def pointing(result):
    """From the trajectory alone: the times of thrust, its inertial directions, and the Sun's."""
    path = result.trajectory
    out = path.position / np.linalg.norm(path.position, axis=1, keepdims=True)
    normal = np.cross(out, path.velocity)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    thrust = np.einsum("ni,inj->nj", path.thrust, [out, np.cross(normal, out), normal])
    on = thrust.any(axis=1)
    return path.times[on], thrust[on] / np.linalg.norm(thrust[on], axis=1)[:, None], -out[on]


def test_a_tighter_slew_rate_costs_more_and_is_kept():
    spent = [FREE - 0.01]
    for rate in (1440, 0.8, 0.5):  # degrees a day
        result = jo.solve(MARS.replace(constraints=[jo.SlewRate(rate * DEGREE / DAY)]))
        times, directions, _ = pointing(result)
        turns = np.linalg.norm(np.diff(directions, axis=0), axis=1) / DEGREE
        assert result.status == "optimal" and result.propellant > spent[-1]
        assert (turns <= 1.001 * rate * np.diff(times) / DAY + 1e-4).all()
        (cost,) = result.summary["figures"]["limit_costs"]
        assert cost["propellant_kg"] == pytest.approx(result.propellant - FREE, abs=0.02)
        spent.append(result.propellant)
    assert spent[1] == pytest.approx(FREE, abs=0.01) and "Cost of slew rate" in str(result)


@pytest.mark.slow
def test_all_the_limits_of_a_scenario_are_kept_saved_and_checked_again(tmp_path):
    text = examples.text("earth-mars").replace("0.5 N", "0.8 N")
    text += """
        slew_rate = "2 deg/d"
        sun_angle = { min = 60, max = 120 }
        cone = { axis = "velocity", angle = 150 }
        longest_burn = "20 d"
        shortest_rest = "2 d"
        starts_per_day = 1
    """
    (tmp_path / "limits.toml").write_text(text)
    assert main(["transfer", str(tmp_path / "limits.toml"), "--out", str(tmp_path / "out")]) == 0
    result = jo.load(tmp_path / "out")
    _, directions, sun = pointing(result)
    assert 0.499 < np.abs(np.vecdot(directions, sun)).max() < 0.5002
    lengths = np.diff(result.burns.ravel()) / DAY
    assert 19.99 < lengths[::2].max() <= 20 and lengths[1::2].min() >= 2
    costs = {x["limit"]: x["propellant_kg"] for x in result.summary["figures"]["limit_costs"]}
    assert len(costs) == 6 and costs["sun_angle"] > 1 and abs(costs["starts_per_day"]) < 0.05
    assert main(["verify", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "result.json").read_text())
    summary["problem"]["transfer"]["longest_burn"] = "19 d"
    (tmp_path / "out" / "result.json").write_text(json.dumps(summary))
    assert main(["verify", str(tmp_path / "out")]) == 3


def test_too_many_burns_are_refused():
    limits = [jo.SlewRate(1.0), jo.LongestBurn(600.0), jo.ShortestRest(60.0)]
    with pytest.raises(jo.InputError, match=r"is 600 s, which makes about 2\d{4} burns"):
        jo.solve(MARS.replace(constraints=limits))


@pytest.mark.slow
def test_the_limit_that_binds_is_named():
    limits = [jo.SlewRate(0.1 * DEGREE / DAY), jo.StartsPerDay(4)]
    result = jo.solve(MARS.replace(constraints=limits))
    assert not result.converged and result.summary["findings"]["binding_limits"] == ["slew_rate"]
    assert "The limit that binds is slew_rate" in str(result)


@pytest.mark.slow
def test_a_running_cost_is_traded_against_the_propellant():
    def sunlight(t, state):
        return 3 * (1.496e8 / state.radius) ** 2

    def total(result):
        path = result.trajectory
        accrued = np.trapezoid(3 * 1.496e8**2 / np.sum(path.position**2, axis=1), path.times)
        return accrued, result.propellant + accrued * 0.5 / (2000 * 9.80665)

    result = jo.solve(MARS.replace(running_cost=sunlight))
    (accrued, cost), free = total(result), total(jo.solve(MARS))
    assert result.summary["figures"]["running_cost_s"] == pytest.approx(accrued, rel=1e-4)
    assert result.status == "optimal" and result.propellant > FREE + 1 and cost < free[1] - 1


@pytest.mark.slow
def test_the_engine_is_off_in_shadow_too():
    start = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=0.5)
    limited = jo.Transfer(
        start,
        jo.Target.elements(a=7050.0),
        mass=500.0,
        engine=jo.Engine(2.0, 2000.0),
        duration=(0.0, 20000.0),
        minimize="time",
        forces=[jo.Eclipse("cylindrical", sun=(1.0, 0.0, 0.0))],
        constraints=[jo.Cone("T", 0.5)],
    )
    result = jo.solve(limited)
    x, y, z = result.trajectory.position.T
    dark = (x < 0) & (np.hypot(y, z) < jo.EARTH.radius - 20)
    assert result.converged and dark.any() and not result.trajectory.thrust[dark].any()
    speeds = np.sqrt(jo.EARTH.mu / np.array([7000.0, 7050.0]))
    assert result.delta_v == pytest.approx(speeds[0] - speeds[1], rel=0.01)
