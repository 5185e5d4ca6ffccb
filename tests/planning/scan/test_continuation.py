"""Cells of many revolutions, each of which starts from the optimum of the one before."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.transfer.averaged import limited
from jaxosc.transfer.averaged.settings import AVERAGED

MU, EXHAUST = 398600.4418, 9.80665


@pytest.mark.slow
def test_raisings_between_circles_take_the_time_of_the_rocket_equation(monkeypatch, tmp_path):
    start = jo.Orbit.from_classical(jo.EARTH, 7000.0, 0.0, 0.5)
    target = jo.Target.elements(a=12000.0, e=0.0)
    problem = jo.Transfer(start, target, engine=jo.Engine(0.1, 2000.0), mass=300.0, minimize="time")
    thrusts, isps, stages = np.array([0.1, 0.15, 0.2]), np.array([1500.0, 3000.0]), []

    def optimise(problem, path, which, real=limited.optimise):
        stages.append(which)
        return real(problem, path, which)

    monkeypatch.setattr(limited, "optimise", optimise)
    found = jo.scan(problem, thrusts=thrusts, isps=isps)
    delta_v = 1e3 * (np.sqrt(MU / 7000) - np.sqrt(MU / 12000))
    propellant = -300 * np.expm1(-delta_v / (EXHAUST * isps))
    assert_allclose(found.duration, propellant * EXHAUST * isps / thrusts[:, None], rtol=1e-3)
    assert stages == [AVERAGED.coarse_stages] + 5 * [AVERAGED.continued_stages]

    def interrupt(stage, fraction, figures):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.warns(jo.JaxoscWarning, match="interrupted"):
        part = jo.scan(problem, thrusts=thrusts, isps=isps, out=tmp_path, progress=interrupt)
    assert (part.status == "solved").sum() == 3
    resumed = jo.scan(problem, thrusts=thrusts, isps=isps, out=tmp_path)
    assert np.array_equal(resumed.duration, found.duration)
