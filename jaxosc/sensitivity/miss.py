"""How far a flight is from the nominal one: in its elements, and along and across the track."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.smooth import wrap
from jaxosc.base.vector import Scalar, Vector
from jaxosc.orbit import anomaly, frame
from jaxosc.orbit.elements import cartesian_to_classical
from jaxosc.sensitivity.coordinates import values
from jaxosc.sensitivity.quantities import ANGLES, ELEMENTS
from jaxosc.sensitivity.reference import LONGITUDE, MASS, TIME


def local_axes(states: np.ndarray) -> np.ndarray:
    """(..., 3, 3) whose rows are the unit vectors of S, T and W."""
    r, normal = states[..., :3], np.cross(states[..., :3], states[..., 3:6])
    axes = np.stack([r, np.cross(normal, r), normal], axis=-2)
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)


@jax.jit
def deviations(
    mu: Scalar, states: Float[Array, "n 9"], nominal: Float[Array, "9"], drifts: Any
) -> Float[Array, "n quantities"]:
    """The `QUANTITIES` of some states, less the nominal's.

    The miss is between positions at one time. If `drifts`, each state is first moved along its
    conic to the nominal's time; otherwise it is there, and its own time only gives the delay.
    """
    r, v = Vector.of(states[:, :3]), Vector.of(states[:, 3:6])
    p, e, *_, nu, _ = conic = cartesian_to_classical(mu, r, v)
    wait = nominal[TIME] - states[:, TIME]
    turn = anomaly.time_to_true(wait - conic.tau, e, p, mu) - nu
    turn = jnp.where(drifts & (wait != 0), turn, 0.0)
    axes = frame.from_cartesian(r, v)
    radius = jnp.where(turn == 0, r.norm(), p / (1 + e * jnp.cos(nu + turn)))
    r = (axes.radial * jnp.cos(turn) + axes.transverse * jnp.sin(turn)) * radius
    return _compared(mu, states, r, states[:, LONGITUDE] + turn, nominal)


@jax.jit
def deviation_slopes(
    mu: Scalar, nominal: Float[Array, "9"], drifts: Any
) -> Float[Array, "quantities 8"]:
    """The derivatives of `deviations` at the nominal state."""

    def near(change: Array) -> Array:
        state = nominal + jnp.append(change, 0.0)
        r = Vector.of(state[:3] - drifts * change[TIME] * nominal[3:6])
        return _compared(mu, state, r, state[LONGITUDE], nominal)

    return jax.jacfwd(near)(jnp.zeros(TIME + 1))


def _compared(mu: Scalar, states: Array, r: Vector, longitude: Array, nominal: Array) -> Array:
    """The miss is curvilinear: a change of radius, and two arcs at the nominal radius."""
    centre = Vector.of(nominal[:3])
    s, t, w = frame.from_cartesian(centre, Vector.of(nominal[3:6])).to_stw(r)
    ahead = longitude - nominal[LONGITUDE]  # only to count whole turns
    angle = jnp.arctan2(t, s)
    angle += 2 * jnp.pi * jnp.round((ahead - angle) / (2 * jnp.pi))
    radius = centre.norm()
    miss = [r.norm() - radius, radius * angle, radius * jnp.arctan2(w, jnp.sqrt(s * s + t * t))]
    change = values(ELEMENTS, mu, states[..., :6]) - values(ELEMENTS, mu, nominal[:6])
    change = jnp.where(np.isin(ELEMENTS, ANGLES), wrap(change), change)
    others = (states - nominal)[..., MASS : TIME + 1]
    return jnp.concatenate([jnp.stack(miss, axis=-1), change, others], axis=-1)
