"""`gauss_term` in a user's own `diffeqsolve`."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo

ORBIT = jo.Orbit.from_classical(jo.EARTH, a=7500.0, e=0.05, i=0.9, raan=0.4, argp=1.0, nu=0.3)
START = np.array([*ORBIT.equinoctial(), 100.0])
KNOTS, ROWS = np.array([0.0, 2000.0, 6000.0]), np.array([[0, 1, 0.5], [0.5, 0, -1], [0, 1.5, 0]])
ENGINE = jo.Engine(2.0, 2000.0)


def solved(term, start=START, end=6000.0, **options):
    control = diffrax.PIDController(rtol=1e-12, atol=1e-13)
    solution = diffrax.diffeqsolve(
        term, diffrax.Dopri8(), 0.0, end, 10.0, start, stepsize_controller=control, **options
    )
    return jax.tree.map(lambda x: x[0], solution.ys)


def position(y):
    return jo.Orbit.from_equinoctial(jo.EARTH, *y[:6]).position


def test_it_agrees_with_newtons_equations(newton):
    def push(t, r, v, mass):
        thrust = np.array([np.interp(t, KNOTS, column) for column in ROWS.T])
        return 1e-3 * thrust / mass, -np.linalg.norm(thrust) / (2000 * 9.80665)

    wanted = newton(*ORBIT.cartesian(), 6000.0, push, 100.0, breaks=KNOTS)
    profile = jo.ThrustProfile(KNOTS, ROWS)
    term = jo.gauss_term(jo.EARTH, forces=[jo.J2()], thrust=profile, engine=ENGINE)
    found = solved(term, tuple(START))
    assert position(found) == pytest.approx(wanted[:3], abs=1e-5)
    assert found[6] == pytest.approx(wanted[6], abs=1e-8)
    assert term.vf(6000.0, START, None)[6] == pytest.approx(-1.5 / (2000 * 9.80665))


@pytest.mark.parametrize("adjoint", [diffrax.RecursiveCheckpointAdjoint, diffrax.BacksolveAdjoint])
def test_its_adjoints_give_the_climb_of_linear_theory(adjoint):
    def final_p(stw):
        term = jo.gauss_term(jo.EARTH, thrust=jo.ConstantAcceleration(stw))
        return solved(term, jnp.array([7000.0, 0, 0, 0, 0, 0, 1]), adjoint=adjoint())[0]

    wanted = 2 * 6000 * np.sqrt(7000**3 / 398600.4418)
    assert jax.grad(final_p)(np.zeros(3)) == pytest.approx([0, wanted, 0], rel=1e-8, abs=1e-3)


def test_white_noise_in_the_thrust_spreads_p_as_a_random_walk():
    start, size, end = jnp.array([7000.0, 0, 0, 0, 0, 0, 1]), 1e-6, 3000.0

    def diffusion(t, y, args):
        by_stw = jax.jacfwd(jo.gauss_rates, 2)(jo.EARTH.mu, y[:6], jnp.zeros(3))
        return size * jnp.vstack([by_stw, jnp.zeros(3)])

    def final_p(key):
        noise = diffrax.ControlTerm(diffusion, diffrax.UnsafeBrownianPath((3,), key))
        terms = diffrax.MultiTerm(jo.gauss_term(jo.EARTH), noise)
        options = {"adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, end, 50.0, start, **options).ys[0, 0]

    found = jax.jit(jax.vmap(final_p))(jax.random.split(jax.random.key(0), 2000))
    assert found.std() == pytest.approx(2 * size * np.sqrt(7000**3 / 398600.4418 * end), rel=0.05)


def test_the_engine_stops_in_the_shadow_and_at_its_dry_mass():
    engine, shadow = jo.Engine(2.0, 2000.0, dry_mass=90.0), jo.Eclipse(sun=(1, 0, 0))
    term = jo.gauss_term(jo.EARTH, forces=[shadow], thrust=jo.AlongVelocity(), engine=engine)
    states = jnp.array([[7000, 0, 0, 0, 0, *x] for x in ((0, 100), (np.pi, 100), (0, 90))], float)
    flows = jax.jit(jax.vmap(lambda y: term.vf(0.0, y, None)[6]))(states)
    assert flows == pytest.approx([-2 / (2000 * 9.80665), 0, 0])


def test_a_dated_orbit_brings_the_sky():
    orbit = jo.Orbit.from_classical(jo.EARTH, a=42164.0, i=0.1, epoch="2030-03-01")
    forces = [jo.ThirdBody("moon")]
    found = solved(
        jo.gauss_term(orbit, forces=forces, duration=86400.0),
        np.array([*orbit.equinoctial(), 1]),
        86400.0,
    )
    wanted = jo.propagate(orbit, 86400.0, forces=forces).final.position
    assert position(found) == pytest.approx(np.asarray(wanted), abs=1e-4)
    with pytest.raises(jo.InputError, match="duration is missing"):
        jo.gauss_term(orbit, forces=forces)


def test_bad_input_is_named():
    with pytest.raises(jo.InputError, match="engine is missing"):
        jo.gauss_term(jo.EARTH, thrust=jo.AlongVelocity())
    with pytest.raises(jo.InputError, match="epoch"):
        jo.gauss_term(jo.EARTH, forces=[jo.ThirdBody("moon")])
    with pytest.raises(jo.InputError, match=r"batch of shape \(2,\)"):
        jo.gauss_term(jo.EARTH, thrust=jo.ConstantAcceleration(np.zeros((2, 3))))
    with pytest.raises(jo.InputError, match="seven numbers"):
        jo.gauss_term(jo.EARTH).vf(0.0, START[:6], None)
