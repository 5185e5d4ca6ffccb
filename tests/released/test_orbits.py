"""Bodies, dates, orbits and states, against closed forms and ERFA."""

import warnings

import erfa
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo

released = pytest.mark.released
MU, RADIUS, J2, AU = 398600.4418, 6378.137, 1.08262668e-3, 149597870.7
DATE, MJD = "2030-03-01T00:00:00 TT", 62561.0
# A polar ellipse, a quarter of a turn after its pericentre, which is at the node on the x axis.
P, E = 9000.0, 0.25
A, R, V = P / (1 - E**2), np.array([0, 0, P]), np.sqrt(MU / P) * np.array([-1, 0, E])
ECCENTRIC = np.arccos(E)
MEAN = ECCENTRIC - E * np.sin(ECCENTRIC)


@released("Body", "EARTH", "SUN")
def test_bodies(api, make, has):
    make(api.Body, mu=1.0, radius=2.0, j2=3e-3, rotation=4e-5, name="own")
    has(api.EARTH, mu=MU, radius=RADIUS, j2=J2, rotation=7.292115146706979e-5, name="earth")
    has(api.SUN, mu=132712440018.0, radius=695700.0, name="sun")
    has(api.Body.named(name="mars"), mu=pytest.approx(42828.37, rel=1e-5), name="mars")


@released("Epoch")
def test_dates(api, make, has, see):
    noon = make(api.Epoch, tt=0.0)
    assert see(noon).iso(scale="UTC", decimals=1) == "2000-01-01T11:58:55.8"
    assert noon.iso() == "2000-01-01T11:58:55.816"
    assert sum(see(noon).julian(scale="TT")) == 2451545.0
    has(api.Epoch.parse(text="2000-01-01T12:00:00", scale="TAI"), tt=pytest.approx(32.184))
    has(api.Epoch.from_julian(jd=2451545.0, fraction=0.5, scale="TT"), tt=43200.0)
    assert (noon + 60.0) - noon == 60.0


@released("EarthOrientation", "Orbit.to_frame")
def test_frames(api, see, has, same):
    table = api.EarthOrientation(mjd=[62000.0, 63000.0], ut1_utc=0.5, xp=0.3, yp=0.4)
    same(np.diff(see(table).span), 1000 * 86400.0)
    date, pole = jo.Epoch.parse(DATE), erfa.DAS2R * np.array([0.3, 0.4])
    same(see(table).at(tt=date.tt), [0.5 - 69.184, *pole])
    orbit = jo.Orbit.from_cartesian(jo.EARTH, [7000.0, 0, 1000], [0, 7.5, 0], epoch=date)
    turn = erfa.c2t06a(erfa.DJM0, MJD, erfa.DJM0, MJD + (0.5 - 69.184) / 86400, *pole)
    fixed = has(see(orbit).to_frame(frame="ITRF", eop=table), frame="ITRF")
    same(fixed.position, turn @ np.asarray(orbit.position), atol=1e-4)


@released("body_state")
def test_planets(api, same):
    earth = erfa.epv00(erfa.DJM0, MJD)[0]
    r, v = api.body_state("sun", DATE, center="earth", frame="ICRF", ephemeris="de440")
    same(-r, earth["p"] * AU, atol=20)
    same(-v, earth["v"] * AU / 86400, atol=1e-5)
    assert abs(jo.body_state("earth", DATE)[0][2]) < 2e-4 * AU  # in the ecliptic, by default


@released("Orbit", but=["Orbit.to_frame", "Orbit.mean", "Orbit.from_mean"])
def test_each_way_to_state_an_orbit_gives_the_same_one(api, make, has, see, same):
    dated = {"epoch": jo.Epoch.parse(DATE), "frame": "EME2000"}
    orbit = make(api.Orbit, body=jo.EARTH, position=R, velocity=V, **dated)
    shape = {"e": E, "i": np.pi / 2, "raan": 0.0, "argp": 0.0} | dated
    places = {
        "eccentric_anomaly": ECCENTRIC,
        "mean_anomaly": MEAN,
        "tau": -MEAN * (A**3 / MU) ** 0.5,
    }
    for other in (
        api.Orbit.from_cartesian(jo.EARTH, r=R, v=V, **dated),
        api.Orbit.from_equinoctial(jo.EARTH, p=P, f=E, g=0.0, h=1.0, k=0.0, L=np.pi / 2, **dated),
        api.Orbit.from_classical(jo.EARTH, a=A, nu=np.pi / 2, **shape),
        *(api.Orbit.from_classical(jo.EARTH, p=P, **{x: places[x]}, **shape) for x in places),
    ):
        same(has(other, shape=(), **dated).position, R, atol=1e-8)
        same(other.velocity, V, atol=1e-11)
    same(np.array(see(orbit).cartesian()), np.array([R, V]))
    conic, regular = see(orbit).classical(), see(orbit).equinoctial()
    stated = {"a": A, "p": P, "e": E, "i": np.pi / 2, "raan": 0.0, "nu": np.pi / 2, "u": np.pi / 2}
    same({name: getattr(conic, name) for name in stated}, stated)
    same([getattr(regular, name) for name in "pfghkL"], [P, E, 0, 1, 0, np.pi / 2])
    same([np.cos(conic.argp), conic.tau], [1.0, places["tau"]])


@released("Orbit.mean", "Orbit.from_mean")
def test_mean_elements_differ_by_the_short_period_term_of_j2(api, see):
    orbit = api.Orbit.from_mean(jo.EARTH, forces=[jo.J2()], mass=100.0, a=7000.0, i=0.9)
    term = 1.5 * J2 * RADIUS**2 / 7000 * np.sin(0.9) ** 2
    assert orbit.classical().a - 7000 == pytest.approx(term, rel=0.01)
    assert see(orbit).mean(forces=[jo.J2()], mass=100.0).a == pytest.approx(7000, abs=1e-3)


@released("State")
def test_a_state(see, has, same):
    date = jo.Epoch(0.0)
    state = see(jo.State).from_cartesian(jo.EARTH, R, V, mass=5.0, epoch=date, near=8.0, flip=1.0)
    has(state, radius=P, inverse_radius=1 / P, longitude=2.5 * np.pi, position=R, velocity=V)
    has(state, elements=[P, E, 0, 1, 0, 2.5 * np.pi])
    axes = {"radial": [0, 0, 1], "transverse": [-1, 0, 0], "normal": [0, -1, 0]}
    for name, expected in (axes | {"r": R, "v": V}).items():
        vector = getattr(see(state), name)
        same([vector.x, vector.y, vector.z], list(expected), atol=1e-9)
    same(see(state).to_stw(vector=jnp.array([1.0, 2.0, 3.0])), [3, -1, -2])
    same(see(state).to_inertial(stw=jo.STW(3.0, -1.0, -2.0)).array(), [1, 2, 3])
    assert (state.body.name, state.mass, state.epoch.tt) == ("earth", 5.0, 0.0)


@released("STW", "basic_operation")
def test_the_rate_of_energy_is_the_power(api, see, same):
    push = api.STW(s=3.0, t=4.0, w=12.0)
    assert (push.s, push.t, push.w, see(push).norm()) == (3, 4, 12, 13)
    same(api.STW.of(array=np.array([3.0, 4.0, 12.0])), list(push))

    def energy(t, r, v):
        return v @ v / 2 - MU / jnp.linalg.norm(r)

    rate = api.basic_operation(energy, t=0.0, position=R, velocity=V, stw=np.array(push))
    same(rate, 3 * V[2] - 4 * V[0])


@released("InputError", "JaxoscWarning")
def test_errors_and_warnings(api):
    with pytest.raises(jo.InputError, match="isp"):
        jo.Engine(1.0, -1.0)
    with pytest.raises(ValueError, match="mine"):
        raise api.InputError("mine")
    with pytest.warns(jo.JaxoscWarning, match="mine"):
        warnings.warn(api.JaxoscWarning("mine"), stacklevel=1)
