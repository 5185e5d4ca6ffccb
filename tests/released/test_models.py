"""Forces, engines and steering laws at one instant, against their formulas."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo

released = pytest.mark.released
MU, RADIUS, J2, AU, G0 = 398600.4418, 6378.137, 1.08262668e-3, 149597870.7, 9.80665e-3
R, SPEED, DAY = 6778.137, (MU / 6778.137) ** 0.5, 86400.0
OBLATENESS = [-1.5 * J2 * MU * RADIUS**2 / R**4, 0, 0]
ENGINE = jo.Engine(0.01, 2000.0)


def circle(epoch=None, tilt=0.0):
    """The orbit and the state, 400 km over the x axis. With no tilt S, T, W are x, y, z."""
    r, v = np.array([R, 0, 0]), SPEED * np.array([0, np.cos(tilt), np.sin(tilt)])
    orbit = jo.Orbit.from_cartesian(jo.EARTH, r, v, epoch=epoch)
    return orbit, jo.State.from_cartesian(jo.EARTH, r, v, mass=1000.0, epoch=orbit.epoch)


def acceleration(force, epoch=None):
    orbit, state = circle(epoch)
    return np.array(state.to_stw(force.prepare(orbit, DAY)(0.0, state)), float)


@released("Force")
def test_a_force_of_ones_own_inherits_what_it_leaves_out(api, see):
    class Push(jo.Force):
        size: float

        def __call__(self, t, state):
            return jo.STW(0.0, self.size, 0.0)

    orbit, state = circle()
    assert acceleration(Push(2.0)).tolist() == [0, 2, 0]
    plain = see(see(api.Force()).prepare(orbit=orbit, duration=DAY))
    assert plain.edges(t=0.0, state=state) == plain.gates(t=0.0, state=state) == ()
    assert plain.effects() == ()


@released("J2", "Zonal", "GravityField")
def test_three_models_of_oblateness_agree(api, make, same):
    c, s = np.zeros((2, 3, 3))
    c[2, 0] = -J2 / 5**0.5
    make(api.Zonal, degree=4)
    make(api.GravityField, mu=MU, radius=RADIUS, c=c, s=s, eop="iers")
    for force in (api.J2(), make(api.Zonal, coefficients=[J2]), jo.GravityField(MU, RADIUS, c, s)):
        same(acceleration(force), OBLATENESS, atol=1e-15)


@released("ThirdBody")
def test_a_third_body_pulls_by_the_difference(api, make, see, same):
    own = api.ThirdBody(mu=5e3, position=lambda t: jnp.array([4e5, 0.0, 0.0]))
    same(see(own).position(0.0), [4e5, 0, 0])
    same(acceleration(own), [5e3 / (4e5 - R) ** 2 - 5e3 / 4e5**2, 0, 0], atol=1e-18)
    moon = make(api.ThirdBody, name="moon", mu=5e3, position=None, ephemeris="de440")
    there = np.asarray(jo.body_state("moon", "2030-03-01", "earth", ephemeris="de440")[0])
    near, far = (x / np.linalg.norm(x) ** 3 for x in (there - [R, 0, 0], there))
    same(acceleration(moon, "2030-03-01"), 5e3 * (near - far), atol=1e-14)


@released("Drag", "ExponentialAtmosphere", "SolarActivity")
def test_drag(api, make, see, same):
    orbit, state = circle("2030-03-02")
    air = make(api.ExponentialAtmosphere, density=1e-11, height=340.0, scale_height=60.0)
    drag = make(
        api.Drag, area=2.0, cd=2.5, mass=50.0, atmosphere=air, activity="mean", rotating=False
    )
    same(see(drag.prepare(orbit, DAY)).density(t=0.0, state=state), 1e-11 / np.e, atol=0)
    same(acceleration(drag), [0, -500 * 1e-11 / np.e * 0.1 * SPEED**2, 0], atol=1e-18)
    dates = ["2030-03-01", "2030-03-02", "2030-03-04"]
    table = api.SolarActivity(f107=[100, 150, 160], ap=15.0, f107_mean=140.0, dates=dates)
    same(see(table).at(t=0.0, state=state), [150, 140, 15])
    density = jo.Drag(2.0, activity=table).prepare(orbit, DAY).density(0.0, state)
    assert 2e-12 < density < 6e-12  # kg/m³ at 400 km, in the middle of the solar cycle


@released("RadiationPressure", "Eclipse")
def test_sunlight(api, make, see, same):
    orbit, state = circle()
    for side, lit in ((1.0, 1), (-1.0, 0)):
        light = {"shadow": "cylindrical", "sun": np.array([side, 0, 0])}
        force = make(api.RadiationPressure, area=20.0, cr=1.5, mass=100.0, **light)
        assert see(force.prepare(orbit, DAY)).lit_fraction(t=0.0, state=state) == lit
        same(acceleration(force), [-4.56e-9 * 0.3 * lit, 0, 0], rtol=1e-3, atol=1e-18)
        shadow = make(api.Eclipse, **light).prepare(orbit, DAY)
        assert np.sign(see(shadow).light(t=0.0, state=state)) == side


@released("Engine", "SolarPower")
def test_an_engine_at_two_astronomical_units(api, make, see, same):
    curves = {"thrust_curve": lambda x: 2 * x, "isp_curve": lambda x: 1 + x}
    power = make(api.SolarPower, cap=0.2, cutoff=0.1, **curves)
    engine = see(make(api.Engine, thrust=3.0, isp=2000.0, dry_mass=40.0, power=power, duty=0.9))
    state = jo.State.from_cartesian(jo.SUN, np.array([2 * AU, 0, 0]), np.array([0, 20.0, 0]))
    same(see(power).supplied(state=state), 0.25)
    same(engine.available(state=state), 3 * 0.4 * 0.9)
    same(engine.exhaust_speed(state=state), 2400 * G0)
    same(engine.mass_rate(newtons=0.5, state=state), -0.5e-3 / (2400 * G0))


@released("SteeringLaw", "AlongVelocity", "ElementLaw", "QLaw", "Edelbaum")
def test_steering_laws(api, make, see, same):
    _, state = circle(tilt=0.5)
    with pytest.raises(NotImplementedError):
        see(api.SteeringLaw()).direction(t=0.0, state=state, engine=ENGINE)
    same(make(api.AlongVelocity, throttle=-0.5).direction(0.0, state, ENGINE), [0, -0.5, 0])
    coasting = {"tolerance": 1e-3, "effectivity": 0.2, "relative": False}
    law = make(api.ElementLaw, element="i", target=0.4, **coasting)
    same(law.direction(0.0, state, ENGINE), [0, 0, -1], atol=1e-3)

    limits = {"weights": [1.0, 2, 3, 4, 5], "lowest_pericentre": 6500.0, "penalty": 2.0}
    make(api.QLaw, a=8000.0, e=0.1, i=0.2, raan=0.3, argp=0.4, **coasting, **limits)
    law = jo.QLaw(a=2 * R, tolerance=0.5)
    same(law.direction(0.0, state, ENGINE), [0, 1, 0], atol=1e-3)
    same(law.arrival(0.0, state), 0.0)  # it misses by half

    law = make(api.Edelbaum, a=4 * R, i=0.1, raan=0.0, tolerance=1e-3)
    yaw = np.arctan2(np.sin(np.pi / 2 * 0.4), 2 - np.cos(np.pi / 2 * 0.4))
    same(law.direction(0.0, state, ENGINE), [0, np.cos(yaw), -np.sin(yaw)], atol=1e-3)
