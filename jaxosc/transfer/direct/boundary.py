"""The boundary conditions of a transfer, for the direct and the indirect stage alike: the initial
state, the terminal cost and the terminal constraints."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import is_concrete
from jaxosc.base.smooth import sincos, wrap
from jaxosc.base.vector import STW, AnyArray, Scalar
from jaxosc.orbit.elements import Equinoctial, cartesian_to_equinoctial
from jaxosc.thrust.bounded import ball
from jaxosc.transfer.direct.canonical import CanonicalModel, L, M, T
from jaxosc.transfer.direct.control import TURN
from jaxosc.transfer.motion import mean_elements
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

FUEL, TIME, ENERGY, OTHER = range(4)
LIMITS = ("shortest duration", "longest duration", "dry mass", "fewest turns", "most turns")
"""The inequalities that come last among the terminal constraints."""
LEAST_MASS_RATIO = 0.01
"""The least final mass, over the initial one: with none left, any target is within reach."""
UNBOUNDED = 1e30

_SHORT_PERIOD_STEP = 1e-4  # of the central differences
_SHORT_PERIOD_RANGE = 0.3  # the expansion levels off this far out, in any variable but L


class ShortPeriodTerms(NamedTuple):
    """Mean minus osculating p, f, g, h, k, L, expanded about a `state`: to first order in all but
    the mass, and to second in L.

    The full conversion would take minutes to compile with its derivatives inside the optimiser's
    loops. So they see only this expansion, which is made anew about each iterate's arrival.
    """

    state: Float[Array, "7"]
    value: Float[Array, "6"]
    slopes: Float[Array, "7 6"]
    curvature: Float[Array, "6"]

    def mean(self, x: Array) -> Array:
        """The state `x` with mean elements in place of its own."""
        apart, most = x[: T + 1] - self.state, _SHORT_PERIOD_RANGE
        sine, cosine = sincos(2 * apart[L])  # the largest terms come twice a revolution
        apart = jnp.where(np.arange(T + 1) == L, sine / 2, most * jnp.tanh(apart / most))
        change = self.value + (apart[:, None] * self.slopes).sum(axis=0)
        return x + jnp.pad(change + self.curvature * (1 - cosine) / 4, (0, 2))


def short_period_terms(fixed: tuple[Transfer, CanonicalModel], x: Array) -> ShortPeriodTerms:
    """The expansion about the state `x`; it is zero where there is no mean orbit."""
    (problem, model), step = fixed, _SHORT_PERIOD_STEP

    def difference(x: Array) -> Array:
        elements, t = model.elements(x), x[T] * model.time
        mean = mean_elements(problem.start, problem.forces, elements, t, problem.mass)
        change = jnp.stack([mean.p / model.length, *mean[1:]]) - x[:6]
        return jnp.append(change[:L], wrap(change[L]))

    values = jax.lax.map(difference, x + central_stencil(step * np.eye(7, 8)))
    values = jnp.where(jnp.isfinite(values.sum()), values, 0.0)
    here, above, below = values[0], values[1:8], values[8:]
    curvature = (above[L] + below[L] - 2 * here) / step**2
    return ShortPeriodTerms(x[: T + 1], here, (above - below) / (2 * step), curvature)


def central_stencil(steps: np.ndarray) -> np.ndarray:
    """The offsets for central differences: zero, each row of `steps`, then each negated."""
    return np.concatenate([0 * steps[:1], steps, -steps])


class Specification(NamedTuple):
    """The objective and the bounds, as numbers, so that a search can vary them with no compilation.

    Attributes:
        objective: 1 for the one of FUEL, TIME, ENERGY and OTHER that is in force, else 0.
        shortest, longest: the range of the duration, s; equal if it is fixed.
        least_mass: the least final mass, kg.
        span_bounds: the range of the final true longitude, counted from the departure.
        match_phase: whether the target's place along its orbit counts.
        turns: the whole turns between the final longitude and the target's.
        short_period: for a mean target; if None, the conversion to mean elements is made in full.
    """

    objective: Float[AnyArray, "4"]
    shortest: Scalar
    longest: Scalar
    least_mass: Scalar
    span_bounds: Float[AnyArray, "2"]
    match_phase: Scalar
    turns: Scalar
    short_period: ShortPeriodTerms | None = None

    @staticmethod
    def of(problem: Transfer, user_cost: bool = False) -> "Specification":
        kind = COSTS.index(problem.objective) if problem.objective in COSTS else OTHER
        kind = OTHER if user_cost else kind
        count = problem.revolutions
        xp = np if is_concrete(problem) else jnp
        # The least fuel ignores the dry mass, so that the result can say how much is lacking.
        dry_mass = (kind != FUEL) * problem.engine.dry_mass
        return Specification(
            xp.asarray(np.eye(4)[kind]),
            xp.asarray(problem.shortest, float),
            xp.asarray(problem.longest, float),
            xp.asarray(xp.maximum(dry_mass, LEAST_MASS_RATIO * problem.mass)),
            xp.array([0.0, UNBOUNDED]) if count is None else TURN * (count + xp.arange(2.0)),
            xp.asarray(problem.target.has_phase),
            xp.zeros(()),
        )

    @property
    def fixed_duration(self) -> Scalar:
        return self.shortest == self.longest


class Conditions(NamedTuple):
    """The terminal constraints: the target's residuals, the duration's, the target's margins, then
    those of `LIMITS`. An `equality` must be zero and an `inequality` not negative; a row that is
    neither is not in force."""

    values: AnyArray
    equality: AnyArray
    inequality: AnyArray

    @property
    def miss(self) -> Scalar:
        """The largest violation."""
        values, xp = self.values, self.values.__array_namespace__()
        short = xp.where(self.inequality, -values, 0.0)
        return xp.where(self.equality, xp.abs(values), short).max()


def departure(problem: Transfer, model: CanonicalModel, shift: Scalar, launch: AnyArray) -> Array:
    """The state at t = 0.

    Args:
        shift: how far along the start orbit to leave from, in true longitude.
        launch: the excess velocity in S, T, W, as the argument of `ball`.
    """
    elements = problem.start.equinoctial()
    if problem.free_departure:
        elements = elements._replace(L=elements.L + shift)
    x = jnp.stack([elements.p / model.length, *elements[1:], 0.0, problem.mass / model.mass])
    if problem.excess_speed is None:
        return x
    _, state = model.view(x)
    velocity = state.v + state.to_inertial(STW.of(problem.excess_speed * ball(launch)))
    launched = cartesian_to_equinoctial(problem.body.mu, state.r, velocity)
    longitude = _unwrap(launched.L, x[L])
    return jnp.stack([launched.p / model.length, *launched[1:5], longitude, x[T], x[M]])


def conditions(
    problem: Transfer, model: CanonicalModel, spec: Specification, x: Array, origin: Scalar
) -> Conditions:
    """The conditions on the final state `x` of a transfer that left from longitude `origin`."""
    target, t, averaged = (
        problem.target,
        _goal_time(model, spec, x),
        spec.short_period is not None,
    )
    elements = compared_elements(model, spec, x)
    residuals = list(problem.residuals(elements, t, averaged=averaged))
    if "L" in target.conditions:
        lead = x[L] - target.wanted(t)["L"] - TURN * spec.turns
        residuals[-1] = _unwrap(residuals[-1], lead)
    in_force: list[Scalar] = [True] * len(residuals)
    if target.has_phase:
        in_force[-1] = spec.match_phase

    def log_time_over(limit: Scalar) -> Array:
        return jnp.log(x[T] * model.time / jnp.clip(limit, 1 / UNBOUNDED, UNBOUNDED))

    margins = list(problem.margins(elements, t, averaged=averaged))
    span, counted = x[L] - origin, spec.match_phase | (not target.has_phase)
    limits = (
        (log_time_over(spec.shortest), ~spec.fixed_duration & (spec.shortest > 0)),
        (-log_time_over(spec.longest), ~spec.fixed_duration & (spec.longest < UNBOUNDED)),
        (x[M] - spec.least_mass / model.mass, spec.least_mass > 0),
        (span - spec.span_bounds[0], counted & (spec.span_bounds[0] > 0)),
        (spec.span_bounds[1] - span, counted & (spec.span_bounds[1] < UNBOUNDED)),
    )
    rows = (
        *((value, on, False) for value, on in zip(residuals, in_force, strict=True)),
        (log_time_over(spec.longest), spec.fixed_duration, False),
        *((value, False, True) for value in margins),
        *((value, False, on) for value, on in limits),
    )
    return Conditions(*(jnp.stack(column) for column in zip(*rows, strict=True)))


def terminal_cost(problem: Transfer, model: CanonicalModel, spec: Specification, x: Array) -> Array:
    """The Mayer term: the cost of ending at `x`."""
    cost = spec.objective[FUEL] * (1 - x[M]) + spec.objective[TIME] * x[T]
    if problem.objective in COSTS:
        return cost
    elements, t = compared_elements(model, spec, x), _goal_time(model, spec, x)
    element = problem.element_cost(elements, t, averaged=spec.short_period is not None)
    return cost + spec.objective[OTHER] * element


def compared_elements(model: CanonicalModel, spec: Specification, x: Array) -> Equinoctial:
    """The elements of `x`; the mean ones, if `spec` has short-period terms."""
    return model.elements(x if spec.short_period is None else spec.short_period.mean(x))


def _goal_time(model: CanonicalModel, spec: Specification, x: Array) -> Array:
    # With a fixed duration the target is taken at that date, however late an iterate arrives.
    return jnp.where(spec.fixed_duration, spec.longest, x[T] * model.time)


def _unwrap(angle: Scalar, near: Scalar) -> Array:
    return angle + TURN * jnp.round((near - angle) / TURN)
