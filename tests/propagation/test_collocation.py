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


def test_the_measured_order_is_twice_the_nodes():
    solver, term = jo.Collocation(8), diffrax.ODETerm(lambda t, y, _: jnp.exp(t))

    @jax.jit
    def error(half):
        state = solver.init(term, -half, half, 0.0, None)
        return solver.step(term, -half, half, 0.0, None, state, True)[0] - 2 * jnp.sinh(half)

    # One step's error goes as h^(order + 1).
    assert np.log(error(2.0) / error(1.6)) / np.log(2 / 1.6) == pytest.approx(17, abs=0.3)
