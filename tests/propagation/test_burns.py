"""Thrust profiles, the tank, impulses, samples and events."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo

MU, G0 = 398600.4418, 9.80665e-3
POINT = jo.Body(MU, name="earth")
CIRCULAR = jo.Orbit.from_cartesian(POINT, (7000, 0, 0), (0, np.sqrt(MU / 7000), 0))
ORBIT = jo.Orbit.from_classical(jo.EARTH, a=12000.0, e=0.4, i=0.5, raan=1.0, argp=2.0, nu=0.3)
KNOTS = np.array([1000.0, 4000, 9000, 9000, 15000, 30000])
STW = np.array([[0, 5, 0], [3, 0, 4], [0, 0, 0], [1, -4, 2], [-2, 3, 1], [0, 5, 0.0]])
TIMES = np.concatenate([np.arange(8990.0, 9011), [0, 500, 40000, 20000]])


def burn(orbit, duration, knots=KNOTS, stw=STW, mass=500.0, engine=None, times=TIMES):
    engine, profile = engine or jo.Engine(5.0, 1500.0), jo.ThrustProfile(knots, stw)
    options = {"thrust": profile, "engine": engine, "mass": mass, "times": times}
    return jo.propagate(orbit, duration, forces=[jo.J2()], **options)


def test_a_profile_and_samples_across_its_jump_match_newton(newton):
    def newtons(t):
        return np.array([np.interp(t, KNOTS, x, left=0, right=0) for x in STW.T])

    def push(t, r, v, mass):
        return 1e-3 * newtons(t) / mass, -1e-3 * np.linalg.norm(newtons(t)) / (1500 * G0)

    flight = burn(ORBIT, 40000.0)
    true = newton(*ORBIT.cartesian(), 40000.0, push, 500.0, breaks=KNOTS, times=TIMES)
    assert np.abs(flight.path.orbit.position - true[:, :3]).max() < 1e-5
    np.testing.assert_allclose(flight.path.mass, true[:, 6], rtol=1e-10)
    np.testing.assert_allclose(flight.path.thrust, [newtons(t + 1e-9) for t in TIMES], atol=1e-8)
    np.testing.assert_allclose(flight.path.delta_v, 1500 * G0 * np.log(500 / true[:, 6]), atol=1e-9)
    np.testing.assert_allclose(flight.final.position, flight.path.orbit.position[-2], atol=1e-8)


def test_a_burn_run_backward_returns_to_the_start():
    there = burn(ORBIT, 40000.0)
    back = burn(there.final, -40000.0, KNOTS - 40000, mass=there.mass, times=TIMES - 40000)
    np.testing.assert_allclose(back.final.position, ORBIT.position, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        back.path.orbit.position, there.path.orbit.position, atol=1e-5, rtol=0
    )
    assert back.mass == pytest.approx(500.0, abs=1e-8)


def test_the_engine_stops_on_an_empty_tank():
    engine, days = jo.Engine(1.0, 1000.0, dry_mass=99.0), 20 * 86400.0
    flight = burn(ORBIT, days, np.linspace(0, days, 6), [[0, 1.0, 0]] * 6, 100.0, engine)
    assert flight.status == jo.Status.TANK_EMPTY and not flight.ok
    assert flight.cutoff == pytest.approx(9806.65, abs=1e-6)
    assert flight.delta_v == pytest.approx(0.098560, abs=5e-7)
    assert flight.mass == pytest.approx(99.0, abs=1e-10) and flight.time == days


def test_thrust_beyond_the_engine_is_cut_with_a_warning():
    with pytest.warns(jo.JaxoscWarning, match="2 times"):
        flight = burn(ORBIT, 40000.0, stw=[[0, 10.0, 0]] * 6)
    assert flight.mass == pytest.approx(500 - 5e-3 * 29000 / (1500 * G0), abs=1e-9)


def test_a_constant_profile_in_longitude_switches_at_its_knots():
    knots, stw = np.array([1.0, 2.0, 7.0]), np.array([[0, 0, 1.0], [0, 0, -0.5]])
    profile = jo.ThrustProfile(knots, stw, over="longitude", interpolation="constant")
    options = {"engine": jo.Engine(1.0, 1e9), "mass": 1e5, "until_longitude": 9.0}
    flight = jo.propagate(CIRCULAR, 1e6, thrust=profile, **options)
    # For a small tilt, d(h + ik)/dL = r² W exp(iL) / 2μ.
    tilt = 7000**2 * 1e-8 / (2 * MU) * -1j * np.diff(np.exp(1j * knots)) @ stw[:, 2]
    final = flight.final.equinoctial()
    assert complex(final.h, final.k) == pytest.approx(tilt, rel=1e-8)
    assert flight.longitude == pytest.approx(9.0, abs=1e-14)
    assert flight.time == pytest.approx(9 * np.sqrt(7000**3 / MU), rel=1e-9)


def test_orekits_finite_burn():
    body, (ra, dec) = jo.Body(398600.47), np.radians([351, -7.4978])
    start = jo.Orbit.from_classical(body, 24396.159, 0.72831215, *np.radians([7, 261, 180]))
    fixed = 420 * np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])

    def thrust(t, state):  # a jump that is not declared: the error control must find it
        return state.to_stw(fixed * (t > 17134.08))

    flight = jo.propagate(
        start, 17134.08 + 3653.99, thrust=thrust, engine=jo.Engine(420.0, 318.0), mass=2500.0
    )
    final = flight.final.classical()
    assert flight.mass == pytest.approx(2007.882454, abs=1e-5)
    assert np.degrees(final.i) == pytest.approx(2.687177, abs=1e-6)
    assert final.a == pytest.approx(28970.066, abs=1e-3)


def test_impulses_make_a_hohmann_transfer_and_are_undone_backward():
    a = (7000 + 42164) / 2
    first = np.sqrt(MU * (2 / 7000 - 1 / a)) - np.sqrt(MU / 7000)
    arrival, circular = np.sqrt(MU * (2 / 42164 - 1 / a)), np.sqrt(MU / 42164)
    second = np.array([circular * np.cos(0.5) - arrival, 0, circular * np.sin(0.5)])
    half = np.pi * np.sqrt(a**3 / MU)

    def fly(orbit, start, duration, mass):
        burns = [jo.Impulse(half - start, second, "tnw"), jo.Impulse(-start, (0, first, 0))]
        return jo.propagate(
            orbit,
            duration,
            impulses=burns,
            engine=jo.Engine(1.0, 300.0),
            mass=mass,
            tolerance=1e-13,
        )

    there, total = fly(CIRCULAR, 0.0, 3e4, 1000.0), first + np.linalg.norm(second)
    final = there.final.classical()
    np.testing.assert_allclose((final.a / 42164, final.e, final.i), (1, 0, 0.5), atol=1e-10)
    assert there.delta_v == pytest.approx(total)
    assert there.mass == pytest.approx(1000 * np.exp(-total / (300 * G0)))
    back = fly(there.final, 3e4, -3e4, there.mass)
    np.testing.assert_allclose(back.final.velocity, CIRCULAR.velocity, atol=1e-9)
    assert back.mass == pytest.approx(1000.0)


class Surface(jo.Force):
    """Zero at a radius, or with a Sun direction at the edge of the cylindrical shadow."""

    radius: np.ndarray
    sun: np.ndarray

    def __call__(self, t, state):
        sunward = jnp.minimum(state.position @ self.sun, 0.0)
        return jnp.sqrt(state.radius**2 - sunward**2) - self.radius


def stop(orbit, first, second=-1.0, sun=(0.0, 0.0, 0.0), duration=1e5):
    events = [Surface(np.array(x), np.array(sun)) for x in (first, second)]
    return jo.propagate(orbit, duration, events=[events[0], jo.Event(events[1], "falling")])


@pytest.mark.parametrize("heights", [(100, 120), (120, 100)])
def test_the_earlier_of_two_events_in_a_step_wins(heights):
    orbit = jo.Orbit.from_classical(POINT, a=6700.0, e=300 / 6700, nu=np.pi)
    flight = stop(orbit, *(6378.137 + np.array(heights)))
    assert flight.time == pytest.approx(2034.380177, abs=1e-6)
    assert flight.event == heights.index(120) and flight.ok


@pytest.mark.parametrize(
    ("radius", "degrees", "seconds"),
    [(42164.0, 8.6, 633.634753), (42164.0, 0, 4164.819855), (7000.0, 0, 2126.323434)],
)
def test_a_short_eclipse_is_found_and_a_restart_finds_its_end(radius, degrees, seconds):
    sun = (np.cos(np.radians(degrees)), 0.0, np.sin(np.radians(degrees)))
    for nu in np.linspace(0, 1.9, 9):
        entry = stop(jo.Orbit.from_classical(POINT, a=radius, nu=nu), 6378.137, sun=sun)
        assert stop(entry.final, 6378.137, sun=sun).time == pytest.approx(seconds, abs=2e-6)


def test_an_event_keeps_its_direction_forward_and_backward():
    orbit = jo.Orbit.from_classical(POINT, a=8000.0, e=0.1)
    period, quarter = 2 * np.pi * np.sqrt(8000**3 / MU), (np.pi / 2 - 0.1) * np.sqrt(8000**3 / MU)
    assert stop(orbit, -1.0, 8000.0).time == pytest.approx(period - quarter, abs=1e-7)
    assert stop(orbit, -1.0, 8000.0, duration=-1e5).time == pytest.approx(-quarter, abs=1e-7)


@given(st.tuples(*[st.floats(-2, 2)] * 3), st.sampled_from(["stw", "tnw", "inertial"]))
def test_any_impulse_is_undone(delta_v, axes):
    impulse, (r, v) = jo.Impulse(0.0, delta_v, axes), ORBIT.cartesian()
    after = v + impulse.inertial(jo.State.from_cartesian(jo.EARTH, r, v)).array()
    before = impulse.undone(jo.State.from_cartesian(jo.EARTH, r, after))
    np.testing.assert_allclose(before.array(), v, atol=1e-13)


def radial_speed(t, state):
    return state.r.dot(state.v)


def kicked(e, nu, dry_mass):
    orbit, kick = (
        jo.Orbit.from_classical(POINT, 7000.0, e, 0.9, nu=nu),
        jo.Impulse(0.0, (0, 0.5, 0)),
    )
    options = {"engine": jo.Engine(1.0, 300.0, dry_mass), "mass": 100.0}
    return jo.propagate(orbit, 1e4, impulses=[kick], events=[radial_speed], **options)


@pytest.mark.parametrize("nu", [0.0, 0.5, 4.0])
def test_an_impulse_at_the_start_fires_no_event_there(nu):
    a = 1 / (2 / 7000 - (np.sqrt(MU / 7000) + 0.5) ** 2 / MU)
    assert float(kicked(0.0, nu, 50.0).time) == pytest.approx(np.pi * np.sqrt(a**3 / MU))


def test_an_impulse_that_cannot_be_paid_for_is_left_out_of_a_flight_that_goes_on():
    flight = kicked(0.01, 0.0, 99.0)
    assert (flight.status, flight.cutoff, flight.mass) == (jo.Status.TANK_EMPTY, 0, 100)
    assert float(flight.time) == pytest.approx(np.pi * np.sqrt(7000**3 / MU))


@pytest.mark.filterwarnings("error")
def test_a_ramp_that_ends_at_full_thrust_gives_no_warning():
    orbit = jo.Orbit.from_classical(jo.EARTH, p=9100.0, e=0.3, i=0.9, nu=0.4)
    stw = np.outer(np.linspace(0, 5, 6), (0, 1, 0))
    assert burn(
        orbit, 300.0, np.array([-4, -3, -2, -1, 0, 300.0]), stw * (stw == 5), times=0 * TIMES
    ).ok
