import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.sensitivity.outages.remainder import remainder

pytestmark = pytest.mark.slow

MU = 398600.4418
LATER = np.array([7000.0, 0, 0, 0, 7.0, 3.0, 99.0, 1000.0, 0.0])  # a state, 1000 s on


def state_on(orbit):
    return jo.State.from_cartesian(orbit.body, *orbit.cartesian(), mass=99.0, epoch=orbit.epoch)


def test_the_miss_is_the_share_of_the_burn_that_is_lost(outages, known):
    lost = np.clip(known.burn - outages.times[:, None], 0, outages.outages)
    np.testing.assert_allclose(outages.miss["a"], -20.0 * lost / known.burn, atol=0.03)
    np.testing.assert_allclose(
        outages.miss["mass"], known.propellant * lost / known.burn, atol=1e-9
    )
    assert (outages.miss["distance"][3] < 1e-6).all()


def test_a_new_plan_costs_no_more_where_any_moment_serves_alike(outages, known):
    assert outages.status.tolist() == [["solved", "unreachable"]] * 3 + [["solved", "solved"]]
    assert np.abs(outages.extra_propellant[:, 0]).max() < 0.01 * known.propellant
    assert np.isnan(outages.extra_propellant[:3, 1]).all()
    assert (outages.delay[:, 0] == 0).all()


def test_the_longest_outage_is_the_plans_slack(outages, known):
    slack = known.duration - known.burn
    assert (outages.longest[:3] < 1.002 * slack).all()
    assert (outages.longest[:3] > 0.97 * slack).all()
    assert outages.longest[3] == 3000.0
    assert outages.limit == ["time", "time", "time", "none"]


def test_a_later_arrival_lengthens_it(transfer, known):
    found = jo.missed_thrust(
        transfer, [4500.0], times=[500.0] + [3e3 + n for n in range(4)], delay=1e3
    )
    assert found.status[0, 0] == "solved"
    assert 4500 + known.burn - known.duration < 1.01 * found.delay[0, 0] < 1020
    assert found.longest[0] == pytest.approx(known.duration + 1000 - known.burn, rel=0.03)


def test_without_replanning_nothing_is_claimed(transfer, outages):
    found = jo.missed_thrust(transfer, outages.outages, times=outages.times, replan=False)
    np.testing.assert_array_equal(found.miss["a"], outages.miss["a"])
    assert set(found.status.ravel()) == {"pending"}
    assert np.isnan(found.longest).all()
    assert "Replanning" not in repr(found)


@pytest.mark.parametrize("epoch", [None, "2030-03-01"])
def test_what_is_left_keeps_the_target_the_coasts_and_the_forces_on_their_clock(transfer, epoch):
    def circle(a, epoch=None):
        return jo.Orbit.from_classical(
            jo.EARTH, a=a, e=0.0, i=0.5, raan=0.0, argp=0.0, nu=0.0, epoch=epoch
        )

    whole = transfer.problem.replace(
        start=circle(7000.0, epoch),
        target=jo.Target.moving(circle(7020.0)),
        coasts=[(100.0, 200.0), (900.0, 1500.0)],
        forces=[lambda t, state: jo.STW(t, 0.0, 0.0)],
    )
    left = remainder(whole, LATER)
    assert (left.mass, left.duration) == (99.0, 5000.0)
    np.testing.assert_allclose(left.coasts, [[0, 0], [0, 500]], atol=1e-5)
    assert left.forces[0](5.0, state_on(left.start))[0] == 1005.0
    longitude = left.prepare(5000.0).target.goal(500.0).L
    assert np.cos(longitude - 1500 * (MU / 7020.0**3) ** 0.5) == pytest.approx(1, abs=1e-12)


class RisingFloor(jo.Constraint):
    def margin(self, t, state):
        return state.radius / (6000.0 + 0.1 * t) - 1


class Deadline(jo.Constraint):
    date: jo.Epoch

    def margin(self, t, state):
        return self.date.tt - (state.epoch + t).tt


def test_what_is_left_keeps_its_constraints_on_their_clock_and_their_date(transfer):
    epoch = jo.Epoch.parse("2030-03-01")
    whole = transfer.problem.replace(
        start=dataclasses.replace(transfer.departure, epoch=epoch),
        constraints=[RisingFloor(), Deadline(epoch + 8000.0)],
    )
    left = remainder(whole, LATER)
    t = np.array([0.0, 5.0, 500.0])
    elements = jax.tree.map(lambda x: np.full(3, x), left.start.equinoctial())
    expected = 7000 / (6100 + 0.1 * t) - 1, 7000 - t
    for constraint, margins in zip(left.constraints, expected, strict=True):
        assert constraint.margin(5.0, state_on(left.start)) == pytest.approx(margins[1])
        on_mesh = constraint.mesh_margins(left.spacecraft(), t, elements, np.full(3, 99.0))
        np.testing.assert_allclose(on_mesh, margins[1:])
    assert remainder(transfer.problem, LATER).constraints is None


class RaisedBy(jo.Constraint):
    """From `begin` on, the semi-latus rectum must rise as fast as the engine can raise it."""

    begin: float = jo.number()
    rate: float = jo.number()

    def margin(self, t, state):
        floor = jnp.minimum(7000.0 + self.rate * (t - self.begin), 7018.0)
        return (state.elements.p - floor) / 100


def test_a_constraint_in_time_shortens_the_longest_outage(transfer, known):
    problem = transfer.problem.replace(constraints=[RaisedBy(2500.0, 20.0 / known.burn)])
    parts = transfer.summary, transfer.table, transfer.trajectory, transfer.departure
    found = jo.missed_thrust(jo.TransferResult(*parts, problem), [2000.0, 3200.0], times=[0.0])
    assert (found.status[0] == "solved").tolist() == [True, False]
    assert found.longest[0] == pytest.approx(2500.0, rel=0.05)


def test_what_is_left_keeps_a_users_date_and_third_body(transfer):
    epoch = jo.Epoch.parse("2030-03-01")
    whole = transfer.problem.replace(
        start=dataclasses.replace(transfer.departure, epoch=epoch),
        forces=[
            lambda t, state: jo.STW((state.epoch + t).tt - epoch.tt, 0.0, 0.0),
            jo.ThirdBody(mu=4900.0, position=lambda t: jnp.array([4e5, 100 * t, 0.0])),
        ],
    )
    left = remainder(whole, LATER)
    state = state_on(left.start)
    assert left.forces[0](5.0, state)[0] == pytest.approx(1005.0)
    np.testing.assert_allclose([*left.forces[1](5.0, state)], [*whole.forces[1](1005.0, state)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outages": [0.0]}, "positive lengths"),
        ({"times": [6000.0]}, "below the duration"),
        ({"times": 0}, "at least 1"),
        ({"delay": -1.0}, "delay is -1.0"),
        ({"reserve": 500.0}, "whole final mass"),
    ],
)
def test_bad_arguments_are_named(transfer, options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.missed_thrust(transfer, **options)


def test_it_needs_a_transfer_and_warns_of_a_failed_one(transfer, outages):
    with pytest.raises(jo.InputError, match="needs an optimised transfer"):
        jo.missed_thrust(transfer.departure)
    failed = dataclasses.replace(transfer, summary=transfer.summary | {"converged": False})
    with pytest.warns(jo.JaxoscWarning, match="did not reach its target"):
        jo.missed_thrust(failed, replan=False)
