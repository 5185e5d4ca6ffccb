"""A target moves by the model that its result names. The sgp4 package and `propagate` say where."""

import json

import jax
import numpy as np
import pytest
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

import jaxosc as jo
from jaxosc.planning.result import assemble
from jaxosc.planning.scan.grid import Grid
from jaxosc.results.transfer import verify_saved
from jaxosc.scenario import build
from jaxosc.scenario.describe import describe
from jaxosc.scenario.read import check_scenario
from jaxosc.sky.epoch import as_epoch
from jaxosc.studies.scan import grid_of
from jaxosc.transfer.motion import synchronous
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.target import TargetPath
from jaxosc.verification.target_model import left_out
from jaxosc.verification.verify import verify

pytestmark = pytest.mark.filterwarnings("ignore:.*made osculating")

DAY, EPOCH, BSTAR = 86400.0, "2030-03-01T00:00:00", 5e-4
BALLISTIC = 12.741621 * BSTAR  # Vallado's conversion
ENGINE, FORCES = jo.Engine(thrust=0.2, isp=1600.0), [jo.J2(), jo.Drag(area=4.0)]
PHASE = ("a", "e", "i", "raan", "u")


def element_set(number, bstar=BSTAR):
    """Debris at 450 km, a day before `EPOCH`."""
    satellite, days = Satrec(), 2462561.5 - 1 - 2433281.5
    elements = 0.002, 1.0, np.radians(97.5), 2.0 + number % 10, 15.4 * 2 * np.pi / 1440, 0.8
    satellite.sgp4init(WGS72, "i", number, days, bstar, 0.0, 0.0, *elements)
    satellite.classification, satellite.intldesg = "U", "29001A"
    return export_tle(satellite)


def by_sgp4(seconds):
    return np.array(Satrec.twoline2rv(*element_set(90000)).sgp4_tsince((DAY + seconds) / 60)[1])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("debris") / "debris.3le"
    sets = [element_set(90000), element_set(90001, 2 * BSTAR), element_set(90002, 0.05)]
    path.write_text("".join(f"0 DEB\n{first}\n{second}\n" for first, second in sets))
    return path


@pytest.fixture(scope="module")
def debris(file):
    return jo.read_orbits(file)["90000"]


def tables(target=None, forces=("j2", "drag"), days=2.0, **others):
    return {
        "body": "earth",
        "epoch": EPOCH,
        "forces": list(forces),
        "spacecraft": {"mass": 500, "thrust": 0.2, "isp": 1600, "area": 4},
        "start": {"height": 440, "i": 97.5, "raan": 46},
        "transfer": {"duration": days * DAY},
        **({"target": target} if target else {}),
        **others,
    }


def stated(target, **options):
    return build.transfer(check_scenario(tables(target, **options), "case"))


def coasted(problem, seconds=2 * DAY):
    table = ThrustTable(np.array([0.0, seconds]), np.zeros((2, 3)), np.zeros(2))
    return assemble(problem, Plan(table, problem.start), verify(problem, table))


@pytest.mark.slow
def test_debris_from_a_tle_feels_the_drag_of_its_bstar(file, debris):
    problem = stated({"file": str(file), "name": 90000, "motion": "drifting", "match": list(PHASE)})
    result, drag = coasted(problem), jo.Drag(area=BALLISTIC, cd=1.0, mass=1.0)
    expected = jo.propagate(debris.orbit, 3 * DAY, forces=[jo.J2(), drag]).final
    target = result.summary["target"]
    assert np.linalg.norm(np.subtract(target["position_km"], expected.position)) < 1e-3
    distance = np.linalg.norm(result.final.position - expected.position)
    assert target["position_miss_km"] == pytest.approx(distance, abs=1e-3)
    assert "DEB, drifting under J2 and drag from its B* (Cd·A/m = 0.00637" in str(result)
    # The optimiser's averaged model is near enough to correct from: drag moves it by 2°.
    averaged = problem.prepare(2 * DAY).target.goal(2 * DAY)
    lag = averaged.L - result.summary["target_equinoctial"][5]
    assert abs(np.angle(np.exp(1j * lag))) < np.radians(0.02)


def test_a_target_follows_sgp4(file):
    problem = stated({"file": str(file), "name": 90000, "motion": "sgp4"})
    result = coasted(problem)
    target, arrival = result.summary["target"], result.final.epoch
    found = jo.Orbit.from_cartesian(jo.EARTH, target["position_km"], [0, 1.0, 0], epoch=arrival)
    assert np.linalg.norm(found.to_frame("TEME").position - by_sgp4(2 * DAY)) < 1e-4
    assert target["model"] == "sgp4"
    assert coasted(stated({"file": str(file), "name": 90000})).summary["target"]["model"] == "sgp4"
    checks = [check["name"] for check in result.summary["verification"]["checks"]]
    assert checks[:2] == ["position_miss", "velocity_miss"]


def test_an_ephemeris_is_followed_as_far_as_it_goes(tmp_path):
    # A circle that is flown 1% too fast for its radius, as no model of ours would have it.
    times, rate = np.arange(0.0, 3 * DAY, 300.0), 1.01 * np.sqrt(398600.4418 / 3e4**3)
    sin, cos, zero = np.sin(rate * times), np.cos(rate * times), 0 * times
    r, v = 3e4 * np.stack([cos, sin, zero], 1), 3e4 * rate * np.stack([-sin, cos, zero], 1)
    path = jo.Orbit.from_cartesian(jo.EARTH, r, v, epoch=as_epoch(EPOCH) + times)
    target = {"file": str(jo.write_oem(tmp_path / "b.oem", path, name="B"))}
    problem = stated(target, forces=(), days=2.001)
    again = build.transfer(check_scenario(describe(problem), "saved"))
    angle = rate * 2.001 * DAY
    goal = again.prepare(6 * DAY).target.goal
    assert float(goal(2.001 * DAY).L - goal(0.0).L) == pytest.approx(angle, abs=1e-7)
    record = coasted(again, 2.001 * DAY).summary["target"]
    assert record["model"] == "ephemeris"
    assert record["position_km"][1] == pytest.approx(3e4 * np.sin(angle), abs=1e-4)
    assert stated(target, forces=(), days=4).target.kind == "moving"
    with pytest.raises(jo.InputError, match=r"ephemeris ends, about 2\.997 d"):
        stated(target | {"motion": "ephemeris"}, forces=(), days=4).prepare(4 * DAY)


@pytest.mark.slow
@pytest.mark.parametrize("motion", ["drifting", "sgp4"])
def test_a_target_that_re_enters_first_is_refused(file, motion):
    with pytest.raises(jo.InputError, match="re-enters"):
        stated({"file": str(file), "name": 90002, "motion": motion}, days=99).prepare(99 * DAY)


def test_sgp4_does_not_bring_back_what_has_decayed(file):
    assert Satrec.twoline2rv(*element_set(90002, 0.05)).sgp4_tsince(1440 * 50.0)[0] == 0
    entry = jo.read_orbits(file)["90002"]
    assert np.isnan(entry.sgp4.at(entry.orbit.epoch + 50 * DAY).position).all()


def companion(debris, target, forces=FORCES, area=1e-9):
    """A coast from the debris's own state, which meets it if neither feels drag."""
    forces = [jo.Drag(area=area) if isinstance(x, jo.Drag) else x for x in forces]
    return jo.Transfer(debris.orbit, target, mass=500.0, engine=ENGINE, forces=forces)


def test_what_the_model_leaves_out_is_a_warning(debris):
    target = jo.Target.drifting(debris, match=(*PHASE, "argp"), ballistic=0.0)
    with pytest.warns(jo.JaxoscWarning, match="By SGP4"):
        result = coasted(companion(debris, target))
    assert result.converged
    (other,) = result.summary["target"]["other_models"]
    distance = np.linalg.norm(result.final.to_frame("TEME").position - by_sgp4(DAY))
    assert other == {"model": "sgp4", "distance_km": pytest.approx(distance, abs=1e-2)}
    assert f"By SGP4, the target is {distance:.0f} km" in result.summary["advice"][0]


@pytest.mark.parametrize(("allowed", "warned"), [(1e-4, True), (1.0, False)])
def test_unknown_drag_is_a_warning_only_beyond_the_tolerance(debris, allowed, warned):
    target = jo.Target.drifting(debris.orbit, match=("u",), tolerance={"u": allowed})
    problem = companion(debris, target, area=4.0)
    result = coasted(problem) if warned else None
    state = TargetPath(problem).state(2 * DAY)
    (other,) = left_out(problem, 2 * DAY, state)
    assert (other["warning"] is not None) == warned
    if warned:  # the spacecraft's own coast shows what the same drag would do
        distance = np.linalg.norm(result.final.position - state[:3])
        assert other["distance_km"] == pytest.approx(distance)
        assert "Under Drag, as the spacecraft feels it" in other["warning"]


def test_an_arrival_far_from_the_object_is_a_warning(debris):
    plane = jo.Target.drifting(debris, match=("i",), tolerance={"i": 0.1})
    with pytest.warns(jo.JaxoscWarning):
        assert "as it matches only i" in coasted(companion(debris, plane)).summary["advice"][-1]
    meeting = jo.Target.drifting(debris, match=("i",), tolerance={"i": 0.1, "position": 1.0})
    assert len(meeting.conditions) == 6
    assert not coasted(companion(debris, meeting)).converged


def same(ours, theirs):
    (ours, structure), (theirs, other) = jax.tree.flatten(ours), jax.tree.flatten(theirs)
    return structure == other and all(map(np.array_equal, ours, theirs))


@pytest.mark.parametrize(
    "keys",
    [{}, {"motion": "drifting"}, {"motion": "kepler"}, {"ballistic": 0.01, "match": ["a", "u"]}],
)
def test_a_scan_moves_a_target_as_a_transfer_does(file, keys):
    scan = {"targets": {"file": str(file), "names": ["90000", "90001"], **keys}}
    grid = grid_of(check_scenario(tables(scan=scan), "case"))
    assert grid.axes["target"] == ["DEB 90000", "DEB 90001"]
    alone = stated({"file": str(file), "name": 90001, **keys})
    assert same(grid.transfer(1).target, alone.target)
    assert same(Grid(alone, jo.read_orbits(file), None, None).transfer(1).target, alone.target)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, "by SGP4, matched only in a, e, i and raan"), ({"motion": "sgp4"}, "by SGP4")],
)
def test_a_scan_says_if_it_leaves_the_phase_free(file, keys, words):
    scan = {"targets": {"file": str(file), "first": 2, **keys}}
    assert grid_of(check_scenario(tables(scan=scan), "case")).motions == {words: 2}


def test_a_scan_of_single_states_drifts_though_its_target_has_an_element_set(file, tmp_path):
    states = tmp_path / "states.csv"
    states.write_text(
        f"name,epoch,a_km,e,i_deg,raan_deg,argp_deg,nu_deg\nA,{EPOCH},6900,0,97,40,0,0\n"
    )
    case = tables(target={"file": str(file), "name": 90000}, scan={"targets": str(states)})
    assert repr(grid_of(check_scenario(case, "case")).transfer(0).target).startswith(
        "<Target.drift"
    )


@pytest.mark.parametrize("keys", [{}, {"motion": "drifting"}, {"ballistic": 0}])
def test_a_saved_problem_keeps_the_model_without_the_file(file, keys):
    problem = stated({"file": str(file), "name": 90000, **keys})
    text = json.dumps(describe(problem))
    assert file.name not in text
    again = build.transfer(check_scenario(json.loads(text), "saved"))
    ours, theirs = (coasted(x).summary["target"]["position_km"] for x in (problem, again))
    assert ours == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "forces", "message"),
    [
        ({"ballistic": "0.01 m2/kg"}, ["j2"], "no drag is among the forces"),
        ({"ballistic": 0.01, "motion": "sgp4"}, ["drag"], "ballistic is for"),
        ({"motion": "ephemeris"}, [], "not from an ephemeris"),
    ],
)
def test_keys_that_would_be_ignored_are_refused(file, keys, forces, message):
    with pytest.raises(jo.InputError, match=message):
        stated({"file": str(file), "name": 90000, **keys}, forces=forces)


def test_subclasses_of_forces_count_as_their_bases(debris):
    class Oblate(jo.J2):
        pass

    class Air(jo.Drag):
        pass

    class Night(jo.Eclipse):
        pass

    assert synchronous(jo.EARTH, (Oblate(),)) == pytest.approx(42166.26, abs=0.01)
    target = jo.Target.drifting(debris)
    problem = companion(debris, target).replace(forces=[Oblate(), Air(area=4.0), Night()])
    assert "eclipse" in problem.features()
    oblate, air = target.motion.forces(problem.forces)
    assert (type(oblate), type(air)) == (Oblate, Air)
    assert air.cd * air.area / air.mass == pytest.approx(BALLISTIC)


@pytest.mark.slow
def test_a_tug_meets_debris_where_sgp4_puts_it(debris, tmp_path):
    there = debris.sgp4.at(as_epoch(EPOCH)).classical()
    angles = {"i": there.i, "raan": there.raan, "argp": there.argp, "nu": there.nu - 0.1}
    start = jo.Orbit.from_classical(jo.EARTH, a=there.a - 15, e=there.e, **angles, epoch=EPOCH)
    target = jo.Target.following(debris, tolerance={"position": 0.1, "velocity": 1e-4})
    options = {"mass": 500.0, "engine": ENGINE, "forces": FORCES, "duration": 2 * DAY}
    result = jo.solve(jo.Transfer(start, target, **options), method="spiral", curve=False)
    assert result.converged
    assert np.linalg.norm(result.final.to_frame("TEME").position - by_sgp4(2 * DAY)) < 0.1
    assert "DEB, by SGP4" in str(jo.load(result.save(tmp_path / "tug")))
    assert verify_saved(tmp_path / "tug").passed
