"""A user's own constraint, from the statement of the problem to the checks of the result."""

import numpy as np
import pytest

import jaxosc as jo


class Roundness(jo.Constraint):
    """Keep the eccentricity below `most`."""

    most: float = jo.number()

    def margin(self, t, state):
        return 1 - (state.elements.f**2 + state.elements.g**2) / self.most**2


AU, DAY = 149597870.7, 86400.0
FREE = jo.Transfer(
    jo.Orbit.from_classical(jo.SUN, a=AU),
    jo.Target.elements(a=1.2 * AU, e=0.0),
    mass=1000.0,
    engine=jo.Engine(thrust=0.3, isp=2000.0),
    duration=350 * DAY,
)
HELD = FREE.replace(constraints=[Roundness(0.06)])


def test_solve_keeps_it_at_a_cost():
    # A limit that is never reached leaves the free optimum, and shares the compiled programs.
    free, held = jo.solve(FREE.replace(constraints=[Roundness(0.9)])), jo.solve(HELD)
    assert free.converged and held.converged
    assert free.propellant == pytest.approx(123.709, abs=5e-3)  # as with no constraint
    assert 0.08 < free.trajectory.elements["e"].max() < 0.2
    assert held.trajectory.elements["e"].max() == pytest.approx(0.06, rel=1e-3)
    assert held.propellant > free.propellant + 0.1
    checks = {check["name"]: check for check in held.summary["verification"]["checks"]}
    assert checks["roundness_margin"]["passed"]
    assert np.abs(checks["roundness_margin"]["value"]) < 1e-3


def test_a_method_that_cannot_keep_it_says_so():
    with pytest.raises(jo.InputError, match='the "few" method takes no slew_rate'):
        jo.solve(HELD.replace(constraints=[jo.SlewRate(1e-3)]), method="few")
