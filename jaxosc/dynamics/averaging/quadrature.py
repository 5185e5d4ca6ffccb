"""Time averages over one Kepler revolution, in true longitude: by Gauss–Legendre panels, or on a
near-circular orbit with smooth rates by the trapezoidal rule."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Scalar
from jaxosc.compiler.products import apply_matrix
from jaxosc.dynamics.averaging.elements import rotated
from jaxosc.numerics.gauss_legendre import gauss_legendre
from jaxosc.numerics.periodic_roots import Switches, within_revolution, zeros

# Keeps the fixed cuts off the apsides and nodes, where a symmetric problem has its edges.
_SKEW = 0.0123

_EVEN = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_FOURIER_INTEGRAL = np.sum([2 / k * np.sin(k * (_EVEN[:, None] - _EVEN)) for k in range(1, 8)], 0)
"""From each node's share of a mean to the integral of the trigonometric interpolant."""


class Revolution(NamedTuple):
    """Quadrature nodes around one orbit. `cuts` are the panels' ends, on which no node lies."""

    cuts: Float[Array, " panels+1"] | None
    longitude: Float[Array, " nodes"]
    sin: Float[Array, " nodes"]
    cos: Float[Array, " nodes"]
    weight: Float[Array, " nodes"]  # the fraction of the period that each node stands for

    def each(self, operation: Callable[[Array], Array], values: Sequence[Array]) -> list[Array]:
        """`mean` or `oscillation` of several quantities: in one array, which compiles quickly."""
        return list(operation(jnp.stack(values)))

    def mean(self, values: Float[Array, "*rows nodes"]) -> Float[Array, "*rows"]:
        """The average over time."""
        return (values * self.weight).sum(axis=-1)

    def oscillation(self, values: Float[Array, "*rows nodes"]) -> Float[Array, "*rows nodes"]:
        """The integral over mean longitude of `values` less their mean, with no mean of its own."""
        assert self.cuts is not None
        panels = len(self.cuts) - 1
        parts = (values - self.mean(values)[..., None]) * (2 * np.pi * self.weight)
        parts = parts.reshape(*values.shape[:-1], panels, -1)
        before = parts.sum(axis=-1) @ np.tri(panels, k=-1).T
        rule = gauss_legendre(parts.shape[-1])
        running = before[..., None] + parts @ (rule.integrals / rule.weights).T
        running = running.reshape(values.shape)
        return running - self.mean(running)[..., None]


class EvenRevolution(Revolution):
    """Evenly spaced nodes, with no cuts. The rule is exact for harmonics below their number."""

    def each(self, operation: Callable[[Array], Array], values: Sequence[Array]) -> list[Array]:
        """Apart, so that a CPU can fuse each with the arithmetic that gives it."""
        return list(map(operation, values))

    def oscillation(self, values: Float[Array, "*rows nodes"]) -> Float[Array, "*rows nodes"]:
        parts = (values - self.mean(values)[..., None]) * self.weight
        running = apply_matrix(_FOURIER_INTEGRAL, parts, parts.ndim - 1)
        return running - self.mean(running)[..., None]

    def highest_harmonic(self, values: Float[Array, " nodes"]) -> Scalar:
        """Half the amplitude of the seventh, the last whose phase the nodes can tell."""
        parts = (self.mean(values * wave(7 * _EVEN)) for wave in (np.cos, np.sin))
        return jnp.sqrt(sum(x * x for x in parts))


def even_revolution(f: Scalar, g: Scalar, start: Scalar | None = None) -> EvenRevolution:
    """The first node is at the true longitude `start`, by default zero."""
    cos, sin, longitude = map(jnp.asarray, (np.cos(_EVEN), np.sin(_EVEN), _EVEN))
    if start is not None:
        (cos, sin), longitude = rotated(cos, sin, sincos(start)), start + _EVEN
    weight = 1 / (1 + f * cos + g * sin) ** 2
    return EvenRevolution(None, longitude, sin, cos, weight * (1 / weight.sum()))


def revolution(
    f: Scalar,
    g: Scalar,
    switches: Switches | None = None,
    *,
    crossings: int | Sequence[int] = 2,
    nodes: int = 16,
    start: Scalar | None = None,
) -> Revolution:
    """Lay nodes around one ellipse, in panels that end wherever a switch changes sign.

    The derivatives of an average follow the moving cuts, so an integrand may jump at them.

    Args:
        f, g: The equinoctial eccentricity vector of one orbit.
        switches: `switches(L, (sin L, cos L))` gives a tuple of smooth, periodic scalars.
        crossings: The most zeros that a switch has in a revolution: one even number, or one for
            each switch. Further zeros get no cut, which costs accuracy.
        nodes: The nodes of each panel. There are four panels, and one more for each crossing.
        start: The true longitude at which the revolution begins; near pericentre by default.
    """
    cuts = _fixed_cuts(*jax.lax.stop_gradient((f, g)))
    if start is None:
        start, cuts = cuts[0], cuts[1:]
    else:
        cuts = within_revolution(cuts, start)
    if switches is not None:
        cuts = jnp.concatenate([cuts, zeros(switches, start, crossings)[0]])
    cuts = jnp.concatenate([jnp.stack([start]), _in_order(cuts), jnp.stack([start + 2 * np.pi])])
    fractions, weights, *_ = gauss_legendre(nodes)
    widths = (cuts[1:] - cuts[:-1])[:, None]
    longitude = (cuts[:-1, None] + widths * fractions).ravel()
    sin, cos = sincos(longitude)
    # Kepler's second law. Dividing by the sum makes a constant average to itself exactly.
    weight = (widths * weights).ravel() / (1 + f * cos + g * sin) ** 2
    return Revolution(cuts, longitude, sin, cos, weight / weight.sum())


def _fixed_cuts(f: Scalar, g: Scalar) -> Array:
    """Cuts that crowd the nodes at pericentre, for drag, and at apocentre, for third bodies."""
    flank = np.pi / 2 + 0.7 * (f * f + g * g) ** 4
    return jnp.arctan2(g, f) + _SKEW + jnp.stack([0.0, flank, np.pi, 2 * np.pi - flank])


def _in_order(values: Array) -> Array:
    """Sort a handful of numbers by comparing all pairs, which fuses with the code around it."""
    index = np.arange(len(values))
    earlier = (values < values[:, None]) | ((values == values[:, None]) & (index < index[:, None]))
    return jnp.where(earlier.sum(axis=1) == index[:, None], values, 0.0).sum(axis=1)
