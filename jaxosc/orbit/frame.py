"""The S, T, W frame: unit vectors along the radius, toward the motion, and along r × v."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxosc.base.vector import STW, Scalar, Vector


class Frame(NamedTuple):
    """The three unit vectors, in inertial components."""

    radial: Vector
    transverse: Vector
    normal: Vector

    def to_stw(self, vector: Vector) -> STW:
        return STW(*(axis.dot(vector) for axis in self))

    def to_inertial(self, stw: STW) -> Vector:
        return self.radial * stw.s + self.transverse * stw.t + self.normal * stw.w


def flipped(vector: Vector, sign: Scalar) -> Vector:
    """Turned half a turn about x where `sign` is −1, which makes a retrograde orbit prograde."""
    return Vector(vector.x, sign * vector.y, sign * vector.z)


def from_cartesian(r: Vector, v: Vector) -> Frame:
    """The frame of a state. In radial motion T and W are some pair normal to the radius."""
    momentum = r.cross(v)
    radial_motion = momentum.dot(momentum) == 0
    any_normal = Vector(0.0, jnp.where((r.x == 0) & (r.y == 0), 1.0, -r.z), r.y)
    any_normal = Vector(0.0, any_normal.y, jnp.where((r.y == 0) & (r.z == 0), 1.0, any_normal.z))
    momentum = momentum + any_normal * jnp.where(radial_motion, 1.0, 0.0)
    radial, normal = r / r.norm(), momentum / momentum.norm()
    return Frame(radial, normal.cross(radial), normal)


def from_equinoctial(h: Scalar, k: Scalar, sine: Scalar, cosine: Scalar) -> Frame:
    """The frame at the true longitude whose sine and cosine are given."""
    twice = 2 / (1 + h * h + k * k)
    up, forward = twice * (h * sine - k * cosine), twice * (h * cosine + k * sine)
    return Frame(
        Vector(cosine + k * up, sine - h * up, up),
        Vector(k * forward - sine, cosine - h * forward, forward),
        Vector(twice * k, -twice * h, twice - 1),
    )


def from_classical(raan: Scalar, i: Scalar, u: Scalar) -> Frame:
    """The frame at argument of latitude u."""
    node = Vector(jnp.cos(raan), jnp.sin(raan), 0.0)
    normal = Vector(node.y * jnp.sin(i), -node.x * jnp.sin(i), jnp.cos(i))
    past_node = normal.cross(node)
    sine, cosine = jnp.sin(u), jnp.cos(u)
    return Frame(node * cosine + past_node * sine, past_node * cosine - node * sine, normal)
