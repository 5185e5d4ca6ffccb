"""The sets of elements in which a sensitivity can be stated."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.base.vector import Scalar, Vector
from jaxosc.orbit.elements import Equinoctial, cartesian_to_classical, cartesian_to_equinoctial

SETS = {
    "cartesian": ("x", "y", "z", "vx", "vy", "vz"),
    "classical": ("a", "e", "i", "raan", "argp", "nu"),
    "equinoctial": Equinoctial._fields,
}
_OTHERS = ("u", "tau", "mean_anomaly", "pericentre", "apocentre", "period")
_NAMES = (*(name for names in SETS.values() for name in names), *_OTHERS)


def names_of(elements: str | Sequence[str]) -> tuple[str, ...]:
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
def values(
    names: tuple[str, ...], mu: Scalar, state: Float[Array, "*batch 6"]
) -> Float[Array, "*batch names"]:
    """The named elements of positions and velocities."""
    r, v = Vector.of(state[..., :3]), Vector.of(state[..., 3:])
    classical, equinoctial = cartesian_to_classical(mu, r, v), cartesian_to_equinoctial(mu, r, v)
    found = dict(zip(SETS["cartesian"], (*r, *v), strict=True)) | equinoctial._asdict()
    columns = [found[name] if name in found else getattr(classical, name) for name in names]
    return jnp.stack(jnp.broadcast_arrays(*columns), axis=-1)


@functools.partial(jax.jit, static_argnums=0)
def slopes(
    names: tuple[str, ...], mu: Scalar, state: Float[Array, "*batch 6"]
) -> Float[Array, "*batch names 6"]:
    """The derivatives of `values` with respect to the position and the velocity."""
    return jax.jacfwd(lambda change: values(names, mu, state + change))(jnp.zeros(6))
