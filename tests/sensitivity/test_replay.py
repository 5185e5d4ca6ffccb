"""A plan read by longitude, with the shadow found afresh, against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxosc as jo
from jaxosc.sensitivity.quantities import COLUMN, TIME
from jaxosc.sensitivity.reference import Nominal, reference_trajectory
from jaxosc.sensitivity.throttle import throttle_of_law, throttle_of_profile, throttle_of_transfer

MU, RADIUS, EXHAUST = 398600.4418, 6378.137, 2000 * 9.80665e-3
AU = 149597870.7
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


@pytest.mark.slow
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
    profile = throttle_of_transfer(table, transfer.problem.engine, "time")
    throttle = np.interp([known.burn + 100, 4100.0], profile.knots, profile.stw[:, 1])
    np.testing.assert_allclose(throttle, [1.0, 0.0])


def ellipse_about_the_sun():
    """An orbit, and (n, 9) states along its first revolution on which the mass falls."""
    p, e, mu = 1.5 * AU, 0.3, float(jo.SUN.mu)
    anomaly = np.linspace(0, 6, 200)
    nu = np.unwrap(np.arctan2(np.sqrt(1 - e * e) * np.sin(anomaly), np.cos(anomaly) - e))
    t = (anomaly - e * np.sin(anomaly)) * np.sqrt((p / (1 - e * e)) ** 3 / mu)
    c, s, zero = np.cos(nu), np.sin(nu), 0 * nu
    r, v = np.array([c, s, zero]) * p / (1 + e * c), np.array([-s, e + c, zero]) * np.sqrt(mu / p)
    states = np.column_stack([*r, *v, 100 - 1e-7 * t, t, nu])
    return jo.Orbit.from_cartesian(jo.SUN, r[:, 0], v[:, 0]), states


class ByMassAndSpeed(jo.Engine):
    def available(self, state):
        return self.thrust * state.mass / 100 * state.v.norm() / 30


@pytest.mark.parametrize("over", ["time", "longitude"])
def test_a_profile_becomes_a_fraction_of_whatever_thrust_the_engine_has(over):
    orbit, states = ellipse_about_the_sun()
    profile = jo.ThrustProfile([0.0, 2e7], [[0, 0.1, 0], [0, 0.05, 0]], interpolation="constant")
    newtons, (r, v) = np.where(states[:, TIME] < 2e7, 0.1, 0.05), np.split(states[:, :6], 2, 1)
    for engine, available in (
        (jo.Engine(1.0, 2000.0, duty=0.5), 0.5),
        (jo.Engine(1.0, 2000.0, power=jo.SolarPower()), AU**2 / np.vecdot(r, r)),
        (ByMassAndSpeed(1.0, 2000.0), states[:, 6] * np.linalg.norm(v, axis=1) / 3000),
    ):
        found = throttle_of_profile(profile, engine, orbit, states, over)
        throttle = np.interp(states[:, COLUMN[over]], found.knots, found.stw[:, 1])
        np.testing.assert_allclose(throttle, newtons / available, atol=1e-4)


def test_a_law_becomes_the_throttle_that_it_commanded():
    orbit, states = ellipse_about_the_sun()
    engine, nu = jo.Engine(1.0, 2000.0, power=jo.SolarPower()), states[:, -1]
    found = throttle_of_law(jo.AlongVelocity(0.5), engine, orbit, states, "longitude")
    climb = np.arctan2(0.3 * np.sin(nu), 1 + 0.3 * np.cos(nu))
    throttle = [np.interp(nu, found.knots, x) for x in found.stw.T]
    np.testing.assert_allclose(throttle, [np.sin(climb) / 2, np.cos(climb) / 2, 0 * nu], atol=1e-4)


def test_no_node_falls_on_an_impulse():
    burns = [jo.Impulse(0.0, [0, 1e-3, 0]), jo.Impulse(600.0, [0, 1e-3, 0])]
    nodes = reference_trajectory(
        Nominal.of(START, 1200.0, {"impulses": burns}), None, [600.0]
    ).nodes
    momenta = np.linalg.norm(np.cross(nodes[:, :3], nodes[:, 3:6]), axis=1)
    assert 599.999 < nodes[1, TIME] < 600
    radii = np.linalg.norm(nodes[:2, :3], axis=1)
    np.testing.assert_allclose(np.diff(momenta), 1e-3 * radii, rtol=1e-6)
