"""One small transfer with a closed form, whose compiled programs all the tests here share."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.planning.result import assemble
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

MU, EXHAUST = 398600.4418, 2000 * 9.80665e-3


@pytest.fixture(scope="session")
def known():
    """Raising a circle by 20 km with 0.5 N on 100 kg, by Edelbaum's Δv and the rocket equation."""
    delta_v = MU**0.5 * (7000**-0.5 - 7020**-0.5)
    propellant = -100 * np.expm1(-delta_v / EXHAUST)
    return SimpleNamespace(propellant=propellant, burn=2e3 * propellant * EXHAUST, duration=6000.0)


@pytest.fixture(scope="session")
def transfer(known):
    """That raise as one burn from the start, and then a coast."""
    start = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.0, i=0.5, raan=0.0, argp=0.0, nu=0.0)
    craft = {"mass": 100.0, "engine": jo.Engine(0.5, 2000.0), "duration": known.duration}
    problem = jo.Transfer(start, jo.Target.elements(a=7020.0), **craft)
    times = np.array([0, known.burn, known.burn, known.duration])
    table = ThrustTable(times, [[0, 0.5, 0]] * 2 + [[0, 0, 0]] * 2, times * (MU / 7010**3) ** 0.5)
    result = assemble(problem, Plan(table, start, method="by hand"), verify(problem, table))
    assert result.converged
    return result


@pytest.fixture(scope="session")
def spread(transfer):
    errors = {"thrust": 0.01, "pointing": 0.002, "position": 0.01, "velocity": [0, 1e-5, 1e-5]}
    return jo.dispersion(transfer, errors=errors, samples=1000, seed=3), errors


@pytest.fixture(scope="session")
def outages(transfer):
    return jo.missed_thrust(transfer, [600.0, 4500.0], times=[0.0, 1000.0, 2000.0, 3000.0])
