"""The missions of the studies: published ones, and random ones that can be flown."""

import csv
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import jaxosc as jo

PROBLEMS = Path(__file__).resolve().parents[3] / "shared" / "problems"
MU, AU, DAY, G0 = 132712440018.0, 149597870.691, 86400.0, 9.80665e-3
YEAR = 365.25 * DAY


def state(r, v, epoch=None):
    return jo.Orbit.from_cartesian(jo.SUN, np.asarray(r), np.asarray(v), epoch=epoch)


def earth_mars_jupiter(window=(300, 1500), optional=False):
    epoch = jo.Epoch.parse("2021-11-15T00:00:00 TT")
    r, v = np.array([0.5876420, 0.7954627, -3.845203e-5]), [-5.155764, 3.707833, -3.191945e-4]
    start = state(AU * r, AU / YEAR * np.array(v), epoch)
    r, v = np.array([-5.204974, 1.495369, 0.1102444]), [-0.7936872, -2.523063, 2.823220e-2]
    end = jo.Target.state(state(AU * r, AU / YEAR * np.array(v), epoch))
    angles = np.radians([1.84785414, 49.48935357, 286.67090811, 328.88755274])
    mars = jo.Orbit.from_classical(
        jo.SUN,
        a=1.52363312 * AU,
        e=0.09327933,
        **dict(zip(("i", "raan", "argp", "nu"), angles, strict=True)),
        epoch=epoch + 855 * DAY,
    )
    options = {"mu": 42828.3, "lowest_radius": 3889.9, "optional": optional, "name": "Mars"}
    flyby = jo.Encounter(mars, "flyby", when=tuple(DAY * np.array(window, float)), **options)
    engine = jo.Engine(2.26, 6000.0)
    return jo.Mission(start, [flyby, end], mass=20000.0, engine=engine, duration=2201 * DAY)


def earth_bennu_earth():
    """At EMTG's dates. Bennu keeps to the conic of its state on arrival."""
    dates = [2457644.54448982, 2458502.74369951, 2459233.24369951, 2459876.55766589]
    launch, reach, leave, back = (jo.Epoch.from_julian(x, scale="TDB") for x in dates)
    start = state(
        [148427945.148, -24967101.353, -68.848], [4.4464644, 29.25796412, -0.00020184], launch
    )
    bennu = state(
        [25476010.045, 131364257.744, 13782892.113], [-33.57985422, 7.53364913, 0.92086752], reach
    )
    earth = state(
        [128492116.259, 75095717.4, -4768.066], [-15.51828146, 25.61783262, -0.00021479], back
    )
    engine = jo.Thrusters(
        power=15.0,
        margin=0.15,
        thrust_curve=1e-3 * np.array([26.337459, -51.694393, 90.486509, -36.720293, 5.145602]),
        flow_curve=1e-6 * np.array([2.506, -5.3568, 6.2539, -2.5372, 0.36985]),
        power_range=(0.525, 2.6),
        count=2,
        duty=0.9,
    )
    encounters = [
        jo.Encounter(bennu, when=reach, stay=float(leave - reach), name="Bennu"),
        jo.Encounter(earth, "intercept", when=back, speed=6.0, coast_before=90 * DAY, name="Earth"),
    ]
    launcher, coasts = jo.Launch(mass=[3000, -65, 0.35]), [(0, 60 * DAY)]
    return jo.Mission(start, encounters, mass=3000.0, engine=engine, launch=launcher, coasts=coasts)


def mjd(day):
    return jo.Epoch.from_julian(2400000.5, day, "TT")


def gtoc4_earth(first):
    """On its conic, at the first date of the launch window."""
    angles = np.radians([0.8854353079654e-3, 175.40647696473, 287.61577546182, 257.60683707535])
    earth = jo.Orbit.from_classical(
        jo.SUN,
        a=0.999988049532578 * AU,
        e=0.01671681163160,
        **dict(zip(("i", "raan", "argp", "mean_anomaly"), angles, strict=True)),
        epoch=mjd(54000),
    )
    return jo.propagate(earth, (first - 54000) * DAY).final


GTOC4 = {"mass": 1500.0, "excess_speed": 4.0, "duration": (0.0, 10 * YEAR)}
GTOC4_TOLERANCE = {"position": 1000.0, "velocity": 1e-3}


def gtoc4(legs=50, slack=20):
    """The first legs of the published tour. Each date is rounded to ten days, and is free by
    `slack` days to either side."""
    asteroids = jo.read_orbits(PROBLEMS / "gtoc4_asteroids.txt")
    with (PROBLEMS / "gtoc4_tour49.csv").open() as file:
        rows = [(x["body"], round(float(x["mjd"]), -1)) for x in csv.DictReader(file)][: legs + 1]
    encounters = [
        jo.Encounter(
            jo.Target.moving(asteroids[name], tolerance=GTOC4_TOLERANCE),
            "rendezvous" if n == 49 else "intercept",
            when=(mjd(day - slack), mjd(day + slack)),
            name=name,
        )
        for n, (name, day) in enumerate(rows[1:])
    ]
    launch = jo.Launch(window=(0.0, 2 * slack * DAY))
    engine = jo.Engine(0.135, 3000.0, dry_mass=500.0)
    return jo.Mission(
        gtoc4_earth(rows[0][1] - slack), encounters, engine=engine, launch=launch, **GTOC4
    )


def gtoc4_tour(**options):
    """The competition's problem: as many intercepts as can be had, and then a rendezvous."""
    return jo.Tour(
        gtoc4_earth(57023),
        jo.read_orbits(PROBLEMS / "gtoc4_asteroids.txt"),
        last="rendezvous",
        motion=lambda x: jo.Target.moving(x, tolerance=GTOC4_TOLERANCE),
        engine=jo.Engine(0.135, 3000.0, dry_mass=500.0),
        launch=jo.Launch(window=(mjd(57023), mjd(61041))),
        **GTOC4 | options,
    )


def random_mission(seed, widen=1.0):
    """A mission of two to four legs, and the final mass of a flight that meets it.

    SciPy flies random burns and coasts. Each encounter's object is put where that flight is, with a
    random relative velocity unless it is a rendezvous. The windows hold the flight's dates.
    """
    random, epoch = np.random.default_rng(seed), jo.Epoch.parse("2030-01-01")
    thrust, isp, mass = random.uniform(0.08, 0.25), random.uniform(2000, 4000), 1000.0
    angles = dict(zip(("raan", "argp", "nu"), random.uniform(0, 2 * np.pi, 3), strict=True))
    shape = {"e": random.uniform(0, 0.15), "i": random.uniform(0, 0.1)}
    start = jo.Orbit.from_classical(
        jo.SUN, a=AU * random.uniform(0.9, 1.3), **shape, **angles, epoch=epoch
    )

    def rates(t, y, stw):
        r, v = y[:3], y[3:6]
        radial, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        push = 1e-3 / y[6] * stw @ [radial, np.cross(normal, radial), normal]
        return [*v, *(push - MU * radial / (r @ r)), -1e-3 * np.linalg.norm(stw) / (isp * G0)]

    def fly(y, seconds, stw):
        return solve_ivp(rates, (0, seconds), y, "DOP853", args=(stw,), rtol=1e-12, atol=1e-12).y[
            :, -1
        ]

    def direction():
        vector = random.normal(size=3) * [1, 1.5, 0.7]
        return vector / np.linalg.norm(vector)

    y, t, encounters = np.r_[start.position, start.velocity, mass], 0.0, []
    count = random.integers(2, 5)
    for n in range(count):
        seconds = random.uniform(120, 600) * DAY
        for share in random.dirichlet(np.ones(3)):
            stw = thrust * direction() * random.choice([0, 0.6, 1])
            # Thrust along T turns back toward 1.2 AU, so that the orbit stays a usual one.
            size = np.sum(np.cross(y[:3], y[3:6]) ** 2) / MU / AU
            stw[1] = stw[1] if 0.9 < size < 1.6 else np.copysign(stw[1], 1.2 - size)
            y = fly(y, share * seconds, stw * min(1.0, 200 * DAY / (share * seconds)))
        t += seconds
        kind = random.choice(["rendezvous", "intercept", "flyby"][: 2 if n == count - 1 else 3])
        excess = direction() * random.uniform(1, 6) * (kind != "rendezvous")
        body, options = state(y[:3], y[3:6] - excess, epoch + t), {}
        low, high = t + widen * DAY * random.uniform(0, 100, 2) * [-1, 1]
        final = y[6]
        if kind == "flyby":
            options = {"mu": random.choice([42828.0, 324859.0]), "lowest_radius": 6500.0}
            most = 2 * np.arcsin(1 / (1 + 6500.0 * (excess @ excess) / options["mu"]))
            axis = np.cross(excess, direction())
            turn = axis / np.linalg.norm(axis) * most * random.uniform(0.2, 1)
            y[3:6] += Rotation.from_rotvec(turn).apply(excess) - excess
        elif kind == "intercept" and random.random() < 0.5:
            options = {"speed": 1.1 * np.linalg.norm(excess)}
        elif kind == "rendezvous" and n < count - 1:
            options = {"stay": random.uniform(0, 60) * DAY, "drop": random.uniform(0, 30)}
            y, t = fly(y, options["stay"], np.zeros(3)), t + options["stay"]
            y[6] -= options["drop"]
        encounters.append(jo.Encounter(body, str(kind), when=(max(low, 0.0), high), **options))
    return jo.Mission(start, encounters, mass=mass, engine=jo.Engine(thrust, isp)), final
