"""Collision avoidance: on 50 published conjunctions, and on random ones of other kinds.

    python experiments/operations/avoidance.py published ../shared/problems/conjunctions_50.csv
    python experiments/operations/avoidance.py random [count] [seed]

The published manoeuvre is one impulse, 2.5 orbits ahead, that reaches 1e-6 by Chan's series in
Kepler motion. That series takes the disc for an ellipse of equal area, and understates the
probability where a sigma is near the radius or below it. So the least impulse is found here too, by
the series and by the integral. Times are CPU seconds, with the verification.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import jaxosc as jo
from jaxosc.orbit.host import stw_axes

MU = float(jo.EARTH.mu)
EPOCH = "2029-09-10T06:00:00 UTC"


def inertial(state, covariance):
    axes = stw_axes(state[:3], state[3:])
    return axes.T @ covariance @ axes


def conjunction(states, covariances, radius, epoch=None):
    orbits = (jo.Orbit.from_cartesian(jo.EARTH, x[:3], x[3:], epoch=epoch) for x in states)
    return jo.Conjunction(*orbits, *map(inertial, states, covariances), radius)


def period(state):
    a = 1 / (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / MU)
    return 2 * np.pi * np.sqrt(a**3 / MU)


def timed(event, **options):
    began = time.process_time()
    result = jo.solve(jo.avoidance(event, **options))
    return result, time.process_time() - began


def single_impulses(event, lead):
    """The least mm/s, `lead` seconds ahead, that reach 1e-6 by Chan's series and by the integral
    itself. This shares nothing with the optimiser: it is SciPy on the variational equations."""

    def rates(_, y):
        r, size = y[:3], np.linalg.norm(y[:3])
        tide = MU * (3 * np.outer(r, r) / size**5 - np.eye(3) / size**3)
        matrix = y[6:].reshape(6, 6)
        return np.concatenate([y[3:6], -MU * r / size**3, matrix[3:], tide @ matrix[:3]], axis=None)

    (r1, v1), (r2, v2), radius = (
        event.primary.cartesian(),
        event.secondary.cartesian(),
        event.radius,
    )
    plane = np.linalg.svd((v1 - v2)[None])[2][1:]
    covariance = plane @ (event.primary_covariance + event.secondary_covariance) @ plane.T
    variances, turn = np.linalg.eigh(covariance)
    plane, sigmas, first = turn.T @ plane, np.sqrt(variances), np.r_[r1, v1, np.eye(6).ravel()]
    back = solve_ivp(rates, (0, -lead), first, "DOP853", rtol=1e-10, atol=1e-10).y[6:, -1]
    effect, miss = plane @ np.linalg.inv(back.reshape(6, 6))[:3, 3:], plane @ (r1 - r2)
    angles = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    moves = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.svd(effect)[2][:2] @ effect.T
    nodes, weights = np.polynomial.legendre.leggauss(60)
    across, half = radius * np.sin(nodes * np.pi / 2), radius * np.cos(nodes * np.pi / 2)

    def chan(x):
        return stats.ncx2.cdf(radius**2 / sigmas.prod(), 2, np.square(x / sigmas).sum(axis=1))

    def integral(x):
        ends = (stats.norm.cdf(side * half, abs(x[:, 1:]), sigmas[1]) for side in (1, -1))
        chords = stats.norm.pdf(across, x[:, :1], sigmas[0]) * np.subtract(*ends)
        return chords @ (weights * half) * np.pi / 2

    def least(probability):
        low, high = np.zeros(len(moves)), np.full(len(moves), 1e-3)
        for _ in range(22):
            middle = (low + high) / 2
            risky = probability(miss + middle[:, None] * moves) > 1e-6
            low, high = np.where(risky, middle, low), np.where(risky, high, middle)
        return 1e6 * high.min()

    return least(chan), least(integral)


def published(path):
    figures = []
    for row in np.loadtxt(path, delimiter=",", skiprows=1):
        objects = row[2:26].reshape(2, 12)
        covariances = objects[:, 6:][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        event = conjunction(objects[:, :6], covariances, row[1])
        lead = 2.5 * period(objects[0, :6])
        result, seconds = timed(event, lead=lead, mass=500.0, engine=jo.Engine(5.0, 220.0))
        after, speed = result.summary["collision_probability"]["after"], 1e6 * result.delta_v
        chan, exact = single_impulses(event, lead)
        figures.append(
            (
                result.converged,
                speed / row[-1],
                speed / exact,
                chan / row[-1],
                exact / row[-1],
                seconds,
            )
        )
        print(
            f"{row[0]:3.0f} {result.status:9} {after:.3e} {speed:6.2f} mm/s in {len(result.burns)} "
            f"burns, {seconds:.2f} s; published {row[-1]:.2f}, Chan {chan:.2f}, exact {exact:.2f}"
        )
    solved, *ratios, seconds = np.array(figures).T
    print(
        f"{solved.sum():.0f} of {len(solved)} verified; the first in {seconds[0]:.1f} s, and then"
    )
    print(f"a median of {np.median(seconds[1:]):.2f} s, and at most {seconds[1:].max():.2f} s")
    names = "ours / published", "ours / exact", "Chan / published", "exact / published"
    for name, x in zip(names, ratios, strict=True):
        print(
            f"{name}: {x.min():.3f} to {x.max():.3f}, median {np.median(x):.3f}; "
            f"{np.count_nonzero(x <= 1.1)} are at most 1.1"
        )


def random_event(rng, kind):
    """A low, an eccentric or a geostationary primary, and an object that crosses its path."""
    a, e, i = {
        "low": (rng.uniform(6800, 7800), rng.uniform(0, 0.01), rng.uniform(0.3, 1.8)),
        "eccentric": (24500.0, rng.uniform(0.4, 0.72), rng.uniform(0.1, 1.1)),
        "geostationary": (42164.0, 2e-4, 1e-3),
    }[kind]
    raan, argp, nu = rng.uniform(0, 2 * np.pi, 3)
    r, v = jo.Orbit.from_classical(jo.EARTH, a=a, e=e, i=i, raan=raan, argp=argp, nu=nu).cartesian()
    ours, axes = np.concatenate([r, v]), stw_axes(np.asarray(r), np.asarray(v))
    turn = rng.uniform(0.02, 0.26) if kind == "geostationary" else rng.uniform(0.3, 3.0)
    s, t, _ = axes @ v
    velocity = np.array([s, t * np.cos(turn), t * np.sin(turn)]) @ axes
    miss = np.cross(velocity - v, rng.normal(size=3))
    theirs = np.concatenate([r + rng.uniform(0, 0.15) * miss / np.linalg.norm(miss), velocity])
    sigmas = 10 ** rng.uniform([-2, -1.3, -2], [-0.8, 0.2, -0.8], (2, 3))
    return conjunction([ours, theirs], [np.diag(x**2) for x in sigmas], 0.02, EPOCH), period(ours)


def random(count=24, seed=0):
    rng, kinds = np.random.default_rng(int(seed)), ("low", "eccentric", "geostationary")
    limits = {
        "free": {},
        "short burns": {"constraints": [jo.LongestBurn(300.0), jo.ShortestRest(600.0)]},
        "along T": {"constraints": [jo.Cone("T", 0.1)]},
        "one start": {"constraints": [jo.StartsPerDay(1)], "shortest_burn": 120.0},
    }
    for n in range(int(count)):
        (event, turn), name = random_event(rng, kinds[n % 3]), list(limits)[n // 3 % 4]
        lead, thrust = turn * rng.uniform(0.6, 6), 10 ** rng.uniform(-2, 0)
        back = turn * rng.uniform(1.5, 3) if rng.random() < 0.4 and name == "free" else None
        result, seconds = timed(
            event,
            lead=lead,
            mass=500.0,
            engine=jo.Engine(thrust, 1500.0),
            forces=[jo.J2(), jo.Eclipse()],
            return_within=back,
            **limits[name],
        )
        chance = result.summary["collision_probability"]
        theory = result.summary["figures"].get("warning_time", {"delta_v_km_s": [0]})
        print(
            f"{n:3} {kinds[n % 3]:13} {name:11} {'back' * bool(back):4} {1e3 * thrust:4.0f} mN "
            f"{lead / turn:.1f} turns {result.status:10} {chance['before']:.1e} → "
            f"{chance['after']:.2e} {1e6 * result.delta_v:7.2f} mm/s (with no limit or return "
            f"{1e6 * (theory['delta_v_km_s'][-1] or np.nan):.2f}) {len(result.burns)} burns "
            f"{seconds:.1f} s",
            *result.summary["advice"],
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", jo.JaxoscWarning)
    {"published": published, "random": random}[sys.argv[1]](*sys.argv[2:])
