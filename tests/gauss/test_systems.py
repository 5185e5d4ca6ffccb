"""Each hand-written Gauss system against the basic operation, and N(ν) against quadrature."""

import functools
import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from jaxosc.base.vector import STW, Vector
from jaxosc.gauss import classical, equinoctial, latitude
from jaxosc.gauss.basic import basic_operation
from jaxosc.orbit.elements import cartesian_to_classical, cartesian_to_equinoctial

MU = 398600.4418
AXES = 1e-6 * np.eye(3)
angles = st.floats(0.01, 6.27)
eccentricities = st.floats(0.02, 3.0) | st.sampled_from([1 - 1e-6, 1 - 1e-10, 1.0, 1 + 1e-10])


def position_and_velocity(raan, i, argp, p, e, nu):
    """The textbook's position formulas in u, and their derivative."""

    def unit(u):
        return np.array(
            [
                np.cos(raan) * np.cos(u) - np.sin(raan) * np.sin(u) * np.cos(i),
                np.sin(raan) * np.cos(u) + np.cos(raan) * np.sin(u) * np.cos(i),
                np.sin(u) * np.sin(i),
            ]
        )

    nu = math.remainder(nu, 2 * np.pi)  # or the sum below would lose digits
    w, u = 1 + e * np.cos(nu), argp + nu
    return p / w * unit(u), np.sqrt(MU / p) * (e * np.sin(nu) * unit(u) + w * unit(u + np.pi / 2))


@st.composite
def conics(draw):
    """Ω, i, ω, p, e and an unwrapped ν."""
    e = draw(eccentricities)
    nu = draw(st.floats(-0.9, 0.9)) * math.acos(-1 / max(e, 1))
    turns = draw(st.integers(-3, 20)) if e < 0.99 else 0
    i, p = draw(st.floats(0.05, 3.09)), draw(st.floats(7e3, 1e5))
    return draw(angles), i, draw(angles), p, e, nu + 2 * np.pi * turns


def integrals(t, r, v, turns):
    r, v = Vector.of(r), Vector.of(v)
    return {
        "classical": classical.from_cartesian(MU, t, r, v, turns),
        "equinoctial": cartesian_to_equinoctial(MU, r, v),
        "u": cartesian_to_classical(MU, r, v).u,
    }


@jax.jit
def by_basic_operation(r, v, turns):
    """The elements, and their rates under each of S, T and W alone."""
    every = functools.partial(integrals, turns=turns)
    return every(100.0, r, v), basic_operation(every, 100.0, r, v, AXES)


def reference(conic):
    r, v = position_and_velocity(*conic)
    kepler_rate = np.linalg.norm(np.cross(r, v)) / (r @ r)
    return *by_basic_operation(r, v, float(round(conic[-1] / (2 * np.pi)))), kepler_rate


def assert_same_rates(found, wanted):
    """To 1e-12 of each element's largest rate among S, T and W."""
    found, wanted = np.array(found), np.array(wanted)
    assert np.max(abs(found - wanted) / abs(wanted).max(axis=1, keepdims=True).clip(1e-9)) < 1e-12


time_rates = jax.jit(classical.rates)
n_function = jax.jit(classical.n_function)


@given(conics())
def test_system_in_time_equals_the_basic_operation(conic):
    elements, wanted, _ = reference(conic)
    found = jax.jit(classical.rates_at)(MU, elements["classical"], conic[5], STW(*AXES))
    assert_same_rates(found, wanted["classical"])


@given(conics())
def test_equinoctial_system_equals_the_basic_operation(conic):
    elements, wanted, kepler_rate = reference(conic)
    wanted = wanted["equinoctial"]
    found = jax.jit(equinoctial.rates)(MU, elements["equinoctial"], STW(*AXES))
    assert_same_rates(found, wanted._replace(L=wanted.L + kepler_rate))


@given(conics())
def test_systems_in_latitude_equal_the_basic_operation(conic):
    _, wanted, kepler_rate = reference(conic)
    per_second = np.array([*wanted["classical"][:5], np.ones(3)])
    arguments = MU, conic[2] + conic[5], latitude.LatitudeElements(*conic[:5], 0.0), STW(*AXES)
    exact = jax.jit(latitude.exact)(*arguments)
    approximate = np.broadcast_arrays(*jax.jit(latitude.approximate)(*arguments))
    assert_same_rates(exact, per_second / (kepler_rate + wanted["u"]))
    assert_same_rates(approximate, per_second / kepler_rate)


@given(conics())
def test_elements_convert_to_a_state_and_back(conic):
    elements = reference(conic)[0]["classical"]
    np.testing.assert_allclose(elements[:5], conic[:5], rtol=1e-11)
    found = jax.jit(classical.to_cartesian)(MU, 100.0, elements)
    for vector, wanted in zip(found, position_and_velocity(*conic), strict=True):
        assert np.linalg.norm(list(vector) - wanted) < 1e-10 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("e", "nu"),
    [(e, nu) for e in (0.0, 0.01, 0.5, 0.95) for nu in (1e-6, -2.0, np.pi, 7.0, -40.0, 630.0)]
    + [(1 + d, nu) for d in (-1e-3, -1e-8, -1e-15, 0, 1e-15, 1e-8, 1e-3) for nu in (0.3, -2, 3)]
    + [(1.5, 2.25), (1.5, -0.1), (30.0, 1.5)],
)
def test_n_equals_its_integral(e, nu):
    edges = np.linspace(0, nu, 2 + int(4 * abs(nu)))
    integral = math.fsum(
        quad(lambda x: math.cos(x) / (1 + e * math.cos(x)) ** 3, a, b, epsabs=1e-15, epsrel=1e-12)[
            0
        ]
        for a, b in itertools.pairwise(edges)
    )
    wanted = 2 * (1 + e * math.cos(nu)) ** 2 * integral
    assert n_function(nu, e) == pytest.approx(wanted, rel=2e-12, abs=1e-14 * abs(nu))


def test_n_of_a_parabola_and_its_slope_in_e():
    # In s = tan(x/2), the integrals of cos x/(1 + cos x)³ and cos² x/(1 + cos x)⁴ are polynomials.
    s, w = math.tan(1.0), 1 + math.cos(2.0)
    first, second = (s - s**5 / 5) / 4, (s - s**3 / 3 - s**5 / 5 + s**7 / 7) / 8
    value, slope = jax.jit(jax.value_and_grad(classical.n_function, 1))(2.0, 1.0)
    assert value == pytest.approx(2 * w**2 * first, rel=1e-13)
    assert slope == pytest.approx(4 * w * math.cos(2.0) * first - 6 * w**2 * second, rel=1e-12)


def test_wrapping_the_anomaly_gives_the_wrong_rate_of_tau():
    conic = 1.0, 0.9, 2.0, 9000.0, 0.3, 1.0 + 6 * np.pi
    elements, wanted, _ = reference(conic)
    wrapped = jax.jit(classical.rates_at)(MU, elements["classical"], 1.0, STW(*AXES))
    assert abs(wrapped.tau[1] / wanted["classical"].tau[1] - 1) > 0.5
