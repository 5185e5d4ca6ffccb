"""Flights and their derivatives, against closed forms.

Compilation is the cost. So a flight is that of another test, whose program a run then shares, or
it is only traced, which checks the form of the call and the shape of the result.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.integrate import quad

import jaxosc as jo

released, slow = pytest.mark.released, pytest.mark.slow
MU, RADIUS, J2, DAY = 398600.4418, 6378.137, 1.08262668e-3, 86400.0
RATE, EXHAUST = (MU / 7000**3) ** 0.5, 2000 * 9.80665e-3


def circle():
    return jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=0.5)


@released("propagate", "Flight", "ThrustProfile", "Impulse", "Event", "Collocation",
          but=["propagate(until_latitude)"])  # fmt: skip
def test_a_flight_with_every_option(api, make, has, see, same):
    """1 N for 1000 s and a kick of 1 m/s, both along the track; then a coast to an event."""
    knots, stw = np.array([0.0, 1000.0]), np.array([[0, 1.0, 0]] * 2)
    profile = make(api.ThrustProfile, knots=knots, stw=stw, over="time", interpolation="linear")
    kick = make(api.Impulse, time=1500.0, delta_v=[0, 1e-3, 0], axes="stw", mass_loss=2.0)
    timer = make(api.Event, function=lambda t, state: t - 3000.0, direction="rising")
    flight = api.propagate(
        circle(),
        duration=6000.0,
        forces=[lambda t, state: jo.STW(0.0, 1e-7, 0.0)],
        thrust=profile,
        engine=jo.Engine(1.0, 2000.0),
        mass=1000.0,
        impulses=[kick],
        times=[500.0, 2000.0],
        events=[timer],
        until_longitude=5.0,
        formulation="equinoctial",
        tolerance=1e-10,
        solver=make(api.Collocation, nodes=16, tolerance=1e-12),
        max_steps=100,
        precision="double",
    )
    burnt = 1 / EXHAUST
    delta_v = 1e-3 - EXHAUST * np.log1p(-burnt / 1000)
    has(flight, ok=True, status=1, event=0, time=3000.0, cutoff=np.inf)
    has(flight, mass=998 - burnt, delta_v=delta_v, longitude=pytest.approx(3000 * RATE, rel=1e-3))
    has(flight, revolutions=flight.longitude / (2 * np.pi))
    has(flight, peak_perturbation=pytest.approx(1.1e-6 * 7000**2 / MU, rel=1e-2))
    same(see(flight).final.classical().a - 7000, 2 * (delta_v + 3e-4) / RATE, rtol=2e-3)
    assert 3 <= see(flight).steps <= 100 and "event" in see(flight).message
    path = see(flight).path
    same(path.times, [500, 2000])
    same(path.thrust, np.array([[0, 1.0, 0], [0, 0, 0]]))
    same(path.mass, [1000 - burnt / 2, 998 - burnt])
    same(path.delta_v, [5e-4, delta_v], rtol=1e-4)
    same(path.longitude, RATE * path.times, rtol=1e-3)
    assert path.orbit.shape == (2,)


@released("Status")
def test_the_statuses_keep_their_codes(api, see):
    names = "OK EVENT SURFACE TANK_EMPTY BAD_INPUT INSIDE_BODY MAX_STEPS STALLED SINGULAR"
    assert [api.Status[name] for name in names.split()] == list(range(9))
    assert "surface" in see(api.Status(2)).message


@slow
@released("node_to_node", "propagate(until_latitude)", "ConstantAcceleration")
def test_flights_in_the_argument_of_latitude(api, make, same):
    eight = np.ones(8)
    body = jo.Body(MU, RADIUS, J2 * eight)
    orbit = jo.Orbit.from_classical(body, p=7920 * eight, e=0.1, i=0.9, argp=1.0, nu=-1.0)
    push = make(api.ConstantAcceleration, stw=np.zeros((8, 3)))
    options = {"formulation": "latitude", "forces": [jo.J2()], "thrust": push}
    change, flight = api.node_to_node(orbit, revolutions=3, duration=DAY * eight, **options)
    same(change.raan, -3 * np.pi * J2 * (RADIUS / 7920) ** 2 * np.cos(0.9), rtol=5e-3)
    same(change.t.sum(axis=1), flight.time)
    stopped = jax.eval_shape(lambda x: api.propagate(orbit, DAY, until_latitude=x, **options), 7.0)
    assert stopped.time.shape == (8,)


@slow
@released("FirstIntegrals")
def test_ones_own_first_integrals_are_a_formulation(api, make):
    def integrals(t, r, v):
        momentum, a = jnp.cross(r, v), 1 / (2 / jnp.linalg.norm(r) - v @ v / MU)
        laplace = jnp.cross(v, momentum) / MU - r / jnp.linalg.norm(r)
        anomaly = jnp.arctan2(r @ v / jnp.sqrt(MU * a), 1 - jnp.linalg.norm(r) / a)
        mean = anomaly - r @ v / jnp.sqrt(MU * a) - t * jnp.sqrt(MU / a**3)
        return jnp.array([*momentum, laplace[0], laplace[1], mean])

    orbit = jo.Orbit.from_classical(jo.EARTH, a=9000.0, e=0.2, i=0.5)
    own = make(api.FirstIntegrals, integrals=integrals)
    flight = jax.eval_shape(lambda x: jo.propagate(x, np.ones(2), formulation=own), orbit)
    assert flight.final.position.shape == (2, 3)


@slow
@released("fly_to_target")
def test_edelbaums_law_spends_his_delta_v(api, same):
    start, sizes = jo.Orbit.from_classical(jo.EARTH, a=7000.0, i=0.5), np.array([8000, 9000])
    law, craft = jo.Edelbaum(sizes, np.array([0.5, 0.5])), {"engine": jo.Engine(0.1, 3100.0)}
    flight = api.fly_to_target(start, law=law, horizon=300 * DAY, mass=300.0, **craft)
    same(flight.event, [0, 0])
    same(flight.delta_v, np.sqrt(MU / 7000) - np.sqrt(MU / sizes), rtol=3e-3)


@slow
@released("tune_weights")
def test_tuning_takes_the_steps_of_its_optimiser(api):
    orbit = jo.Orbit.from_classical(jo.EARTH, a=24505.9, e=0.725, i=np.radians(7.05))
    craft = {"engine": jo.Engine(0.35, 2000.0), "mass": 2000.0, "horizon": 400 * DAY}
    plain = jo.QLaw(a=42165.0, e=0.0, i=0.0, tolerance=1e-3)
    tuned = api.tune_weights(orbit, plain, steps=1, optimizer=optax.adam(0.2), **craft)
    assert np.abs(np.log(tuned.weights[:3])) == pytest.approx(0.2, rel=1e-3)  # Adam's first step


@slow
@released("lifetime", "Lifetime")
def test_a_circle_decays_as_its_quadrature_says(api, has, see):
    drag = jo.Drag(1.0, atmosphere=jo.ExponentialAtmosphere(3e-12, 400.0, 60.0), rotating=False)
    heights = np.array([400.0, 300.0, 500.0])
    orbit = jo.Orbit.from_classical(jo.EARTH, a=RADIUS + heights, epoch="2030-03-01")
    life = api.lifetime(
        orbit, [drag], mass=100.0, horizon=365 * DAY, height=200.0, sensitivity=True
    )

    def seconds_per_km(height):
        return np.exp((height - 400) / 60) / (3e-9 * 0.022 * np.sqrt(MU * (RADIUS + height)))

    times = np.array([quad(seconds_per_km, 200, height)[0] for height in heights[:2]])
    has(life, time=pytest.approx([*times, np.inf], rel=1e-3), reentered=[True, True, False])
    has(life, status=[2, 2, 0], epoch=orbit.epoch)
    assert np.asarray(see(life).sensitivity[:2]) == pytest.approx(-times / 0.022, rel=2e-3)
    assert [text[:7] for text in see(life).date] == ["2030-09", "2030-04", "beyond "]


@slow
@released("transition_matrix", "parameter_jacobian")
def test_derivatives_along_a_flight(api):
    def derivatives(duration):
        options = {"times": np.array([600.0, 1200.0]), "forces": [jo.J2()]}
        return (
            api.transition_matrix(circle(), duration, elements="equinoctial", **options),
            api.parameter_jacobian(
                circle(), duration, parameters=["body.j2"], elements=["a"], **options
            ),
        )

    matrix, slopes = jax.eval_shape(derivatives, 1200.0)
    assert (matrix.shape, slopes["body.j2"].shape) == ((2, 6, 6), (2, 1))


@slow
@released("influence", "Influence", "dispersion", "Noise")
def test_a_day_of_raising_with_errors(api, make, see, same):
    """The flight of docs/sensitivity.md. A push along the track raises a circle by 2 Δv / n."""
    orbit = jo.Orbit.from_classical(jo.EARTH, a=6728.0, e=0.001, i=0.925)
    craft = {"forces": [jo.J2()], "thrust": jo.AlongVelocity(), "replay": "steering"}
    craft |= {"engine": jo.Engine(0.06, 1500.0), "mass": 300.0}
    rise = 2 * (6758**3 / MU) ** 0.5
    pushes = api.influence(orbit, DAY, elements=["a", "i"], times=[86000.0, 86300.0], **craft)
    see(pushes)
    assert list(pushes.names) == ["a", "i"]
    same(pushes.times, [86000, 86300])
    same(pushes.values[:, 0, 1], rise, rtol=0.01)

    noise, stages = make(api.Noise, sigma=0.02, correlation=3600.0), []
    errors = {"thrust": [0.01, noise], "pointing": 0.01, "position": 0.1}
    craft["progress"] = lambda *news: stages.append(news)
    found = api.dispersion(orbit, DAY, errors=errors, samples=0, seed=3, **craft)
    lag = 3 * 1.5 * 2e-9 * DAY**2  # 3σ, for 1% of 0.2 mm/s²
    same(found.budget["thrust bias"]["along_track"], lag, rtol=0.01)
    same(found.budget["thrust noise"]["along_track"], lag * 2 * (8 / 3 / 24) ** 0.5, rtol=0.05)
    assert (found.summary["samples"], found.summary["seed"], bool(stages)) == (0, 3, True)
