"""A collocation step with its sweeps in float32 and its sums in float64.

The elements change by a thousandth in a step, so float32 gives their increments to 1e-10. Time is
the exception: its slope is Kepler's, so it is computed again in float64, once a step.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.module import changed, core_ndims
from jaxosc.base.vector import Scalar
from jaxosc.dynamics.equinoctial import clock
from jaxosc.dynamics.formulation import Variables
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.collocation import Collocation, NodeTerm

_CLOCK_SLACK = 1e4
"""How much less well the sweeps need know the time, which only the forces see."""

MIXED_SWEEP_SHARE = 2.0
"""The formulation's own `sweep_share` is looser: it is set for the time, which is left out here."""


def in_single(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), tree)


def mixed_step(
    solver: Collocation,
    term: NodeTerm,
    field_under: Callable[[Spacecraft], Callable],
    spacecraft: Spacecraft,
    start: Variables,
    length: Scalar,
    guess: Variables,
) -> tuple:
    """What `solver.step(term, 0, 1, start, …)` gives in the equinoctial formulation.

    `field_under(spacecraft)` is the field of `term`, before it is stretched by `length`.
    """
    field, rough = field_under(_narrowed(spacecraft)), in_single(start)

    def narrow_place(share: Scalar) -> tuple:
        s, (_, trig) = term.place(share)
        return s, (s, in_single(trig))

    def narrow_field(where: tuple, change: Variables) -> tuple:
        here = _with_time(jax.tree.map(jnp.add, rough, change), start.orbit.t + change.orbit.t)
        rates, notes = field(where, here)
        return jax.tree.map(lambda rate: in_single(rate) * in_single(length), rates), notes

    scale = in_single(_with_time(term.scale, _CLOCK_SLACK * term.scale.orbit.t))
    nothing = jax.tree.map(jnp.zeros_like, rough)
    narrow = NodeTerm(narrow_place, narrow_field, scale)
    slopes, notes, converged = solver.sweep(narrow, 0.0, 1.0, nothing, guess)

    def time_slope(share: Scalar, change: Variables, slope: Variables) -> Array:
        here = jax.tree.map(jnp.add, start.orbit, change.orbit)
        return clock(spacecraft.body.mu, term.place(share)[1], here, slope.orbit, length)

    at_nodes = solver.shares, solver.at_nodes(1.0, nothing, slopes), slopes
    exact = _with_time(slopes, jax.vmap(time_slope)(*at_nodes))
    wide = jax.tree.map(lambda k: k.astype(float), exact)
    return solver.conclude(1.0, start, wide, notes, converged)


def _with_time(variables: Variables, t: Scalar) -> Variables:
    return variables._replace(orbit=variables.orbit._replace(t=t))


def _narrowed(spacecraft: Spacecraft) -> Spacecraft:
    """The system with its models' numbers in float32. Dates and tables stay as they are."""
    leaves, structure = jax.tree.flatten(spacecraft)
    pairs = zip(leaves, core_ndims(spacecraft), strict=True)
    narrow = jax.tree.unflatten(structure, (x if n is None else in_single(x) for x, n in pairs))
    return changed(narrow, epoch=spacecraft.epoch, flip=in_single(spacecraft.flip))
