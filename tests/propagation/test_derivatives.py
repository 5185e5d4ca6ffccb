"""Derivatives of `propagate`, against finite differences and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo

MU, SPEED = 398600.4418, 7.54605329011


def differences(function, x, steps):
    """Central differences of fourth order, a column for each entry of `x`."""
    moves = np.diag(steps)
    spans = [[function(x + n * move) - function(x - n * move) for move in moves] for n in (1, 2)]
    return np.moveaxis(8 * np.array(spans[0]) - np.array(spans[1]), 0, -1) / (12 * steps)


class Radius(jo.Force):
    radius: jax.Array

    def __call__(self, t, state):
        return state.radius - self.radius


def plan(x):
    """Every kind of input: state, duration, mass, Isp, μ, J2, an event, knots and thrust."""
    orbit = jo.Orbit.from_cartesian(jo.Body(x[9], 6378.137, x[10]), x[:3], x[3:6])
    flight = jo.propagate(
        orbit, x[6], forces=[jo.J2()], engine=jo.Engine(5.0, x[8]), mass=x[7], times=[1234.5],
        thrust=jo.ThrustProfile(x[12:15], x[15:].reshape(3, 3)), events=[Radius(x[11])],
        tolerance=1e-13,
    )  # fmt: skip
    ends = (flight.mass, flight.time, flight.final.classical().a)
    return jnp.concatenate([flight.final.position, flight.path.orbit.position[0], jnp.stack(ends)])


STEPS = np.array([1e-2] * 3 + [1e-5] * 3 + [0.1, 0.1, 1, 1, 1e-5, 1e-2] + [1.0] * 3 + [1e-3] * 9)
THRUST = [0.5, 2, 1, -1, 1, 0.5, 1, 3, -2]


@pytest.mark.parametrize(
    ("velocity", "event", "thrust"),
    [
        ((0, SPEED, 0), 1e5, THRUST),
        ((0, -SPEED, 0), 1e5, THRUST),
        ((0, SPEED, 0), 1e5, [0] * 9),
        ((0.3, 7, 5), 11000.0, THRUST),
    ],
    ids=["circular equatorial", "i = 180°", "zero thrust", "stopped by an event"],
)
def test_both_modes_match_finite_differences(velocity, event, thrust):
    x = np.array([7000, 0, 0, *velocity, 9e3, 500, 1500, MU, 1e-3, event, 500, 2e3, 7e3, *thrust])
    true = differences(plan, x, STEPS) * STEPS
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(mode(plan)(x) * STEPS, true, rtol=1e-6, atol=2e-9)


def test_closed_forms_at_zero_thrust_and_of_a_switching_time():
    def jacobian(knots, newtons):
        stw = [0, newtons, 0] * 3
        return jax.jacrev(plan)(
            np.array([7000, 0, 0, 0, SPEED, 0, 86400, 1e3, 1500, MU, 0, 1e5, *knots, *stw])
        )

    coasting = jacobian((0, 4e4, 86400), 0.0)
    assert np.isfinite(coasting).all()
    assert coasting[-1, 16::3].sum() == pytest.approx(160.295714, abs=1e-6)  # 1 N is 1 mm/s²
    assert jacobian((0, 0.5, 1), 0.1)[-1, 14] == pytest.approx(1.855e-4, abs=5e-8)


@pytest.mark.slow
def test_a_batch_has_the_gradients_of_its_rows_and_a_bad_row_spoils_none():
    # Low, transfer, falling, straight up (in Cartesian coordinates), and NaN.
    v = np.array([[0, 7.5, 1], [0, 9.9, 1], [0, 6, 1], [10, 1e-2, 0], [np.nan, 0, 0]])

    def reach(v, stw):
        orbit = jo.Orbit.from_cartesian(jo.EARTH, (7000, 0, 0), v)
        thrust = jo.ConstantAcceleration(stw)
        # So many steps that the reverse pass must run again from its checkpoints.
        flight = jo.propagate(
            orbit, np.array([4e5, 4e4, 4e3, 2e4, 1]), thrust=thrust, tolerance=1e-13
        )
        return flight.final.position[:, 1]

    stw = np.array([1e-8, 2e-8, 3e-8])
    by_v, by_stw = jax.jit(jax.grad(lambda *x: jnp.nansum(reach(*x)), (0, 1)))(v, stw)
    true = differences(lambda x: reach(v + x, stw), np.zeros(3), np.full(3, 1e-6))
    np.testing.assert_allclose(by_v[:4], true[:4], rtol=2e-5, atol=1e-2)
    true = differences(lambda x: reach(v, x), stw, np.full(3, 1e-10))
    np.testing.assert_allclose(by_stw, true[:4].sum(axis=0), rtol=1e-5)


@pytest.mark.slow
def test_second_derivatives_match_the_differences_of_first_ones():
    orbit = jo.Orbit.from_classical(jo.EARTH, a=8000.0, e=0.1, i=0.5)

    def height(x):
        thrust = jo.ConstantAcceleration(1e-6 * x[:3])
        return jo.propagate(orbit, 1e4 * x[3], thrust=thrust, tolerance=1e-13).final.position[2]

    x, steps = np.array([0.3, 1.0, -0.5, 1.2]), np.array([0.05, 0.05, 0.05, 1e-3])
    true = differences(lambda x: differences(height, x, steps), x, steps)
    np.testing.assert_allclose(jax.hessian(height)(x), true, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_the_propagator_and_its_gradient_lower_for_cuda_without_callbacks():
    def cost(stw):
        orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0 + np.arange(100), i=0.9)
        profile = jo.ThrustProfile(np.linspace(0, 8e4, 5), stw)
        options = {"thrust": profile, "engine": jo.Engine(1.0, 2000.0), "mass": 1e3}
        return jo.propagate(orbit, 86400.0, forces=[jo.J2()], **options).final.classical().a.sum()

    program = jax.jit(jax.value_and_grad(cost))
    text = jax.export.export(program, platforms=["cuda"])(jnp.zeros((5, 3))).mlir_module()
    assert "stablehlo.while" in text and "custom_call" not in text
