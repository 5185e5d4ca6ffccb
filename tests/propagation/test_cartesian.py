"""`formulation="cartesian"` against SciPy, under J2 and an engine that burns propellant."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxosc as jo

EXHAUST = 2000 * 9.80665  # m/s
KNOTS = np.array([500.0, 4000.0, 9000.0])
NEWTONS = np.array([[0.5, 2.0, 1.0], [-1.0, 1.0, 0.5], [1.0, 3.0, -2.0]])
CASES = {
    "circular equatorial": ((7000, 0, 0), (0, 7.546, 0), 2e4),
    "retrograde": ((7000, 0, 0), (0, -7.8, 0.1), 2e4),
    "transfer orbit": ((6900, 0, 500), (0, 9.5, 2), 6e4),
    "hyperbola": ((7000, 0, 0), (1, 11, 5), 1e5),
    "nearly radial": ((7000, 0, 100), (10, 0.3, 0), 2e4),
    "ends within the burn": ((0, 8000, 0), (-3, 0, 6.5), 6e3),
}


def fly(r, v, duration, newtons=NEWTONS, **options):
    orbit, thrust = jo.Orbit.from_cartesian(jo.EARTH, r, v), jo.ThrustProfile(KNOTS, newtons)
    options |= {"forces": [jo.J2()], "engine": jo.Engine(5.0, 2000.0), "mass": 200.0}
    return jo.propagate(orbit, duration, thrust=thrust, formulation="cartesian", **options)


def by_scipy(newton, r, v, duration, newtons=NEWTONS, times=None):
    def push(t, r, v, mass):
        stw = np.array([np.interp(t, KNOTS, x, left=0, right=0) for x in newtons.T])
        return 1e-3 * stw / mass, -np.linalg.norm(stw) / EXHAUST

    return newton(r, v, duration, push, mass=200.0, breaks=KNOTS, times=times)


@pytest.fixture(scope="module")
def flights():
    return fly(*map(np.array, zip(*CASES.values(), strict=True)), times=[1234.5])


@pytest.mark.parametrize(("row", "case"), list(enumerate(CASES.values())), ids=list(CASES))
def test_it_agrees_with_scipy(flights, row, case, newton):
    sample, end = by_scipy(newton, *case, times=[1234.5, case[2]])
    assert flights.ok[row] and flights.time[row] == case[2]
    np.testing.assert_allclose(flights.final.position[row], end[:3], rtol=0, atol=1e-5)
    np.testing.assert_allclose(flights.final.velocity[row], end[3:6], rtol=0, atol=1e-8)
    np.testing.assert_allclose(flights.path.orbit.position[row, 0], sample[:3], rtol=0, atol=1e-5)
    assert flights.mass[row] == pytest.approx(end[6], abs=1e-8)
    assert flights.delta_v[row] == pytest.approx(1e-3 * EXHAUST * np.log(200 / end[6]), rel=1e-7)


def test_it_counts_revolutions(flights, newton):
    path = by_scipy(newton, *CASES["circular equatorial"], times=np.linspace(0, 2e4, 21))
    turns = np.unwrap(np.arctan2(path[:, 1], path[:, 0]))[-1] / (2 * np.pi)
    assert flights.revolutions[0] == pytest.approx(turns, abs=1e-4)


@pytest.mark.slow
def test_its_gradient_agrees_with_scipy(newton):
    r, v, duration = CASES["ends within the burn"]
    given = np.array(v), duration, NEWTONS
    gradient = jax.grad(lambda x: fly(r, *x).final.position.sum())(given)
    steps = np.array([1e-5, -2e-5, 1e-5]), 1e-2, 1e-3 * NEWTONS[::-1]
    for n, step in enumerate(steps):
        moved = (
            [x + sign * step if k == n else x for k, x in enumerate(given)] for sign in (1, -1)
        )
        ahead, behind = (by_scipy(newton, r, *x)[:3].sum() for x in moved)
        assert np.sum(gradient[n] * step) == pytest.approx((ahead - behind) / 2, rel=1e-6)


DEFERRED = """
import os, threading
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
import jax, jaxosc as jo
from jaxosc.propagation import integrate

traced, cartesian = [], integrate._in_cartesian
integrate._in_cartesian = lambda *x: traced.append(1) or cartesian(*x)

def fall(speed):
    start = jo.Orbit.from_cartesian(jo.EARTH, [7000.0, 0.0, 0.0], [0.0, speed, 0.0])
    return jo.propagate(start, 3000.0).time

def work(flown):
    print(flown(7.6), len(traced))
    print(flown(0.0), len(traced))

jo.Orbit, jo.propagate
threading.Thread(target=work, args=[jax.jit(fall)]).start()
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_the_fallback_is_deferred_under_jit_even_on_one_core_and_in_a_thread():
    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    command = [sys.executable, "-c", DEFERRED]
    done = subprocess.run(command, env=settings, capture_output=True, timeout=300)
    x, mu = float(jo.EARTH.radius) / 7000, float(jo.EARTH.mu)
    free_fall = np.sqrt(7000**3 / (2 * mu)) * (np.sqrt(x * (1 - x)) + np.arccos(np.sqrt(x)))
    found = list(map(float, done.stdout.split()))
    assert found == pytest.approx([3000, 0, free_fall, 1], rel=1e-9), done.stderr
