import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def cases():
    path = Path(__file__).parents[3] / "experiments" / "missions" / "cases.py"
    return SimpleNamespace(**runpy.run_path(str(path)))
