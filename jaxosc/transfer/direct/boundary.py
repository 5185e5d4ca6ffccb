"""The two ends of a transfer, as both stages see them: departure, cost and final conditions."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxosc.base.checks import is_concrete
from jaxosc.base.vector import STW, Scalar
from jaxosc.orbit.elements import Equinoctial, cartesian_to_equinoctial
from jaxosc.transfer.direct.canonical import CanonicalModel, L, M, T
from jaxosc.transfer.direct.short_period import Ripple
from jaxosc.transfer.direct.throttle import ball
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

FUEL, TIME, ENERGY, OTHER = range(4)
LIMITS = ("shortest duration", "longest duration", "dry mass", "fewest turns", "most turns")
"""The inequalities that close the list of final conditions."""
_FAR = 1e30
LIGHTEST = 0.01
"""The least final mass, over the first: with none left, any target is within reach."""


class Terms(NamedTuple):
    """The objective and the limits, as numbers: changing them compiles nothing.

    Attributes:
        objective: 1 for that of fuel, time, energy and any other cost which is in force.
        shortest, longest: the range of the duration, s; equal if it is fixed.
        lightest: the least final mass, kg.
        spans: the range of the final true longitude, counted from the start's.
        phased: whether the target's place along its orbit counts.
        turns: the whole turns between the final longitude and the target's.
        ripple: for a mean target, a `Ripple` near the arrival; without one the conversion is made
            in full.
    """

    objective: Float[Array, "4"]
    shortest: Scalar
    longest: Scalar
    lightest: Scalar
    spans: Float[Array, "2"]
    phased: Any
    turns: Scalar
    ripple: Ripple | None = None

    @staticmethod
    def of(problem: Transfer, own_cost: bool = False) -> "Terms":
        kind = COSTS.index(problem.objective) if problem.objective in COSTS else OTHER
        kind = OTHER if own_cost else kind
        count = problem.revolutions
        xp = np if is_concrete(problem) else jnp
        return Terms(
            xp.asarray(np.eye(4)[kind]),
            xp.asarray(problem.shortest, float),
            xp.asarray(problem.longest, float),
            # The least fuel is found first, so that a tank too small is told by how much.
            xp.asarray(
                xp.maximum((kind != FUEL) * problem.engine.dry_mass, LIGHTEST * problem.mass)
            ),
            xp.array([0.0, _FAR]) if count is None else 2 * np.pi * (count + xp.arange(2.0)),
            xp.asarray(problem.target.has_phase),
            xp.zeros(()),
        )

    @property
    def timed(self) -> Any:
        """Whether the duration is fixed."""
        return self.shortest == self.longest


class Conditions(NamedTuple):
    """The target's residuals, the duration's, the target's margins, then those of `LIMITS`.

    A row must be zero if it is `equal`, must not be negative if it is `bound`, or is not in force.
    """

    values: Float[Array, " rows"]
    equal: Bool[Array, " rows"]
    bound: Bool[Array, " rows"]


def departure(problem: Transfer, model: CanonicalModel, place: Scalar, launch: Array) -> Array:
    """The state at t = 0.

    Args:
        place: how far along the start orbit to leave from, in true longitude.
        launch: the excess velocity in S, T, W, as the argument of `ball`.
    """
    elements = problem.start.equinoctial()
    if problem.free_departure:
        elements = elements._replace(L=elements.L + place)
    x = jnp.stack([elements.p / model.length, *elements[1:], 0.0, problem.mass / model.mass])
    if problem.excess_speed is None:
        return x
    _, state = model.view(x)
    velocity = state.v + state.to_inertial(STW.of(problem.excess_speed * ball(launch)))
    kicked = cartesian_to_equinoctial(problem.body.mu, state.r, velocity)
    longitude = _unwrap(kicked.L, x[L])
    return jnp.stack([kicked.p / model.length, *kicked[1:5], longitude, x[T], x[M]])


def conditions(
    problem: Transfer, model: CanonicalModel, terms: Terms, x: Array, origin: Scalar
) -> Conditions:
    """The conditions on the final state `x` of a transfer that left from longitude `origin`."""
    target, t, averaged = problem.target, _arrival(model, terms, x), terms.ripple is not None
    elements = _elements(model, terms, x)
    residuals = list(problem.residuals(elements, t, averaged=averaged))
    if "L" in target.conditions:
        lead = x[L] - target.wanted(t)["L"] - 2 * jnp.pi * terms.turns
        residuals[-1] = _unwrap(residuals[-1], lead)
    held: list[Any] = [True] * len(residuals)
    if target.has_phase:
        held[-1] = terms.phased

    def late(limit: Scalar) -> Array:
        return jnp.log(x[T] * model.time / jnp.clip(limit, 1 / _FAR, _FAR))

    margins = list(problem.margins(elements, t, averaged=averaged))
    span, placed = x[L] - origin, terms.phased | (not target.has_phase)
    limits = (
        (late(terms.shortest), ~terms.timed & (terms.shortest > 0)),
        (-late(terms.longest), ~terms.timed & (terms.longest < _FAR)),
        (x[M] - terms.lightest / model.mass, terms.lightest > 0),
        (span - terms.spans[0], placed & (terms.spans[0] > 0)),
        (terms.spans[1] - span, placed & (terms.spans[1] < _FAR)),
    )
    rows = (
        *((value, on, False) for value, on in zip(residuals, held, strict=True)),
        (late(terms.longest), terms.timed, False),
        *((value, False, True) for value in margins),
        *((value, False, on) for value, on in limits),
    )
    return Conditions(*(jnp.stack(column) for column in zip(*rows, strict=True)))


def final_cost(problem: Transfer, model: CanonicalModel, terms: Terms, x: Array) -> Array:
    """The cost of ending at `x`, for the objectives that depend on nothing else."""
    cost = terms.objective[FUEL] * (1 - x[M]) + terms.objective[TIME] * x[T]
    if problem.objective in COSTS:
        return cost
    elements, t = _elements(model, terms, x), _arrival(model, terms, x)
    element = problem.element_cost(elements, t, averaged=terms.ripple is not None)
    return cost + terms.objective[OTHER] * element


def _elements(model: CanonicalModel, terms: Terms, x: Array) -> Equinoctial:
    return model.elements(x if terms.ripple is None else terms.ripple.mean(x))


def _arrival(model: CanonicalModel, terms: Terms, x: Array) -> Array:
    # Where the date is fixed the target stands there, however late a trial flight arrives.
    return jnp.where(terms.timed, terms.longest, x[T] * model.time)


def _unwrap(angle: Scalar, near: Scalar) -> Array:
    return angle + 2 * jnp.pi * jnp.round((near - angle) / (2 * jnp.pi))
