import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo


@pytest.mark.parametrize("end", [20.0, -20.0])
def test_it_is_an_ordinary_diffrax_solver(end):
    times = np.linspace(0, end, 7)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: jnp.array([y[1], -y[0]])),
        jo.Collocation(16), 0.0, end, end / 20, jnp.array([0.0, 1.0]),
        stepsize_controller=diffrax.PIDController(1e-13, 1e-13), saveat=diffrax.SaveAt(ts=times),
    )  # fmt: skip
    np.testing.assert_allclose(solution.ys[:, 0], np.sin(times), atol=1e-10)


def test_the_order_is_twice_the_nodes():
    solver, term = jo.Collocation(8), diffrax.ODETerm(lambda t, y, power: t**power)

    @jax.jit
    def error(power):
        state = solver.init(term, 0.0, 1.0, 0.0, power)
        return 1 / (power + 1) - solver.step(term, 0.0, 1.0, 0.0, power, state, True)[0]

    assert abs(error(15.0)) < 1e-15
    gauss_remainder = math.factorial(8) ** 4 / (17 * math.factorial(16) ** 2)
    assert error(16.0) == pytest.approx(gauss_remainder, rel=1e-5)
