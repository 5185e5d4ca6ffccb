"""A throttle of at most 1, as a function of variables that have no bounds.

The bound is removed by a change of variables. A free vector z gives s = z / (1 + |z|²/4), which
fills the unit ball and touches its surface at |z| = 2 with a finite curvature. The mass flow is
|s|² and the thrust u = s √(ε + (1 − ε)|s|²), as fractions of the engine's. The smoothing ε is a
homotopy parameter: at ε = 1 the least fuel is the least ∫|u|², a smooth problem with one broad
basin; at ε = 0 the flow is |u| exactly. The curvature in z stays of order one throughout.

The functions take NumPy or JAX arrays, with vectors along the last axis.
"""

from jaxosc.base.vector import AnyArray, Scalar

_TINY = 1e-60


def square(vector: AnyArray) -> AnyArray:
    return vector[..., 0] ** 2 + vector[..., 1] ** 2 + vector[..., 2] ** 2


def ball(z: AnyArray) -> AnyArray:
    """The point s of the unit ball."""
    return z / (1 + square(z) / 4)[..., None]


def inside(z: AnyArray) -> AnyArray:
    """The z, with |z| ≤ 2, of the same `ball`. Far outside, the gradient in z vanishes."""
    return z * (4 / z.__array_namespace__().maximum(square(z), 4.0))[..., None]


def throttle(z: AnyArray, smoothing: Scalar) -> tuple[AnyArray, AnyArray]:
    """The thrust u (..., 3) and the mass flow (...)."""
    s = ball(z)
    flow = square(s)
    return s * _root(smoothing + (1 - smoothing) * flow + _TINY)[..., None], flow


def variables(u: AnyArray, smoothing: Scalar) -> AnyArray:
    """The z, with |z| ≤ 2, that gives the thrust `u`, or the nearest that the engine has."""
    xp = u.__array_namespace__()
    size = xp.minimum(square(u), 1.0) + _TINY
    flow = xp.minimum(2 * size / (smoothing + _root(smoothing**2 + 4 * (1 - smoothing) * size)), 1)
    s = u * _root(flow / (square(u) + _TINY))[..., None]
    return s * (2 / (1 + _root(1 - flow)))[..., None]


def _root(x: AnyArray) -> AnyArray:
    return x.__array_namespace__().sqrt(x)
