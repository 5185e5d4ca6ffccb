"""The state of a local solve of the direct stage, between two outer iterations."""

from typing import NamedTuple

import numpy as np

from jaxosc.base.vector import AnyArray, Scalar
from jaxosc.transfer.direct.boundary import LIMITS, Specification
from jaxosc.transfer.direct.canonical import T
from jaxosc.transfer.direct.control import TURN, MeshControl, resized
from jaxosc.transfer.direct.settings import DIRECT
from jaxosc.transfer.problem import Transfer

RUNNING, CONVERGED, UNREACHABLE, STALLED = range(4)


class Metrics(NamedTuple):
    """What an outer iteration measured at its end, in canonical units.

    Attributes:
        cost: the objective, corrected to first order for the constraints not yet met.
        violation: the change of thrust that would meet the constraints, over the thrust in use.
        miss: the largest residual of any constraint.
        stationarity: the gradient of the Lagrangian, relative to the thrust in use.
        cost_scale: the size of the cost, by which the multipliers are divided.
        costates: the cost's gradient in the initial state, then in ln(thrust) and ln(Isp).
        final: the final state.
        phase_error: the residual of the last of the target's conditions.
        eccentricity: the greatest on the way.
    """

    cost: Scalar
    violation: Scalar
    miss: Scalar
    stationarity: Scalar
    mean_throttle: Scalar
    cost_scale: Scalar
    costates: AnyArray
    final: AnyArray
    phase_error: Scalar
    eccentricity: Scalar


class Restoration(NamedTuple):
    """For feasibility restoration, which brings a finer flight onto the target.

    Attributes:
        cost_weight: 0 during restoration, and 1 before.
        terminal, path: what that flight adds to each terminal constraint, and to each kind of
            path margin.
    """

    cost_weight: Scalar
    terminal: AnyArray
    path: AnyArray


class Iterate(NamedTuple):
    """The control, the multipliers and the counters of the augmented Lagrangian method.

    Attributes:
        span: the longitude that the next iteration is to cover; the mesh is remade if it differs.
        estimating: whether the number of revolutions is still being estimated.
        arrival_fixed: whether the arrival keeps its longitude, until the throttle is sharper.
        end_drift: how far the ends of the mesh have moved since it was made.
        level: the index into `DIRECT.smoothing`.
        stalls: the number of iterations in a row that came no nearer to the target.
        status: RUNNING, CONVERGED, UNREACHABLE or STALLED.
    """

    control: MeshControl
    span: Scalar
    estimating: Scalar
    arrival_fixed: Scalar
    end_drift: Scalar
    multipliers: AnyArray
    path_multipliers: AnyArray
    penalty: Scalar
    level: Scalar
    iterations: Scalar
    iterations_at_level: Scalar
    stalls: Scalar
    status: Scalar
    metrics: Metrics
    restoration: Restoration

    @staticmethod
    def initial(
        problem: Transfer,
        control: MeshControl,
        span: Scalar,
        estimating: Scalar = False,
        arrival_fixed: Scalar = False,
    ) -> "Iterate":
        """The start of a solve from `control`, stretched over `span`, in NumPy or JAX arrays."""
        xp, target = control.knots.__array_namespace__(), problem.target
        rows = len(target.conditions) + 1 + len(target.lower) + len(target.upper) + len(LIMITS)
        columns = len(problem.path_constraints())
        zero, none, inf = np.zeros(()), np.zeros((), int), np.array(np.inf)
        return Iterate(
            control,
            xp.asarray(span, dtype=float),
            xp.asarray(estimating, dtype=bool),
            xp.asarray(arrival_fixed, dtype=bool),
            end_drift=zero,
            multipliers=np.zeros(rows),
            path_multipliers=np.zeros((len(control.z), columns)),
            penalty=np.array(DIRECT.first_penalty),
            level=none,
            iterations=none,
            iterations_at_level=none,
            stalls=none,
            status=none,
            metrics=Metrics(
                inf, inf, inf, inf, zero, zero + 1, np.zeros(10), np.zeros(8), zero, zero
            ),
            restoration=Restoration(zero + 1, np.zeros(rows), np.zeros(columns)),
        )

    def resized(self, size: int) -> "Iterate":
        """The same iterate in NumPy arrays of `size` intervals, padding included."""
        multipliers = resized(self.path_multipliers, size)
        return self._replace(control=self.control.resized(size), path_multipliers=multipliers)

    def remeshed(self, control: MeshControl) -> "Iterate":
        """The same solve, going on from a control on another mesh."""
        return self._replace(
            control=control,
            span=np.asarray(control.span),
            end_drift=np.zeros(()),
            path_multipliers=np.zeros((len(control.z), self.path_multipliers.shape[1])),
        )

    def restarted(self, level: int) -> "Iterate":
        """Running again at a smoothing level, with its counters at zero."""
        none = np.array(0)
        return self._replace(
            level=np.array(level),
            iterations=none,
            iterations_at_level=none,
            stalls=none,
            status=none,
            metrics=self.metrics._replace(violation=np.array(np.inf)),
        )

    def dominated(self, best_cost: Scalar) -> Scalar:
        """Whether it costs far more than a solution already found, and is not worth finishing."""
        cost, excess = self.metrics.cost, DIRECT.dominated_excess * self.metrics.cost_scale
        return (cost > best_cost + excess) & (cost < np.inf)


class Candidate(NamedTuple):
    """A local solve on the host, with the specification that fixes its revolution count."""

    spec: Specification
    iterate: Iterate

    @property
    def metrics(self) -> Metrics:
        return self.iterate.metrics

    @property
    def reached(self) -> bool:
        """Whether it meets the target closely enough to be ranked by its cost."""
        status, level = self.iterate.status, self.iterate.level
        return bool(status == CONVERGED or (status == RUNNING and level >= DIRECT.ranked_level))

    def rank(self) -> tuple[bool, float]:
        """Lower is better: those that reach the target by their cost, then the rest by the miss."""
        figure = self.metrics.cost if self.reached else self.metrics.miss
        return not self.reached, float(np.fmin(figure, np.inf))

    def same_as(self, other: "Candidate") -> bool:
        """Whether both have come to the same local optimum."""
        if not (self.reached and other.reached):
            return False
        mine, theirs = self.iterate, other.iterate
        shift = mine.control.departure_shift - theirs.control.departure_shift
        apart = abs(mine.span - theirs.span) + abs(shift - TURN * np.round(shift / TURN))
        apart += 10 * abs(np.log(mine.metrics.final[T] / theirs.metrics.final[T]))
        return bool(apart < DIRECT.same_candidate)
