"""Forces that jump at their declared edges, and thrust that reaches the engine's limit."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxosc as jo

MU, G0, ROWS = 398600.4418, 9.80665e-3, 60
ORBIT = jo.Orbit.from_classical(jo.EARTH, a=9000.0, e=0.1, i=1.2, raan=1.0, argp=2.0, nu=0.3)


class Pulse(jo.Force):
    stw: jax.Array = jo.number(ndim=1)
    start: float
    end: float

    def __call__(self, t, state):
        return jo.STW.of(jnp.where((t >= self.start) & (t < self.end), self.stw, 0.0))

    def edges(self, t, state):
        return t - self.start, t - self.end


def random_pulses(seed):
    """From 1 µm/s² to 1 m/s², and from 10 ms to 10 min. Some begin with the flight, and some end
    with it or on its impulse."""
    rng = np.random.default_rng(seed)
    stw = rng.normal(size=(ROWS, 3))
    stw *= (np.minimum(10 ** rng.uniform(-9, 0, ROWS), 1e-3) / np.linalg.norm(stw, axis=1))[:, None]
    start, lasts = rng.uniform(0, 2e4, ROWS), 10 ** rng.uniform(-2, 2.8, ROWS)
    start[::10] = 0.0
    end, duration = start + lasts, start + lasts + rng.uniform(0, 1e4, ROWS)
    duration[1::10] = end[1::10]
    return stw, start, end, duration, np.where(np.arange(ROWS) % 3, -1.0, end)


def in_rows(orbit):
    """A row for each case, so that flights out and back share one compiled program."""
    r, v = (np.broadcast_to(x, (ROWS, 3)) for x in orbit.cartesian())
    return jo.Orbit.from_cartesian(orbit.body, r, v)


def pulsed(stw, start, end, duration, kick, orbit=ORBIT, **options):
    forces, impulses = [jo.J2(), Pulse(stw, start, end)], [jo.Impulse(kick, (0.0, 0.0, 0.0))]
    return jo.propagate(in_rows(orbit), duration, forces=forces, impulses=impulses, **options)


def by_newton(newton, stw, start, end, duration, _):
    def push(t, *_):
        return stw * (start <= t < end), 0.0

    return newton(*ORBIT.cartesian(), duration, push, breaks=(start, end))


@pytest.mark.parametrize("seed", range(20))
def test_random_declared_jumps_are_always_located(seed, newton):
    stw, start, end, duration, kick = cases = random_pulses(seed)
    flight = pulsed(*cases)
    assert flight.ok.all() and flight.steps.max() < 20
    shifted = start - duration, end - duration
    there = pulsed(*cases, tolerance=1e-12).final  # the largest burns magnify earlier errors
    back = pulsed(stw, *shifted, -duration, kick - duration, there, tolerance=1e-12)
    assert back.ok.all() and np.abs(back.final.position - ORBIT.position).max() < 1e-5
    true = by_newton(newton, *(x[seed] for x in cases))
    assert np.abs(flight.final.position[seed] - true[:3]).max() < 1e-5


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": diffrax.Dopri8(), "tolerance": 1e-13}],
    ids=str,
)
@pytest.mark.slow
def test_a_jump_in_time_moves_the_orbit_as_an_impulse_does(options):
    """To end a pulse of a along T later by dt adds 2 r a dt √(p/μ) to p. A pulse of no size
    still has a derivative by its size, which the two-body problem gives by quadrature."""
    stw, start, end, duration, kick = random_pulses(0)
    duration, stw = np.maximum(duration, end + 1), np.abs(stw) * [0, 1, 0]
    stw[::7] = 0.0
    orbit = jo.Orbit.from_classical(
        jo.Body(MU, 6378.0, name="earth"), a=9000.0, e=0.1, i=1.2, argp=2.0
    )

    def final_p(stw, end):
        return pulsed(stw, start, end, duration, kick, orbit, **options).final.classical().p

    ones, zeros = np.ones(ROWS), np.zeros(ROWS)
    p, by_end = jax.jvp(final_p, (stw, end), (0 * stw, ones))
    by_size = jax.jvp(final_p, (stw, end), (np.outer(ones, [0, 1, 0]), zeros))[1]
    there = pulsed(stw, start, end, end, kick, orbit, **options).final.position
    expected = 2 * np.linalg.norm(there, axis=1) * stw[:, 1] * np.sqrt(p / MU)
    np.testing.assert_allclose(by_end, expected, rtol=1e-6, atol=1e-14)

    places, weights = np.polynomial.legendre.leggauss(12)
    times = start[::7, None] + np.outer((end - start)[::7], places + 1) / 2
    conics = jo.Orbit.from_classical(orbit.body, a=9000.0, e=0.1, tau=-times)
    mean_radius = np.linalg.norm(conics.position, axis=-1) @ weights / 2
    expected = 2 * mean_radius * (end - start)[::7] * np.sqrt(p[::7] / MU)
    np.testing.assert_allclose(by_size[::7], expected, rtol=1e-6)


class Band(jo.Force):
    """A push along T above one radius, and along W north of the equator."""

    size: float
    radius: float

    def __call__(self, t, state):
        return jo.STW(0.0, self.size * (state.radius > self.radius), self.size * (state.r.z > 0))

    def edges(self, t, state):
        return state.radius - self.radius, state.r.z


def test_jumps_at_edges_in_the_state_are_located_and_undone():
    rng = np.random.default_rng(3)
    forces = [Band(10 ** rng.uniform(-9, -5, ROWS), rng.uniform(8200, 9800, ROWS))]
    there = jo.propagate(in_rows(ORBIT), np.full(ROWS, 3e4), forces=forces)
    back = jo.propagate(there.final, np.full(ROWS, -3e4), forces=forces)
    assert there.ok.all() and back.ok.all() and there.steps.max() < 60
    assert np.abs(back.final.position - ORBIT.position).max() < 2e-5


KNOTS = np.linspace(0, 9000.0, 7)


def as_function(stw):
    return jax.tree_util.Partial(
        lambda stw, t, state: stw[0] + (stw[-1] - stw[0]) * t / KNOTS[-1], stw
    )


@pytest.mark.parametrize("form", ["profile", pytest.param("function", marks=pytest.mark.slow)])
def test_derivatives_hold_where_the_thrust_crosses_the_engines_limit(form):
    """The propellant is the integral of min(|thrust|, limit), whose derivative has a closed form
    between the roots of a quadratic."""
    stw, change = np.random.default_rng(1).normal(size=(2, 7, 3)) * 2.0
    knots = KNOTS
    if form == "function":
        stw, change, knots = np.array([[2, 2, 0], [-1, -2, 1.0]]), change[:2], KNOTS[[0, -1]]

    def mass(stw):
        thrust = jo.ThrustProfile(knots, stw) if form == "profile" else as_function(stw)
        options = {"thrust": thrust, "engine": jo.Engine(2.0, 300.0), "mass": 100.0}
        # The error control sees the states alone, and this thrust also turns sharply near zero.
        return jo.propagate(ORBIT, knots[-1], tolerance=1e-12, **options).mass

    used = slope = crossings = 0.0
    for a, b, da, db, width in zip(stw, stw[1:], change, change[1:], np.diff(knots), strict=False):
        roots = np.roots([(b - a) @ (b - a), 2 * a @ (b - a), a @ a - 4])
        roots = [x.real for x in roots if not x.imag and 0 < x.real < 1]

        def size(x, a=a, b=b):
            return np.linalg.norm(a + (b - a) * x)

        def rate(x, a=a, b=b, da=da, db=db):
            return (size(x) < 2) * (a + (b - a) * x) @ (da + (db - da) * x) / size(x)

        options = {"points": roots or None, "epsabs": 1e-13, "epsrel": 1e-13}
        used += width * quad(lambda x: min(size(x), 2), 0, 1, **options)[0]
        slope += width * quad(rate, 0, 1, **options)[0]
        crossings += len(roots)
    assert crossings >= 2
    with pytest.warns(jo.JaxoscWarning, match="cut to that"):
        found, tangent = jax.jvp(mass, (stw,), (change,))
    assert 100 - float(found) == pytest.approx(1e-3 * used / (300 * G0), rel=1e-8)
    assert float(tangent) == pytest.approx(-1e-3 * slope / (300 * G0), rel=1e-8)


class Burn(jo.SteeringLaw):
    start: float
    end: float
    throttle: float

    def direction(self, t, state, engine):
        return jo.STW(0.0, jnp.where((t >= self.start) & (t < self.end), self.throttle, 0.0), 0.0)

    def edges(self, t, state, engine):
        return t - self.start, t - self.end


@pytest.mark.slow
def test_a_law_that_jumps_over_the_engines_limit_burns_for_its_own_time():
    rng, direction = np.random.default_rng(0), np.resize([1.0, -1.0], ROWS)
    start, lasts = direction * rng.uniform(1e3, 2e4, ROWS), 10 ** rng.uniform(-1, 2.8, ROWS)
    throttle = np.resize([0.9, 1.01, 1.5], ROWS)

    def burn_time(end):
        options = {"thrust": Burn(start, end, throttle), "engine": jo.Engine(2.0, 300.0)}
        used = 100.0 - jo.propagate(ORBIT, 3e4 * direction, mass=100.0, **options).mass
        return direction * used * 300 * G0 / (2e-3 * np.minimum(throttle, 1))

    found, slope = jax.jvp(burn_time, (start + lasts,), (np.ones(ROWS),))
    np.testing.assert_allclose(found, lasts, rtol=0, atol=1e-7)
    np.testing.assert_allclose(slope, 1.0, rtol=1e-8)


@pytest.mark.slow
def test_a_profile_is_cut_to_the_limit_of_a_users_engine():
    class Worn(jo.Engine):
        def available(self, state):
            return 0.5 * self.thrust

    profile = jo.ThrustProfile([0.0, 1000.0], [[0, 1.5, 0], [0, 1.5, 0]])
    with pytest.warns(jo.JaxoscWarning, match="cut to that"):
        flight = jo.propagate(ORBIT, 1000.0, thrust=profile, engine=Worn(2.0, 300.0), mass=100.0)
    assert 100 - float(flight.mass) == pytest.approx(1 / (300 * G0), rel=1e-10)
