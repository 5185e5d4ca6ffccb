"""Step-size control: the length of each trial step, and whether the step is accepted.

Beside the usual control of the error, it aims steps at declared edges, where the acceleration may
jump. A trial step that evaluates the rates beyond an edge mixes the two sides, in its states and in
their derivatives, even where the jump is too small for the error estimate to see. So it only
locates the edge. The step is taken again to end just short of it, and extrapolated over the rest.
"""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxosc.base.vector import Scalar
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.collocation import Collocation
from jaxosc.propagation.breakpoints import END, Breakpoints
from jaxosc.propagation.trial_step import TrialStep

_SAFETY = 0.9  # on the size at which the error would just pass
_LEAST_FACTOR, _MOST_FACTOR = 0.3, 4.0  # from one size to the next
_AMPLE_GROWTH = 1.65  # a step that could have been this much longer does not lower `allowed`
_PERIODS_TO_OVERSHOOT = 3  # after so many in a row, a whole period costs less than a part of one
_COLLAPSED, _MOST_REJECTIONS = 1e-4, 400  # a stall: so many rejections below this × `max_step`

_SHORTEST, _SHORTEST_TO_EDGE = 1e-7, 5e-9
"""The least size of a step to a breakpoint, as a share of `max_step`. One at no distance still
needs a step, to give its derivatives. A step to an edge must be long enough to be searched."""

_CUT_ALLOWANCE, _SAMPLE_ALLOWANCE = 10.0, 100.0
"""The dense output's error allowed, in tolerances: where a step is cut short, and where it only
gives samples or ends the flight, since those errors are not carried on."""

_MARGIN = 1e-5  # the share of a step by which it is aimed to one side of a breakpoint or an edge
_NEAR_END = 10 * _MARGIN  # within this share of its end, the dense output is as good as the end
_MOST_RETRIES = 10  # an edge that is not settled in so many trials is left to the error control

_EARLY, _EARLY_OVERSHOOT = 0.1, 0.25
"""An edge in the first tenth of a trial is located badly, since nearly all the nodes lie beyond it.
The next trial runs well past it, so that no sliver is left before the edge."""


class EdgeApproach(NamedTuple):
    """What a trial step says about the edges ahead."""

    crossed: Scalar  # whether an edge lies within the trial, or within its extrapolation
    retry: Scalar  # whether the step must be taken again
    fraction: Scalar  # the size for that, as a fraction of this trial's


class StepController(NamedTuple):
    """The controller's state. Sizes are positive lengths in the independent variable.

    In its methods `max_step` is the formulation's, `fraction` is where the trial step ends, and
    `cut` says whether a breakpoint or an event ends it there.
    """

    edge_retries: Scalar  # trials in a row rejected at an edge; None where there are no edges
    allowed: Scalar = jnp.inf  # the longest step that the error allows
    retry_size: Scalar = jnp.inf  # for a step that is taken again to end on what it ran past
    rejections: Scalar = 0  # since `allowed` fell below `_COLLAPSED` × `max_step`
    whole_periods: Scalar = 0  # accepted steps of a whole period in a row

    def size(
        self,
        formulation: Formulation,
        here: tuple[Spacecraft, Scalar, PyTree],
        breakpoints: Breakpoints,
        max_step: Scalar,
    ) -> Scalar:
        """The next trial's size: just past the nearest breakpoint, if the error allows that.

        `here` is the spacecraft, `s` and `y`.
        """
        nearest: Scalar = jnp.inf
        for name, (value, kind) in breakpoints.items():
            if name != "propellant":
                change = jax.lax.stop_gradient(value) - formulation.value_of(name, *here)
                if name == formulation.independent:
                    size = jnp.abs(change) * (1 + _MARGIN)
                else:
                    size = formulation.step_for(name, *here, change)
                overshoot = (self.whole_periods >= _PERIODS_TO_OVERSHOOT) & (kind == END)
                nearest = jnp.where(overshoot, nearest, jnp.fmin(nearest, size))
        wanted = jnp.where(jnp.isfinite(self.retry_size), self.retry_size, nearest)
        longest = jnp.minimum(self.allowed, max_step)
        return jnp.minimum(longest, jnp.maximum(wanted, self._shortest() * max_step))

    def extent(self, solver: diffrax.AbstractSolver, order: float) -> Scalar:
        """The fraction of a trial step up to which its dense output is searched for edges.

        A repeated trial may have fallen short of its edge, so it is searched as far as its error
        grows some hundredfold: by cosh(2n√x) at x past the end, for degree n.
        """
        beyond = (3 / order) ** 2 if isinstance(solver, Collocation) else 0.1
        repeated = (self.edge_retries > 0) & (self.edge_retries < _MOST_RETRIES)
        return 1 + jnp.where(repeated, beyond, 0.5 * _NEAR_END)

    def approach(
        self, solver: diffrax.AbstractSolver, fraction: Scalar, located: Scalar, crossed: Scalar
    ) -> EdgeApproach:
        """Whether to repeat a trial that may have `crossed` an edge. `located` says that
        `fraction` is a root or a breakpoint, and not a change of sign at the very start."""
        at = jax.lax.stop_gradient(fraction)
        # A Runge–Kutta step has a stage at its very end, and a collocation step has no node there.
        last_node = solver.fractions[-1] if isinstance(solver, Collocation) else 1.0
        crossed &= self.edge_retries < _MOST_RETRIES
        straddles = crossed & located & (at > 0) & (at <= last_node)
        aim = at * jnp.where(at < _EARLY, 1 + _EARLY_OVERSHOOT, 1 - _MARGIN)
        return EdgeApproach(crossed, straddles | (at > 1 + _NEAR_END), aim)

    def updated(
        self,
        trial: TrialStep,
        error: Scalar,
        fraction: Scalar,
        cut: Scalar,
        accepted: Scalar,
        max_step: Scalar,
        edge: EdgeApproach | None,
    ) -> "StepController":
        """The state after a trial step."""
        at, size = jax.lax.stop_gradient((fraction, jnp.abs(trial.length)))
        growth = inverse_root(error, trial.order)
        factor = _SAFETY * growth
        if trial.slopes is not None:
            # Near its limit, a collocation step's error grows with twice the estimate's order.
            factor = jnp.where(
                error <= 1, jnp.maximum(_SAFETY * jnp.sqrt(growth), 0.55 * growth), factor
            )
        factor = jnp.clip(factor, _LEAST_FACTOR, _MOST_FACTOR)
        ample = (error <= 1) & ((growth > _AMPLE_GROWTH) | (size >= max_step))
        # A step that failed beyond its cut, where there may be a kink, leaves `allowed` as it is.
        keep_allowed = cut & (at < 0.99) & ~(error <= 1)
        aim, retries = at * (1 + _MARGIN), self.edge_retries
        if edge is not None:
            keep_allowed = (keep_allowed & (retries < _MOST_RETRIES)) | edge.retry
            aim = jnp.where(edge.crossed, edge.fraction, aim)
            retries = jnp.where(accepted, 0, retries + (cut & (edge.crossed | edge.retry)))
        shortest = self._replace(edge_retries=retries)._shortest()  # of the next trial
        keep_allowed &= accepted | (size > 1.01 * shortest * max_step)
        allowed = jnp.where(ample, jnp.maximum(self.allowed, factor * size), factor * size)
        allowed = jnp.where(keep_allowed, self.allowed, allowed)
        return self._replace(
            allowed=allowed,
            retry_size=jnp.where(cut & ~accepted, aim * size, jnp.inf),
            rejections=jnp.where(allowed < _COLLAPSED * max_step, self.rejections + ~accepted, 0),
            edge_retries=retries,
        )

    def has_stalled(self, max_step: Scalar, s: Scalar) -> Scalar:
        """Whether the steps have stayed tiny, or have shrunk to the rounding error of `s`."""
        smallest = 1e-13 * max_step + 4 * jnp.finfo(float).eps * jnp.abs(jax.lax.stop_gradient(s))
        return (self.rejections > _MOST_REJECTIONS) | ~(
            jnp.minimum(self.allowed, max_step) > smallest
        )

    def _shortest(self) -> Scalar:
        if self.edge_retries is None:
            return _SHORTEST
        return jnp.where(self.edge_retries > 0, _SHORTEST_TO_EDGE, _SHORTEST)


def error_test(
    trial: TrialStep, fraction: Scalar, cut: Scalar, last: Scalar, steps: Scalar, on_edge: Scalar
) -> tuple[Scalar, Scalar]:
    """The error that governs the next size, and whether the trial step is accurate at `fraction`.

    Args:
        last: whether the step ends the flight.
        steps: the number accepted so far.
        on_edge: for each end of the trial step, whether a declared edge accounts for a jump there.
    """
    problem, at, error = trial.problem, jax.lax.stop_gradient(fraction), trial.error
    if trial.jump_error is not None:
        # Even smooth rates differ from the polynomial at its ends, by a tenth of the interior error
        # and the Picard residual. So a jump may reject a step, but does not shorten a good one.
        jump = jnp.where(on_edge, 0.0, trial.jump_error).sum() - trial.interior_error
        error = jnp.where(jump <= 1, error, jnp.fmax(error, jnp.nan_to_num(jump, nan=jnp.inf)))
    if problem.times is not None:
        error = jnp.fmax(error, trial.interior_error / _SAMPLE_ALLOWANCE)  # NaN if the trial failed
    # The dense output's error vanishes at both ends of the step.
    from_end = jnp.abs(1 - at)
    inside = trial.interior_error * jnp.minimum(1.0, trial.order**2 * jnp.minimum(at, from_end))
    # The last step's allowance is up to five times larger: at a tight tolerance the estimate is
    # pessimistic, and a long flight has gathered a larger error anyway.
    slack = jnp.minimum(5e-11 / jax.lax.stop_gradient(problem.tolerance), 0.025 * steps * steps)
    at_end = _SAMPLE_ALLOWANCE * jnp.clip(slack, 1.0, 5.0)
    precise = (inside <= jnp.where(last, at_end, _CUT_ALLOWANCE)) | (from_end < _NEAR_END)
    return error, ((error <= 1) & precise) | (cut & (at == 0))


def inverse_root(error: Scalar, order: float) -> Scalar:
    """About error^(−1/order), by square roots, which a CPU can vectorise and a power it cannot."""
    for _ in range(max(0, int(order).bit_length() - 1)):
        error = jnp.sqrt(error)
    return 1 / error
