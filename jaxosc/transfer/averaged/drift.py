"""What the natural forces do to the averaged variables, beyond the turning of the axes.

This is the one part of the averaged transfer that holds the force models, and it is small beside
the thrust's. Its derivatives are taken by differences of one plain program, which compiles several
times sooner than a gradient of the forces would.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.compiler.once import once
from jaxosc.dynamics.averaging.equations import mean_rates
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.padding import in_chunks
from jaxosc.transfer.averaged.model import (
    CHUNK,
    LEAD,
    STRETCH,
    VARIABLES,
    Scales,
    mean_at,
    turning_rates,
    unturned,
    without_shadows,
)

_NUDGE = 1e-4
_NEARBY = 0.03
_CURVED = (0, 1, 2, STRETCH)  # drag bends sharply with the height, and the Moon with the date


class Drift:
    """The rates on a mesh whose intervals have their middles at `shares`."""

    def __init__(
        self, spacecraft: Spacecraft, scales: Scales, shares: np.ndarray, moving: list[int]
    ) -> None:
        self.shares, self.moving, self.program = shares, moving, None
        if without_shadows(spacecraft).forces:
            self.program = bind(_drift, (without_shadows(spacecraft), scales))
        self.known: tuple[np.ndarray, ...] | None = None

    def at(self, points: np.ndarray) -> list[np.ndarray]:
        """(n, 9) rates per unit share of the duration, and (n,) the gain in angular rate, rad/s."""
        if self.program is None:
            return [np.zeros((len(points), VARIABLES)), np.zeros(len(points))]
        return in_chunks(self.program, CHUNK, points, self.shares)

    def slopes(self, points: np.ndarray, fresh: bool) -> tuple[np.ndarray, np.ndarray]:
        """(n, 9, 10) first derivatives, and second ones in each variable alone. Unless they must
        be `fresh`, those of points nearby are carried over."""
        if fresh or self.known is None or np.abs(points - self.known[0]).max() > _NEARBY:
            self.known = (points, *self._differences(points))
        there, first, second = self.known
        return first + second * (points - there)[:, None], second

    def _differences(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.zeros((2, len(points), VARIABLES, points.shape[1]))
        here, nudges = self.at(points)[0], _NUDGE * np.eye(points.shape[1])
        for index in self.moving if self.program else ():
            ahead = self.at(points + nudges[index])[0] - here
            behind = here - self.at(points - nudges[index])[0] if index in _CURVED else ahead
            first[..., index] = (ahead + behind) / (2 * _NUDGE)
            second[..., index] = (ahead - behind) / _NUDGE**2
        return first, second


def _drift(fixed: tuple[Spacecraft, Scales], points: Array, shares: Array) -> tuple[Array, Array]:
    spacecraft, scales = fixed

    def one(point: Array, share: Array) -> tuple[Array, Array]:
        mean, t = once(mean_at(spacecraft, scales, point, share))
        n, f, g, h, k, *_ = mean
        rate, mu = mean_rates(spacecraft, t, mean), spacecraft.body.mu
        node, apse = turning_rates(mu, scales.oblateness, n, f * f + g * g, h * h + k * k)
        left = [rate.f + apse * g, rate.g - apse * f, rate.h + node * k, rate.k - node * h]
        lead = scales.phased * (rate.longitude - n) / scales.unit[LEAD]
        elements = unturned(scales, point, [rate.n / (3 * n), *left])
        rates = jnp.concatenate([elements, jnp.zeros(3), lead[None]])
        return rates * scales.duration * jnp.exp(point[STRETCH]), rate.longitude - n

    return jax.vmap(one)(points, shares)
