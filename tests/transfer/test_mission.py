"""The statement of a mission, and what it refuses."""

import numpy as np
import pytest

import jaxosc as jo

AU, DAY = 149597870.7, 86400.0
START = jo.Orbit.from_classical(jo.SUN, a=AU, epoch="2030-01-01")
ROCK = jo.Orbit.from_classical(jo.SUN, a=1.2 * AU, nu=1.0, epoch="2030-01-01")
ENGINE = jo.Engine(0.3, 3000.0, dry_mass=600.0)


def mission(*encounters, **options):
    return jo.Mission(START, encounters, mass=1000.0, engine=ENGINE, **options)


def days(*values):
    return tuple(DAY * x for x in values)


BAD = {
    r"encounter 2 \(Mars\) must come by day 200, but encounter 1, with any stay": lambda: mission(
        jo.Encounter(ROCK, when=days(300, 400)), jo.Encounter("mars", when=days(100, 200))
    ),
    "encounter 2 must come by day 350, but encounter 1.* until day 360": lambda: mission(
        jo.Encounter(ROCK, when=days(300, 340), stay=60 * DAY), jo.Encounter(ROCK, when=350 * DAY)
    ),
    "out of order: encounter 2": lambda: mission(
        jo.Encounter(ROCK, when="2031-01-01"), jo.Encounter(ROCK, when=days(100, 300))
    ),
    "opens on day 500, after the mission must have ended": lambda: mission(
        jo.Encounter(ROCK, when=days(500, 600)), duration=days(0, 400)
    ),
    "Give the earlier end first": lambda: jo.Encounter(ROCK, when=days(2, 1)),
    "flyby of Eros cannot turn the path": lambda: jo.Encounter(ROCK, "flyby", name="Eros"),
    "needs a lowest_radius": lambda: jo.Encounter(ROCK, "flyby", mu=5.0),
    "it is not a height": lambda: jo.Encounter("mars", "flyby", lowest_radius=300.0),
    "stay is for the kind rendezvous": lambda: jo.Encounter(ROCK, "intercept", stay=DAY),
    "speed is for the kind intercept or flyby": lambda: jo.Encounter(ROCK, speed=1.0),
    "needs an object with a place": lambda: jo.Encounter(jo.Target.elements(a=AU), "intercept"),
    "Did you mean 'flyby'": lambda: jo.Encounter(ROCK, "fly-by"),
    "cannot be optional": lambda: mission(jo.Encounter("mars", "flyby", optional=True)),
    "The mass dropped is 1200": lambda: mission(jo.Encounter(ROCK, drop=1200), ROCK),
    "must include all that is dropped": lambda: mission(jo.Encounter(ROCK, drop=700), ROCK),
    "mass for only 2 drops": lambda: jo.Tour(
        START,
        dict.fromkeys("abc", ROCK),
        "rendezvous",
        count=3,
        drop=250.0,
        mass=1000.0,
        engine=ENGINE,
        duration=DAY,
    ),
    "Give an excess_speed": lambda: mission(ROCK, launch=jo.Launch(declination=0.5)),
    "must exceed the dry mass": lambda: mission(ROCK, launch=jo.Launch(mass=[500, -1])),
    "must not begin before": lambda: mission(ROCK, launch=jo.Launch(window=("2029-01-01", DAY))),
    "list of at least one": lambda: mission(),
    "needs a count": lambda: jo.Tour(START, {"a": ROCK}, "rendezvous"),
    "needs a duration": lambda: jo.Tour(START, {"a": ROCK}, mass=1000.0, engine=ENGINE),
    'the "convex" method takes no steering, and legs solved in turn take no intercept': lambda: (
        jo.solve(
            mission(jo.Encounter(ROCK, "intercept", when=300 * DAY)), steering=jo.AlongVelocity()
        )
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_mission_is_refused_by_name(message):
    with pytest.raises(jo.InputError, match=message):
        BAD[message]()


def test_a_launchers_curve_limits_the_c3():
    found = mission(ROCK, launch=jo.Launch(mass=[1000, -25]))
    assert found.whole.excess_speed == pytest.approx(4.0)  # where 600 kg is left
    assert found.lifted(4.0) == 900


def test_the_least_mass_follows_the_drops_and_holds_each():
    stops = [jo.Encounter(ROCK, drop=x) for x in (100.0, -300.0, 50.0)]
    np.testing.assert_allclose(mission(*stops).lightest(), [600, 500, 800])
    tankless = mission(*stops[::2]).replace(engine=jo.Engine(0.3, 3000.0))
    np.testing.assert_allclose(tankless.lightest(), [100, 50])


def test_windows_pass_their_limits_on_through_the_stays():
    first = jo.Encounter(ROCK, when=days(100, 500), stay=days(50, 80))
    launch = jo.Launch(window=days(10, 30))
    windows = mission(first, jo.Encounter(ROCK, when=(None, "2031-01-01")), launch=launch).windows()
    np.testing.assert_allclose(windows.earliest(), days(110, 160))
    np.testing.assert_allclose(windows.latest(), days(315, 365))
