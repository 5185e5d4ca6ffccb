"""Between the osculating and the mean elements of an `Orbit`."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.checks import is_concrete, require, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import Model, batch_shapes, number
from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.compiling import filter_jit
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.averaging.short_period import convert
from jaxosc.dynamics.batch_axes import declare_batch_axes, restore_batch_axes
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces import force
from jaxosc.orbit.elements import Classical, cartesian_to_equinoctial, equinoctial_to_cartesian
from jaxosc.orbit.frame import flipped
from jaxosc.orbit.orbit import Orbit

Forces = Sequence[force.ForceLike]


def mean_elements(orbit: Orbit, forces: Forces, mass: Scalar = None) -> Classical:
    """The elements of `orbit` without the terms that `forces` cause within a revolution.

    `mass` is in kg, for forces that need one. In a batch or under `jit`, an orbit that has no mean
    elements (an open one, or one perturbed too strongly) gives NaN; alone it raises `InputError`.
    """
    return _converted(True, orbit, forces, mass).classical()


def osculating_orbit(mean: Orbit, forces: Forces, mass: Scalar = None) -> Orbit:
    """The osculating orbit whose mean elements under `forces` are the elements of `mean`."""
    return _converted(False, mean, forces, mass)


class _Coast(Model):
    orbit: Orbit
    forces: tuple
    mass: Scalar = number()


def _converted(inverse: bool, orbit: Orbit, forces: Forces, mass: Scalar) -> Orbit:
    spacecraft = Spacecraft(orbit.body, force.prepare(forces, orbit, 0.0), epoch=orbit.epoch)
    declared = declare_batch_axes(spacecraft, (), orbit.shape)[0].forces
    coast = _Coast(dataclasses.replace(orbit), declared, mass)  # made anew, so its axes broadcast
    if not forces:
        return orbit
    if mass is not None:
        require_positive("mass", coast.mass, "kg")
    r, v = _convert_batch(np.asarray(inverse), coast)
    if r.ndim == 1 and is_concrete(r) and not np.isfinite(r).all():
        e = orbit.classical().e
        require(e < 1, "e", e, "only an ellipse has mean elements: use osculating ones")
        raise InputError(
            "The forces change this orbit too much within one revolution for it to have mean "
            "elements: use osculating ones."
        )
    return dataclasses.replace(orbit, position=r, velocity=v)


@filter_jit
def _convert_batch(inverse: Scalar, coast: _Coast) -> tuple[Array, Array]:
    leaves, structure = jax.tree.flatten(coast)
    shapes = batch_shapes(coast)
    batch = np.broadcast_shapes(*shapes)
    rows = {
        n: jnp.broadcast_to(x, batch + x.shape[len(shape) :]).reshape(-1, *x.shape[len(shape) :])
        for n, (x, shape) in enumerate(zip(leaves, shapes, strict=True))
        if shape
    }

    def one(row: dict) -> tuple[Array, Array]:
        mine = [row.get(n, x) for n, x in enumerate(leaves)]
        return _convert(inverse, jax.tree.unflatten(structure, mine))

    if not batch:
        return one({})
    return jax.tree.map(lambda x: x.reshape(*batch, 3), jax.lax.map(one, rows, batch_size=64))


def _convert(inverse: Array, coast: _Coast) -> tuple[Array, Array]:
    orbit, mu = coast.orbit, coast.orbit.body.mu
    r, v = Vector.of(orbit.position), Vector.of(orbit.velocity)
    flip = jnp.where(r.cross(v).z < 0, -1.0, 1.0)
    spacecraft = Spacecraft(
        orbit.body, restore_batch_axes(coast.forces), epoch=orbit.epoch, flip=flip
    )
    elements = cartesian_to_equinoctial(mu, flipped(r, flip), flipped(v, flip))
    found = convert(spacecraft, 0.0, Mean.of(mu, elements, coast.mass), inverse)
    r, v = equinoctial_to_cartesian(mu, found.equinoctial(mu))
    return flipped(r, flip).array(), flipped(v, flip).array()
