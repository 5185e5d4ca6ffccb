"""The attitude limits on flights with known answers, and the best allowed direction."""

import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.compiler.compiling import quick_to_compile
from jaxosc.transfer.constraints.attitude import permitted
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

A, DATE = 10000.0, "2030-03-20T13:52:00 UTC"  # an equinox
RATE = np.sqrt(jo.EARTH.mu / A**3)
START = jo.Orbit.from_classical(jo.EARTH, a=A, epoch=DATE)
# So heavy that its thrust leaves the orbit as it is.
FREE = jo.Transfer(START, jo.Target.elements(a=A), mass=1e12, engine=jo.Engine(1.0, 2000.0))
S, T, W, OFF = *np.eye(3), np.zeros(3)


def checked(limit, times, stw):
    table = ThrustTable(times, stw, np.zeros(len(times)))
    checks = verify(FREE.replace(constraints=[limit]), table).checks
    return next(x for x in checks if x.name == limit.key())


@pytest.mark.parametrize(
    ("times", "stw", "rate"),
    [
        ([0, 3e3], [T, T], RATE),  # it turns with the orbit
        ([0, 3e3], [W, W], 0.0),
        ([0, 500, 500, 600, 600, 900], [W, W, OFF, OFF, S, S], np.pi / 2 / 100),  # in a coast
        ([0, 500, 600, 700, 900], [W, OFF, OFF, W, W], 0.0),  # a ramp has a direction
    ],
)
def test_the_slew_rate_is_inertial_and_a_coast_gives_time(times, stw, rate):
    found = checked(jo.SlewRate(1e-3), times, stw)
    assert found.value == pytest.approx(60 * np.degrees(rate), rel=1e-6, abs=1e-9)
    assert found.passed == (rate < 1e-3)


@pytest.mark.parametrize("stw", [[W, W, W + 0.01 * S, W], [W, W, -W, -W]])
def test_a_jump_of_direction_breaks_any_usual_slew_rate(stw):
    assert not checked(jo.SlewRate(np.radians(1.0)), [0, 500, 500, 900], stw).passed


def test_the_sun_angle_is_that_of_the_date():
    r = np.asarray(jo.body_state("sun", START.epoch, "earth")[0])
    times = np.linspace(0, 1 / RATE, 200)
    along = np.column_stack([-np.sin(RATE * times), np.cos(RATE * times), 0 * times])
    angles = np.degrees(np.arccos(along @ r / np.linalg.norm(r)))
    flight = times[[0, -1]], [T, T]
    below = checked(jo.SunAngle(min=np.radians(100)), *flight)
    above = checked(jo.SunAngle(max=np.radians(140)), *flight)
    assert [below.value, above.value] == pytest.approx([angles.min(), angles.max()], abs=0.03)
    assert not below.passed and not above.passed
    assert checked(jo.SunAngle(np.radians(80), np.radians(150)), *flight).passed


@pytest.mark.parametrize(
    ("axis", "degrees"), [("T", 30), ("-velocity", 150), ("W", 60), ("-S", 90)]
)
def test_a_cone_binds_only_while_the_engine_runs(axis, degrees):
    thrust = T * np.cos(np.pi / 6) + W * np.sin(np.pi / 6)
    found = checked(jo.Cone(axis, np.radians(45)), [0, 500, 500, 900], [thrust, thrust, OFF, OFF])
    assert found.value == pytest.approx(degrees) and found.passed == (degrees < 45)


def test_the_permitted_thrust_is_the_best_of_many_directions():
    rng = np.random.default_rng(0)
    state = jo.State.from_cartesian(jo.SUN, [1.5e8, 0, 0], [9.0, 30.0, 0])  # S, T, W are x, y, z
    primers, (least, width, cone) = rng.normal(size=(60, 3)), rng.uniform(0.1, 1.5, (3, 60))

    def best(primer, least, most, cone):
        limits = jo.SunAngle(least, most), jo.Cone("velocity", cone)
        return permitted(limits, jo.STW(*primer), 0.0, state).array()

    batch = jax.jit(jax.vmap(best), compiler_options=quick_to_compile())
    found = np.asarray(batch(primers, least, least + width, cone))
    tried = rng.normal(size=(100_000, 3))
    axes = np.array([-S, np.array([9.0, 30.0, 0]) / np.hypot(9, 30)])

    def allowed(vectors, n, slack=0.0):
        sun, speed = np.arccos(axes @ vectors.T / np.linalg.norm(vectors, axis=-1))
        inside = abs(sun - least[n] - width[n] / 2) <= width[n] / 2 + slack
        return inside & (speed <= cone[n] + slack)

    tried /= np.linalg.norm(tried, axis=1, keepdims=True)
    sizes = np.linalg.norm(found, axis=1)
    for n, primer in enumerate(primers):
        most = np.max(tried[allowed(tried, n)] @ primer, initial=0.0)
        assert most - 1e-9 <= sizes[n] <= most + 0.1
        assert not sizes[n] or allowed(found[n], n, 1e-7)
    np.testing.assert_allclose(np.vecdot(found, primers), sizes**2, atol=1e-12)
    assert 10 < np.count_nonzero(sizes) < 55


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jo.SlewRate(0.0), "slew_rate is 0.0, but it must be a positive number"),
        (lambda: jo.SunAngle(60.0, 120.0), "0 ≤ min < max ≤ π"),
        (lambda: jo.SunAngle(1.0, 0.5), "0 ≤ min < max ≤ π"),
        (lambda: jo.Cone("N", 0.1), "must be one of 'S', 'T', 'W', 'velocity'"),
        (lambda: jo.Cone("T", 0.0), "must be above 0"),
        (lambda: jo.StartsPerDay(1.5), "whole number"),
        (lambda: FREE.replace(constraints=[jo.LongestBurn(60.0)]), "without shortest_rest"),
        (lambda: FREE.replace(constraints=[jo.SlewRate(1.0)] * 2), "slew_rate twice"),
        (lambda: FREE.replace(running_cost=1.0), "must be a function"),
        (lambda: FREE.replace(maximize="e", running_cost=jo.TimeInBelts()), "objective is e"),
        (lambda: jo.load_scenario("earth-mars").replace(minimize="time_in_belts"), "not the Earth"),
        (
            lambda: jo.optimise(FREE.replace(duration=1e4, constraints=[jo.SlewRate(1.0)])),
            "cannot keep to a slew_rate",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(jo.InputError, match=message):
        make()
