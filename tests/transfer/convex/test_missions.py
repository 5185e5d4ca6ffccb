"""Missions, against published optima and against SciPy's flight of what is saved."""

import itertools
import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxosc as jo
from jaxosc.cli.main import main

MU, AU, DAY, G0 = 132712440018.0, 149597870.7, 86400.0, 9.80665e-3

SCENARIO = """
body = "sun"
epoch = "2030-01-01"
[spacecraft]
mass = "1000 kg"
thrust = "{thrust} N"
isp = "3000 s"
dry_mass = "{dry} kg"
[start]
a = "1 AU"
[[encounter]]
name = "Near <b>"
motion = "kepler"
a = "1.1 AU"
i = 1
nu = 15
when = ["220 d", "260 d"]
stay = "20 d"
drop = "40 kg"
coast_after = "5 d"
[[encounter]]
motion = "kepler"
a = "1.2 AU"
i = 2
nu = 60
when = "2031-06-01"
"""


def fly(table, state, span, isp):
    """SciPy on Newton's equations, through the rows of a thrust table."""
    times, stw = table[:, 0], table[:, 1:4]

    def rates(t, y, rows):
        r, v, thrust = y[:3], y[3:6], np.array([np.interp(t, times[rows], x) for x in stw[rows].T])
        radial, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        push = 1e-3 / y[6] * thrust @ [radial, np.cross(normal, radial), normal]
        return [*v, *(push - MU * radial / (r @ r)), -1e-3 * np.linalg.norm(thrust) / (isp * G0)]

    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) == 0) + 1):
        first, last = np.clip(times[rows[[0, -1]]], *span)
        if last > first:
            options = {"args": (rows,), "rtol": 1e-9, "atol": 1e-9, "max_step": 10 * DAY}
            state = solve_ivp(rates, (first, last), state, "DOP853", **options).y[:, -1]
    return state


def run(folder, thrust=0.3, dry=500):
    (path := folder / "mission.toml").write_text(SCENARIO.format(thrust=thrust, dry=dry))
    status = main(["transfer", str(path), "--out", str(folder / "out"), "-q"])
    return status, json.loads((folder / "out" / "result.json").read_text())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    assert run(folder)[0] == 0
    return folder / "out"


def test_each_leg_of_the_saved_table_meets_its_object(saved):
    summary = json.loads((saved / "result.json").read_text())
    table = np.loadtxt(saved / "thrust.csv", delimiter=",", skiprows=1)
    first, second = summary["encounters"]

    def circle(a, i, nu, t):
        angle = np.radians(nu) + t * np.sqrt(MU / (a * AU) ** 3)
        plane = np.array([[1, 0, 0], [0, np.cos(np.radians(i)), np.sin(np.radians(i))]])
        r, v = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ plane
        return np.r_[a * AU * r, np.sqrt(MU / (a * AU)) * v]

    end = fly(table, np.r_[circle(1, 0, 0, 0), 1000], (0, first["time_s"]), 3000)
    assert np.linalg.norm((end[:6] - circle(1.1, 1, 15, first["time_s"]))[:3]) < 300
    assert end[6] == pytest.approx(first["mass_kg"], abs=1e-3)
    assert 220 * DAY - 1 < first["time_s"] < 260 * DAY + 1
    assert first["leave_s"] - first["time_s"] == pytest.approx(20 * DAY)
    state = np.r_[circle(1.1, 1, 15, first["leave_s"]), end[6] - 40]
    end = fly(table, state, (first["leave_s"], second["time_s"]), 3000)
    miss = end[:6] - circle(1.2, 2, 60, 516 * DAY)
    assert np.linalg.norm(miss[:3]) < 300 and np.linalg.norm(miss[3:]) < 1e-4
    assert summary["propellant_kg"] == pytest.approx(1000 - 40 - end[6], abs=1e-3)
    quiet = (table[:, 0] > first["time_s"]) & (table[:, 0] < first["leave_s"] + 5 * DAY - 1)
    sizes = np.linalg.norm(table[:, 1:4], axis=1)
    assert not sizes[quiet].any() and np.allclose(sizes[sizes > 0], 0.3, rtol=1e-12)


def test_a_saved_mission_opens_and_a_changed_one_fails_its_verification(saved, tmp_path, capsys):
    import shutil

    result = jo.load(saved)
    assert [x.name for x in result.problem.encounters] == ["Near <b>", None]
    assert "Near &lt;b&gt;" in (page := (saved / "report.html").read_text()) and "<b>" not in page
    assert jo.read_orbits(saved / "trajectory.oem")[0].ephemeris is not None
    assert main(["verify", str(saved), "-q"]) == 0
    summary = json.loads((saved / "result.json").read_text())
    summary["encounters"][0]["velocity_out_km_s"][0] += 0.01
    (shutil.copytree(saved, tmp_path / "other") / "result.json").write_text(json.dumps(summary))
    assert main(["verify", str(tmp_path / "other"), "-q"]) == 3
    assert "encounter 1 departure velocity miss is 0.01 km/s" in capsys.readouterr().out


def test_each_leg_is_a_transfer_of_its_own(saved):
    result = jo.load(saved)
    legs = [result.leg(n) for n in (1, 2)]
    assert all(x.converged for x in legs)
    assert sum(x.propellant for x in legs) == pytest.approx(result.propellant)
    with pytest.raises(jo.InputError, match=r"give result.leg\(n\)"):
        jo.dispersion(result, errors={"thrust": 0.01})


def test_a_tank_that_is_too_small_names_its_leg(saved, tmp_path):
    result = jo.load(saved)
    status, summary = run(tmp_path, dry=result.final_mass + 40 + 1)
    assert (status, summary["status"]) == (3, "short_of_propellant")
    assert summary["findings"]["failing_leg"] == 2
    assert summary["findings"]["propellant_carried_kg"] == pytest.approx(result.propellant - 1)


def test_earth_mars_jupiter_beats_its_best_known_mass(cases):
    result = jo.solve(cases.earth_mars_jupiter())
    flyby = result.encounters[0]
    assert result.status == "optimal" and result.final_mass > 16021.4
    assert flyby["time_s"] / DAY == pytest.approx(854, abs=1)
    mars = result.problem.encounters[0].target.motion.orbit
    own = fly(
        np.array([[-1e9, 0, 0, 0], [1e9, 0, 0, 0]]),
        np.r_[mars.position, -mars.velocity, 1],
        (0, 855 * DAY - flyby["time_s"]),
        1,
    )
    before, after = (np.array(flyby[f"velocity_{x}_km_s"]) + own[3:6] for x in ("in", "out"))
    assert np.linalg.norm(own[:3] - flyby["position_km"]) < 300
    assert np.linalg.norm(before) == pytest.approx(np.linalg.norm(after), abs=1e-5)
    greatest = 2 / (1 + 3889.9 * (before @ before) / 42828.3) * np.linalg.norm(before)
    assert greatest - 1e-4 < np.linalg.norm(after - before) <= greatest
    # The B-plane's aim point gives the hyperbola's angular momentum.
    hyperbola, speed = flyby["flyby"], np.linalg.norm(before)
    momentum = 3889.9 * np.sqrt(speed**2 + 2 * 42828.3 / 3889.9)
    aim = np.hypot(hyperbola["b_dot_t_km"], hyperbola["b_dot_r_km"])
    assert aim * speed == pytest.approx(momentum, rel=1e-4)


@pytest.mark.slow
def test_a_leg_with_too_little_thrust_is_named_with_what_would_help(tmp_path):
    status, summary = run(tmp_path, thrust=0.05)
    assert (status, summary["status"]) == (3, "too_short")
    assert "cannot be flown" in summary["advice"][0] and "more thrust" in summary["advice"][0]
    (tmp_path / "more").mkdir()
    assert run(tmp_path / "more", thrust=summary["findings"]["enough_thrust_N"])[0] == 0


@pytest.mark.slow
def test_earth_bennu_earth_beats_emtg_within_its_hardware(cases, tmp_path):
    result = jo.solve(cases.earth_bennu_earth())
    assert result.status == "optimal" and result.final_mass > 2176.36
    c3, burns = result.summary["launch"]["c3_km2_s2"], result.burns
    assert result.summary["initial_mass_kg"] == pytest.approx(3000 - 65 * c3 + 0.35 * c3**2)
    assert burns[0, 0] > 60 * DAY - 1 and burns[-1, 1] < result.duration - 90 * DAY + 1
    assert result.encounters[1]["relative_speed_km_s"] <= 6
    assert np.linalg.norm(result.table.stw, axis=1).max() == pytest.approx(1.8 * 0.09337, rel=1e-3)
    assert jo.load(result.save(tmp_path)).problem.engine.count == 2


@pytest.mark.slow
def test_the_convex_method_reaches_the_published_earth_mars_and_the_indirect_least_time():
    problem = jo.load_scenario("earth-mars")
    assert jo.solve(problem, method="convex").final_mass == pytest.approx(603.940, abs=2e-3)
    # Bryson and Ho's largest radius in a given time, turned about.
    body, flow = jo.Body(1.0), 0.0749
    engine = jo.Engine(140.5, 0.1405 / flow / G0)
    start, target = jo.Orbit.from_classical(body, a=1.0), jo.Target.elements(a=1.5252777, e=0.0)
    quickest = jo.Transfer(start, target, mass=1.0, engine=engine, minimize="time")
    assert jo.solve(quickest, method="convex").duration == pytest.approx(3.32, abs=2e-4)


@pytest.mark.slow
def test_the_best_order_is_the_best_of_all_orders_and_a_tour_finds_it():
    start = jo.Orbit.from_classical(jo.SUN, a=AU, epoch="2030-01-01")
    places = {"far": (1.2, 75), "near": (1.08, 12), "lost": (2.5, 200)}
    rocks = {
        name: jo.Orbit.from_classical(jo.SUN, a=a * AU, nu=np.radians(nu), epoch="2030-01-01")
        for name, (a, nu) in places.items()
    }
    options = {"mass": 1000.0, "engine": jo.Engine(0.3, 3000.0), "duration": 600 * DAY}
    two = [jo.Encounter(rocks[name], name=name) for name in ("far", "near")]
    chosen = jo.solve(jo.Mission(start, two, order="best", **options))
    assert chosen.converged and [x["name"] for x in chosen.encounters] == ["near", "far"]
    # No order can cost less than Hohmann's transfer to the farther.
    assert 2.59 < chosen.delta_v < 3.0
    toured = jo.solve(jo.Tour(start, rocks, "rendezvous", count=2, **options))
    assert toured.final_mass == pytest.approx(chosen.final_mass)


@pytest.mark.slow
def test_a_launch_keeps_to_its_window_and_declination_and_a_useless_flyby_is_left_out(tmp_path):
    start = jo.Orbit.from_cartesian(
        jo.SUN, *jo.body_state("earth", "2028-10-01"), epoch="2028-10-01"
    )
    launch = jo.Launch(window=("2028-10-10", "2028-12-20"), body="earth", declination=np.radians(5))
    flyby = jo.Encounter("venus", "flyby", when=(100 * DAY, 130 * DAY), optional=True)
    options = {"mass": 1000.0, "engine": jo.Engine(0.3, 3000.0), "excess_speed": 2.0}
    mission = jo.Mission(start, [flyby, "mars"], launch=launch, duration=400 * DAY, **options)
    result = jo.solve(mission)
    assert result.converged and [x["name"] for x in result.encounters] == ["Mars"]
    date = result.departure.epoch
    assert "2028-10-10" <= date.iso() <= "2028-12-21"
    ours = result.departure.to_frame("ICRF").velocity
    excess = ours - jo.body_state("earth", date, frame="ICRF")[1]
    assert np.linalg.norm(excess) == pytest.approx(2.0, abs=1e-4)
    assert abs(np.degrees(np.arcsin(excess[2] / 2))) == pytest.approx(5, abs=1e-3)
    assert main(["verify", str(result.save(tmp_path)), "-q"]) == 0


@pytest.mark.slow
def test_a_heavy_pick_up_and_a_last_flyby_with_a_scan_by_final_mass():
    start = jo.Orbit.from_classical(jo.SUN, a=AU, epoch="2030-01-01")
    near, far = (
        jo.Orbit.from_classical(jo.SUN, a=a * AU, nu=nu, epoch="2030-01-01")
        for a, nu in ((1.1, 0.26), (1.15, 0.8))
    )
    last = jo.Encounter(far, "flyby", when=600 * DAY, mu=4e4, lowest_radius=4e3)
    options = {"mass": 1000.0, "engine": jo.Engine(0.3, 3000.0, dry_mass=700.0)}
    stops = [jo.Encounter(near, when=240 * DAY, drop=-500.0), last]
    mission = jo.Mission(start, stops, launch=jo.Launch(mass=[1000, -30]), **options)
    result = jo.solve(mission)
    assert result.leg(2).converged and "flyby" not in result.encounters[1]
    scanned = jo.scan(mission, excess_speeds=[0.05, 1.0])
    np.testing.assert_array_equal(scanned.objective, scanned.final_mass)
    assert scanned.ranking()[0]["excess_speed_km_s"] == 1.0 and "final" in str(scanned)


@pytest.mark.slow
def test_a_scan_takes_a_mission(saved):
    result = jo.load(saved)
    scanned = jo.scan(result.problem, isps=[2000.0, 3000.0])
    assert scanned.final_mass[1] == pytest.approx(result.final_mass, abs=1e-3)
    assert all(a > b for a, b in itertools.pairwise(scanned.propellant))
