"""The quantities whose sensitivity is reported: orbital elements, and the curvilinear miss.

A "state" in this package is a row of nine numbers: position, velocity, mass, time since the start
and unwrapped true longitude.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.base.smooth import wrap
from jaxosc.base.vector import Scalar, Vector
from jaxosc.orbit import anomaly, frame
from jaxosc.orbit.elements import Equinoctial, cartesian_to_classical, cartesian_to_equinoctial

MASS, TIME, LONGITUDE = 6, 7, 8
COLUMN = {"time": TIME, "longitude": LONGITUDE}
LINEARISED = 8
"""The leading columns of a state that have derivatives. The longitude only counts revolutions."""

MISS = ("radial", "along_track", "normal")
ELEMENTS = ("a", "e", "i", "raan", "argp", "f", "g", "h", "k")
ANGLES = ("i", "raan", "argp")
QUANTITIES = (*MISS, *ELEMENTS, "mass", "delay")

UNITS = dict.fromkeys(QUANTITIES, "") | dict.fromkeys((*MISS, "a"), "km")
UNITS |= dict.fromkeys(ANGLES, "deg") | {"mass": "kg", "delay": "s"}
KEYS = tuple(f"{name}_{unit}".rstrip("_") for name, unit in UNITS.items())
"""The names of the quantities in files, where angles are in degrees."""
TO_FILE = np.where(np.isin(QUANTITIES, ANGLES), 180 / np.pi, 1.0)

MANY_REVOLUTIONS = 10
"""Beyond this many, a small error in the thrust can put a flight anywhere around its orbit."""

SETS = {
    "cartesian": ("x", "y", "z", "vx", "vy", "vz"),
    "classical": ("a", "e", "i", "raan", "argp", "nu"),
    "equinoctial": Equinoctial._fields,
}
_OTHERS = ("u", "tau", "mean_anomaly", "pericentre", "apocentre", "period")
_NAMES = (*(name for names in SETS.values() for name in names), *_OTHERS)


def element_names(elements: str | Sequence[str]) -> tuple[str, ...]:
    """The elements that an `elements` argument asks for."""
    if not isinstance(elements, list | tuple):
        require_choice("elements", elements, SETS)
        return SETS[str(elements)]
    if not elements:
        raise InputError('elements is empty. Name a set, or some elements, as in ["a", "e"].')
    for name in elements:
        require_choice("An element", name, _NAMES)
    return tuple(elements)


@functools.partial(jax.jit, static_argnums=0)
def element_values(
    names: tuple[str, ...], mu: Scalar, state: Float[Array, "*batch 6"]
) -> Float[Array, "*batch names"]:
    """The named elements of positions and velocities."""
    r, v = Vector.of(state[..., :3]), Vector.of(state[..., 3:])
    classical, equinoctial = cartesian_to_classical(mu, r, v), cartesian_to_equinoctial(mu, r, v)
    found = dict(zip(SETS["cartesian"], (*r, *v), strict=True)) | equinoctial._asdict()
    columns = [found[name] if name in found else getattr(classical, name) for name in names]
    return jnp.stack(jnp.broadcast_arrays(*columns), axis=-1)


@functools.partial(jax.jit, static_argnums=0)
def element_jacobian(
    names: tuple[str, ...], mu: Scalar, state: Float[Array, "*batch 6"]
) -> Float[Array, "*batch names 6"]:
    """The derivatives of `element_values` with respect to the position and the velocity."""
    return jax.jacfwd(lambda change: element_values(names, mu, state + change))(jnp.zeros(6))


@jax.jit
def deviations(
    mu: Scalar, states: Float[Array, "n 9"], nominal: Float[Array, "9"], synchronise: ArrayLike
) -> Float[Array, "n quantities"]:
    """The `QUANTITIES` of some states, less those of the nominal state.

    The miss compares positions at one time. If `synchronise`, each state is first moved along its
    conic to the nominal time. Otherwise it is there already, and its own time only gives the delay.
    """
    r, v = Vector.of(states[:, :3]), Vector.of(states[:, 3:6])
    p, e, *_, nu, _ = conic = cartesian_to_classical(mu, r, v)
    wait = nominal[TIME] - states[:, TIME]
    turn = anomaly.time_to_true(wait - conic.tau, e, p, mu) - nu
    turn = jnp.where(synchronise & (wait != 0), turn, 0.0)
    axes = frame.from_cartesian(r, v)
    radius = jnp.where(turn == 0, r.norm(), p / (1 + e * jnp.cos(nu + turn)))
    r = (axes.radial * jnp.cos(turn) + axes.transverse * jnp.sin(turn)) * radius
    return _differences(mu, states, r, states[:, LONGITUDE] + turn, nominal)


@jax.jit
def deviation_jacobian(
    mu: Scalar, nominal: Float[Array, "9"], synchronise: ArrayLike
) -> Float[Array, "quantities 8"]:
    """The derivatives of `deviations` at the nominal state."""

    def near(change: Array) -> Array:
        state = nominal + jnp.append(change, 0.0)
        r = Vector.of(state[:3] - synchronise * change[TIME] * nominal[3:6])
        return _differences(mu, state, r, state[LONGITUDE], nominal)

    return jax.jacfwd(near)(jnp.zeros(LINEARISED))


def _differences(mu: Scalar, states: Array, r: Vector, longitude: Array, nominal: Array) -> Array:
    """The miss of `r` is curvilinear: a change of radius, and two arcs at the nominal radius."""
    centre = Vector.of(nominal[:3])
    s, t, w = frame.from_cartesian(centre, Vector.of(nominal[3:6])).to_stw(r)
    ahead = longitude - nominal[LONGITUDE]  # only to count whole revolutions
    angle = jnp.arctan2(t, s)
    angle += 2 * jnp.pi * jnp.round((ahead - angle) / (2 * jnp.pi))
    radius = centre.norm()
    miss = [r.norm() - radius, radius * angle, radius * jnp.arctan2(w, jnp.sqrt(s * s + t * t))]
    change = element_values(ELEMENTS, mu, states[..., :6])
    change -= element_values(ELEMENTS, mu, nominal[:6])
    change = jnp.where(np.isin(ELEMENTS, ANGLES), wrap(change), change)
    others = (states - nominal)[..., MASS : TIME + 1]
    return jnp.concatenate([jnp.stack(miss, axis=-1), change, others], axis=-1)
