import jax
import pytest

import jaxosc as jo
from jaxosc.forces import force


@jax.jit
def _pull(prepared, orbit, t):
    state = jo.State.from_cartesian(
        orbit.body, orbit.position, orbit.velocity, mass=100.0, epoch=orbit.epoch
    )
    return state.to_inertial(force.acceleration([prepared], t, state)).array()


@pytest.fixture(scope="session")
def pull():
    """A force's inertial acceleration on one orbit of 100 kg."""
    return lambda model, orbit, t=0.0: _pull(model.prepare(orbit, t), orbit, t)
