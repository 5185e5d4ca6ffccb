"""The least time to a planet agrees with the solves of fixed duration, for all that use it."""

import importlib
from pathlib import Path

import jax
import pytest

import jaxosc as jo

DAY = 86400.0

pytestmark = pytest.mark.slow


@pytest.fixture
def experiment(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "experiments" / "transfers")
    return importlib.import_module


@pytest.fixture
def venus(experiment):
    """A launch whose first window, of under a revolution, is half as long as the second."""
    return experiment("cases").launch("venus", jo.Epoch.parse("2029-07-22"), 0.54, 1.6, 32)


def test_a_sample_of_the_launches_agrees_with_itself(experiment):
    """This launch has more excess speed than the cheapest transfer can use."""
    assert experiment("consistency").main([18]) == 0


def test_no_start_bound_or_tank_hides_the_first_window(venus):
    early, late = (jo.solve(venus.replace(duration=x * DAY)) for x in (240, 700))
    assert early.converged
    assert late.revolutions > early.revolutions + 1
    least_time = venus.replace(minimize="time")
    tank = jo.Engine(0.54, 3000.0, dry_mass=early.final_mass)
    warm = jo.solve(least_time.replace(duration=(100 * DAY, 900 * DAY)), warm_start=late)
    limited = jo.solve(least_time.replace(engine=tank))
    assert (warm.status, limited.status) == ("optimal", "optimal")
    assert warm.duration < early.duration
    assert limited.duration == pytest.approx(early.duration, rel=1e-4)


def test_the_solver_s_own_limit_on_an_open_duration_is_no_reason_to_fail(venus):
    result = jo.solve(venus.replace(coasts=[(0.0, 800 * DAY)]))
    assert result.converged
    assert result.burns[0, 0] > 799 * DAY


def test_the_pure_function_finds_the_first_window(venus):
    found = jax.jit(jo.optimise)(venus.replace(minimize="time").prepare(1500 * DAY))
    assert found.status == 0
    assert jo.solve(venus.replace(duration=1.005 * float(found.duration))).converged
    assert found.duration < 240 * DAY
