import csv
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxosc as jo
from jaxosc.orbit.collision import log_probability
from jaxosc.orbit.conjunction import Conjunction

CASES = 50  # one size of batch, so one compilation
PUBLISHED = Path(__file__).parents[3] / "shared" / "problems" / "conjunctions_50.csv"


def random_cases(count, seed):
    """Misses and sigmas along the major and minor axes, for a radius of 1. The sigmas span 1e-4 to
    1e6 radii, and the mean lies up to 30 of them from the rim, to either side."""
    rng = np.random.default_rng(seed)
    minor = 10 ** rng.uniform(-4, 2, count)
    sigmas = np.column_stack([minor * 10 ** (4 * rng.random(count) ** 2), minor])
    angle = np.pi / 2 * (rng.integers(4, size=count) + rng.uniform(-1, 1, count) ** 5)
    away = rng.normal(size=(count, 2)) * rng.choice([0.3, 2.0, 10.0], (count, 1))
    return np.column_stack([np.cos(angle), np.sin(angle)]) + away * sigmas, sigmas


def turned(miss, sigmas, seed):
    """The same cases in random axes and sizes."""
    rng = np.random.default_rng(seed)
    angle, radius = rng.uniform(0, 2 * np.pi, len(miss)), 10 ** rng.uniform(-3, 0, len(miss))
    cos, sin = radius * np.cos(angle), radius * np.sin(angle)
    turn = np.moveaxis([[cos, -sin], [sin, cos]], -1, 0)
    return np.einsum("nij,nj->ni", turn, miss), turn * sigmas[:, None] ** 2 @ turn.mT, radius


def adaptive_log_probability(miss, sigmas):
    (x, y), (major, minor) = abs(miss), sigmas

    def log_density(theta):
        chord = np.cos(theta)
        upper, lower = special.log_ndtr((chord - y) / minor), special.log_ndtr((-chord - y) / minor)
        across = -(((np.sin(theta) - x) / major) ** 2) / 2 - np.log(major * np.sqrt(2 * np.pi))
        return across + upper + np.log(-np.expm1(lower - upper) * chord)

    grid = np.linspace(-np.pi / 2, np.pi / 2, 100_001)[1:-1]
    values = log_density(grid)
    top, scales = values.max(), 3.0 ** -np.arange(16)
    step = np.arccos(min(y, 1.0))
    marks = np.add.outer([grid[values.argmax()], step, -step], [*scales, *-scales]).ravel()
    area, _ = integrate.quad(
        lambda theta: np.exp(log_density(theta) - top),
        *(-np.pi / 2, np.pi / 2),
        points=np.unique(marks[abs(marks) < np.pi / 2]),
        limit=2000,
        epsabs=0.0,
        epsrel=1e-10,
    )
    return top + np.log(area)


def pair(first, second):
    return [jo.Orbit.from_cartesian(jo.EARTH, x[..., :3], x[..., 3:]) for x in (first, second)]


def crossing(speed=10.0, miss=0.1, sigma=0.05, radius=0.02):
    """A radial miss with round errors, whose probability is a noncentral χ²."""
    first = np.array([7000.0, 0, 0, 0, 7.5, 0])
    second = first - np.multiply.outer(miss, np.eye(6)[0]) + np.multiply.outer(speed, np.eye(6)[5])
    return Conjunction(*pair(first, second), *[np.eye(3) * sigma**2 / 2] * 2, radius)


def test_nasas_case():
    first = [378.39559, 4305.721887, 5752.767554, 2.360800244, 5.580331936, -4.322349039]
    second = [374.5180598, 4307.560983, 5751.130418, -5.388125081, -3.946827739, 3.322820358]
    upper = np.array(
        [
            [44.5757544811362, 81.6751751052616, -67.8687662707124],
            [158.453402956163, -128.616921644857, 105.490542562701],
            [2.31067077720423, 1.69905293875632, -1.4170164577661],
            [1.24957388457206, -1.04174164279599, 0.869260558223714],
        ]
    ).reshape(2, 6)
    covariances = upper[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    event = Conjunction(*pair(np.array(first), np.array(second)), *covariances, 0.02)
    assert event.probability() == pytest.approx(2.70602e-5, rel=1e-5)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the published conjunctions are absent")
def test_the_published_conjunctions():
    table = np.array(list(csv.reader(PUBLISHED.read_text().splitlines()))[1:], float)
    states, covariances = (table[:, 2:8], table[:, 14:20]), []
    for state, terms in zip(states, (table[:, 8:14], table[:, 20:26]), strict=True):
        normal = np.cross(state[:, :3], state[:, 3:])
        axes = np.stack([state[:, :3], np.cross(normal, state[:, :3]), normal], axis=1)
        axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
        covariances.append(axes.mT @ terms[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] @ axes)
    events = Conjunction(*pair(*states), *covariances, table[:, 1])
    assert events.probability()[0] == pytest.approx(0.136188, rel=1e-5)
    plane = events.encounter_plane()
    squares = np.einsum("ni,nij,nj->n", plane.miss, np.linalg.inv(plane.covariance), plane.miss)
    np.testing.assert_allclose(squares, table[:, 31], rtol=1e-4)


def test_it_agrees_with_adaptive_quadrature():
    cases = random_cases(CASES, seed=0)
    expected = [adaptive_log_probability(*case) for case in zip(*cases, strict=True)]
    np.testing.assert_allclose(log_probability(*turned(*cases, seed=0)), expected, 1e-7, 1e-6)


def test_round_errors_give_the_noncentral_chi_square():
    rng = np.random.default_rng(5)
    radius = 10 ** rng.uniform(-8, 3, CASES)
    miss = abs(radius + rng.uniform(-4, 8, CASES))
    found = log_probability(np.outer(miss, [0.6, 0.8]), np.tile(np.eye(2), (CASES, 1, 1)), radius)
    np.testing.assert_allclose(np.exp(found), stats.ncx2.cdf(radius**2, 2, miss**2), rtol=1e-7)


@pytest.fixture(scope="module")
def gradient():
    return jax.jit(jax.value_and_grad(Conjunction.log_probability))


@pytest.mark.parametrize("miss", [0.0, 0.1])
def test_the_derivatives_hold_where_the_errors_are_round(gradient, miss):
    event = crossing(miss=miss)
    rng = np.random.default_rng(0)
    step = jax.tree.map(lambda x: 1e-6 * rng.normal(size=np.shape(x)), event)
    step = jax.tree.map(lambda x: 0.01 * (x + x.T) if x.ndim == 2 else x, step)
    ahead, behind = (
        gradient(jax.tree.map(lambda x, dx, s=s: x + s * dx, event, step))[0] for s in (1, -1)
    )
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient(event)[1], step)))
    assert slope == pytest.approx(float(ahead - behind) / 2, rel=1e-5)


@pytest.mark.parametrize("miss", [5.0, 500.0])
def test_the_logarithm_is_that_of_the_nearest_point_far_into_the_tail(gradient, miss):
    value, slopes = gradient(crossing(miss=miss))
    assert value == pytest.approx(-(((miss - 0.02) / 0.05) ** 2) / 2, rel=2e-3)
    assert slopes.primary.position[0] == pytest.approx(-(miss - 0.02) / 0.05**2, rel=1e-3)


def test_a_stated_time_beside_the_closest_approach_changes_nothing():
    event = crossing()
    later = [
        jo.Orbit.from_cartesian(jo.EARTH, x.position + 0.3 * x.velocity, x.velocity)
        for x in (event.primary, event.secondary)
    ]
    moved = Conjunction(*later, event.primary_covariance, event.secondary_covariance, 0.02)
    assert moved.probability() == pytest.approx(stats.ncx2.cdf(0.4**2, 2, 2.0**2), rel=1e-8)
    assert moved.encounter_plane().time == pytest.approx(-0.3)
    np.testing.assert_allclose(event.encounter_plane().miss, [0.1, 0.0], atol=1e-11)


def test_a_slow_encounter_warns():
    assert crossing().encounter_plane().duration == pytest.approx(2 * (5 * 0.05 + 0.02) / 10)
    with warnings.catch_warnings(action="error"):
        crossing(speed=0.02).probability()
    with pytest.warns(jo.JaxoscWarning, match="too slow.* 1 m/s it lasts 9.0 min"):
        crossing(speed=1e-3).probability()


def test_a_bad_row_spoils_no_other():
    speed, radius = np.full(CASES, 10.0), np.full(CASES, 0.02)
    speed[1], radius[2] = 0.0, -1.0
    events = crossing(speed=speed, radius=radius)
    covariance = events.primary_covariance.copy()
    covariance[3, 1, 1] *= -0.1
    with pytest.warns(jo.JaxoscWarning) as caught:
        events = Conjunction(events.primary, events.secondary, covariance, covariance[0], radius)
        found = events.probability()
    said = " ".join(str(warning.message) for warning in caught)
    assert "negative variance. The probability is NaN in row 3" in said
    assert "not positive. The probability is NaN in row 2" in said
    assert np.flatnonzero(np.isnan(found)).tolist() == [1, 2, 3]
    np.testing.assert_allclose([found[0], events[4].probability()], crossing().probability())
    assert jax.eval_shape(jax.vmap(Conjunction.probability), events).shape == (len(events),)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radius": None}, "no hard-body radius"),
        ({"radius": 0.0}, "radius is 0.0"),
        ({"primary_covariance": np.diag([1.0, -1e-9, 1.0])}, "primary_covariance is not positive"),
        ({"primary_covariance": np.tril(np.ones((3, 3)))}, "not symmetric"),
        ({"primary_covariance": np.eye(6)}, r"\[..., :3, :3\]"),
        ({"primary_covariance": np.diag([1.0, 0, 1])}, "not positive in the encounter plane"),
        ({"primary": crossing().secondary}, "velocities are the same"),
        ({"primary": np.ones(6)}, "must be an Orbit"),
    ],
)
def test_bad_input_is_named(change, message):
    given = vars(crossing()) | {"secondary_covariance": np.zeros((3, 3))} | change
    with pytest.raises(jo.InputError, match=message):
        Conjunction(**given).probability()
