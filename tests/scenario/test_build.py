import json

import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.scenario import build
from jaxosc.scenario.describe import describe
from jaxosc.scenario.read import check_scenario, read_scenario

DATED = 'body = "earth"\nepoch = "2030-03-01"\n'
CRAFT = 'mass = "300 kg"\nthrust = "60 mN"\nisp = "1500 s"\n'
R = 6378.137


@pytest.mark.parametrize(
    "start",
    [
        'p = 10000\nf = 0.1\ng = 0.2\nh = 0.3\nk = 0.4\nL = "1 rad"',
        "a = 10526.315789473685\ne = 0.223606797749979\ni = 53.13010235415598\n"
        "raan = 53.13010235415598\nargp = 10.30484646876603\nu = 4.16567715892634",
        "pericentre_height = 1794.4230237\napocentre = 12880.0715552\nh = 0.3\nk = 0.4\n"
        "argp = 10.30484646876603\nnu = -6.13916930983969",
    ],
)
def test_each_set_of_elements_gives_the_known_state(scenario, start):
    r, v = jo.load_scenario(scenario(start=start)).start.cartesian()
    np.testing.assert_allclose(r, [4610.45637269, 6741.558846, 475.426945927], atol=1e-5)
    np.testing.assert_allclose(v, [-4.11586171053, 2.19795224873, 6.14861429022], atol=1e-8)


def test_heights_count_from_the_radius(scenario):
    problem = jo.load_scenario(
        scenario(
            start="height = 350",
            target="pericentre_height = {min = 500}\napocentre_height = [520, 560]\ni = 1",
            transfer='lowest_height = 340\nduration = {max = "30 d"}',
        )
    )
    assert problem.start.classical().a == pytest.approx(R + 350)
    assert problem.target.lower == {"pericentre": R + 500, "apocentre": R + 520}
    assert problem.target.upper == {"apocentre": R + 560}
    assert (problem.lowest_radius, problem.shortest, problem.longest) == (R + 340, 0, 2592000)


def test_planets_and_dates_give_the_duration_and_the_ecliptic():
    problem = jo.load_scenario("mars-2028")
    assert problem.duration == pytest.approx(457 * 86400, abs=1e-3)
    assert problem.start.frame == "ECLIPJ2000"
    assert np.degrees(problem.start.classical().i) < 0.01
    assert problem.engine.dry_mass == 1100


def test_a_frame_of_date_is_converted(scenario):
    start = jo.load_scenario(scenario(top=DATED + 'frame = "TOD"', start="a = 42164")).start
    assert start.frame == "GCRF"
    assert np.degrees(start.classical().i) == pytest.approx(0.17, abs=0.005)


def test_a_mean_start_is_made_osculating(scenario):
    path = scenario(
        top='body = "earth"\nforces = ["j2"]', start='a = 7000\ni = 53\nelements = "mean"'
    )
    swing = 1.5 * 1.08262668e-3 * R**2 / 7000 * np.sin(np.radians(53)) ** 2
    assert jo.load_scenario(path).start.classical().a == pytest.approx(7000 + swing, abs=0.03)


def test_a_start_from_a_file_brings_its_date_and_mass(scenario, tmp_path):
    orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=1.0, epoch="2030-03-01")
    jo.write_opm(tmp_path / "a.opm", orbit, name="A", object_id="A", spacecraft={"mass": 77.0})
    sections = {"start": 'file = "a.opm"', "spacecraft": "thrust = 1\nisp = 1000"}
    problem = jo.load_scenario(scenario(top="", **sections))
    assert (problem.mass, str(problem.start.epoch)) == (77.0, str(orbit.epoch))
    np.testing.assert_allclose(problem.start.position, orbit.position, atol=1e-6)
    later = jo.load_scenario(scenario(top='epoch = "2030-03-01T00:10:00"', **sections)).start
    assert later.classical().u == pytest.approx(600 * (398600.4418 / 7000**3) ** 0.5, abs=1e-7)


@pytest.mark.parametrize(
    ("forces", "target", "kind", "stated"),
    [
        ("", "position = [8000, 0, 0]\nvelocity = [0, 7, 0]", "state", ()),
        ("", 'a = 8000\nmean_anomaly = 3\nepoch = "2030-01-01"', "moving", ()),
        (
            '"j2"',
            'height = 550\ni = 53\nraan = 9\nepoch = "2030-01-01"',
            "drifting",
            ("a", "i", "raan"),
        ),
        ('"j2"', 'a = 8000\ni = 5\nnu = 0\nmotion = "drifting"', "drifting", ("a", "i", "u")),
        (
            "",
            'orbit = "geostationary"\nlongitude = 13',
            "geostationary",
            ("a", "e", "i", "longitude"),
        ),
    ],
)
def test_the_kind_of_target_follows_from_its_keys(scenario, forces, target, kind, stated):
    found = jo.load_scenario(scenario(top=f"{DATED}forces = [{forces}]", target=target)).target
    assert (found.kind, found.stated) == (kind, stated)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"start": "a = 550"}, "start's radius is 550.*outside the body"),
        ({"target": "a = 550"}, "target's a is 550.*not a height"),
        ({"start": "a = -9000\ne = 1.5\nnu = 140"}, "start: nu .*asymptote"),
        ({"start": "pericentre = 8000\napocentre = 7000"}, "No orbit has pericentre"),
        ({"start": "a = 7000\ni = 180"}, "inclination"),
        ({"top": 'body = "earth"\nforces = ["drag"]'}, "line 2: forces: drag needs an area"),
        ({"top": 'body = "earth"\nforces = ["moon"]'}, "forces: .*epoch"),
        ({"top": DATED + 'frame = "TEME"', "target": "i = 50"}, "TEME turns with the date"),
        ({"top": DATED, "transfer": 'arrival = "2029-01-01"'}, "must be after 2030"),
        ({"transfer": 'arrival = "2029-01-01"'}, "Give an epoch"),
        ({"transfer": "lowest_pericentre_height = 700"}, "already below"),
        ({"transfer": 'maximize = "a"\nduration = 100'}, "target fixes a"),
    ],
)
def test_what_needs_the_physics_is_refused_too(scenario, sections, message):
    with pytest.raises(jo.InputError, match=f"case.toml.*{message}"):
        jo.load_scenario(scenario(**sections))


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {
            "top": DATED
            + 'forces = [{name = "zonal", degree = 4}, "sun", {name = "moon", mu = 4900},'
            '{name = "eclipse", shadow = "umbra"}, {name = "radiation", cr = 1.5},'
            '{name = "drag", activity = {f107 = 120, ap = 9}}]',
            "spacecraft": CRAFT + "area = 2\ncd = 2.4\npropellant = 20\nduty = 0.9",
            "target": 'orbit = "geostationary"\nlongitude = 13\nelements = "mean"\n'
            "tolerance = {i = 0.1}",
            "transfer": "duration = [5, 9]\ncoasts = [[0, 1]]\nlowest_height = 200\n"
            "shortest_burn = 2",
        },
        {
            "top": "forces = [{name = 'drag', area = 1, atmosphere = {density = 1e-12}},"
            "{name = 'gravity', mu = 4e5, radius = 6e3, c = [[1], [0], [-4e-4]],"
            "s = [[0], [0], [0]]}]\n"
            "[body]\nmu = 4e5\nrotation = '1e-4 rad/s'",
            "spacecraft": CRAFT + "solar_power = {cutoff = 0.5, isp_curve = [0.8, 0.2]}",
            "target": "e = {max = 0.1}\nraan = 30\ni = 40",
            "transfer": 'maximize = "a"\nduration = 9\nrevolutions = 2\nfree_departure = true',
        },
        {
            "top": DATED + 'forces = ["j2"]',
            "target": 'a = 7100\ni = 53\nraan = 9\nepoch = "2030-01-01"\nelements = "mean"',
        },
        {"top": DATED, "target": 'a = 8000\nnu = 3\nepoch = "2030-01-01"\nframe = "EME2000"'},
        {"top": DATED, "target": 'body = "moon"', "transfer": "excess_speed = 0.1"},
    ],
)
def test_a_problem_comes_back_from_its_description(scenario, sections):
    problem = build.transfer(read_scenario(scenario(**sections)))
    again = build.transfer(check_scenario(json.loads(json.dumps(describe(problem))), "saved"))
    (ours, structure), (theirs, same) = jax.tree.flatten(problem), jax.tree.flatten(again)
    assert structure == same
    for a, b in zip(ours, theirs, strict=True):
        assert a == b if isinstance(a, str) else np.allclose(a, b, rtol=1e-15, atol=0)


def test_the_spacecraft_gives_its_surface_to_the_forces(scenario):
    top = DATED + 'forces = ["drag", {name = "radiation", area = 5}]'
    drag, light = jo.load_scenario(
        scenario(top=top, spacecraft=CRAFT + "area = 2\ncd = 2.4")
    ).forces
    assert (drag.area, drag.cd, light.area) == (2, 2.4, 5)
