"""Station keeping on cases that its settings were not tuned on.

    python experiments/operations/keeping.py [words that a case's name must hold]

Times are CPU seconds, with any compilation and the verification.
"""

import sys
import time

import numpy as np

import jaxosc as jo

DAY, RADIUS = 86400.0, float(jo.EARTH.radius)
GEO = jo.load_scenario("geo-box")


def box(longitude, date, days, half, newtons, *limits, latitude=True, **options):
    """The built-in scenario's satellite and forces, in another slot."""
    target = jo.Target.geostationary(np.radians(longitude))
    origin = jo.Orbit.from_classical(jo.EARTH, a=42164.0, epoch=date)
    elements = target.motion.exact(origin, GEO.forces, np.zeros(1))[0]
    keep = jo.Keep(np.radians(half), np.radians(half) if latitude else None)
    return GEO.replace(
        start=jo.Orbit.from_equinoctial(jo.EARTH, *elements, epoch=date),
        target=target,
        duration=days * DAY,
        engine=jo.Engine(newtons, 1600.0),
        constraints=[keep, *limits],
        **options,
    )


def low(height, inclination, days, newtons, keep, *limits, e=0.001, **options):
    forces = [jo.J2(), jo.Drag(2.0), jo.Eclipse()]
    mean = {"a": RADIUS + height, "e": e, "i": np.radians(inclination), "raan": 1.0, "argp": 1.57}
    start = jo.Orbit.from_mean(jo.EARTH, forces=forces, mass=400.0, epoch="2031-07-04", **mean)
    target = jo.Target.elements(a=RADIUS + height, mean=True)
    if keep.height is None:  # about the orbit that it would have with no drag
        target = jo.Target.drifting(start, match=("a", "u"), ballistic=0.0)
    return jo.Transfer(
        start,
        target,
        mass=400.0,
        engine=jo.Engine(newtons, 1500.0),
        duration=days * DAY,
        forces=forces,
        constraints=[keep, *limits],
        **options,
    )


def make_up(height, days, **target):
    stated = low(height, 70, days, 0.03, band(height, 1))
    return stated.replace(target=jo.Target.elements(**target), constraints=None)


def band(height, half):
    return jo.Keep(height=(height - half, height + half))


HOURS = [jo.LongestBurn(3600.0), jo.ShortestRest(4 * 3600.0)]
CASES = {
    "box, a year from 2025, the Moon's worst": lambda: box(117, "2025-01-01", 365, 0.05, 0.08),
    "box, a year at an unstable longitude": lambda: box(162, "2034-06-01", 365, 0.05, 0.29),
    "box, 22 N": lambda: box(-60, "2027-02-01", 60, 0.05, 22.0),
    "box, 15 mN": lambda: box(75, "2027-08-20", 60, 0.1, 0.015),
    "box, ±0.01°": lambda: box(-105, "2028-09-01", 30, 0.01, 0.08),
    "box, ±1°": lambda: box(30, "2028-09-01", 90, 1.0, 0.08),
    "box, east and west only": lambda: box(117, "2029-01-01", 90, 0.05, 0.08, latitude=False),
    "box, burns of an hour": lambda: box(13, "2029-03-01", 45, 0.05, 0.08, *HOURS),
    "box, one start a day": lambda: box(13, "2029-03-01", 45, 0.05, 0.08, jo.StartsPerDay(1)),
    "box, 50° about W": lambda: box(43, "2029-05-01", 45, 0.05, 0.08, jo.Cone("W", 0.87)),
    "box, Sun angle": lambda: box(43, "2029-06-01", 30, 0.05, 0.08, jo.SunAngle(1.3, 2.0)),
    "box, 1°/min": lambda: box(43, "2029-06-01", 30, 0.05, 0.08, jo.SlewRate(np.radians(1 / 60))),
    "box, a coast and long burns": lambda: box(
        -20, "2029-09-01", 45, 0.05, 0.08, coasts=[(10 * DAY, 20 * DAY)], shortest_burn=5400.0
    ),
    "box, too weak": lambda: box(13, "2029-03-01", 60, 0.05, 0.002),
    "box, too few burns": lambda: box(
        13, "2029-03-01", 30, 0.05, 0.08, jo.StartsPerDay(1), jo.LongestBurn(900), HOURS[1]
    ),
    "band, 300 km": lambda: low(300, 51.6, 15, 0.02, band(300, 2)),
    "band, 400 km ±0.2": lambda: low(400, 28.5, 15, 0.02, band(400, 0.2)),
    "band, 220 km, 1 N": lambda: low(220, 96.5, 10, 1.0, band(220, 10)),
    "band, from its floor": lambda: low(330, 60, 5, 0.05, jo.Keep(height=(330, 350))),
    "band, from its ceiling": lambda: low(330, 98, 5, 0.05, jo.Keep(height=(325, 330))),
    "band, eccentric": lambda: low(600, 63.4, 10, 0.05, band(600, 1), e=0.05),
    "band, two starts a day": lambda: low(300, 97, 10, 0.05, band(300, 2), jo.StartsPerDay(2)),
    "band, along T, 10 min": lambda: low(
        300,
        53,
        7,
        0.03,
        band(300, 1),
        jo.Cone("T", 0.01),
        jo.LongestBurn(600),
        jo.ShortestRest(1800),
    ),
    "band, under a ceiling of your own": lambda: low(
        280, 53, 5, 0.05, band(280, 5), lambda t, state: 1 - state.radius / (RADIUS + 283), e=0.0
    ),
    "band, too weak": lambda: low(250, 51.6, 15, 0.003, band(250, 5)),
    "no band, 20 days": lambda: make_up(280, 20, a=RADIUS + 280, mean=True),
    "no band, osculating": lambda: make_up(300, 4, a=RADIUS + 305, e=0.001),
    "no band, the plane too": lambda: make_up(
        350, 6, a=RADIUS + 352, e=0.0, i=np.radians(70.01), mean=True
    ),
    "no band, a range": lambda: make_up(260, 8, a=(RADIUS + 258, None), mean=True),
    "no band, no thrust needed": lambda: make_up(500, 3, a=(RADIUS + 490, None), mean=True),
    "no box": lambda: box(75, "2027-08-20", 30, 0.1, 0.08).replace(constraints=None),
    "slot, four starts a day": lambda: low(
        330, 45, 4, 0.08, jo.Keep(along_track=2.0), jo.StartsPerDay(4)
    ),
    "slot, ±2 km": lambda: low(400, 53, 10, 0.02, jo.Keep(along_track=2.0)),
    "slot, ±0.5° of phase": lambda: low(350, 97, 20, 0.02, jo.Keep(phase=np.radians(0.5))),
    "slot, a tight box": lambda: low(
        450, 70, 5, 0.02, jo.Keep(radial=0.02, along_track=0.1, normal=0.02)
    ),
}

if __name__ == "__main__":
    for name, make in CASES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        began = time.process_time()
        result = jo.solve(make())
        kept = (
            "{} {:.6g} to {:.6g}".format(key, *x["range"])
            for key, x in result.summary.get("keeping", {}).items()
        )
        costs = result.summary["figures"].get("limit_costs", [])
        print(
            f"{name}: {result.status}, {1e3 * result.delta_v:.3f} m/s in {len(result.burns)}",
            f"burns, {time.process_time() - began:.0f} s;",
            ", ".join(kept),
            *(f"{x['limit']} {(x['propellant_kg'] or 0) / result.propellant:+.1%}" for x in costs),
            *result.summary["advice"],
            flush=True,
        )
