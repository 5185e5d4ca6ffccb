"""Flights of every class of orbit, against closed forms and an independent integration."""

import dataclasses

import diffrax
import equinox as eqx
import jax
import numpy as np
import pytest

import jaxosc as jo

MU = 398600.4418
POINT = jo.Body(MU, name="earth")
LOW = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.01, i=0.9, raan=0.3, argp=1.0, nu=2.0)


def fly(orbit, duration, stw=(0.0, 0.0, 0.0), **options):
    thrust = jo.ConstantAcceleration(stw)
    return jo.propagate(orbit, duration, forces=[jo.J2()], thrust=thrust, **options)


def rows(r, v, duration, stw=(0.0, 0.0, 0.0), body=jo.EARTH, **options):
    """Always 64 rows of everything, so that these tests share one compiled program."""
    count = len(r)
    given = [
        np.broadcast_to(x, (count, *s)) for x, s in ((r, [3]), (v, [3]), (duration, []), (stw, [3]))
    ]
    r, v, duration, stw = (np.resize(x, (60, *x.shape[1:])) for x in given)
    flight = fly(jo.Orbit.from_cartesian(body, r, v), duration, stw, **options)
    return jax.tree.map(lambda x: np.asarray(x)[:count] if np.ndim(x) else x, flight)


@pytest.fixture(scope="module")
def every_class(newton):
    rng = np.random.default_rng(2)
    e = np.array(
        [0, 0, 0, 0.001, 0.02, 0.3, 0.73, 0.95, 0.9999, 1, 1 + 1e-9, 1.5, 8, 0.1, 0.5, 0.2]
    )
    i = np.radians([0, 180, 51, 98, 90, 63.4, 7, 30, 20, 110, 0, 140, 60, 179.9, 171, 169])
    angles = rng.uniform(0, 2 * np.pi, (2, len(e)))
    orbit = jo.Orbit.from_classical(
        jo.EARTH, p=rng.uniform(6900, 9000, len(e)) * (1 + e), e=e, i=i, raan=angles[0],
        argp=angles[1], nu=rng.uniform(-1, 1, len(e)),
    )  # fmt: skip
    r, v = map(np.asarray, orbit.cartesian())
    duration = rng.uniform(2e4, 5e4, len(e)) * np.resize([1, 1, -1], len(e))
    stw = rng.normal(0, 3e-7, (len(e), 3))
    true = [
        newton(*x[:3], lambda *_, a=x[3]: (a, 0)) for x in zip(r, v, duration, stw, strict=True)
    ]
    return (r, v, duration, stw), np.array(true)


def relative_miss(flight, true):
    return np.linalg.norm(flight.final.position - true[:, :3], axis=1) / np.linalg.norm(
        true[:, :3], axis=1
    )


def test_every_class_of_orbit_matches_newton(every_class):
    given, true = every_class
    flight = rows(*given)
    assert flight.ok.all()
    assert relative_miss(flight, true).max() < 1e-9
    np.testing.assert_array_equal(flight.time, given[2])
    np.testing.assert_allclose(flight.delta_v, np.linalg.norm(given[3], axis=1) * abs(given[2]))


def test_the_tolerance_governs_the_error(every_class):
    given, true = every_class
    worst = {x: relative_miss(rows(*given, tolerance=x), true).max() for x in (1e-6, 1e-9, 1e-13)}
    assert all(miss < max(300 * tolerance, 3e-11) for tolerance, miss in worst.items())
    assert worst[1e-6] > 30 * worst[1e-9] > 30 * worst[1e-13]


def test_the_reference_work_is_within_a_centimetre():
    rng = np.random.default_rng(0)
    for most in (0.02, 0.75):
        e = rng.uniform(0, most, 60)
        a, i = rng.uniform(6900, 7600, 60) / (1 - e), np.radians(rng.uniform(0, 100, 60))
        r, v = jo.Orbit.from_classical(
            jo.EARTH, a, e, i, *rng.uniform(0, 6.28, (3, 60))
        ).cartesian()
        usual, tight = (rows(r, v, 86400.0, (0, 2e-7, 0), tolerance=x) for x in (None, 1e-15))
        assert np.linalg.norm(usual.final.position - tight.final.position, axis=1).max() < 1e-5
        assert usual.steps.max() <= 18


def test_published_kepler_cases():
    def pericentre(e):
        return (7000, 0, 0), (0, np.sqrt(MU * (1 + e) / 7000), 0), -3600.0

    cases = [
        ((1131.340, -2282.343, 6672.423), (-5.64305, 4.30333, 2.42879), 2400.0),
        ((10000, 0, 0), (0, -8, 0), 20091.16749205),
        *map(pericentre, (0.98, 1, 1 - 1e-9, 1 + 1e-9, 1.5)),
    ]
    r = rows(*map(np.array, zip(*cases, strict=True)), body=POINT).final.position
    np.testing.assert_allclose(r[0], (-4219.7527, 4363.0292, -3958.7666), atol=1e-4)
    np.testing.assert_allclose(r[1], (-40712.2393554, 0, 0), atol=1e-6)
    radii = np.linalg.norm(r[2:], axis=1)
    np.testing.assert_allclose(
        radii[[0, 1, 4]], (23246.1581705, 23516.3511293, 29648.883528), atol=1e-6
    )
    np.testing.assert_allclose(radii[2:4], 23516.3511293, atol=2e-5)


def test_escape_radial_motion_and_strong_thrust(newton):
    cases = [
        ((7000, 0, 0), (0, 12, 3), 3e7, (0, 0, 0)),  # to 1.7 AU
        ((7000, 0, 0), (10, 0, 0), 3e4, (0, 0, 0)),  # straight up
        ((7000, 0, 100), (10, 1e-3, 0), 3e4, (0, 0, 0)),
        ((42164, 0, 0), (0, 3.07, 0), 1e6, (0, 1e-5, 0)),  # spirals out and escapes
        ((42164, 0, 0), (0, 1, 2.9), 1e5, (0, 0, 1e-3)),  # W turns the longitude back
    ]
    flight = rows(*map(np.array, zip(*cases, strict=True)))
    true = np.array([newton(*x[:3], lambda *_, a=x[3]: (a, 0)) for x in cases])
    assert flight.ok.all()
    assert relative_miss(flight, true).max() < 1e-9


def test_each_orbit_of_a_batch_has_its_own_fate():
    (r, v), falling = LOW.cartesian(), np.sqrt(MU * (2 / 7000 - 1 / 6500))
    cases = [
        (r, v, 86400.0, (0, 2e-7, 0)),
        ((7000, 0, 0), (0, falling, 0), 86400.0, (0, 0, 0)),
        ((np.nan, 0, 0), (0, 7, 0), 86400.0, (0, 0, 0)),
        ((6000, 0, 0), (0, 8, 0), 86400.0, (0, 0, 0)),
        (r, v, np.inf, (0, 0, 0)),
        (r, v, 86400.0, (0, np.nan, 0)),
        ((7000, 0, 0), (12, 3, 0), 1e6, (0, -1e-3, 0)),  # braked until T has no direction
        (r, v, 0.0, (0, 0, 0)),
    ]
    flight = rows(*map(np.array, zip(*cases, strict=True)))
    names = "OK SURFACE BAD_INPUT INSIDE_BODY BAD_INPUT BAD_INPUT STALLED OK".split()  # noqa: SIM905
    assert [jo.Status(code).name for code in flight.status] == names
    assert flight.ok.tolist() == [name == "OK" for name in names]
    alone = fly(LOW, 86400.0, (0, 2e-7, 0))
    np.testing.assert_allclose(flight.final.position[0], alone.final.position, atol=1e-8, rtol=0)
    assert np.linalg.norm(flight.final.position[1]) == pytest.approx(6378.137, abs=1e-7)
    assert np.isnan(flight.final.position[2:6]).all()
    np.testing.assert_allclose(flight.final.position[7], r, atol=1e-10, rtol=0)
    assert "1 SURFACE" in flight.message


def test_a_graze_of_the_surface_between_nodes_is_found():
    body = jo.Body(MU, 6378.137, name="earth")
    pericentres = 6378.137 + np.array([-1e-3, 1e-3])
    r, v = jo.Orbit.from_classical(
        body, a=(pericentres + 7000) / 2, e=(7000 - pericentres) / (7000 + pericentres), nu=2.5
    ).cartesian()
    assert rows(r, v, 2e4, body=body).status.tolist() == [jo.Status.SURFACE, jo.Status.OK]


def test_revolutions_and_peak_perturbation():
    period = 2 * np.pi * np.sqrt(7000**3 / MU)
    flight = rows(
        [(7000, 0, 0)] * 2, (0, np.sqrt(MU / 7000), 0), [10.25 * period, -period], body=POINT
    )
    np.testing.assert_allclose(flight.revolutions, [10.25, -1], atol=1e-11)
    polar = rows([(7000, 0, 0)], (0, 0, np.sqrt(MU / 7000)), period)
    over_the_pole = 3 * 1.08262668e-3 * (6378.137 / 7000) ** 2
    assert polar.peak_perturbation[0] == pytest.approx(over_the_pole, rel=0.03)


def test_new_numbers_and_near_sizes_compile_nothing():
    compiled = []

    def listener(name, *_, **__):
        if name.endswith("jaxpr_to_mlir_module_duration"):
            compiled.append(name)

    def flights(scale, count):
        fly(LOW, 1e4 * scale, (0, 1e-7 * scale, 0), tolerance=1e-10 * scale)
        r, v = (np.tile(np.asarray(x) * scale, (count, 1)) for x in LOW.cartesian())
        fly(jo.Orbit.from_cartesian(jo.EARTH, r, v), np.full(count, 1e4), np.zeros((count, 3)))

    flights(1.0, 60)
    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        flights(1.1, 41)
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.parametrize(
    "solver",
    [diffrax.Dopri8(), pytest.param(diffrax.Ralston(), marks=pytest.mark.slow)],
    ids=["adaptive", "low order"],
)
def test_other_solvers(solver, newton):
    tolerance = 1e-12 if isinstance(solver, diffrax.Dopri8) else 1e-8
    flight = fly(LOW, 12000.0, (1e-7, 2e-7, 3e-7), solver=solver, tolerance=tolerance)
    true = newton(*LOW.cartesian(), 12000.0, lambda *_: ((1e-7, 2e-7, 3e-7), 0))
    assert np.linalg.norm(flight.final.position - true[:3]) < 7000 * 300 * tolerance


ENGINE = jo.Engine(1.0, 1000.0, dry_mass=90.0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration": np.nan}, "duration is nan"),
        ({"duration": "1 d"}, "duration is '1 d'"),
        ({"mass": -5.0}, "mass is -5.0"),
        ({"mass": 80.0, "engine": ENGINE}, "dry_mass"),
        ({"engine": ENGINE}, "mass is missing"),
        ({"thrust": jo.AlongVelocity()}, "engine is missing"),
        ({"thrust": [0, 1, 0]}, "thrust is"),
        ({"forces": jo.J2()}, "must be a list"),
        ({"forces": [jo.J2]}, "forces holds"),
        ({"forces": [lambda t, state: 0.0]}, "three components"),
        ({"events": [lambda t, state: state.radius > 7000]}, "passes through zero"),
        ({"formulation": "equinoctal"}, "Did you mean 'equinoctial'"),
        ({"times": [0.0, 200.0]}, r"times\[1\] is 200"),
        ({"tolerance": 0.0}, "tolerance is 0"),
        ({"max_steps": 0}, "max_steps is 0"),
        (
            {"forces": [dataclasses.make_dataclass("Pull", [], namespace={"__call__": max})()]},
            "hashable",
        ),
        ({"impulses": [jo.Impulse(1.0, (0, 1, 0), mass_loss=1.0)]}, "mass_loss"),
        ({"precision": "mixed", "formulation": "classical"}, "only the default formulation"),
        ({"solver": "dopri8"}, "solver is"),
        ({"until_latitude": 3.0}, "until_latitude needs"),
        ({"duration": np.ones(3), "mass": np.ones(4)}, r"duration has \(3,\), mass has \(4,\)"),
        ({"orbit": jo.Orbit.from_cartesian(jo.EARTH, (400, 0, 0), (0, 7, 0))}, "outside the body"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(jo.InputError, match=words):
        jo.propagate(**{"orbit": LOW, "duration": 100.0, **options})


def test_mixed_precision_is_within_ten_metres(newton):
    stw = (1e-7, 2e-7, -1e-7)
    flight = fly(LOW, 86400.0, stw, precision="mixed")
    true = newton(*LOW.cartesian(), 86400.0, lambda *_: (stw, 0))
    assert 1e-5 < np.linalg.norm(flight.final.position - true[:3]) < 1e-2
    assert flight.final.position.dtype == np.float64


def test_whole_revolutions_take_few_evaluations():
    sweeps = []

    def counter(t, state):
        jax.debug.callback(lambda _: sweeps.append(1), t)
        return jo.STW(0.0, 2e-7, 0.0)

    flight = jo.propagate(LOW, 86400.0, forces=[jo.J2(), counter])
    assert flight.ok and flight.steps == 15
    assert 15 * 24 < len(sweeps) < 1000  # DOP853 takes about 5,000 for the same centimetre

    # From this pericentre no step is a whole revolution, and an unpredicted one takes four sweeps.
    sweeps.clear()
    eccentric = jo.Orbit.from_classical(jo.EARTH, 9000.0, 0.2, 1.0, 0.0, 0.0, 0.0)
    flight = jo.propagate(eccentric, 2 * 86400.0, forces=[jo.J2(), counter])
    assert flight.ok and 24 * flight.steps < len(sweeps) < 2.5 * 24 * flight.steps


def test_a_network_steers_and_a_function_pulls(newton):
    net = eqx.nn.MLP(1, 3, 4, 1, activation=jax.numpy.tanh, key=jax.random.key(0))

    class Pilot(eqx.Module):
        net: eqx.nn.MLP

        def __call__(self, t, state):
            return self.net(state.position[2:] / 7000)

    def pull(t, state):
        return -1e-10 * state.position

    (w0, b0), (w1, b1) = ((np.asarray(x.weight), np.asarray(x.bias)) for x in net.layers)

    def push(t, r, v, m):
        newtons = w1 @ np.tanh(w0 @ r[2:] / 7000 + b0) + b1
        stw = 1e-3 * newtons / m - (1e-10 * np.linalg.norm(r), 0, 0)
        return stw, -np.linalg.norm(newtons) / (2000 * 9.80665)

    options = {"thrust": Pilot(net), "engine": jo.Engine(9.0, 2000.0), "mass": 100.0}
    flight = jo.propagate(LOW, 2e4, forces=[pull], **options)
    true = newton(*LOW.cartesian(), 2e4, push, mass=100.0, j2=0.0)
    np.testing.assert_allclose(flight.final.position, true[:3], atol=1e-5, rtol=0)
    assert float(flight.mass) == pytest.approx(true[6], abs=1e-9)


def test_a_large_batch_computes_a_users_arctangent_rightly():
    def push(t, state):
        return jo.STW(1e-6 * jax.numpy.arctan(state.radius / 7000), 0.0, 0.0)  # noqa: TID251

    radii = np.linspace(7000, 9000, 40)
    speeds = np.sqrt(MU / radii - 1e-6 * np.arctan(radii / 7000) * radii)  # for a circle
    orbits = jo.Orbit.from_cartesian(POINT, np.outer(radii, (1, 0, 0)), np.outer(speeds, (0, 1, 0)))
    final = jo.propagate(orbits, 3000.0, forces=[push]).final.position
    np.testing.assert_allclose(np.linalg.norm(final, axis=1), radii, atol=1e-6, rtol=0)


def test_a_frame_that_turns_is_refused():
    orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0, epoch="2030-01-01").to_frame("ITRF")
    with pytest.raises(jo.InputError, match="inertial frame is needed"):
        jo.propagate(orbit, 100.0)


def test_a_longitude_that_may_be_mistaken_is_warned_of():
    with pytest.warns(jo.JaxoscWarning, match="behind the start"):
        jo.propagate(LOW, 1e4, until_longitude=1.0)
    with pytest.warns(jo.JaxoscWarning, match="u − Ω"):
        jo.propagate(jo.Orbit.from_classical(jo.EARTH, 7e3, i=3.0), 1e4, until_longitude=7.0)


@pytest.mark.slow
def test_a_batch_has_derivatives_by_what_a_function_closes_over():
    radii = np.array([7000.0, 8000.0])

    def final_a(push):
        orbits = jo.Orbit.from_classical(jo.EARTH, radii)
        flight = jo.propagate(orbits, 1e3, forces=[lambda t, state: jo.STW(0.0, push, 0.0)])
        return flight.final.classical().a

    np.testing.assert_allclose(jax.jvp(final_a, (0.0,), (1.0,))[1], 2e3 * np.sqrt(radii**3 / MU))


def test_the_path_of_a_flight_under_vmap_has_its_elements():
    def flown(a):
        return jo.propagate(jo.Orbit.from_classical(jo.EARTH, a), 1e3, times=[0.0, 10.0, 500.0])

    radii = np.array([7000.0, 8000.0])
    np.testing.assert_allclose(jax.vmap(flown)(radii).path.orbit.classical().a.T, [radii] * 3)


def test_a_batch_that_streams_in_blocks_keeps_its_order(monkeypatch):
    monkeypatch.setattr("jaxosc.propagation.batch._SIZES", (64,))
    radii = np.linspace(7000, 9000, 300)
    orbits = jo.Orbit.from_classical(POINT, radii)
    half = np.pi * np.sqrt(radii**3 / MU)
    found = jo.propagate(orbits, half).final.position
    np.testing.assert_allclose(found, np.outer(radii, (-1, 0, 0)), atol=1e-7)


def test_it_can_be_exported():
    def final(push):
        return fly(LOW, 6000.0, push).final.position

    exported = jax.export.export(jax.jit(final))(np.zeros(3))
    assert exported.platforms == ("cpu",) and exported.out_avals[0].shape == (3,)
