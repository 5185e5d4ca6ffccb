"""What every leg promises to the optimisers and to the verifier."""

from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.compiler.compiling import quick_to_compile
from jaxosc.orbit.elements import Equinoctial
from jaxosc.transfer.constraints.distance import LowestRadius
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

ENGINE, DURATION = jo.Engine(thrust=2.0, isp=2000.0), 5000.0


def orbit(nu=0.3):
    return jo.Orbit.from_classical(jo.EARTH, a=9000.0, e=0.2, i=0.5, raan=1.0, argp=2.0, nu=nu)


class Hop(Leg):
    """A leg of fixed duration, with no options."""

    start: jo.Orbit
    target: jo.Target
    mass: float
    engine: jo.Engine
    longest: float
    forces: tuple = ()
    timing: ClassVar = "fixed"
    free_departure: ClassVar = False
    coasts: ClassVar = None
    excess_speed: ClassVar = None
    revolutions: ClassVar = None

    @property
    def shortest(self):
        return self.longest

    def limits(self):
        return (LowestRadius(0.0),)


LEGS = {
    "Transfer": lambda target, forces=(): jo.Transfer(
        orbit(), target, mass=100.0, engine=ENGINE, duration=DURATION, forces=forces
    ),
    "Hop": lambda target, forces=(): Hop(
        orbit(), target, np.array(100.0), ENGINE, np.array(DURATION), forces
    ),
}
every_leg = pytest.mark.parametrize("make", LEGS.values(), ids=LEGS)


def coast(duration=DURATION):
    return ThrustTable([0.0, duration], np.zeros((2, 3)), np.zeros(2))


def jit(function):
    return jax.jit(function, compiler_options=quick_to_compile())


@jit
def residuals(leg, elements):
    return leg.residuals(elements, DURATION), leg.margins(elements, DURATION)


@every_leg
def test_the_first_path_constraint_keeps_it_above_the_surface(make):
    leg = make(jo.Target.elements(a=9000.0))
    assert all(isinstance(limit, jo.Constraint) for limit in leg.limits())
    for radius, above in ((6380.0, True), (6378.0, False)):
        state = jo.State.from_cartesian(jo.EARTH, np.array([radius, 0, 0]), np.array([0, 8.0, 0]))
        assert bool(leg.path_constraints()[0].margin(0.0, state) > 0) is above


@every_leg
def test_preparing_keeps_the_kind_and_gives_the_spacecraft(make):
    leg = make(jo.Target.moving(orbit(1.0)), (jo.J2(),))
    first, second = leg.prepare(DURATION), leg.prepare(10 * DURATION)
    assert type(first) is type(leg)
    assert eqx.tree_equal(jax.eval_shape(lambda: first), jax.eval_shape(lambda: second))
    spacecraft = first.spacecraft()
    assert spacecraft.engine is ENGINE and spacecraft.forces == first.forces
    assert spacecraft.body is leg.body and spacecraft.thrust is None
    assert leg.unchecked(mass=-1.0).mass == -1.0 and leg.mass == 100.0


@every_leg
@pytest.mark.parametrize(
    ("met", "missed"),
    [
        (jo.Target.moving(orbit()), jo.Target.moving(orbit(0.301))),
        (jo.Target.elements(a=9000.0, i=0.5), jo.Target.elements(a=9000.0, i=0.501)),
        (jo.Target.elements(e=(0.19, 0.21)), jo.Target.elements(e=(0.201, 0.21))),
    ],
)
def test_the_residuals_and_the_verifier_agree(make, met, missed):
    for target, arrives in ((met, True), (missed, False)):
        leg = make(target)
        found = verify(leg, coast())
        errors, margins = residuals(leg.prepare(DURATION), Equinoctial(*found.arrival))
        assert len(errors) == len(target.conditions)
        assert found.passed is arrives
        assert bool(np.all(np.abs(errors) < 1e-9) and np.all(np.asarray(margins) > 0)) is arrives


@every_leg
def test_the_verifier_holds_it_to_its_duration(make):
    found = verify(make(jo.Target.elements(a=9000.0)), coast(DURATION + 1))
    assert [check.name for check in found.failures] == ["duration_miss"]


@every_leg
def test_residuals_can_be_mapped_and_differentiated(make):
    leg, elements = make(jo.Target.moving(orbit(0.4))).prepare(DURATION), orbit().equinoctial()
    times = np.array([99.99, 100.01, 100.0])
    values, rates = jit(
        jax.vmap(lambda t: jax.jvp(lambda t: leg.residuals(elements, t), (t,), (1.0,)))
    )(times)
    values, rates = np.asarray(values), np.asarray(rates)
    np.testing.assert_allclose(rates[2], (values[1] - values[0]) / 0.02, rtol=1e-6, atol=1e-14)
    assert jax.eval_shape(lambda: leg.residuals(elements, 0.0, phase=False)).shape == (5,)
