"""The basic operation on the well-known integrals, against their closed forms."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxosc.base.errors import InputError
from jaxosc.gauss import integrals
from jaxosc.gauss.basic import basic_operation

MU = 398600.4418
R, V = np.array([5000.0, -4000.0, 3500.0]), np.array([4.0, 6.0, 2.5])
STW = np.array([2e-7, -3e-7, 5e-7])
H = np.cross(R, V)
RADIAL, NORMAL = R / np.linalg.norm(R), H / np.linalg.norm(H)
A = STW @ np.array([RADIAL, np.cross(NORMAL, RADIAL), NORMAL])


@pytest.mark.parametrize(
    ("integral", "rate"),
    [
        (partial(integrals.energy, mu=MU), V @ A),
        (integrals.angular_momentum, np.cross(R, A)),
        (partial(integrals.laplace_vector, mu=MU), np.cross(A, H) + np.cross(V, np.cross(R, A))),
    ],
    ids=["energy", "angular momentum", "Laplace vector"],
)
def test_rate_equals_the_closed_form(integral, rate):
    found = jax.jit(partial(basic_operation, integral))(0.0, R, V, STW)
    np.testing.assert_allclose(found, rate, rtol=1e-13)


def test_delaunay_elements_are_constant_and_obey_hamilton_equations():
    delaunay = partial(integrals.delaunay, mu=MU)
    derivatives = jax.jit(jax.jacfwd(delaunay, argnums=(0, 1, 2)))(500.0, R, V)
    by_t, by_r, by_v = (np.array(column) for column in zip(*derivatives, strict=True))
    drift = by_t + by_r @ V - by_v @ R * MU / np.linalg.norm(R) ** 3
    assert np.all(abs(drift) < 1e-13 * (abs(by_r) @ abs(V)))
    # A constant acceleration has the potential U = A·r: actions change at ∂U/∂angle, and angles
    # at −∂U/∂action.
    gradient = A @ np.linalg.inv(np.hstack([by_r, by_v]))[:3]
    found = jax.jit(partial(basic_operation, delaunay))(500.0, R, V, STW)
    np.testing.assert_allclose(found, [*gradient[3:], *-gradient[:3]], rtol=1e-11)


def test_batches_broadcast_and_the_result_keeps_its_form():
    def both(t, r, v):
        return {"energy": integrals.energy(t, r, v, MU), "h": integrals.angular_momentum(t, r, v)}

    scales = np.arange(8.0).reshape(2, 4, 1)
    found = jax.jit(partial(basic_operation, both))(np.zeros(4), R, V, scales * STW)
    np.testing.assert_allclose(found["energy"], scales[..., 0] * (V @ A), rtol=1e-13)
    np.testing.assert_allclose(found["h"], scales * np.cross(R, A), rtol=1e-13)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="stw has shape"):
        basic_operation(integrals.angular_momentum, 0.0, R, V, [1e-7, 0.0])
    with pytest.raises(InputError, match="must be a function"):
        basic_operation(1.0, 0.0, R, V, STW)
