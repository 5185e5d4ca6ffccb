"""The transfers that the studies in this folder share."""

import dataclasses

import numpy as np

import jaxosc as jo

DAY, HOUR = 86400.0, 3600.0


def _raising(craft, start, target, **options):
    """`craft` is kg, N and s; `start` is a, e and degrees of inclination."""
    (mass, thrust, isp), (a, e, i) = craft, start
    orbit = jo.Orbit.from_classical(jo.EARTH, a=a, e=e, i=np.radians(i))
    angles = {name: np.radians(target[name]) for name in ("i", "raan", "argp") if name in target}
    goal, engine = jo.Target.elements(**target | angles), jo.Engine(thrust, isp)
    return jo.Transfer(orbit, goal, mass=mass, engine=engine, minimize="time", **options)


def _caillau(thrust, isp, **aim):
    orbit = jo.Orbit.from_equinoctial(
        dataclasses.replace(jo.EARTH, mu=398600.47), 11625.0, 0.75, 0, 0.0612, 0, np.pi
    )
    goal = jo.Target.elements(a=42165.0, e=0.0, i=0.0)
    return jo.Transfer(orbit, goal, mass=1500.0, engine=jo.Engine(thrust, isp), **aim)


def published():
    """The many-revolution cases of the literature, by name."""
    geo, molniya = {"e": 0.0, "i": 0.0}, {"a": 26500.0, "e": 0.7, "i": 116, "raan": 180}
    return {
        "GTO to GEO": _raising((2000.0, 0.35, 2000.0), (24505.9, 0.725, 7.05), geo | {"a": 42165}),
        "LEO to GEO": _raising((300.0, 1.0, 3100.0), (7000.0, 0.0, 28.5), geo | {"a": 42166}),
        "Caillau, 0.7 N": _caillau(0.7, 1994.75, minimize="time"),
        "Caillau, 1 N, fuel": _caillau(1.0, 2000.0, duration=1278.86 * HOUR),
        "Petropoulos A": _raising(
            (300.0, 1.0, 3100.0), (7000.0, 0.01, 0.05), {"a": 42000.0, "e": 0.01}
        ),
        "Petropoulos C": _raising(
            (300.0, 9.3, 3100.0), (9222.7, 0.2, 0.573), {"a": 30000.0, "e": 0.7}
        ),
        "Petropoulos E": _raising(
            (2000.0, 2.0, 2000.0),
            (24505.9, 0.725, 0.06),
            molniya | {"argp": 270},
            lowest_pericentre=6578.0,
        ),
    }


def random_raising(seed):
    """A raising under J2 and eclipses, on any date: to GEO from a transfer orbit or from a low
    circle, or to a circle of any height. Every third has a set time, and is for the least fuel."""
    draw = np.random.default_rng(seed).uniform
    kind = ("gto", "gto", "medium", "low", "spiral")[seed % 5]
    radius, tilt = float(jo.EARTH.radius), draw(0, 30)
    low = radius + draw(250, 1000)
    high = draw(30000, 70000) if kind == "gto" else low + draw(0, 300)
    target = jo.Target.geostationary(draw(0, 2 * np.pi) if seed % 2 else None)
    acceleration = draw(2e-4, 6e-4) * {"spiral": 3, "medium": 2}.get(kind, 1)  # m/s²
    if kind == "medium":
        tilt, high = draw(45, 65), draw(low, 25000)
        target = jo.Target.elements(a=draw(20000, 30000), e=0.0, i=np.radians(tilt + draw(-5, 5)))
    elif kind == "low":
        tilt = draw(40, 100)
        turned = np.radians(tilt + draw(-1, 1))
        target = jo.Target.elements(a=high + draw(200, 800), e=0.0, i=turned, mean=True)
    start = jo.Orbit.from_classical(
        jo.EARTH,
        a=(low + high) / 2,
        e=(high - low) / (high + low),
        i=np.radians(tilt),
        **dict(zip(("raan", "argp", "nu"), draw(0, 2 * np.pi, 3), strict=True)),
        epoch=jo.Epoch.parse("2030-01-01") + draw(0, 365) * DAY,
    )
    mass = draw(300, 3000)
    return jo.Transfer(
        start,
        target,
        mass=mass,
        engine=jo.Engine(mass * acceleration, draw(1500, 3000)),
        forces=[jo.J2(), jo.Eclipse()],
        minimize="time",
        lowest_radius=radius + 200,
    )


def q_law_days(problem, goals, horizon):
    """The days that Q-law takes to come within 0.1% of `goals`: as it is, and tuned."""
    law = jo.QLaw(**goals, tolerance=1e-3, lowest_pericentre=problem.lowest_pericentre)
    craft = {"engine": problem.engine, "mass": problem.mass, "horizon": horizon}
    # The Sun and the Moon hardly move the best weights, and would slow the tuning.
    chief = [force for force in problem.forces if not isinstance(force, jo.ThirdBody)]
    laws = law, jo.tune_weights(problem.start, law, forces=chief, **craft)
    flights = [jo.fly_to_target(problem.start, x, forces=problem.forces, **craft) for x in laws]
    return [float(x.time) / DAY if x.event == 0 else np.inf for x in flights]
