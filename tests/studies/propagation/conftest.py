import csv
import json
import types

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxosc.cli.main import main

MU, RADIUS, J2 = 398600.4418, 6378.137, 1.08262668e-3


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Run `jaxosc propagate --json` on a text, or on a path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXOSC_TRACEBACK", "1")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))

    def run(source, *options, out="out"):
        if isinstance(source, str):
            (tmp_path / "input").write_text(source, encoding="utf-8")
            source = "input"
        status = main(["propagate", str(source), "--json", "--out", out, *options])
        printed = capsys.readouterr()
        return types.SimpleNamespace(
            status=status,
            summary=json.loads(printed.out),
            said=printed.err,
            folder=tmp_path / out,
            table=lambda name: list(
                csv.DictReader((tmp_path / out / name).read_text(encoding="utf-8").splitlines())
            ),
        )

    return run


@pytest.fixture(scope="session")
def integrate():
    """Cartesian motion about the Earth by SciPy: the solution, with dense output."""

    def integrate(state, first, last, j2=0.0, push=lambda t, r, v: 0.0, **options):
        def rates(t, y):
            r, v, size = y[:3], y[3:], np.linalg.norm(y[:3])
            flattening = 1.5 * j2 * (RADIUS / size) ** 2 * ([1, 1, 3] - 5 * (r[2] / size) ** 2)
            return np.hstack([v, -MU * r / size**3 * (1 + flattening) + push(t, r, v)])

        tight = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-13, "dense_output": True}
        return solve_ivp(rates, (first, last), np.array(state, float), **tight, **options)

    return integrate
