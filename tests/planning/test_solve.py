"""How `solve` chooses, doubts and falls back, with stand-ins for the optimisers."""

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.planning import solve as solving
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable

MU, EXHAUST = 398600.4418, 2000 * 9.80665e-3
START = jo.Orbit.from_classical(jo.EARTH, a=7000.0)
DELTA_V = (MU / 7000) ** 0.5 - (MU / 7100) ** 0.5
PROPELLANT = 100 * (1 - np.exp(-DELTA_V / EXHAUST))
BURN = PROPELLANT * EXHAUST / 1e-4  # s, at 0.1 N


def problem(duration=1e5, dry_mass=0.0, **options):
    engine, target = jo.Engine(0.1, 2000.0, dry_mass), jo.Target.elements(a=7100.0)
    return jo.Transfer(START, target, mass=100.0, engine=engine, duration=duration, **options)


def burning(share, status="optimal"):
    """An optimiser that gives this share of the tangential burn which reaches the target."""

    def optimiser(problem, *, progress=None, warm_start=None):
        times = [0, share * BURN, share * BURN, float(problem.longest)]
        table = ThrustTable(times, [[0, 0.1, 0]] * 2 + [[0, 0, 0]] * 2, np.zeros(4))
        return Plan(table, START, status, f"{share}", {"residual": 0.0}, {"propellant_kg": {}})

    return optimiser


def raising(error, kept=None):
    def optimiser(problem, *, progress):
        if kept is not None:
            progress.keep(lambda: kept(problem))
        raise error

    return optimiser


@pytest.fixture
def using(monkeypatch):
    def use(few, spiral):
        able = {"few": (few, {"coasts"}), "spiral": (spiral, {"lowest_radius"})}
        base = {"fuel", "fixed_duration"}
        monkeypatch.setattr(solving, "_optimiser", lambda x: (able[x][0], able[x][1] | base))

    return use


def test_the_figures_are_those_of_the_flight(using):
    using(burning(1.0), None)
    result = jo.solve(problem(), method="few")
    assert (result.converged, result.status) == (True, "optimal")
    assert result.propellant == pytest.approx(PROPELLANT, rel=1e-9)
    assert result.delta_v == pytest.approx(DELTA_V, rel=1e-9)
    assert result.revolutions == pytest.approx(16.88, abs=0.02)
    assert result.summary["engine"]["hours"] == pytest.approx(BURN / 3600)
    assert result.summary["energy_N2_s"] == pytest.approx(0.01 * BURN)
    assert result.time_below(7050.0) == pytest.approx(BURN / 2, rel=0.03)
    assert result.final.classical().a == pytest.approx(7100.0, abs=0.01)
    assert "locally optimal" in repr(result)


def test_a_claim_that_does_not_fly_is_not_believed(using):
    using(burning(0.9), burning(0.5))
    result = jo.solve(problem())
    assert (result.converged, result.status) == (False, "not_converged")
    assert (result.summary["method"], result.derivatives) == ("0.9", {})
    assert result.summary["verification"]["optimality"]["claim"] == "no evidence of optimality"
    assert "NOT SOLVED" in repr(result)
    assert "a miss is 10" in repr(result)


def test_a_flight_that_only_lacks_propellant_says_so(using):
    using(burning(1.0), burning(1.0))
    result = jo.solve(problem(dry_mass=99.9))
    assert (result.converged, result.status) == (False, "short_of_propellant")


@pytest.mark.parametrize(
    ("statement", "first"),
    [
        ({"duration": 6e4}, "1.0"),
        ({"duration": 1e6}, "1.001"),
        ({"duration": 1e6, "coasts": [(9e5, 1e6)]}, "1.0"),
        ({"duration": 6e4, "lowest_radius": 6900.0}, "1.001"),
    ],
)
def test_revolutions_and_features_choose_the_method(using, statement, first):
    using(burning(1.0), burning(1.001))
    assert jo.solve(problem(**statement)).summary["method"] == first


def test_what_no_method_honours_is_refused(using):
    using(burning(1.0), burning(1.0))
    with pytest.raises(jo.InputError, match=r"takes no lowest_radius.*takes no coasts"):
        jo.solve(problem(coasts=[(0, 1)], lowest_radius=6900.0))
    with pytest.raises(jo.InputError, match="takes no optimiser"):
        jo.solve(problem(), optimiser=object())


def test_the_other_method_is_tried_after_a_failure_but_not_after_a_finding(using):
    using(burning(0.5), burning(1.0))
    assert jo.solve(problem(6e4)).converged
    using(burning(0.5, "too_short"), raising(KeyboardInterrupt))
    assert jo.solve(problem(6e4)).status == "too_short"
    using(raising(np.linalg.LinAlgError("singular")), burning(1.0))
    with pytest.warns(jo.JaxoscWarning, match="few method failed: singular"):
        assert jo.solve(problem(6e4)).converged


def test_a_fault_in_the_code_is_raised_and_not_turned_into_a_warning(using):
    using(raising(TypeError("a bug")), burning(1.0))
    with pytest.raises(TypeError, match="a bug"):
        jo.solve(problem(6e4))
    using(burning(0.5), raising(KeyError("a bug")))
    with pytest.raises(KeyError, match="a bug"):
        jo.solve(problem(6e4))
    using(burning(0.5), raising(jo.InputError("not for this method")))
    assert jo.solve(problem(6e4)).status == "not_converged"


@pytest.mark.parametrize(
    ("statement", "status", "cause"),
    [
        ({"duration": BURN / 10}, "too_short", "thrust or the time"),
        ({"coasts": [(0, 6e4), (5e4, 2e5)]}, "too_short", "less the coasts"),
        ({"dry_mass": 100 - PROPELLANT / 10}, "short_of_propellant", "propellant is far"),
    ],
)
def test_a_target_far_out_of_reach_is_refused_with_no_optimiser(using, statement, status, cause):
    using(raising(AssertionError), raising(AssertionError))
    result = jo.solve(problem(**statement))
    assert (result.converged, result.status) == (False, status)
    assert cause in result.summary["advice"][0]
    assert 0.8 < result.summary["findings"]["delta_v_at_least_km_s"] / DELTA_V < 1


def test_a_table_of_nan_is_a_failure_and_not_an_error(using):
    using(burning(np.nan), None)
    assert jo.solve(problem(), method="few").status == "not_converged"


@pytest.mark.parametrize(("kept", "converged"), [(burning(1.0), True), (None, False)])
def test_an_interrupt_keeps_the_best_so_far(using, kept, converged):
    using(raising(KeyboardInterrupt, kept), None)
    result = jo.solve(problem(), method="few")
    assert (result.status, result.converged) == ("interrupted", converged)


def test_no_trade_curve_can_be_asked_of_any_method(using):
    def with_curve(problem, *, progress, curve=True):
        assert not curve
        return burning(1.0)(problem)

    using(burning(1.0), with_curve)
    assert jo.solve(problem(), method="few", curve=False).converged
    assert jo.solve(problem(), method="spiral", curve=False).converged
    with pytest.raises(jo.InputError, match="takes no curve"):
        jo.solve(problem(), method="few", curve=True)
