"""Transfers: how they are stated, solved, scanned and studied.

The problems are those of other folders, whose compiled programs a run then shares.
"""

import shutil
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxosc as jo

released, slow = pytest.mark.released, pytest.mark.slow
MU, EXHAUST, DAY = 398600.4418, 2000 * 9.80665e-3, 86400.0
EARTH_MARS = 603.935  # kg, as published


def circle(a, **options):
    return jo.Orbit.from_classical(jo.EARTH, a=a, i=0.5, **options)


@released("Transfer")
def test_a_problem_keeps_what_it_is_given(api, make, has, see):
    stated = {
        "start": circle(7000.0),
        "target": jo.Target.elements(e=0.0),
        "mass": 100.0,
        "engine": jo.Engine(0.5, 2000.0),
        "forces": (jo.J2(),),
        "revolutions": 3,
        "free_departure": True,
        "excess_speed": 0.01,
        "coasts": [[10.0, 20.0]],
        "lowest_radius": 6500.0,
        "lowest_pericentre": 6600.0,
        "highest_apocentre": 9000.0,
        "shortest_burn": 60.0,
    }
    has(make(api.Transfer, **stated), objective="fuel", timing="free", duration=None)
    problem = has(api.Transfer(**stated, minimize="time", duration=(1e3, 2e4)), **stated)
    has(problem, objective="time", maximizing=False, timing="bounded", shortest=1e3, longest=2e4)
    problem = api.Transfer(**stated, maximize="a", duration=2e4)
    has(problem, objective="a", maximizing=True, timing="fixed", duration=2e4)
    has(see(problem).replace(mass=110.0), **stated | {"mass": 110.0}, objective="a")
    has(see(problem).unchecked(mass=-1.0), mass=-1.0, duration=2e4)


@released("Target")
def test_each_kind_of_target(see, has):
    kinds, other = see(jo.Target), circle(7020.0, epoch="2030-03-01")
    near, round_ = {"tolerance": {"position": 2.0}}, {"mean": True, "tolerance": {"e": 1e-3}}
    for target, shown, fields in (
        (kinds.state(orbit=other, **near), "7020", near),
        (kinds.moving(orbit=other, **near), "7020", near),
        (kinds.planet(name="mars", ephemeris="de440", **near), "mars", near),
        (kinds.elements(a=7020.0, e=0.0, **round_), "7020", round_),
        (kinds.geostationary(longitude=0.25, **round_), "0.25", round_),
        (kinds.drifting(orbit=other, match=("e", "u"), **round_), "e, u", round_),
    ):
        assert shown in repr(has(target, **{"mean": False} | fields))


@slow
@released("solve", but=["solve(cost)", "solve(steering)"])
def test_earth_to_mars(api):
    problem, stages = jo.load_scenario("earth-mars"), []
    result = api.solve(problem, method="few", progress=lambda *news: stages.append(news))
    assert (result.status, result.final_mass) == ("optimal", pytest.approx(EARTH_MARS, abs=0.02))
    assert {len(news) for news in stages} == {3}
    stronger = problem.replace(engine=jo.Engine(0.501, 2000.0))
    gain = api.solve(stronger, warm_start=result).propellant - result.propellant
    assert gain == pytest.approx(1e-3 * result.derivatives["propellant_kg"]["thrust_N"], rel=0.02)
    direct = api.solve(problem, indirect=False)
    assert (direct.converged, direct.summary["method"]) == (True, "direct")
    adam = api.solve(problem, optimizer=optax.adam(1e-2))
    assert adam.converged and adam.final_mass == pytest.approx(EARTH_MARS, abs=0.02)


@slow
@released("solve(cost)")
def test_a_cost_of_ones_own(api):
    def energy(path):
        return jnp.diff(path.times) @ jnp.sum(path.thrust**2, axis=1)

    result = api.solve(jo.load_scenario("earth-mars"), cost=energy)
    bang_bang = 0.5 * 1e3 * (1000 - EARTH_MARS) * EXHAUST  # ∫ thrust² dt of the least propellant
    assert result.converged and result.final_mass < EARTH_MARS
    assert result.summary["energy_N2_s"] < 0.95 * bang_bang


class Yaw(jo.SteeringLaw):
    gain: jax.Array

    def direction(self, t, state, engine):
        aim = jnp.array([0.0, 1.0, self.gain * jnp.cos(state.longitude)])
        return aim / jnp.linalg.norm(aim)


@slow
@released("solve(steering)")
def test_a_steering_law_of_ones_own(api):
    craft = {"mass": 500.0, "engine": jo.Engine(4.0, 2000.0), "minimize": "time"}
    problem = jo.Transfer(circle(1e4), jo.Target.elements(a=12000.0, i=0.55), **craft)
    result = api.solve(problem, steering=Yaw(jnp.array(0.1)))
    before, after = np.sqrt(MU / 1e4), np.sqrt(MU / 1.2e4)
    edelbaum = np.sqrt(before**2 + after**2 - 2 * before * after * np.cos(np.pi / 2 * 0.05))
    assert result.converged and result.steering.gain > 0.5
    assert result.delta_v == pytest.approx(edelbaum, rel=0.04)


@slow
@released("optimise")
def test_the_pure_optimiser_traces_with_a_guess(api):
    """`scan` runs it. Its compilation is costly, so here only its form is checked."""
    problem = jo.load_scenario("earth-mars")
    guess = SimpleNamespace(angles=np.arange(5.0), stw=np.ones((5, 3)), duration=3e7)
    found = jax.eval_shape(lambda: api.optimise(problem, knots=8, candidates=2, guess=guess))
    figures = ("status", "final_mass", "propellant", "duration", "revolutions", "delta_v", "miss")
    assert {getattr(found, name).shape for name in figures} == {()}
    assert (found.path.thrust.shape, found.guess.stw.shape) == ((8, 3), (9, 3))


@pytest.mark.filterwarnings("ignore:The scan was interrupted")
@released("scan", "ScanResult.problem")
def test_a_scan_over_every_axis_that_is_stopped_at_once(api, has, see, same, saved):
    def stop(stage, fraction, figures):
        raise KeyboardInterrupt

    start = jo.Orbit.from_classical(jo.SUN, a=1.5e8, epoch="2028-01-01")
    craft = {"mass": 900.0, "engine": jo.Engine(0.1, 1000.0), "duration": 100 * DAY}
    found = api.scan(
        jo.Transfer(start, jo.Target.planet("venus"), **craft),
        targets=["mars"],
        departures=["2028-10-08"],
        origin="earth",
        durations=[320 * DAY],
        thrusts=[0.5],
        isps=[2000.0],
        masses=[1000.0],
        excess_speeds=[0.5, 1.0],
        out=shutil.copytree(saved / "transfer", "out"),
        overwrite=True,
        progress=stop,
    )
    assert not found.complete and jo.load("out").status.shape == (1,) * 6 + (2,)
    cell = see(found).problem(index=(0,) * 6 + (1,))
    has(cell, mass=1000.0, engine=jo.Engine(0.5, 2000.0), duration=320 * DAY, excess_speed=1.0)
    same(cell.start.position, jo.body_state("earth", "2028-10-08")[0])


@slow
@released("plot_ranking")
def test_a_scan_ranks_its_targets(api, same):
    craft = {"mass": 100.0, "engine": jo.Engine(0.5, 2000.0, dry_mass=99.9), "duration": 6000.0}
    targets = {str(a): jo.Target.elements(a=a) for a in (7020.0, 7010.0)}
    found = jo.scan(jo.Transfer(circle(7000.0), targets["7020.0"], **craft), targets=targets)
    delta_v = np.sqrt(MU / 7000) - np.sqrt(MU / np.array([7010, 7020]))
    bars = [bar.get_width() for bar in api.plot_ranking(found).axes[0].patches]
    same(np.array(bars), -100 * np.expm1(-delta_v / EXHAUST), rtol=5e-3)


@slow
@released("missed_thrust")
def test_an_outage_loses_its_share_of_the_raise(api, saved, same):
    stages, limits = [], {"replan": False, "delay": 1000.0, "reserve": 0.1}
    found = api.missed_thrust(
        jo.load(saved / "transfer"),
        outages=[600.0],
        times=[1000.0],
        replay="time",
        progress=lambda *news: stages.append(news),
        **limits,
    )
    lost = 600 * 0.3e-3 / 99.73  # km/s, at the final mass
    same(found.miss["a"], [[-2 * lost * (7100**3 / MU) ** 0.5]], rtol=2e-3)
    same([found.summary["deadline_s"], found.summary["reserve_kg"]], [18752.37, 0.1], rtol=1e-6)
    assert found.status.tolist() == [["pending"]] and stages
