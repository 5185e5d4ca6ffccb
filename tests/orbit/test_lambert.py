import jax
import numpy as np
import pytest

import jaxosc as jo

MU = 398600.4418


def kepler(a, e, angles, mean):
    """Position and velocity on a conic, by Newton's method in NumPy."""
    from scipy.optimize import newton
    from scipy.spatial.transform import Rotation

    if e < 1:
        x = newton(
            lambda x: x - e * np.sin(x) - mean, mean + 0.8 * e * np.sign(np.sin(mean)), tol=1e-14
        )
        cos, sin, sign = np.cos(x), np.sin(x), 1
    else:
        x = newton(
            lambda x: e * np.sinh(x) - x - mean, np.arcsinh(mean / e), tol=1e-14, maxiter=200
        )
        cos, sin, sign = np.cosh(x), np.sinh(x), -1
    b = np.sqrt(abs(1 - e * e))
    r = a * np.array([sign * (cos - e), b * sin, 0])
    v = np.sqrt(MU * a) / np.linalg.norm(r) * np.array([-sin, b * cos, 0])
    return Rotation.from_euler("ZXZ", angles).apply([r, v])


def test_it_recovers_random_conics_of_up_to_four_revolutions():
    random, rows = np.random.default_rng(0), []
    for n in range(300):
        e = random.uniform(0, 0.9) if n % 3 else random.uniform(1.02, 3)
        a, angles = random.uniform(7e3, 5e4), random.uniform(0, np.pi, 3)
        first, swept = random.uniform(-3, 3), random.uniform(0.05, 30 if e < 1 else 4)
        (r, v), (end, arriving) = (kepler(a, e, angles, x) for x in (first, first + swept))
        rows.append((r, end, swept * np.sqrt(a**3 / MU), swept // (2 * np.pi), v, arriving))
    *given, v, arriving = map(np.array, zip(*rows, strict=True))
    both = np.array([[False], [True]])
    found = jo.lambert(MU, *given, long_period=both, normal=np.cross(given[0], v))
    errors = np.linalg.norm(np.array(found) - np.array([v, arriving])[:, None], axis=-1).max(axis=0)
    assert errors.min(axis=0).max() < 1e-8
    energy = np.sum(np.square(found[0]), axis=-1)
    assert (energy[1] >= energy[0] - 1e-9).all()


def test_a_half_turn_is_hohmanns_and_a_parabola_is_barkers():
    low, high = 7000.0, 42000.0
    leaving, _ = jo.lambert(MU, [low, 0, 0], [-high, 0, 0], np.pi * np.sqrt(24500.0**3 / MU))
    np.testing.assert_allclose(leaving, [0, np.sqrt(MU * (2 / low - 1 / 24500)), 0], atol=1e-10)
    leaving, _ = jo.lambert(MU, [low, 0, 0], [0, 2 * low, 0], 2 / 3 * np.sqrt((2 * low) ** 3 / MU))
    np.testing.assert_allclose(leaving, [0, np.sqrt(2 * MU / low), 0], atol=1e-10)


def test_derivatives_match_differences_and_too_short_a_time_is_nan():
    def leaving(x):
        return jo.lambert(MU, x[:3], x[3:6], x[6], 1, long_period=True)[0]

    x, steps = np.array([7e3, 100, 50, -3e3, 8e3, 900, 1.3e4]), 1e-2 * np.eye(7)
    true = (jax.vmap(leaving)(x + steps) - jax.vmap(leaving)(x - steps)).T / 2e-2
    np.testing.assert_allclose(jax.jit(jax.jacrev(leaving))(x), true, rtol=1e-6, atol=1e-11)
    assert np.isnan(leaving(np.r_[x[:6], 3e3])).all()
    with pytest.raises(jo.InputError, match=r"revolutions is 1\.5"):
        jo.lambert(MU, x[:3], x[3:6], 1e4, 1.5)
