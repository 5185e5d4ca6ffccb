"""A thrust profile cut into arcs, on each of which the thrust that is delivered is smooth.

An arc ends on a knot, where the thrust reaches the engine's limit, where it passes close to zero,
or at the flight's end. None of these depends on the orbit, so all are found before the flight.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxosc.base.vector import Scalar, Vector
from jaxosc.compiler.batching import select
from jaxosc.propagation.problem import Problem
from jaxosc.thrust.profile import Ramp

UNUSED, WITHIN, CORNER, LIMIT, KNOT, END = range(6)
"""On what an arc, or an interval, ends. One that is unused has no length."""

_CORNER_ERROR = 0.02
"""That of six Gauss nodes on |x|, relative to the integral. Rounding the corner by a share d of
the interval lowers it by about (1 + 2d)¹²."""


class Arcs(NamedTuple):
    """For each arc, in the order of flight, the time at its end and the number of its `Label`.
    Unused arcs follow."""

    ends: Float[Array, " arcs"]
    labels: Int[Array, " arcs"]


class Label(NamedTuple):
    """An arc's piece, whether its thrust is clipped to the limit, and on what it ends. The three
    are looked up together, as one number."""

    piece: Scalar
    saturated: Scalar
    kind: Scalar

    @staticmethod
    def of(number: Array) -> "Label":
        return Label(lax.div(number, 16), number & 8 > 0, number & 7)

    def number(self) -> Array:
        return 16 * self.piece + 8 * self.saturated + self.kind


def cut_into_arcs(problem: Problem, error: Scalar, spare: int) -> tuple[Arcs, Scalar]:
    """The arcs, and the largest (thrust asked for / the engine's)² on them.

    `error` is the relative one allowed in an interval, and `spare` the least number of unused arcs.
    """
    assert problem.profile is not None
    knots, direction, limit = problem.profile.knots, problem.direction, limit_of(problem)
    index = np.arange(len(knots) + 1)
    ramps = problem.profile.piece(index)
    before, after = jnp.append(-jnp.inf, knots), jnp.append(knots, jnp.inf)
    enters, beyond = select(direction > 0, (before, after), (after, before))
    is_last = direction * (problem.duration - beyond) <= 0
    leaves = jnp.where(is_last, problem.duration, beyond)
    # A flight that starts on a knot is in the piece beyond it.
    is_first = (direction * enters <= 0) & (direction * beyond > 0)
    flown = is_first | ((direction * enters > 0) & (direction * (problem.duration - enters) > 0))
    enters = jnp.where(is_first, 0.0, enters)
    asked = jnp.maximum(*(Vector(*x).dot(Vector(*x)) for x in map(ramps.at, (enters, leaves))))
    demand2 = jnp.where(flown, asked, 0.0).max() / (limit**2 + 1e-30)

    ends, kinds, present = _arcs_of_pieces(problem, ramps, enters, leaves, limit, error)
    present &= flown[None]
    kinds = jnp.where(ends == leaves[None], jnp.where(is_last, END, KNOT)[None], kinds)
    labels = Label(index[None], np.c_[[1, 0, 0, 1]], kinds).number()

    def in_order(x: Array) -> Array:
        return jnp.where(direction > 0, x, x[:, ::-1]).T.ravel()

    size = present.size + spare
    present = in_order(present)
    places = jnp.where(present, jnp.cumsum(present) - 1, size)
    tables = (
        jnp.zeros(size, x.dtype).at[places].set(in_order(x), mode="drop") for x in (ends, labels)
    )
    return Arcs(*tables), demand2


def limit_of(problem: Problem) -> Scalar:
    """The most thrust that the engine gives, N."""
    assert problem.spacecraft.engine is not None
    return problem.spacecraft.engine.thrust * problem.spacecraft.engine.duty


def _arcs_of_pieces(
    problem: Problem, ramps: Ramp, enters: Array, leaves: Array, limit: Scalar, error: Scalar
) -> tuple[Float[Array, "4 pieces"], Array, Array]:
    """Each piece is four arcs, of which any may be absent: over the engine's limit, within it up
    to the least thrust, within it after that, and over it again. Their ends; on what those
    lie, unless it is the piece's own end; and which are there."""
    direction, sliver = problem.direction, ramps.sliver(leaves)
    least, reach = ramps.within(limit)

    def confined(at: Array) -> Array:
        at = jnp.where(direction * (at - enters) > sliver, at, enters)
        return jnp.where(direction * (leaves - at) > sliver, at, leaves)

    entry, leaving = confined(least - direction * reach), confined(least + direction * reach)
    corner = jnp.where(_has_corner(problem, ramps, least, error), confined(least), entry)
    ends = jnp.stack([entry, corner, leaving, leaves])
    present = ends != jnp.stack([enters, entry, corner, leaving])
    # A piece too short to be cut is one arc, even if it has no length: that has derivatives.
    only = np.c_[:4] == jnp.where(jnp.abs(leaves - least) > reach, 3, 2)[None]
    kinds = jnp.where(np.c_[[True, False, True, False]] & (reach > 0)[None], LIMIT, CORNER)
    return ends, kinds, jnp.where((direction * (leaves - enters) <= sliver)[None], only, present)


def _has_corner(problem: Problem, ramps: Ramp, least: Array, error: Scalar) -> Array:
    """Whether the thrust passes so near zero that its size has a corner that matters. A wrong mass
    flow changes the mass, and that changes the thrust's share of the speed."""
    assert problem.spacecraft.engine is not None
    seconds, mu = ramps.end - ramps.origin, problem.spacecraft.body.mu
    change, nearest = ramps.slope.norm() * seconds, ramps.at(least).norm()
    delta_v = 0.25e-3 * change * seconds / problem.mass
    speeds = exhaust_speed(problem) * jnp.sqrt(mu / Vector.of(problem.position).norm())
    return _CORNER_ERROR * delta_v**2 > error * speeds * (1 + 2 * nearest / change) ** 12


def exhaust_speed(problem: Problem) -> Scalar:
    """km/s, of an engine that is the same everywhere."""
    engine: Any = problem.spacecraft.engine
    return engine.exhaust_speed(None)
