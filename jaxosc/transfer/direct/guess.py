"""Initial guesses for the local solves, for `search` on the host and `optimise` under `jit`.

A search first estimates the number of revolutions, by a solve that may arrive anywhere on the
target's orbit. Its candidates then start from that estimate, at arrival longitudes around it.

A least time is checked by continuation in the duration. A least-time solve is reliable only from
a transfer that already meets the target: from too short a one its multipliers diverge, and a whole
arrival window is lost. The least fuel in a fixed time has no such fault. So that problem is solved
just below the least time found, and any transfer that it gives starts a new least-time solve,
until there is no more gain.

The functions take NumPy or JAX arrays. Times are canonical, unless called seconds.
"""

import numpy as np
from jaxtyping import PyTree

from jaxosc.base.vector import AnyArray, Scalar
from jaxosc.numerics.intervals import interpolate, midpoints
from jaxosc.thrust.bounded import variables
from jaxosc.transfer.direct.boundary import FUEL, LEAST_MASS_RATIO, OTHER, TIME, Specification
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.direct.control import TURN, MeshControl, even_knots
from jaxosc.transfer.direct.iterate import Candidate, Iterate
from jaxosc.transfer.direct.settings import DIRECT
from jaxosc.transfer.problem import Transfer


def rough_span(start: AnyArray, model: CanonicalModel, spec: Specification) -> Scalar:
    """A longitude to cover from the state `start`: that of a coast, for a least time one turn at
    most, and on an open orbit half the way to the asymptote."""
    xp, (_, f, g, _, _, longitude, _, _) = start.__array_namespace__(), start
    e, sine, cosine = xp.hypot(f, g), xp.sin(longitude), xp.cos(longitude)
    coast = spec.longest / model.time * xp.maximum(1 - e * e, 0.02) ** 1.5
    span = xp.where(spec.objective[TIME] > 0, xp.minimum(coast, TURN), coast)
    nu = xp.arctan2(f * sine - g * cosine, f * cosine + g * sine)
    asymptote = xp.arccos(-1 / xp.maximum(e, 1.0))
    return xp.where(e < 0.99, span, (asymptote - nu) / 2)


def near_coast(
    model: CanonicalModel, first: Scalar, span: Scalar, intervals: int, steering: PyTree = None
) -> MeshControl:
    """Almost no thrust. The little there is inclines an equatorial orbit and makes a circular one
    eccentric, since the gradients of i and e vanish there."""
    knots = even_knots(first, span, intervals)
    xp = knots.__array_namespace__()
    impulse = model.engine.thrust / model.newtons * span
    size = DIRECT.first_throttle / xp.maximum(impulse, 1.0)
    angle = knots[1:] - knots[0]
    z = size * xp.stack([xp.sin(angle), xp.cos(angle), xp.cos(angle)], axis=-1)
    mask, count = -np.ones(intervals), np.array(intervals)
    return MeshControl(knots, z, np.ones(()), np.zeros(()), np.zeros(3), steering, mask, count)


def from_thrust(
    model: CanonicalModel, first: Scalar, angles: AnyArray, stw: AnyArray, intervals: int
) -> MeshControl:
    """The control of a thrust `stw` in newtons, given at `angles` of longitude past departure."""
    control, weight = near_coast(model, first, angles[-1], intervals), DIRECT.guess_weights
    u = interpolate(midpoints(even_knots(0.0, angles[-1], 4 * intervals)), angles, stw)
    u = u.reshape(intervals, 4, 3).mean(axis=1) / (model.engine.thrust * model.engine.duty)
    return control._replace(z=weight[0] * variables(u, 1.0) + weight[1] * control.z)


def free_arrival(spec: Specification, user_cost: bool = False) -> Specification:
    """The problem of the revolution estimate: any place on the target's orbit, in all the time
    there is. The least fuel stands in for a user's cost."""
    xp = spec.objective.__array_namespace__()
    fuel = user_cost & (spec.objective[OTHER] > 0)
    return spec._replace(
        objective=xp.where(fuel, np.eye(4)[FUEL], spec.objective),
        shortest=xp.where(spec.objective[TIME] > 0, spec.shortest, spec.longest),
        match_phase=np.zeros((), bool),
    )


def candidate(
    problem: Transfer, spec: Specification, estimate: Iterate, offset: Scalar
) -> Candidate:
    """The start of a solve that arrives `offset` strides later than the revolution estimate. A
    stride is a whole revolution if the target has a phase, and else a part of one."""
    control, xp = estimate.control, estimate.control.knots.__array_namespace__()
    lowest, highest = spec.span_bounds
    if not problem.target.has_phase:
        stride = xp.minimum(TURN / DIRECT.arrivals_per_turn, estimate.span / 4)
        span = xp.clip(estimate.span + offset * stride, lowest, highest)
        # The least fuel may lie where the smoothed cost of the first levels has no minimum.
        fixed = (spec.objective[FUEL] > 0) & (offset != 0)
        return Candidate(spec, Iterate.initial(problem, control, span, arrival_fixed=fixed))
    in_phase = control.span - estimate.metrics.phase_error  # the span, with no whole turns added
    fewest = xp.ceil((lowest + 1e-3 - in_phase) / TURN)
    most = xp.maximum(xp.floor((highest - in_phase) / TURN), fewest)
    turns = xp.clip(xp.round((estimate.span - in_phase) / TURN), fewest, most) + offset
    span = in_phase + TURN * turns
    estimating = problem.target.moves & ~spec.fixed_duration & (span > 2 * TURN)
    iterate = Iterate.initial(problem, control, span, estimating)
    return Candidate(spec._replace(turns=xp.asarray(turns)), iterate)


def admissible(problem: Transfer, candidate: Candidate) -> Scalar:
    """Whether a candidate lies within the range of revolutions, or could move into it."""
    spec, span = candidate.spec, candidate.iterate.span
    within = (span >= spec.span_bounds[0]) & (span <= spec.span_bounds[1])
    return (span > 1e-3) & (within | (problem.target.moves & ~spec.fixed_duration))


def next_duration(
    problem: Transfer,
    model: CanonicalModel,
    spec: Specification,
    time: Scalar,
    reached: Scalar,
    failures: Scalar,
) -> Scalar:
    """The next fixed duration of the continuation in seconds, or NaN if that is over.

    Args:
        time: the least time found if the target was `reached`, or else a rough time to its orbit.
        failures: how many durations have been tried since the last gain.
    """
    xp, target, seconds = spec.objective.__array_namespace__(), problem.target, time * model.time
    waits = TURN * np.append(DIRECT.added_turns, np.nan)  # NaN ends each list
    shares = np.append(DIRECT.shorter_shares, [np.nan] * (len(waits) - len(DIRECT.shorter_shares)))
    shorter = xp.asarray(shares) * seconds
    longer = xp.maximum(seconds, spec.shortest) + xp.asarray(waits) * model.time
    durations = xp.clip(xp.where(reached, shorter, longer), spec.shortest, spec.longest)
    repeated = (failures > 0) & (durations[failures] == durations[failures - 1])
    useful = xp.where(
        reached,
        (DIRECT.new_optimum * seconds > spec.shortest) & (target.has_phase | (failures == 0)),
        target.has_phase and target.moves,
    )
    return xp.where(useful & ~repeated, durations[failures], np.nan)


def least_fuel_in(model: CanonicalModel, spec: Specification, seconds: Scalar) -> Specification:
    """The problem of the least fuel in a given time, whatever there is in the tank."""
    xp = spec.objective.__array_namespace__()
    seconds, mass = xp.asarray(seconds), xp.asarray(LEAST_MASS_RATIO * model.mass)
    objective = xp.eye(4)[FUEL]
    return spec._replace(objective=objective, shortest=seconds, longest=seconds, least_mass=mass)


def least_time_start(problem: Transfer, feasible: Iterate) -> Iterate:
    """The start of a least-time solve, from a transfer that meets the target."""
    iterate = Iterate.initial(problem, feasible.control, feasible.span)
    iterate = iterate._replace(metrics=feasible.metrics).restarted(DIRECT.least_time_level)
    return iterate._replace(penalty=np.array(DIRECT.least_time_penalty))
