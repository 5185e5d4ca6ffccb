"""The central body's shadow. The body is a sphere, and has no atmosphere."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxosc.base.smooth import safe_sqrt
from jaxosc.base.vector import Scalar, Vector
from jaxosc.numerics.gauss_legendre import gauss_legendre
from jaxosc.orbit.state import State
from jaxosc.sky.body import SUN


class Discs(NamedTuple):
    """Sines and cosines of the apparent radii of the Sun and the body, and the cosine of the angle
    between their centres, all as the spacecraft sees them."""

    sin_sun: Scalar
    cos_sun: Scalar
    sin_body: Scalar
    cos_body: Scalar
    cos_separation: Scalar

    @staticmethod
    def seen(state: State, sun: Vector) -> "Discs":
        """`sun` is the Sun's position from the body, km."""
        toward = sun - state.r
        inverse_distance = 1 / jnp.sqrt(toward.dot(toward))
        sin_sun = float(SUN.radius) * inverse_distance
        return Discs(
            sin_sun,
            1 - sin_sun**2 * (0.5 + 0.125 * sin_sun**2),
            *_apparent_radius(state),
            -state.radial.dot(toward) * inverse_distance,
        )

    def outside_penumbra(self) -> Scalar:
        """Positive while the whole Sun is seen."""
        return self.cos_body * self.cos_sun - self.sin_body * self.sin_sun - self.cos_separation

    def outside_umbra(self) -> Scalar:
        """Positive unless one disc lies within the other: in the umbra, or beyond its tip."""
        return self.cos_body * self.cos_sun + self.sin_body * self.sin_sun - self.cos_separation

    def lit_fraction(self) -> Scalar:
        """The part of the Sun's disc that is seen."""
        # On the plane of the sky, in units of the Sun's radius, the body's limb is a circle of
        # radius `limb` whose edge passes `gap` from the Sun's centre.
        sin_separation = safe_sqrt(1 - self.cos_separation**2)
        gap = (sin_separation * self.cos_body - self.cos_separation * self.sin_body) / self.sin_sun
        limb = self.sin_body * self.cos_sun / (jnp.maximum(self.cos_body, 1e-3) * self.sin_sun)
        partial = (self.outside_penumbra() < 0) & (self.outside_umbra() > 0) & (limb + gap > 0)
        hidden = _overlap(jnp.where(partial, gap, 0.0), jnp.where(partial, limb, 1.0))
        within = 1 - jnp.minimum(limb, 1) ** 2
        return jnp.where(partial, 1 - hidden, jnp.where(self.outside_penumbra() < 0, within, 1.0))


def outside_cylinder(state: State, sun: Vector) -> Scalar:
    """Positive outside the shadow that parallel rays from the direction `sun` would cast."""
    return _apparent_radius(state)[1] + state.radial.dot(sun) / jnp.sqrt(sun.dot(sun))


def _apparent_radius(state: State) -> tuple[Scalar, Scalar]:
    sine = state.body.radius * state.inverse_radius
    return sine, safe_sqrt(1 - sine * sine)


def _overlap(gap: Scalar, limb: Scalar) -> Scalar:
    """The part of a unit disc inside a circle of radius `limb`, centred `limb + gap` away."""
    scale = 0.5 / (limb + gap)
    chord = gap + (1 - gap * gap) * scale  # its distance from the unit disc's centre
    half = safe_sqrt(1 - chord * chord)
    theirs = _segment((limb + gap - chord) / limb, half / limb)
    return (_segment(chord, half) + limb * limb * theirs) * (1 / np.pi)


def _segment(cosine: Scalar, sine: Scalar) -> Scalar:
    """θ − sin θ cos θ for θ in [0, π]: the area that a chord cuts from a unit disc."""
    tangent = sine / (1 + jnp.abs(cosine))  # of half the acute angle
    square = tangent * tangent
    x = 2 * square - 1
    area = tangent * square * functools.reduce(lambda y, c: y * x + c, _SEGMENT)
    return jnp.where(cosine < 0, np.pi - area, area)


def _fit_segment() -> list[float]:
    # The area over t³, where t = tan(θ/2), is ∫₀¹ 16 s² / (1 + t² s²)³ ds.
    rule = gauss_legendre(24)
    s = rule.nodes[:, None]

    def area(x: Scalar) -> Scalar:
        return rule.weights @ (16 * s**2 / (1 + (x + 1) / 2 * s**2) ** 3)

    series = np.polynomial.chebyshev.chebinterpolate(area, 13)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


_SEGMENT = _fit_segment()
