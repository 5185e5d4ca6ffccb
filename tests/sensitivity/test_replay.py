"""A plan read by longitude, with the shadow found afresh, against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxosc as jo
from jaxosc.sensitivity.nominal import Nominal
from jaxosc.sensitivity.reference import TIME, chart
from jaxosc.sensitivity.schedule import planned

MU, RADIUS, EXHAUST = 398600.4418, 6378.137, 2000 * 9.80665e-3
KNOTS = np.pi * np.arange(27)
ALONG = np.where(np.arange(27) % 2, 0.2, 1.0)  # newtons, to and fro in each revolution
START = jo.Orbit.from_classical(jo.EARTH, a=9000.0, e=0.1, i=0.0, raan=0.0, argp=0.0, nu=0.0)
DURATION = 12.3 * 2 * np.pi * (9000.0**3 / MU) ** 0.5


def flown(gain, last=None):
    """r, ṙ, h, L, m and t in the plane, at the duration or at the longitude `last`."""

    def rates(t, y, lit):
        r, climb, h, angle, mass = y
        newtons = lit * gain * np.interp(angle, KNOTS, ALONG)
        push = 1e-3 * newtons / mass
        return [climb, h * h / r**3 - MU / r**2, r * push, h / r**2, -1e-3 * newtons / EXHAUST]

    def shadow(t, y, lit):  # a cylinder, with the Sun along +y
        return np.sqrt(y[0] ** 2 - RADIUS**2) + y[0] * np.sin(y[3])

    def end(t, y, lit):
        return t - DURATION if last is None else y[3] - last

    shadow.terminal = end.terminal = True
    t, y, lit = 0.0, [8100.0, 0.0, (MU * 8910.0) ** 0.5, 0.0, 100.0], True
    while True:
        shadow.direction = -1 if lit else 1
        options = {"events": [shadow, end], "args": (lit,), "rtol": 1e-12, "atol": 1e-12}
        arc = solve_ivp(rates, (t, 1e6), y, "DOP853", **options)
        t, y, lit = arc.t[-1], arc.y[:, -1], not lit
        if arc.t_events[1].size:
            return np.array([*y, t])


def test_many_revolutions_are_replayed_by_longitude_with_a_fresh_shadow():
    found = jo.dispersion(
        START,
        DURATION,
        forces=[jo.Eclipse("cylindrical", sun=[0.0, 1.0, 0.0])],
        thrust=jo.ThrustProfile(KNOTS, np.outer(ALONG, [0, 1, 0]), over="longitude"),
        engine=jo.Engine(1.0, 2000.0),
        mass=100.0,
        errors={"thrust": 0.01},
        samples=40,
    )
    nominal = flown(1.0)

    def figures(gain):
        r, climb, h, _, mass, t = flown(gain, nominal[3])
        return np.array([1 / (2 / r - (climb**2 + (h / r) ** 2) / MU), mass, t])

    a, mass, delay = np.abs(figures(1.001) - figures(0.999)) / 0.002 * 0.03
    assert found.summary["replay"] == "longitude"
    assert found.linear["a"] == pytest.approx(a, rel=1e-4)
    assert found.linear["mass"] == pytest.approx(mass, rel=1e-4)
    assert found.linear["delay"] == pytest.approx(delay, rel=1e-4)
    assert found.linear["along_track"] == pytest.approx(delay * nominal[2] / nominal[0], rel=1e-3)
    assert all(found.holds[name] for name in ("a", "mass", "delay", "along_track"))


def test_a_burn_that_a_shadow_cut_runs_on_into_it(transfer, known):
    table = jo.TransferResult(
        transfer.summary | {"eclipses": {"table": [[known.burn, 4000.0]]}},
        transfer.table,
        transfer.trajectory,
        transfer.departure,
        transfer.problem,
    )
    schedule = planned(table, transfer.problem.engine, "time")
    throttle = np.interp([known.burn + 100, 4100.0], schedule.knots, schedule.shares[:, 1])
    np.testing.assert_allclose(throttle, [1.0, 0.0])


def test_no_station_falls_on_an_impulse():
    burns = [jo.Impulse(0.0, [0, 1e-3, 0]), jo.Impulse(600.0, [0, 1e-3, 0])]
    stations = chart(Nominal.of(START, 1200.0, {"impulses": burns}), None, [600.0]).stations
    momenta = np.linalg.norm(np.cross(stations[:, :3], stations[:, 3:6]), axis=1)
    assert 599.999 < stations[1, TIME] < 600
    radii = np.linalg.norm(stations[:2, :3], axis=1)
    np.testing.assert_allclose(np.diff(momenta), 1e-3 * radii, rtol=1e-6)
