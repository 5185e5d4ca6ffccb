import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

MU, RADIUS, J2 = 398600.4418, 6378.137, 1.08262668e-3


def _newton(r, v, duration, push=None, mass=1.0, j2=J2, breaks=(), times=None):
    """SciPy on Newton's equations. `push(t, r, v, m)` gives S, T, W in km/s² and dm/dt."""

    def rates(t, y, low, high):
        r, v, radius = y[:3], y[3:6], np.linalg.norm(y[:3])
        flat = 5 * (r[2] / radius) ** 2
        a = (
            -MU
            * r
            / radius**3
            * (1 + 1.5 * j2 * (RADIUS / radius) ** 2 * (np.array([1, 1, 3]) - flat))
        )
        flow = 0.0
        if push is not None:
            stw, flow = push(np.clip(t, low + 1e-9, high - 1e-9), r, v, y[6])
            if np.any(stw):
                normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
                a = a + np.asarray(stw) @ [r / radius, np.cross(normal, r / radius), normal]
        return [*v, *a, flow]

    inside = [t for t in (*breaks, *(() if times is None else times)) if 0 < t / duration < 1]
    marks = sorted({0.0, duration, *inside}, key=abs)
    found = {0.0: np.array([*r, *v, mass], float)}
    for a, b in itertools.pairwise(marks):
        options = {"rtol": 3e-14, "atol": 1e-14, "args": sorted((a, b))}
        found[b] = solve_ivp(rates, (a, b), found[a], "DOP853", **options).y[:, -1]
    return found[duration] if times is None else np.array([found[t] for t in times])


@pytest.fixture(scope="session")
def newton():
    return _newton
