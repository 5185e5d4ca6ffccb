"""Thrust profiles over time, which are flown a window of intervals at a time."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxosc as jo
from jaxosc.propagation import batch, integrate

pytestmark = pytest.mark.filterwarnings("ignore:The thrust asked for")

MASS, LIMIT, ISP, G0 = 300.0, 2.0, 1500.0, 9.80665
KNOTS = 12


@pytest.fixture
def general_flights(monkeypatch):
    """Counts the programs that are traced for the general stepper."""
    traced, one_way = [], integrate._one_way
    monkeypatch.setattr(integrate, "_one_way", lambda *a, **k: traced.append(1) or one_way(*a, **k))
    return traced


@pytest.fixture
def in_one_pass(monkeypatch):
    """Fails a flight, outside `jit`, that the windows do not finish."""
    call = batch._call

    def checked(program, numbers):
        assert program.fallback is not integrate.Fallback.COMPILED
        assert program.structure.unflatten(program.fixed).windows
        return call(program, numbers)

    monkeypatch.setattr(batch, "_call", checked)


def random_case(seed):
    """Any conic, either way in time, under thrust that is rough, saturates, or changes sign."""
    rng = np.random.default_rng(seed)
    e = [0.0, 0.02, 0.3, 0.73, 0.9, 1.4][seed % 6]
    i, raan, argp = rng.uniform(0, 2, 3) if seed != 6 else (3.1, 1.0, 2.0)
    start = jo.Orbit.from_classical(jo.EARTH, None, e, i, raan, argp, p=8000 * (1 + e), nu=0.2)
    knots = np.sort(rng.uniform(-1.5e4, 2.5e4, KNOTS))
    knots[5] = knots[4]
    stw = rng.normal(size=(KNOTS, 3)) * rng.choice([0.2, 1.0, 4.0])
    stw *= [0, 1, 0] if seed % 4 == 1 else 1
    duration = rng.uniform(1e4, 3e4) * (0.4 if e > 0.8 else 1) * (-1 if seed % 5 == 2 else 1)
    numbers = {"position": start.position, "velocity": start.velocity, "duration": duration}
    numbers |= {"knots": knots, "stw": stw, "mass": MASS, "limit": LIMIT, "isp": ISP, "j2": 1e-3}
    return jax.tree.map(np.asarray, numbers)


def fly(case, dry_mass=0.0, **settings):
    body = jo.Body(jo.EARTH.mu, jo.EARTH.radius, case["j2"])
    return jo.propagate(
        jo.Orbit.from_cartesian(body, case["position"], case["velocity"]),
        case["duration"],
        forces=[jo.J2()],
        thrust=jo.ThrustProfile(case["knots"], case["stw"]),
        engine=jo.Engine(case["limit"], case["isp"], dry_mass),
        mass=case["mass"],
        **settings,
    )


def by_newton(newton, case):
    knots, stw = case["knots"], case["stw"]

    def push(t, r, v, mass):
        asked = np.array([np.interp(t, knots, column, 0.0, 0.0) for column in stw.T])
        thrust = asked * min(1.0, LIMIT / (np.linalg.norm(asked) + 1e-300))
        return 1e-3 * thrust / mass, -np.linalg.norm(thrust) / (ISP * G0)

    breaks = list(knots)  # and where the thrust is least, or at the limit
    for t, width, a, d in zip(knots, np.diff(knots), stw, np.diff(stw, axis=0), strict=False):
        shares = [-a @ d / (d @ d + 1e-300), *np.roots([d @ d, 2 * a @ d, a @ a - LIMIT**2]).real]
        breaks += [t + width * x for x in shares if 0 < x < 1]
    start = case["position"], case["velocity"]
    return newton(*start, float(case["duration"]), push, MASS, j2=case["j2"], breaks=breaks)


@pytest.mark.parametrize("seed", range(12))
def test_random_profiles_fly_as_newton_has_them(seed, newton, in_one_pass):
    case = random_case(seed)
    true, flight = by_newton(newton, case), fly(case)
    assert flight.ok
    assert np.linalg.norm(flight.final.position - true[:3]) < 1e-9 * np.linalg.norm(true[:3])
    np.testing.assert_allclose(flight.mass, true[6], rtol=1e-11)
    np.testing.assert_allclose(flight.delta_v, 1e-3 * ISP * G0 * abs(np.log(MASS / true[6])), 1e-8)


@pytest.mark.slow
def test_max_steps_bounds_the_revolutions_too():
    case = random_case(0) | {"knots": np.linspace(0, 3e6, KNOTS), "duration": np.array(1e5)}
    assert fly(case).steps >= 14
    with pytest.warns(jo.JaxoscWarning, match="max_steps"):
        assert fly(case, max_steps=5).status == jo.Status.MAX_STEPS


def test_the_tolerance_governs_the_error_of_a_harmonic_that_is_small_and_short():
    """Under J2's far larger terms, the Legendre coefficients of six nodes would not show it."""
    start = jo.Orbit.from_classical(jo.EARTH, a=6800.0, e=0.001, i=1.4)
    knots, zonal = np.linspace(0, 8000, KNOTS), jo.Zonal(coefficients=[1e-3, *[0.0] * 17, 1e-6])
    options = {"thrust": jo.ThrustProfile(knots, np.zeros((KNOTS, 3))), "mass": MASS}
    options |= {"forces": [zonal], "engine": jo.Engine(1.0, ISP)}
    true = jo.propagate(start, 8000.0, forces=[zonal], tolerance=1e-14).final.position
    for tolerance in (1e-7, 1e-9, 1e-11):
        flown = jo.propagate(start, 8000.0, tolerance=tolerance, **options).final.position
        assert np.linalg.norm(flown - true) < 10 * tolerance * 6800


def measure(case, tolerance=None):
    flight = fly(case, tolerance=tolerance)
    return flight.final.position @ np.array([1.0, 0.5, -0.7]) + 1e3 * flight.mass + flight.delta_v


gradient = functools.partial(jax.jit(jax.grad(measure)), tolerance=1e-11)


def change_of(case, name, rng):
    change = rng.normal(size=np.shape(case[name])) * np.abs(case[name]).max()
    if name == "knots":
        change[5] = change[4]  # the jump stays one
    return change


@pytest.mark.parametrize("seed", range(12))
def test_the_gradient_in_every_input_is_that_of_finite_differences(seed, in_one_pass):
    case, rng = random_case(seed), np.random.default_rng(seed)
    found = gradient(case)
    for name, value in case.items():
        change, step = change_of(case, name, rng), 1e-4 if name in ("isp", "j2", "limit") else 1e-6
        ahead, behind = (measure(case | {name: value + x * change}) for x in (step, -step))
        slope, size = np.sum(found[name] * change), np.sum(np.abs(found[name] * change))
        assert abs(slope - (ahead - behind) / (2 * step)) < 1e-5 * size + 3e-7 / step, name


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("seed", [0, 3, 7])
def test_the_gradient_holds_at_a_loose_tolerance(seed, tolerance):
    case = random_case(seed) | {"duration": np.array(8e4)}
    case["knots"] = 4 * case["knots"]
    true, found = gradient(case)["stw"], gradient(case, tolerance=tolerance)["stw"]
    np.testing.assert_allclose(found, true, atol=30 * tolerance * np.abs(true).max())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 7, 9])
def test_second_derivatives_follow_the_kinks_of_the_thrust(seed):
    case = random_case(seed)
    change = change_of(case, "stw", np.random.default_rng(seed)) * (case["stw"] != 0)
    ahead, behind = (gradient(case | {"stw": case["stw"] + x * change}) for x in (1e-5, -1e-5))
    true = (ahead["stw"] - behind["stw"]) / 2e-5
    np.testing.assert_allclose(_curvature(case, change), true, atol=1e-4 * np.abs(true).max())


@jax.jit
def _curvature(case, change):
    in_thrust = jax.grad(lambda stw: measure(case | {"stw": stw}))
    return jax.jvp(in_thrust, (case["stw"],), (change,))[1]


@pytest.mark.slow
def test_a_row_of_nan_spoils_no_gradient_that_its_batch_shares():
    case = random_case(0)

    def total(shared, masses):
        flights = fly(case | shared | {"mass": masses})
        return jnp.where(flights.ok, flights.final.position[:, 0] + flights.delta_v, 0.0).sum()

    shared, slopes = {x: case[x] for x in ("isp", "stw", "position")}, jax.jit(jax.grad(total))
    spoilt, twice = slopes(shared, np.array([MASS, np.nan])), slopes(shared, np.full(2, MASS))
    for name in shared:
        np.testing.assert_allclose(2 * spoilt[name], twice[name], rtol=1e-9)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="a GPU compiles both passes at once")
def test_under_jit_a_second_pass_is_compiled_when_it_is_first_needed(general_flights):
    case = random_case(0) | {"knots": np.linspace(0, 3e4, KNOTS), "stw": np.ones((KNOTS, 3))}
    flown = jax.jit(lambda dry_mass: fly(case, dry_mass))
    assert flown(1.0).ok and not general_flights
    emptied = flown(MASS - 0.5)
    assert emptied.status == jo.Status.TANK_EMPTY and len(general_flights) == 1
    np.testing.assert_allclose(emptied.cutoff, 0.5 * ISP * G0 / np.sqrt(3), rtol=1e-9)
    assert flown(1.0).ok and flown(MASS - 0.4).mass == pytest.approx(MASS - 0.4, rel=1e-12)
    assert len(general_flights) == 1


@pytest.mark.slow
def test_a_second_pass_has_its_derivatives_and_spares_the_other_rows():
    case = random_case(0) | {"knots": np.linspace(0, 3e4, KNOTS), "stw": np.ones((KNOTS, 3))}

    def outcome(scale, dry_mass):
        flight = fly(case | {"stw": scale * case["stw"]}, dry_mass)
        return jnp.where(flight.ok, flight.mass, flight.cutoff)

    slopes = jax.jit(jax.vmap(jax.grad(outcome), (None, 0)))(1.0, np.array([1.0, MASS - 0.5]))
    flow = np.sqrt(3) / (ISP * G0)
    np.testing.assert_allclose(slopes, [-flow * case["duration"], -0.5 / flow], rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_mean_size_of_a_ramp_is_its_integral(seed):
    rng = np.random.default_rng(seed)
    first = rng.normal(size=3)
    nearly = first + 10.0 ** rng.uniform(-9, 0) * rng.normal(size=3)
    for last in (rng.normal(size=3), nearly, -nearly, 0 * first, 3 * first, -2 * first, first):
        ramp = jo.ThrustProfile([0.0, 1.0], [first, last]).piece(1)
        change = last - first
        least = np.clip(-first @ change / (change @ change + 1e-300), 0, 1)
        size = lambda x, change=change: np.linalg.norm(first + x * change)  # noqa: E731
        points = np.unique(np.clip(least + np.outer([-1, 1], 0.1 ** np.arange(10)), 0, 1))
        true = sum(
            quad(size, *x, epsabs=1e-15, epsrel=1e-13)[0] for x in itertools.pairwise(points)
        )
        np.testing.assert_allclose(ramp.mean_size(0.0, 1.0), true, rtol=1e-11)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_general_stepper_is_as_accurate_on_a_rough_profile(seed, newton):
    case = random_case(seed)
    sampled, true = fly(case, times=[0.0]), by_newton(newton, case)
    np.testing.assert_allclose(sampled.mass, true[6], rtol=1e-11)
    assert np.linalg.norm(sampled.final.position - true[:3]) < 1e-9 * np.linalg.norm(true[:3])


@pytest.mark.parametrize("tolerance", [None, pytest.param(1e-8, marks=pytest.mark.slow)])
def test_short_flights_under_jit_take_few_nodes_and_still_find_the_surface(tolerance, newton):
    starts = jo.Orbit.from_classical(jo.EARTH, 7000.0, [0.01, 0.05, 0.2], 1.0, nu=[1.0, 3.0, -1.3])
    flown = jax.jit(lambda x: jo.propagate(x, 600.0, forces=[jo.J2()], tolerance=tolerance))(starts)
    assert flown.status.tolist() == [jo.Status.OK, jo.Status.OK, jo.Status.SURFACE]
    for start, end, seconds in zip(starts, flown.final, flown.time, strict=True):
        true = newton(start.position, start.velocity, float(seconds))[:3]
        np.testing.assert_allclose(end.position, true, atol=7e5 * (tolerance or 1e-11), rtol=0)
    np.testing.assert_allclose(np.linalg.norm(flown.final.position[2]), jo.EARTH.radius)
