"""A transfer that this format's first version saved must always open."""

from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.results.transfer import verify_saved

FOLDER = Path(__file__).parents[1] / "files" / "saved" / "transfer"


def test_it_opens_with_its_problem_and_its_plan():
    result = jo.load(FOLDER)
    assert (result.summary["format_version"], result.converged) == (1, True)
    assert result.delta_v == pytest.approx(398600.4418**0.5 * (7000**-0.5 - 7100**-0.5), rel=1e-2)
    assert float(result.problem.target.values["a"]) == 7100
    assert isinstance(result.plan, jo.ThrustProfile)
    np.testing.assert_allclose(result.final.position, result.summary["final"]["position_km"])
    assert "Propellant" in repr(result)


def test_it_still_flies_to_its_target():
    assert verify_saved(FOLDER).passed
