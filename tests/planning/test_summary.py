"""A result says only what was flown and asked."""

import pickle

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.planning.result import assemble
from jaxosc.transfer.averaged.solve import _not_corrected, _unsolved
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

START = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=0.9)
TRADE = [{"duration_s": 1e5, "propellant_kg": 1.0}]


def flown(target, burns, duty=1.0, curve=lambda: TRADE):
    """The result of 10 hours with these burns, of 1 mN."""
    times = np.concatenate([[0.0], np.repeat(burns, 2), [36000.0]])
    thrust = np.concatenate([[0.0], np.tile([0, 1e-3, 1e-3, 0], len(burns)), [0.0]])
    table = ThrustTable(times, np.outer(thrust, [0, 1, 0]), 0 * times)
    engine = jo.Engine(thrust=2.0, isp=2000.0, duty=duty)
    problem = jo.Transfer(START, target, mass=1000.0, engine=engine)
    return assemble(problem, Plan(table, START, curve=curve), verify(problem, table))


def test_a_drift_is_a_coast():
    plane = jo.Target.drifting(START, match=("i",))
    figures = flown(plane, [[100.0, 200.0], [30200.0, 30300.0]]).summary["figures"]
    assert (figures["drift_time_s"], figures["drift_firing_s"]) == (30000.0, 0.0)
    assert figures["drift_height_km"] == pytest.approx(621.863, abs=0.01)
    starts = np.arange(1, 12)[:, None] * 3000.0
    assert "Drift" not in str(flown(plane, starts + np.array([0, 300])))
    make_up = str(flown(plane, starts + np.array([0, 10])))
    assert "10.000 h at a mean height of 621.9 km, with 110 s of thrust" in make_up


def test_a_failure_has_no_trade_table_and_no_arrival():
    solved = flown(jo.Target.elements(a=7000.0), [[100.0, 200.0]])
    assert solved.summary["curve"] == TRADE and "Trade" in str(solved)
    failed = flown(jo.Target.elements(a=8000.0), [[100.0, 200.0]])
    assert "Trade" not in str(failed) and failed.summary["curve"] == []


def test_the_trade_curve_is_found_only_when_it_is_asked_for():
    calls = []
    curve = lambda: calls.append(1) or TRADE  # noqa: E731
    result = flown(jo.Target.elements(a=7000.0), [[100.0, 200.0]], curve=curve)
    assert result.converged and result.final_mass < 1000 and "Trade" not in str(result)
    assert not calls
    assert pickle.loads(pickle.dumps(result)).summary["curve"] == result.summary["curve"] == TRADE
    assert len(calls) == 1


def test_a_trade_curve_that_fails_loses_nothing_else():
    result = flown(jo.Target.elements(a=7000.0), [[100.0, 200.0]], curve=lambda: 1 / 0)
    with pytest.warns(jo.JaxoscWarning, match="trade curve"):
        assert result.summary["converged"] and result.summary["curve"] == []


def test_engine_hours_are_those_of_firing():
    result = flown(jo.Target.elements(a=7000.0), [[3600.0, 18000.0]], duty=0.75)
    assert result.summary["engine"]["hours"] == pytest.approx(3.0)
    assert "1 thrust arc, 3.0 h of firing at 75% duty" in str(result)


def test_advice_names_only_the_limits_that_were_set():
    problem = flown(jo.Target.elements(a=8000.0), [[100.0, 200.0]]).problem
    assert "Check" not in _unsolved(problem)
    advice = _unsolved(problem.replace(highest_apocentre=7500.0))
    assert "highest apocentre" in advice and "drag" not in advice
    assert "Allow" not in _not_corrected(problem, 1e5)
    assert _not_corrected(problem.replace(duration=1e5), 3.0).endswith("time or a wider tolerance.")
