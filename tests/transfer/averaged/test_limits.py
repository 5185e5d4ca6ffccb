"""Limits over many revolutions, against closed forms and against geometry worked out here."""

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.planning.scan.batch import method_for
from jaxosc.transfer.averaged.solve import solve_averaged

MU, HOUR, DAY, EXHAUST = 398600.4418, 3600.0, 86400.0, 2000 * 9.80665e-3
DELTA_V = np.sqrt(MU / 7000) - np.sqrt(MU / 7100)
RESTS = [jo.LongestBurn(1800.0), jo.ShortestRest(900.0)]


def burning(delta_v):
    return 300 * -np.expm1(-delta_v / EXHAUST) * EXHAUST / 0.2e-3


def circles(*limits, **aim):
    start, goal = jo.Orbit.from_classical(jo.EARTH, a=7e3), jo.Target.elements(a=7100.0, e=0, i=0)
    aim = aim or {"minimize": "time"}
    return jo.Transfer(start, goal, mass=300, engine=jo.Engine(0.2, 2e3), constraints=limits, **aim)


def gto(*limits, epoch=None, **aim):
    start = jo.Orbit.from_classical(jo.EARTH, a=24505.9, e=0.725, i=0.123, epoch=epoch)
    goal, aim = jo.Target.elements(a=42165.0, e=0, i=0), aim or {"minimize": "time"}
    return jo.Transfer(start, goal, mass=2e3, engine=jo.Engine(2, 2e3), constraints=limits, **aim)


def solved(problem):
    result = jo.solve(problem, method="spiral", curve=False)
    assert result.converged, result
    return result


def slew(degrees_a_minute):
    return jo.SlewRate(np.radians(degrees_a_minute) / 60)


def inertial_thrust(result):
    """The times and the unit vectors of the verification flight's samples with the engine on."""
    path = result.trajectory
    on = path.thrust.any(axis=1)
    radial, normal = path.position[on], np.cross(path.position[on], path.velocity[on])
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
    found = np.einsum("ni,nij->nj", path.thrust[on], axes / np.linalg.norm(axes, axis=2)[..., None])
    return path.times[on], found / np.linalg.norm(found, axis=1, keepdims=True)


def test_rests_cost_their_share_of_the_time_and_the_result_says_so():
    result = solved(circles(*RESTS, slew(6)))
    assert result.duration == pytest.approx(1.5 * burning(DELTA_V), rel=0.02)
    costs = {x["limit"]: x["duration_s"] for x in result.summary["figures"]["limit_costs"]}
    assert costs["longest_burn"] == pytest.approx(0.5 * burning(DELTA_V), rel=0.05)
    assert costs["slew_rate"] < 0.005 * result.duration  # the orbit turns at only 3.7°/min


def test_a_slow_slew_in_low_orbit_does_as_well_as_coning_about_the_normal():
    # An attitude that keeps up with the orbit at the rate ω has ω/n of its thrust along the track.
    share = np.radians(1.5) / 60 / np.sqrt(MU / 7050**3)
    found = solve_averaged(circles(slew(1.5)))
    assert found.status == "optimal"
    assert 0.8 < found.duration / burning(DELTA_V / share) < 1.05


def test_a_scan_gives_limits_to_a_method_that_keeps_them():
    assert method_for(gto(slew(1))).name == "averaged"
    assert method_for(circles(*RESTS, duration=0.5 * DAY)).name == "full"


@pytest.mark.slow
class TestAttitude:
    def test_a_cone_about_the_normal_leaves_its_sine_along_the_track(self):
        found = solve_averaged(circles(jo.Cone("W", np.radians(30))))
        assert found.delta_v == pytest.approx(2 * DELTA_V, rel=5e-3)

    def test_a_tighter_slew_costs_more_and_the_flight_keeps_to_it(self):
        days = [solve_averaged(gto(slew(x))).duration for x in (10, 1, 0.5)]
        assert days[0] < days[1] < days[2] < 1.06 * days[0]
        epoch = jo.Epoch.parse("2030-03-01")
        result = solved(gto(slew(1), jo.SunAngle(*np.radians([60, 120])), epoch=epoch))
        times, thrust = inertial_thrust(result)
        turns = np.degrees(np.linalg.norm(np.diff(thrust, axis=0), axis=1))
        assert 0.9 < (60 * turns / (np.diff(times) + 1e-2)).max() <= 1.001
        sun = np.asarray(jo.body_state("sun", epoch + times, "earth")[0])
        cosines = np.vecdot(thrust, sun) / np.linalg.norm(sun, axis=1)
        assert 0.495 < np.abs(cosines).max() < 0.5003
        assert result.duration > days[1]

    def test_the_trade_curve_falls_under_a_limit_too(self):
        curve = jo.solve(gto(slew(1)), method="spiral").summary["curve"]
        assert len(curve) > 2 and np.all(np.diff([x["propellant_kg"] for x in curve]) < 0)

    def test_the_limit_that_binds_is_named(self):
        problem = circles(slew(6), jo.Cone("W", np.radians(30)), duration=1.5 * burning(DELTA_V))
        result = jo.solve(problem, method="spiral", curve=False)
        assert not result.converged
        assert result.summary["findings"]["binding_limits"] == ["cone"]


@pytest.mark.slow
class TestYourOwn:
    @staticmethod
    def ceiling(t, state):
        return 1 - state.radius / 44000

    def test_a_margin_is_kept_all_the_way_round_and_costs_what_the_built_in_one_does(self):
        result = solved(gto(self.ceiling))
        assert 43900 < np.linalg.norm(result.trajectory.position, axis=1).max() < 44001
        built_in = solve_averaged(gto(minimize="time", highest_apocentre=44000.0))
        assert result.duration == pytest.approx(built_in.duration, rel=0.01)

    def test_a_start_that_breaks_a_margin_is_named(self):
        start = jo.Orbit.from_classical(jo.EARTH, a=45000.0)
        result = jo.solve(gto(self.ceiling).replace(start=start), method="spiral")
        assert result.summary["findings"]["binding_limits"] == ["ceiling"]

    def test_the_belts_are_left_sooner_for_a_later_arrival(self):
        quickest, result = solved(gto()), solved(gto(minimize="time_in_belts"))
        within = [x.time_below(31891.0) - x.time_below(7378.0) for x in (quickest, result)]
        assert within[1] < 0.9 * within[0]
        assert 0 < result.duration - quickest.duration < 20 * (within[0] - within[1])
