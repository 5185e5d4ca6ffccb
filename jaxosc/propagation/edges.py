"""Ending a step on a declared edge, across which the acceleration may jump.

A trial step that evaluates the field beyond an edge mixes the two sides, in its states and in their
derivatives, even where the jump is too small for the error estimate to see. So such a trial only
locates the edge. The step is taken again to end just short of it, and its polynomial is
extrapolated over the rest.
"""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from jaxosc.base.vector import Scalar
from jaxosc.numerics.collocation import Collocation

MARGIN = 1e-5
"""The share of a repeated step by which it is aimed to one side of its stop."""

NEAR_END = 10 * MARGIN
"""Within this share of a step's end, its polynomial is as accurate as the end itself."""

MOST_RETRIES = 10
"""An edge that is not settled in so many trials is left to the error control."""

_EARLY, _EARLY_OVERSHOOT = 0.1, 0.25
"""An edge in the first tenth of a trial is located badly, since nearly all the nodes lie beyond it.
The next trial runs well past it, so that no sliver is left before the edge."""


class Approach(NamedTuple):
    """What a trial step says about the edges ahead."""

    crossed: Scalar  # whether an edge lies within the trial, or within its extrapolation
    retry: Scalar  # whether the step must be taken again
    aim: Scalar  # the length for that, as a fraction of this trial's


def extent(solver: diffrax.AbstractSolver, order: float, retries: Scalar) -> Scalar:
    """The fraction of a trial up to which its polynomial is searched.

    A repeated trial may have fallen short of its edge, so it is searched as far as its error grows
    some hundredfold: by cosh(2n√x) at x past the end, for degree n.
    """
    beyond = (3 / order) ** 2 if isinstance(solver, Collocation) else 0.1
    return 1 + jnp.where((retries > 0) & (retries < MOST_RETRIES), beyond, 0.5 * NEAR_END)


def approach(
    solver: diffrax.AbstractSolver, at: Scalar, located: Scalar, crossed: Scalar, retries: Scalar
) -> Approach:
    """Judge a trial that is cut at the fraction `at`, which is `located` if it is a true zero."""
    at = jax.lax.stop_gradient(at)
    # A Runge–Kutta step has a stage at its very end, and a collocation step has no node there.
    last_node = solver.shares[-1] if isinstance(solver, Collocation) else 1.0
    crossed &= retries < MOST_RETRIES
    mixed = crossed & located & (at > 0) & (at <= last_node)
    aim = at * jnp.where(at < _EARLY, 1 + _EARLY_OVERSHOOT, 1 - MARGIN)
    return Approach(crossed, mixed | (at > 1 + NEAR_END), aim)
