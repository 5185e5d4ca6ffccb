"""`Transfer.terminal_constraints`, against the Δv of impulsive manoeuvres."""

import jax
import numpy as np
import pytest

import jaxosc as jo

CRAFT = {"mass": 100.0, "engine": jo.Engine(0.1, 2000.0)}
START = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.0, i=0.9)
SPEED = np.sqrt(jo.EARTH.mu / 7000.0)


@pytest.fixture(scope="module")
def coast():
    return jo.propagate(START, 6e4)


def constraints(flight, target, start=START, **options):
    return jo.Transfer(start, target, **CRAFT, **options).terminal_constraints(flight)


def test_small_misses_are_the_delta_v_of_a_hohmann_transfer_and_a_plane_change(coast):
    equalities, inequalities = constraints(coast, jo.Target.elements(a=7007.0, e=0.0, i=0.901))
    hohmann, turn = SPEED - np.sqrt(jo.EARTH.mu / 7007.0), 2 * SPEED * np.sin(0.0005)
    np.testing.assert_allclose(equalities, [-hohmann, 0, 0, -turn], rtol=2e-3, atol=1e-9)
    assert inequalities.shape == (0,)


def test_bounds_are_positive_inside_and_negative_outside(coast):
    target = jo.Target.elements(a=(7007.0, None), i=(0.899, 0.902))
    equalities, inequalities = constraints(coast, target)
    np.testing.assert_allclose(inequalities / SPEED, [-0.0005, 0.001, 0.002], rtol=2e-3)
    assert equalities.shape == (0,)


def test_a_moving_target_is_met_where_it_is_at_the_end_under_jit(coast):
    def behind(angle):
        ahead = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.0, i=0.9, nu=angle)
        problem = jo.Transfer(START, jo.Target.moving(ahead), duration=6e4, **CRAFT)
        return jax.jit(lambda flight: problem.terminal_constraints(flight))(coast)[0]

    np.testing.assert_allclose(behind(0.0), 0, atol=1e-8)
    # A burn of Δv at the start changes the phase by 3 Δv t / a.
    assert 1 < -behind(0.01)[-1] / (0.01 * 7000.0 / (3 * 6e4)) < 2


def test_a_flight_that_failed_misses_by_nan():
    falling = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.2, i=0.9, nu=np.pi)
    flight = jo.propagate(falling, 6e4)
    assert not flight.ok
    assert np.isnan(constraints(flight, jo.Target.elements(a=7000.0))[0]).all()


def test_mistakes_are_named(coast):
    target, about_sun = jo.Target.elements(a=2e8), jo.Orbit.from_classical(jo.SUN, a=1.5e8)
    for call, message in [
        (lambda: constraints(START, target), "the result of propagate"),
        (lambda: constraints(jax.tree.map(lambda x: x[None], coast), target), "vmap"),
        (lambda: constraints(coast, target, about_sun), "body and frame"),
        (lambda: constraints(coast, jo.Target.moving(START)), "Give the duration"),
    ]:
        with pytest.raises(jo.InputError, match=message):
            call()
