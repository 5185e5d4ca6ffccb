"""The averaged optimal control problem, and a solution of it, in the variables of `model`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.intervals import interpolate, midpoints
from jaxosc.transfer.averaged.model import CONTROLLED, DELTA_V, Scales, exhaust_speed
from jaxosc.transfer.averaged.settings import AVERAGED
from jaxosc.transfer.problem import Transfer


@dataclass(frozen=True)
class AveragedProblem:
    """A prepared transfer as it is posed to `optimise`.

    Attributes:
        objective, shortest, longest: in place of the transfer's own.
        apse_bounds: n fractions of the duration, and (n, 2) the least logarithms of the mean
            pericentre and of 1/apocentre there; then a column for each of the user's constraints.
        lead: the whole turns, in radians, by which to arrive ahead of the target; None if the
            phase is free.
        departure: the true longitude at the start.
        modelled: whether the Hamiltonian takes a `ThrustModel`.
        burn_reserve: the share of the longest burn that is left for the correction.
        margin_units, cost_unit: what a user's margins, and a cost with a running part, are over.
    """

    transfer: Transfer
    spacecraft: Spacecraft
    scales: Scales
    objective: str
    shortest: float
    longest: float
    apse_bounds: tuple[np.ndarray, np.ndarray]
    lead: float | None = None
    departure: float = 0.0
    modelled: bool = False
    burn_reserve: float = 0.0
    margin_units: tuple[float, ...] = ()
    cost_unit: float = 1.0


class ThrustModel(NamedTuple):
    """The thrust that limits on the attitude and the burns leave, at each node of n intervals.

    Attributes:
        steering: (n, nodes, 4, 3) rows A₁, A₂, A₃ and b. Along a primer p the best thrust gives
            |A p| + b·p, so the sphere of directions is stretched and shifted.
        share: (n, nodes) of the revolutions on which the engine may run there.
        floor: (n, nodes) the part of those on which it must, to join two burns.
        attitude: (n, nodes, 3) S, T, W of the attitude that it was made about; zero if none.
    """

    steering: np.ndarray
    share: np.ndarray
    floor: np.ndarray
    attitude: np.ndarray

    @staticmethod
    def free(count: int) -> "ThrustModel":
        shape = count, AVERAGED.nodes
        steering = np.tile(np.eye(4, 3), (*shape, 1, 1))
        return ThrustModel(steering, np.ones(shape), np.zeros(shape), np.zeros((*shape, 3)))

    def terms(self) -> tuple[np.ndarray, ...]:
        """What the Hamiltonian takes, with the nodes last."""
        return np.ascontiguousarray(np.moveaxis(self.steering, 1, -1)), self.share, self.floor


@dataclass(frozen=True)
class MeanPath:
    """An averaged trajectory on a mesh of n intervals. `optimise` fills in the fields from
    `terminal_multipliers` on.

    Attributes:
        fractions, values: (n + 1,) fractions of the duration, and (n + 1, 9) the variables there.
        costates: (n, 9).
        terminal_multipliers: those of the target's conditions, the phase, the target's bounds,
            and the two bounds on the duration.
        apse_multipliers: (n, 2) those of the bounds on the apses.
        margin_multipliers: (n, constraints, nodes) those of a user's margins.
        burn_share: (n,) the part of the available Δv that is spent.
        angular_rate: (n,) of the mean longitude, rad/s.
        defect: the largest violation of a constraint.
        newton_decrement: the decrease that the last Newton step promised.
        thrust, settled: any model of the limited thrust, and whether the two came to agree.
    """

    fractions: np.ndarray
    values: np.ndarray
    log_duration: float
    costates: np.ndarray
    terminal_multipliers: np.ndarray | None = None
    apse_multipliers: np.ndarray | None = None
    margin_multipliers: np.ndarray | None = None
    burn_share: np.ndarray = field(default_factory=lambda: np.zeros(0))
    angular_rate: np.ndarray = field(default_factory=lambda: np.zeros(0))
    cost: float = np.inf
    defect: float = np.inf
    newton_decrement: float = np.inf
    thrust: ThrustModel | None = None
    settled: bool = True

    @property
    def middles(self) -> np.ndarray:
        return midpoints(self.fractions)

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.values, np.full(len(self.values), self.log_duration)])

    def integral(self, rates: np.ndarray) -> np.ndarray:
        """(n + 1,) the running integral over the fraction of a value on each interval."""
        return np.append(0.0, np.cumsum(rates * np.diff(self.fractions)))

    def remeshed(self, count: int) -> "MeanPath":
        """The path on `count` intervals, closer together where the elements change quickly."""
        moved = np.linalg.norm(np.diff(self.values[:, :CONTROLLED], axis=0), axis=1)
        moved = np.convolve(moved, [0.15, 0.7, 0.15], mode="same")
        along = self.fractions + np.append(0.0, np.cumsum(moved)) / max(moved.sum(), 1e-300)
        fractions = np.interp(np.linspace(0, along[-1], count + 1), along, self.fractions)
        costates = interpolate(midpoints(fractions), self.middles, self.costates)

        def spread(multipliers: np.ndarray | None) -> np.ndarray | None:
            if multipliers is None or not multipliers.size:
                return None
            total = np.cumsum(multipliers.reshape(len(multipliers), -1), axis=0)
            total = interpolate(fractions, self.fractions, np.pad(total, ((1, 0), (0, 0))))
            return np.diff(total, axis=0).reshape(count, *multipliers.shape[1:])

        old = np.searchsorted(self.fractions[1:-1], midpoints(fractions))
        return MeanPath(
            fractions,
            interpolate(fractions, self.fractions, self.values),
            self.log_duration,
            costates,
            self.terminal_multipliers,
            spread(self.apse_multipliers),
            spread(self.margin_multipliers),
            thrust=self.thrust and ThrustModel(*(x[old] for x in self.thrust)),
        )


class Solution(NamedTuple):
    """A problem and the path that was found for it. The figures are in s, km/s and kg."""

    problem: AveragedProblem
    path: MeanPath

    @property
    def solved(self) -> bool:
        return bool(self.path.defect < AVERAGED.solved_defect)

    @property
    def duration(self) -> float:
        return float(self.problem.scales.duration * np.exp(self.path.log_duration))

    @property
    def delta_v(self) -> float:
        return float(self.path.values[-1, DELTA_V] * self.problem.scales.unit[DELTA_V])

    @property
    def propellant(self) -> float:
        exhaust = exhaust_speed(self.problem.spacecraft)
        return float(-self.problem.scales.mass * np.expm1(-self.delta_v / exhaust))

    @property
    def revolutions(self) -> float:
        return float(self.path.integral(self.path.angular_rate)[-1] * self.duration / (2 * np.pi))
