"""The optimiser's own coasts, against SciPy on Newton's equations and against the verification."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import prepare
from jaxosc.orbit.host import cartesian
from jaxosc.transfer.averaged.coast import TargetCoast, osculating_to_mean
from jaxosc.transfer.averaged.search import AveragedSolver
from jaxosc.verification.target import coast_average

MU, DAY = 398600.4418, 86400.0
BODY = dataclasses.replace(jo.EARTH, name="")  # whose pole is z on any date
ENGINE = jo.Engine(0.2, 2000.0)


def orbit(a=7000.0, e=0.01, **others):
    return jo.Orbit.from_classical(BODY, a=a, e=e, i=0.9, raan=1.0, argp=2.0, nu=0.5, **others)


def raising(start, target=None):
    target = target or jo.Target.elements(a=30000.0)
    return jo.Transfer(start, target, mass=300.0, engine=ENGINE, forces=[jo.J2()])


@pytest.mark.parametrize(("a", "e"), [(7000.0, 0.0), (24500.0, 0.72)])
def test_mean_elements_are_those_that_the_verification_finds(a, e):
    start = orbit(a, e)
    solver = AveragedSolver(raising(start))
    to_mean = osculating_to_mean(solver.spacecraft, solver.longitude, solver.first)
    ours = to_mean(np.append(solver.first[:5], solver.longitude)[None])[0]
    state = np.array([*start.position, *start.velocity, 300.0])
    theirs = coast_average(solver.transfer.spacecraft(), state, 0.0)
    assert ours[:5] == pytest.approx(theirs[:5], rel=1e-9, abs=1e-9)
    assert abs(np.sin(ours[5] - theirs[5])) < 1e-8


def test_a_start_that_hits_the_ground_has_no_mean():
    start = jo.Orbit.from_classical(BODY, a=7000.0, e=0.1, nu=np.pi)
    assert not AveragedSolver(raising(start)).has_mean_start


@pytest.mark.parametrize("epoch", ["2030-02-28T12:00:00", "2030-03-01T12:00:00"])
def test_a_drifting_target_is_where_newton_puts_it(newton, epoch):
    start, other = orbit(epoch="2030-03-01T00:00:00"), orbit(7100.0, epoch=epoch)
    transfer = raising(start, jo.Target.drifting(other))
    # Osculating elements are asked for, so that they give a position.
    osculating = transfer.unchecked(target=jo.Target("drifting", (), motion=transfer.target.motion))
    target = TargetCoast(osculating, ENGINE, DAY)
    for t in (0.3 * DAY, 0.2 * DAY):  # the second is reached backward from the first
        expected = newton(other.position, other.velocity, float(start.epoch - other.epoch) + t)
        assert cartesian(MU, target.elements(t))[0] == pytest.approx(expected[:3], abs=1e-4)


def test_a_target_with_drag_shares_the_spacecrafts_compiled_flight():
    start = jo.Orbit.from_classical(jo.EARTH, a=6800.0, i=0.9, epoch="2030-03-01T00:00:00")
    target, forces = jo.Target.drifting(start, ballistic=0.01), [jo.J2(), jo.Drag(area=2.0)]
    transfer = raising(start).replace(target=target, forces=forces)
    ours = Spacecraft(start.body, prepare(transfer.forces, start, DAY), None, ENGINE, start.epoch)
    theirs = TargetCoast(transfer, ENGINE, DAY).model
    assert jax.tree.structure(theirs) == jax.tree.structure(ours)
    assert theirs.forces[1].cd * theirs.forces[1].area / 300.0 == pytest.approx(0.01)
