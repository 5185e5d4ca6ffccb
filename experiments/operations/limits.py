"""Many revolutions under limits on the attitude and the burns: `limits.py GROUP [FIRST LAST]`.

`ladders` tightens one limit at a time, `others` tries other orbits and bodies, `jobs` the built-in
scenarios, and `random` draws seeded raisings under J2 and eclipses, each with one to three limits.
"""

import sys
import time
from pathlib import Path

import numpy as np

import jaxosc as jo

sys.path.insert(0, str(Path(__file__).parents[1] / "raising"))
from cases import DAY, HOUR, random_raising

EPOCH, MARS = jo.Epoch.parse("2030-03-01"), jo.Body.named("mars")


def slew(degrees_a_minute):
    return [jo.SlewRate(np.radians(degrees_a_minute) / 60)]


def sun(least, most):
    return [jo.SunAngle(*np.radians([least, most]))]


def cone(axis, degrees):
    return [jo.Cone(axis, np.radians(degrees))]


def burns(longest, rest):
    return [jo.LongestBurn(longest * HOUR), jo.ShortestRest(rest * HOUR)]


def starts(count):
    return [jo.StartsPerDay(count)]


def raising(start, target, craft, limits, body=jo.EARTH, **options):
    """`start` and `target` are a, e and degrees of inclination; `craft` is kg, N and s."""
    first, last = ({"a": a, "e": e, "i": np.radians(i)} for a, e, i in (start, target))
    orbit = jo.Orbit.from_classical(body, **first, epoch=EPOCH, frame="ICRF")
    options["minimize"] = "fuel" if "duration" in options else "time"
    goal = jo.Target.elements(**last, mean="forces" in options)
    engine = jo.Engine(*craft[1:])
    return jo.Transfer(orbit, goal, mass=craft[0], engine=engine, constraints=limits, **options)


def gto(limits, **options):
    return raising((24505.9, 0.725, 7.05), (42165, 0, 0), (2000, 1, 2000), limits, **options)


def low(limits, tilt=0.0, **options):
    return raising((6900, 0, 53), (7100, 0, 53 + tilt), (300, 0.12, 1500), limits, **options)


def ladders():
    yield "no limit", gto([])
    yield from ((f"slew {x} deg/min", gto(slew(x))) for x in (2, 1, 0.5, 0.25, 0.1))
    yield from ((f"Sun 90 ± {x}", gto(sun(90 - x, 90 + x))) for x in (60, 45, 30, 15, 5))
    yield from ((f"{x} about T", gto(cone("T", x))) for x in (150, 120, 90, 60, 45))
    yield from ((f"burns of {x} h, rests of 1", gto(burns(x, 1))) for x in (48, 24, 12, 6, 3))
    yield "75 d, no limit", gto([], duration=75 * DAY)
    yield from ((f"75 d, {x} starts", gto(starts(x), duration=75 * DAY)) for x in (3, 2, 1))


def others():
    shaded = {"forces": [jo.J2(), jo.Eclipse()]}
    yield from ((f"low, slew {x}", low(slew(x))) for x in (5, 3, 2, 1))
    yield "low, plane change, slew 5", low(slew(5), 1.0)
    yield "low, shadows, slew 6, Sun", low(slew(6) + sun(30, 180), **shaded)
    yield "low, shadows, 8 starts", low(starts(8), **shaded)
    yield "low, fuel, burns of 20 min", low(burns(1 / 3, 0.5), duration=12 * DAY)
    yield "low, fuel, rests of 3 h", low([jo.ShortestRest(3 * HOUR)], 0.3, duration=8 * DAY)
    yield "low, fuel, slew 2, cone", low(slew(2) + cone("velocity", 20), duration=20 * DAY)
    yield (
        "plane alone, slew 0.5",
        raising((26560, 0, 55), (26560, 0, 60), (1e3, 0.3, 1800), slew(0.5)),
    )
    down = (20000, 0.3, 75), (6000, 0, 80), (600, 0.3, 1800)
    yield "Mars, slew 2, Sun", raising(*down, slew(2) + sun(45, 135), MARS)
    yield "Mars, burns of 5 h", raising(*down, burns(5, 0.5), MARS, forces=[jo.Eclipse()])
    yield "all", gto(slew(1) + sun(45, 135) + burns(10, 1) + starts(3), forces=[jo.Eclipse()])
    yield "too tight", gto(slew(1) + sun(85, 95), duration=52 * DAY)


def jobs():
    for name in ("operations", "belts"):
        problem = jo.load_scenario(name)
        yield name, problem
        yield f"{name}, no limit", problem.replace(constraints=None)
    problem = jo.load_scenario("relocation")
    yield "relocation, slew, Sun", problem.replace(constraints=slew(0.2) + sun(45, 135))
    yield "relocation, burns", problem.replace(constraints=burns(2, 4) + starts(2))


def random():
    for seed in range(12):
        draw, problem = np.random.default_rng(1000 + seed), random_raising(seed)
        period = 2 * np.pi * np.sqrt(float(problem.start.classical().a) ** 3 / jo.EARTH.mu)
        kinds = [
            slew(360 * 60 / period * draw.uniform(1, 3)),
            sun(draw.uniform(20, 70), draw.uniform(110, 180)),
            cone(str(draw.choice(["T", "velocity"])), draw.uniform(70, 140)),
            burns(period / HOUR * draw.uniform(0.3, 3), draw.uniform(0.1, 1)),
            starts(int(np.ceil(DAY / period * draw.uniform(0.6, 2)))),
        ]
        limits = [x for n in draw.choice(5, draw.integers(1, 4), replace=False) for x in kinds[n]]
        name = f"{seed} " + " ".join(x.key()[:7] for x in limits)
        yield name, problem.replace(constraints=limits)


if __name__ == "__main__":
    chosen = slice(*map(int, sys.argv[2:])) if sys.argv[2:] else slice(None)
    groups = {"ladders": ladders, "others": others, "jobs": jobs, "random": random}
    for name, problem in list(groups[sys.argv[1]]())[chosen]:
        began = time.process_time()
        result = jo.solve(problem, method="spiral", curve=False)
        gap = result.summary["verification"]["optimality"].get("cost_above_averaged", np.nan)
        print(
            f"{name:34} {result.status:13} {result.duration / DAY:8.3f} d {result.propellant:8.3f} "
            f"kg {len(result.burns):4} burns {gap:+.2%} {time.process_time() - began:5.1f} CPU s",
            *result.summary.get("findings", {}).get("binding_limits", ()),
            flush=True,
        )
