"""Vectors held as three scalars.

Under `vmap` a (3,) array puts its short axis last, where it wastes the CPU's vector registers.
Three scalars each become one long array instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.smooth import safe_sqrt

Scalar = Any
"""A Python number or an array, standing for one number of one orbit."""

AnyArray: TypeAlias = Array | np.ndarray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Vector:
    """Cartesian components."""

    x: Scalar
    y: Scalar
    z: Scalar

    __array_ufunc__ = None  # so that NumPy leaves `array * vector` to __rmul__

    @staticmethod
    def of(array: "Vector | ArrayLike | Sequence[Scalar]") -> "Vector":
        """From an array of shape (..., 3); a Vector passes through."""
        if isinstance(array, Vector):
            return array
        array = jnp.asarray(array)
        return Vector(array[..., 0], array[..., 1], array[..., 2])

    def array(self) -> Float[Array, "*batch 3"]:
        return jnp.stack(jnp.broadcast_arrays(self.x, self.y, self.z), axis=-1)

    def __iter__(self) -> Iterator[Scalar]:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vector":
        return Vector(-self.x, -self.y, -self.z)

    def __mul__(self, factor: Scalar) -> "Vector":
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Scalar) -> "Vector":
        return self * (1 / divisor)

    def dot(self, other: "Vector") -> Scalar:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: "Vector") -> "Vector":
        return Vector(
            self.y * other.z - self.z * other.y,
            self.z * other.x - self.x * other.z,
            self.x * other.y - self.y * other.x,
        )

    def norm(self) -> Scalar:
        """The length, with a zero derivative at zero."""
        return safe_sqrt(self.dot(self))


class STW(NamedTuple):
    """Components along the radius (S), normal to it toward the motion (T), and along r × v (W)."""

    s: Scalar
    t: Scalar
    w: Scalar

    @staticmethod
    def of(array: "Vector | ArrayLike | Sequence[Scalar]") -> "STW":
        """From an array of shape (..., 3); an STW passes through."""
        return array if isinstance(array, STW) else STW(*Vector.of(array))

    def array(self) -> Float[Array, "*batch 3"]:
        return Vector(*self).array()

    def plus(self, other: "STW") -> "STW":
        return STW(self.s + other.s, self.t + other.t, self.w + other.w)

    def times(self, factor: Scalar) -> "STW":
        return STW(self.s * factor, self.t * factor, self.w * factor)

    def norm(self) -> Scalar:
        """The length, with a zero derivative at zero."""
        return Vector(*self).norm()
