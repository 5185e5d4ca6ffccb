"""The osculating ellipse for a feedback law: each element's error from its goal, and the best
rate at which thrust can change it, as in Petropoulos's Q-law."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import jax.numpy as jnp

from jaxosc.base.smooth import safe_arctan2, safe_sqrt, wrap
from jaxosc.base.vector import Scalar

SIZES = ("a", "p", "pericentre", "apocentre")
ELEMENTS = (*SIZES, "e", "i", "raan", "argp")

_OFFSET = 1e-7  # gives a circular or equatorial orbit a direction in which to stop being one
_EQUATORIAL = 1e-9  # the sin i below which a plane has no node
_NODE_SMOOTHING = 0.004  # the tan(i/2) below which the node's direction stops mattering to a rate
_OUT_OF_PLANE_SHARE = 0.01  # Petropoulos's b: the weight of W in the best rate of argp
_CORNER = 1e-2  # the e cos ω within which its absolute value is rounded


class Ellipse:
    """Classical quantities with finite derivatives in p, f, g, h, k, which are `slow`.

    `flip` is that of the `State`, and `goals` holds the wanted value of some of `ELEMENTS`.
    """

    def __init__(
        self, mu: Scalar, slow: Sequence[Scalar], flip: Scalar, goals: Mapping[str, Scalar]
    ) -> None:
        self.mu, self.goals = mu, goals
        self.p, self.f, self.g, self.h, self.k = slow
        self.flip = 1.0 if flip is None else flip
        if "e" in goals:
            self.f += jnp.where(goals["e"] > 0, _OFFSET, 0.0)
        if "i" in goals:
            self.h += jnp.where(jnp.sin(goals["i"]) > _EQUATORIAL, _OFFSET * self.flip, 0.0)
        self.e = safe_sqrt(self.f**2 + self.g**2)
        self.a = self.p / (1 - self.f**2 - self.g**2)
        self.pericentre, self.apocentre = self.a * (1 - self.e), self.a * (1 + self.e)
        self.tan_half_i = safe_sqrt(self.h**2 + self.k**2)

    @cached_property
    def i(self) -> Scalar:
        angle = jnp.arctan2(2 * self.tan_half_i, 1 - self.tan_half_i**2)
        return jnp.pi / 2 + self.flip * (angle - jnp.pi / 2)

    @cached_property
    def sin_i(self) -> Scalar:
        return 2 * self.tan_half_i / (1 + self.tan_half_i**2)

    @cached_property
    def raan(self) -> Scalar:
        return safe_arctan2(self.k, self.flip * self.h, _EQUATORIAL)

    @cached_property
    def is_equatorial(self) -> Scalar:
        """Whether the goal is equatorial, so that its pericentre is measured from the x axis."""
        return (jnp.sin(self.goals["i"]) if "i" in self.goals else self.sin_i) < _EQUATORIAL

    @cached_property
    def argp(self) -> Scalar:
        node = jnp.where(self.is_equatorial, self.goals.get("raan", 0.0), self.raan)
        return safe_arctan2(self.g, self.f, _EQUATORIAL) - self.flip * node

    def miss(self, name: str) -> Scalar:
        """The element less its goal, in km or radians, the short way round."""
        difference = getattr(self, name) - self.goals[name]
        return wrap(difference) if name in ("raan", "argp") else difference

    def relative_miss(self, name: str) -> Scalar:
        """The miss as a pure number. An angle counts for less where the goal barely defines it."""
        if name in SIZES:
            return self.miss(name) / self.goals[name]
        if name == "raan" and "i" in self.goals:
            return self.miss(name) * jnp.sin(self.goals["i"])
        if name == "argp" and "e" in self.goals:
            return self.miss(name) * self.goals["e"]
        return self.miss(name)

    def delta_v_per_unit(self, name: str) -> Scalar:
        """The Δv in km/s that changes an element by one unit, at the best place and direction."""
        speed, e = jnp.sqrt(self.mu / self.p), self.e
        if name == "a":
            return speed * (1 - e) / (2 * self.a)
        if name == "p":
            return speed * (1 - e) / (2 * self.p)
        if name == "pericentre":
            return speed * (1 + e) / (4 * self.a)
        if name == "apocentre":
            return speed * (1 - e) ** 2 / (4 * self.a * (1 + e))
        if name == "e":
            return speed / 2
        if name == "i":
            return speed * self._p_over_extent(*self._apse_components)
        node_cost = speed * self._p_over_extent(*self._apse_components[::-1])
        if name == "raan":
            return node_cost * self.sin_i
        in_plane = speed * e / self._best_apse_rate
        cos_i = jnp.abs(1 - self.tan_half_i**2) / (1 + self.tan_half_i**2)
        ratio = jnp.where(self.is_equatorial, 0.0, in_plane * cos_i / node_cost)
        share = _OUT_OF_PLANE_SHARE * ratio
        sin_i = jnp.where(self.is_equatorial | (self.sin_i == 0), 1.0, self.sin_i)
        return in_plane * (1 + _OUT_OF_PLANE_SHARE) * sin_i / (sin_i + share)

    @cached_property
    def _apse_components(self) -> tuple[Scalar, Scalar]:
        """e cos ω and e sin ω, faded out where the node is undefined."""
        f, g, h, k = self.f, self.g, self.h, self.k
        scale = 1 / jnp.sqrt(h * h + k * k + _NODE_SMOOTHING**2)
        return (f * h + g * k) * scale, (g * h - f * k) * scale

    def _p_over_extent(self, along: Scalar, across: Scalar) -> Scalar:
        """p over the orbit's greatest extent along a line in its plane."""
        # |along| with its corner rounded, and never above its true value.
        size = jnp.sqrt(along**2 + _CORNER**2) - _CORNER
        return jnp.sqrt(1 - across**2) - size

    @cached_property
    def _best_apse_rate(self) -> Scalar:
        """The greatest e dω/dt from thrust in the plane, in units of acceleration × √(p/μ)."""
        square = self.f**2 + self.g**2
        half = (1 - square) / 2
        root = jnp.cbrt(half + jnp.sqrt(half**2 + square**3 / 27))  # Cardano's formula
        w = root - square / (3 * root)  # 1 + e cos ν at the best place
        cos_squared = square * ((1 + w) / (1 + w + w * w)) ** 2
        return jnp.sqrt(cos_squared + (1 + 1 / w) ** 2 * (1 - cos_squared))
