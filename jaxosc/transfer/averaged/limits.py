"""The target and the limits on the path, as functions of the averaged variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.padding import in_chunks
from jaxosc.orbit.elements import Equinoctial
from jaxosc.transfer.averaged.model import (
    CHUNK,
    Scales,
    engine_only,
    mean_at,
)
from jaxosc.transfer.conditions import measure
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

_ROUNDED_APSE = 1e-4  # of eccentricity: an apse has a cone's point at e = 0


class Arrival(NamedTuple):
    """Each entry is a pair: some values, and their derivatives in the last point."""

    cost: Any
    """That of an element that is optimised; otherwise zero."""
    misses: Any
    margins: Any
    lag: Any
    """How far the mean longitude is ahead of the target's, not wrapped; zero if that is free."""


def follows_phase(problem: Transfer) -> bool:
    """Whether the target has a place on its orbit that the averaged transfer must keep up with."""
    return problem.target.has_phase and problem.target.motion is not None


def _arrival(fixed: tuple[Transfer, Spacecraft, Scales], point: Array) -> tuple:
    problem, spacecraft, scales = fixed

    def judge(point: Array) -> tuple[tuple, tuple]:
        mean, t = mean_at(spacecraft, scales, point, 1.0)
        mu = problem.body.mu
        elements = Mean.equinoctial(mean, mu)
        cost = lag = jnp.zeros(())
        if problem.objective not in COSTS:
            cost = problem.element_cost(elements, t, averaged=True)
        if follows_phase(problem):
            lag = mean.longitude - Mean.of(mu, problem.target.goal(t)).longitude
        misses = problem.residuals(elements, t, averaged=True, phase=False)
        values = (cost[None], misses, problem.margins(elements, t, averaged=True), lag[None])
        return values, values

    return jax.jacfwd(judge, has_aux=True)(point)


def arrival(
    problem: Transfer, spacecraft: Spacecraft, scales: Scales
) -> Callable[[np.ndarray], Arrival]:
    """How the last point of a path stands to the target, as a function of that point."""
    program = bind(_arrival, (problem.unchecked(forces=()), engine_only(spacecraft), scales))

    def at(point: np.ndarray) -> Arrival:
        slopes, values = program(point)
        return Arrival(*zip(values, slopes, strict=True))

    return at


def final_element(name: str, spacecraft: Spacecraft, scales: Scales, point: np.ndarray) -> float:
    """One mean element at the last point of a path, in km or radians."""
    mean, _ = mean_at(spacecraft, scales, jnp.asarray(point), 1.0)
    return float(measure(name, Equinoctial(mean.p(spacecraft.body.mu), *mean[1:6])))


def apse_logarithms(problem: Transfer, scales: Scales, values: np.ndarray) -> list[np.ndarray]:
    """The logarithms of pericentre and 1/apocentre, with two derivatives in size and shape."""
    return in_chunks(bind(_apses, (problem.body.mu, scales)), CHUNK, values[:, :3])


def _apses(fixed: tuple[Array, Scales], points: Array) -> tuple[Array, Array, Array]:
    mu, scales = fixed

    def logarithms(point: Array) -> Array:
        size, f, g = scales.origin[:3] + scales.unit[:3] * point
        a, e = jnp.log(mu) / 3 - 2 * size, jnp.sqrt(f * f + g * g + _ROUNDED_APSE**2)
        return jnp.stack([a + jnp.log1p(-e), -a - jnp.log1p(e)])

    slope = jax.jacfwd(logarithms)
    return jax.vmap(lambda x: (logarithms(x), slope(x), jax.jacfwd(slope)(x)))(points)
