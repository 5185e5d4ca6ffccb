"""Elements on a body's own equator. The poles are the IAU's, typed here from its 2009 report."""

import json
import warnings

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.forces.force import acceleration, prepare
from jaxosc.scenario import build
from jaxosc.scenario.describe import describe
from jaxosc.scenario.read import check_scenario
from jaxosc.sky.epoch import as_epoch

EPOCH, CENTURIES = "2031-01-10T00:00:00", 0.31025
MARS, MOON = jo.Body.named("mars"), jo.Body.named("moon")
TOP = f'body = "mars"\nepoch = "{EPOCH}"\nforces = ["j2"]\n'
START = "a = 4000\ni = 93\nraan = 40\n"


def mars_pole(centuries=CENTURIES):
    alpha, delta = np.radians([317.68143 - 0.1061 * centuries, 52.8865 - 0.0609 * centuries])
    return np.array([np.cos(delta) * np.cos(alpha), np.cos(delta) * np.sin(alpha), np.sin(delta)])


def inclination(orbit, pole):
    normal = np.cross(*orbit.to_frame("ICRF").cartesian())
    return np.degrees(np.arccos(normal @ pole / np.linalg.norm(normal)))


@pytest.mark.parametrize(
    ("frame", "centuries"),
    [
        *((name, CENTURIES) for name in ("equator", "TOD_CB", "toe_cb", "Mars equator")),
        *((name, 0.0) for name in ("MCI", "INERTIAL_CB")),
    ],
)
def test_elements_are_on_the_equator_with_x_at_its_node(frame, centuries):
    orbit = jo.Orbit.from_classical(MARS, a=4000.0, i=1.0, epoch=EPOCH, frame=frame)
    assert inclination(orbit, mars_pole(centuries)) == pytest.approx(np.degrees(1.0), abs=1e-5)
    node = np.cross([0, 0, 1], mars_pole(centuries))
    expected = 4000 * node / np.linalg.norm(node)
    np.testing.assert_allclose(orbit.to_frame("ICRF").position, expected, atol=1e-3)


def test_the_moons_equator_is_that_of_the_epoch():
    # By Cassini's laws its pole is 1.54° from the ecliptic's, and goes round that in 18.6 years.
    orbits = (
        jo.Orbit.from_classical(MOON, a=2000.0, epoch=date, frame="equator").to_frame("ECLIPJ2000")
        for date in ("2021-01-01", "2030-04-22")
    )
    first, second = (orbit.classical() for orbit in orbits)
    assert np.degrees([first.i, second.i]) == pytest.approx(1.54, abs=0.05)
    assert np.degrees(first.raan - second.raan) % 360 == pytest.approx(180, abs=3)


def test_forces_are_the_same_in_either_frame():
    orbit = jo.Orbit.from_classical(MOON, a=2200.0, i=1.2, epoch=EPOCH, frame="equator")
    for force in (jo.J2(), jo.ThirdBody("earth"), jo.RadiationPressure(area=1.0, mass=1.0)):
        found = []
        for each in (orbit, orbit.to_frame("ICRF")):
            state = jo.State.from_cartesian(MOON, *each.cartesian(), epoch=each.epoch)
            found.append(acceleration(prepare([force], each, 1e6), 1e6, state))
        np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-20)


@pytest.mark.parametrize(
    "sections",
    [
        {"top": TOP + 'frame = "equator"', "start": START},
        {"top": TOP, "start": START + 'frame = "equator"'},
        {"top": TOP, "start": START + 'frame = "TOD_CB"', "target": 'i = 90\nframe = "equator"'},
    ],
)
def test_a_scenario_is_flown_and_saved_on_the_equator(scenario, sections):
    with warnings.catch_warnings(action="error"):
        problem = jo.load_scenario(scenario(**{"target": "i = 90"} | sections))
        again = build.transfer(check_scenario(json.loads(json.dumps(describe(problem))), "saved"))
    for start in (problem.start, again.start):
        assert start.frame == "MARS_EQUATOR_OF_2031-01-10T00:00:00"
        assert inclination(start, mars_pole()) == pytest.approx(93, abs=1e-5)


def test_with_no_frame_the_meaning_stays_and_the_true_inclination_is_told(scenario):
    with pytest.warns(jo.JaxoscWarning) as caught:
        start = jo.load_scenario(scenario(top=TOP, start=START, target="i = 90")).start
    assert (start.frame, np.degrees(start.classical().i)) == ("ICRF", pytest.approx(93))
    text, tilt = " ".join(str(x.message) for x in caught), np.degrees(np.arccos(mars_pole()[2]))
    assert f"orbit is inclined {inclination(start, mars_pole()):.1f}° to the equator" in text
    assert f"target is inclined {90 - tilt:.1f}° to {90 + tilt:.1f}°" in text
    with warnings.catch_warnings(action="error"):
        jo.load_scenario(scenario(top=TOP + 'frame = "ICRF"', start=START, target="i = 90"))


def test_a_synchronous_orbit_of_mars_lies_on_its_equator(scenario):
    with warnings.catch_warnings(action="error"):
        path = scenario(top=TOP, start='orbit = "geostationary"\nlongitude = 10')
        start = jo.load_scenario(path).start
    assert inclination(start, mars_pole()) < 1e-4
    days, node = (as_epoch(EPOCH).tt / 86400, np.cross([0, 0, 1], mars_pole()))
    east = np.arctan2(np.cross(mars_pole(), node) @ start.position, node @ start.position)
    assert np.degrees(east) % 360 == pytest.approx((186.63 + 350.89198226 * days) % 360, abs=1e-4)
