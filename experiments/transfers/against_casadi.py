"""Beside CasADi and IPOPT, at the same accuracy of the final mass. Use no compilation cache.

The peer is a Hermite–Simpson collocation in equinoctial elements and canonical units, with exact
sparse Hessians. It is told the number of revolutions, starts from a straight line between the two
ends, and takes the thrust as a parameter, so that its next solve builds nothing. It gets the
coarsest mesh, and the better of two forms of the control, that come within `ACCURACY`; that search
is not charged to it. jaxosc's times include its search over revolutions, the thrust table and the
verification flight.
"""

import itertools
import sys
import time

import casadi as ca
import cases
import numpy as np

import jaxosc as jo
from jaxosc.thrust.engine import G0

ACCURACY = 0.02  # kg
MESHES = (18, 25, 35, 50, 70, 100, 140, 200, 280)
NEW_THRUSTS = (1.02, 1.05, 1.1)


def rates(x, u, thrust, exhaust_speed):
    """u is the throttle in S, T, W, then its size."""
    p, f, g, h, k, L, m = ca.vertsplit(x)
    S, T, W = ca.vertsplit(u[:3] * thrust / m)
    sin, cos, q = ca.sin(L), ca.cos(L), ca.sqrt(p)
    w, z, s2 = 1 + f * cos + g * sin, h * sin - k * cos, 1 + h * h + k * k
    return ca.vertcat(
        2 * p * q / w * T,
        q * (S * sin + (((w + 1) * cos + f) * T - g * z * W) / w),
        q * (-S * cos + (((w + 1) * sin + g) * T + f * z * W) / w),
        q * s2 * W * cos / (2 * w),
        q * s2 * W * sin / (2 * w),
        q * (w / p) ** 2 + q * z * W / w,
        -thrust * u[3] / exhaust_speed,
    )


def collocation(problem, revolutions, intervals, form):
    """A function of the thrust in newtons that gives the final mass, or NaN.

    The control is a "direction" and a throttle, or a "vector" and a bound on its size.
    """
    first, last = (
        np.array(orbit.equinoctial()) for orbit in (problem.start, problem.target.motion.orbit)
    )
    length, mass = first[0], float(problem.mass)
    speed = np.sqrt(float(problem.body.mu) / length)
    last[5] = first[5] + (last[5] - first[5]) % (2 * np.pi) + 2 * np.pi * revolutions
    first, last = (np.array([x[0] / length, *x[1:], 1.0]) for x in (first, last))
    step, points = float(problem.duration) * speed / length / intervals, 2 * intervals + 1

    x, u, thrust = ca.SX.sym("x", 7), ca.SX.sym("u", 4), ca.SX.sym("thrust")
    throttle = ca.vertcat(u[:3] * u[3], u[3]) if form == "direction" else u
    slope = rates(x, throttle, thrust, float(problem.engine.isp) * G0 / speed)
    field = ca.Function("field", [x, u, thrust], [slope])
    X, U = ca.SX.sym("X", 7, points), ca.SX.sym("U", 4, points)
    F = field.map(points)(X, U, thrust)
    (xa, xm, xb), (fa, fm, fb) = ((Y[:, 0:-1:2], Y[:, 1::2], Y[:, 2::2]) for Y in (X, F))
    defects = ca.veccat(
        xm - (xa + xb) / 2 - step / 8 * (fa - fb), xb - xa - step / 6 * (fa + 4 * fm + fb)
    )
    cone = ca.vec(ca.sum1(U[:3, :] ** 2) - (1 if form == "direction" else U[3, :] ** 2))
    program = {
        "x": ca.veccat(X, U),
        "p": thrust,
        "f": -intervals * X[6, -1],
        "g": ca.vertcat(defects, cone),
    }
    options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 600}
    solver = ca.nlpsol("solver", "ipopt", program, {"ipopt": options, "print_time": False})

    low = np.tile([0.1, -1, -1, -2, -2, -np.inf, 0.05], (points, 1))
    high = np.tile([20, 1, 1, 2, 2, np.inf, 1.0], (points, 1))
    low[0] = high[0] = first
    low[-1, :6] = high[-1, :6] = last[:6]
    bounds = {
        "x0": np.append(np.linspace(first, last, points), np.tile([0, 0.1, 0, 0.5], points)),
        "lbx": np.append(low, np.tile([-2, -2, -2, 0], points)),
        "ubx": np.append(high, np.tile([np.inf, np.inf, np.inf, 1.0], points)),
        "lbg": np.append(np.zeros(defects.numel()), np.full(points, -np.inf)),
        "ubg": 0.0,
    }

    def solve(newtons):
        found = solver(p=1e-3 * newtons / mass * length / speed**2, **bounds)
        return -float(found["f"]) / intervals * mass if solver.stats()["success"] else np.nan

    return solve


def timed(function, *args):
    began = time.perf_counter()
    return function(*args), time.perf_counter() - began


def compare(name, make, revolutions):
    problem = make()
    thrust = float(problem.engine.thrust)
    result, first = timed(jo.solve, problem)
    tried = []
    meshes = (n for n in MESHES if n >= 25 * revolutions)
    for intervals, form in itertools.product(meshes, ("direction", "vector")):
        peer, building = timed(collocation, problem, revolutions, intervals, form)
        mass, solving = timed(peer, thrust)
        print(name, intervals, form, mass, f"{solving:.1f} s", file=sys.stderr)
        tried.append(
            (np.fmin(abs(mass - result.final_mass), np.inf), intervals, peer, building + solving)
        )
        if tried[-1][0] < ACCURACY:
            break
    error, intervals, peer, their_first = min(tried, key=lambda x: x[0])
    ours, theirs = [], []
    for factor in NEW_THRUSTS:
        ours.append(timed(jo.solve, make(thrust * factor))[1])
        theirs.append(timed(peer, thrust * factor)[1])
    ours, theirs = np.median(ours), np.median(theirs)
    print(
        f"| {name} | {intervals} | {error:.3f} | {first:.1f} "
        f"| {their_first:.1f} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| case | IPOPT: intervals | error, kg | first solve, s: jaxosc | IPOPT ", end="")
    print("| next solve, s: jaxosc | IPOPT | ratio |")
    print("|---|---|---|---|---|---|---|---|")
    compare("Earth–Mars", cases.earth_mars, 0)
    compare("Earth–Venus", cases.earth_venus, 3)
    compare("Earth–Dionysus", cases.earth_dionysus, 5)
