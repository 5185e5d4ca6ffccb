"""How a batch is compiled and spread must not change its flights."""

import faulthandler

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.propagation import batch

MU, DAY = 398600.4418, 86400.0
POINT = jo.Body(mu=MU, radius=1.0)


def fleet(seed, count=40):
    rng = np.random.default_rng(seed)
    e, angles = rng.uniform(0, 0.9, count) ** 2, rng.uniform(0, np.pi, (4, count))
    orbits = jo.Orbit.from_classical(jo.EARTH, rng.uniform(7e3, 3e4, count) / (1 - e), e, *angles)
    return orbits, rng.uniform(-DAY, DAY, count), rng.normal(0, 2e-7, (count, 3))


def fly(orbits, duration, push):
    return jo.propagate(orbits, duration, forces=[jo.J2()], thrust=jo.ConstantAcceleration(push))


def fused_and_plain(function, monkeypatch):
    for setting in "10":
        monkeypatch.setenv("JAXOSC_FUSION", setting)
        yield function()


@pytest.fixture
def calls(monkeypatch):
    """Each program that is run, with its results."""
    made, call = [], batch._call
    monkeypatch.setattr(batch, "_call", lambda p, x: made.append((p, call(p, x))) or made[-1][1])
    return made


@pytest.mark.parametrize("seed", range(5))
def test_flights_agree_fused_and_plain(seed, monkeypatch, calls):
    fused, plain = fused_and_plain(lambda: fly(*fleet(seed)), monkeypatch)
    assert [program.rewritten for program, _ in calls] == [True, False]
    assert fused.ok.all() and plain.ok.all()
    np.testing.assert_allclose(fused.final.position, plain.final.position, rtol=0, atol=1e-7)
    np.testing.assert_allclose(fused.final.velocity, plain.final.velocity, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_gradients_agree_fused_and_plain(monkeypatch):
    def gradients():
        gradient = jax.grad(lambda push, *rest: fly(*rest, push).final.position.sum())
        orbits, durations, pushes = fleet(0, 8)
        return np.array([gradient(pushes[n], orbits[n], durations[n]) for n in range(8)])

    fused, plain = fused_and_plain(gradients, monkeypatch)
    assert (np.abs(fused - plain).max(axis=1) < 1e-9 * np.abs(plain).max(axis=1)).all()


def test_long_rows_are_left_by_their_batch_and_flown_alone(calls):
    """One has a long duration, and one a short period."""
    a, durations = np.linspace(3e5, 4e5, 40), np.full(40, 60 * DAY)
    a[7], durations[30] = 7000.0, 1e5 * DAY
    orbits = jo.Orbit.from_classical(jo.EARTH, a)
    flight = fly(orbits, durations, np.zeros((40, 3)))
    (_, (together, _)), (second, _) = calls
    assert together.steps.max() < 300 and second.sequential
    assert flight.ok.all() and np.array_equal(flight.time, durations)
    assert np.flatnonzero(flight.steps > 300).tolist() == [7, 30]
    # Under J2 an equatorial orbit is a central motion, with these two constants.
    for before, after in zip(constants(orbits), constants(flight.final), strict=True):
        np.testing.assert_allclose(after, before, rtol=1e-9)


def constants(orbits):
    r, v = np.linalg.norm(orbits.position, axis=1), np.linalg.norm(orbits.velocity, axis=1)
    potential = -MU / r * (1 + 0.5 * 1.08262668e-3 * (6378.137 / r) ** 2)
    return v**2 / 2 + potential, np.cross(orbits.position, orbits.velocity)[:, 2]


@pytest.mark.slow
def test_a_long_row_is_flown_alone_under_a_transformation(calls):
    a, durations = np.linspace(7000, 8000, 16), np.where(np.arange(16) == 5, 30 * DAY, 3000.0)

    def longitude(a):
        r, v = a[:, None] * np.eye(3)[0], jnp.sqrt(MU / a)[:, None] * np.eye(3)[1]
        return jo.propagate(jo.Orbit.from_cartesian(POINT, r, v), durations).longitude

    angle, slope = jax.jvp(longitude, (a,), (a,))
    assert [program.sequential for program, _ in calls] == [False, True]
    np.testing.assert_allclose(angle, np.sqrt(MU / a**3) * durations, rtol=1e-10)
    np.testing.assert_allclose(slope, -1.5 * angle, rtol=1e-9)


def by_lineax(matrix, x):
    return lineax.linear_solve(lineax.MatrixLinearOperator(matrix), x).value


@pytest.mark.slow
@pytest.mark.parametrize("solve", [jnp.linalg.solve, by_lineax])
def test_guards_lapack_and_callbacks_work_in_a_batch(solve, calls):
    """With enough rows for every device, some padding, and a row that is refused."""

    def force(t, state):
        x = eqx.error_if(state.position / state.radius, state.radius > 9500, "too far")
        matrix = jnp.eye(3) + jnp.outer(x, x)
        two, four = (jnp.linalg.eigvalsh(m)[2] for m in (matrix, matrix @ matrix))
        half = solve(matrix, x)
        one = jax.pure_callback(np.ones_like, jax.typeof(t), t, vmap_method="expand_dims")
        return -1e-6 * one * four / two * half

    radii = np.where(np.arange(640) == 3, np.nan, np.linspace(7200, 9000, 640))
    speeds = np.sqrt(MU / radii + 1e-6 * radii)  # for a circle
    position, velocity = np.outer(radii, (1, 0, 0)), np.outer(speeds, (0, 1, 0))
    faulthandler.dump_traceback_later(600, exit=True)  # a deadlock would never return
    try:
        orbits = jo.Orbit.from_cartesian(jo.EARTH, position, velocity)
        flight = jo.propagate(orbits, 3000.0, forces=[force])
    finally:
        faulthandler.cancel_dump_traceback_later()
    assert [program.devices for program, _ in calls] == [1]
    assert np.flatnonzero(~flight.ok).tolist() == [3]
    np.testing.assert_allclose(np.linalg.norm(flight.final.position, axis=1), radii, atol=1e-6)


def test_a_changed_force_is_seen_and_an_unchanged_one_is_not_traced_again():
    class Pull:
        share, traces = 0.0, 0

        def __call__(self, t, state):
            self.traces += 1
            return jo.STW(-self.share * MU / state.radius**2, 0.0, 0.0)

    pull, traces = Pull(), []
    for pull.share in (0.01, 0.01, 0.02):
        speed = np.sqrt(MU * (1 + pull.share) / 7000)  # for a circle
        orbit = jo.Orbit.from_cartesian(POINT, (7000.0, 0, 0), (0, speed, 0))
        flight = jo.propagate(orbit, 2000.0, forces=[pull])
        assert np.linalg.norm(flight.final.position) == pytest.approx(7000, abs=1e-6)
        traces.append(pull.traces)
    assert traces[0] == traces[1] < traces[2]
