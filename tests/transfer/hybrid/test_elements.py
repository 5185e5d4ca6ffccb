"""Transfers to an orbit, with the place on it free."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxosc as jo

MU, G0 = 398600.47, 9.80665e-3
BODY = jo.Body(mu=MU)


def to_circle(start, radius, thrust, isp=2000.0, **options):
    target = jo.Target.elements(p=radius, e=0.0, i=0.0)
    problem = jo.Transfer(start, target, mass=1500.0, engine=jo.Engine(thrust, isp), **options)
    return jo.solve(problem, method="few")


def hohmann(inner, outer):
    a = (inner + outer) / 2
    return sum(abs(np.sqrt(MU * (2 / r - 1 / a)) - np.sqrt(MU / r)) for r in (inner, outer))


def test_caillau_s_transfers():
    start = jo.Orbit.from_equinoctial(BODY, 11625, 0.75, 0, 0.0612, 0, np.pi)
    quick = to_circle(start, 42165.0, 60.0, 1994.75, minimize="time")
    cheap = to_circle(start, 42165.0, 10.0, duration=126.98 * 3600)
    assert (quick.status, cheap.status) == ("optimal", "optimal")
    assert quick.duration / 3600 == pytest.approx(14.80036, rel=1e-4)
    assert cheap.final_mass > 1377.1


@settings(max_examples=3)
@given(st.floats(1.2, 2.0))
def test_a_strong_engine_takes_a_little_more_than_hohmann(ratio):
    inner, outer = 2e4, 2e4 * ratio
    duration = 1.3 * np.pi * np.sqrt(((inner + outer) / 2) ** 3 / MU)
    result = to_circle(jo.Orbit.from_classical(BODY, inner), outer, 500.0, duration=duration)
    assert result.converged
    assert 1 < result.delta_v / hohmann(inner, outer) < 1.005


def test_a_widening_spiral_beats_edelbaum():
    start = jo.Orbit.from_classical(BODY, 7000.0, 0.0, np.radians(28.5))
    result = to_circle(start, 42164.0, 18.0, 3000.0, minimize="time")
    assert result.status == "optimal"
    assert hohmann(7000.0, 42164.0) < result.delta_v < 0.98 * 5.78378


def test_a_capture_from_a_hyperbola():
    start = jo.Orbit.from_classical(BODY, -1e5, 1.5, np.radians(10), 0.0, 0.0, np.radians(-110))
    result = to_circle(start, 6e4, 22.0, 3000.0, duration=6 * 86400.0)
    assert result.converged
    assert result.delta_v > np.sqrt(MU * (2 / 5e4 + 1e-5)) - np.sqrt(2 * MU / 5e4)


def test_a_target_that_is_already_met_takes_no_time():
    result = to_circle(jo.Orbit.from_classical(BODY, 7000.0), 7000.0, 1.0, minimize="time")
    assert (result.converged, result.propellant) == (True, 0.0)
    assert result.duration < 1e-3


@pytest.mark.slow
def test_the_classical_elements_give_the_same_mass():
    start = jo.Orbit.from_classical(BODY, 2e4, 0.3, np.radians(30), 1.0, 2.0, 0.5)
    end = jo.Orbit.from_classical(BODY, 2.4e4, 0.4, np.radians(35), 1.1, 2.1).equinoctial()
    target = jo.Target.elements(**{name: getattr(end, name) for name in "pfghk"})
    problem = jo.Transfer(start, target, mass=500.0, engine=jo.Engine(8.0, 2000.0), duration=8e4)
    default, classical = (
        jo.solve(problem, formulation=name, indirect=False) for name in ("equinoctial", "classical")
    )
    assert (default.converged, classical.converged) == (True, True)
    assert classical.propellant == pytest.approx(default.propellant, rel=1e-4)


def test_bryson_and_ho_s_largest_radius():
    start = jo.Orbit.from_classical(jo.Body(mu=1.0), a=1.0)
    engine, circle = jo.Engine(140.5, 0.1405 / 0.0749 / G0), jo.Target.elements(e=0.0)
    result = jo.solve(
        jo.Transfer(start, circle, mass=1.0, engine=engine, maximize="a", duration=3.32)
    )
    assert result.status == "optimal"
    assert result.final.classical().a == pytest.approx(1.5252777, abs=1e-6)
