"""What is kept of one optimisation in a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxosc.base.vector import Scalar
from jaxosc.transfer.names import COSTS
from jaxosc.transfer.problem import Transfer

STATUSES = ("solved", "short_of_propellant", "unreachable", "not_converged", "invalid", "pending")
"""From the best to the worst."""

FROM_SOLVE = {
    "optimal": "solved",
    "feasible": "solved",
    "short_of_propellant": "short_of_propellant",
    "too_short": "unreachable",
    "not_converged": "not_converged",
}
FIGURES = ("propellant", "final_mass", "duration", "delta_v", "revolutions", "objective")

Key = tuple[int, int, int]
"""Names one optimisation: the pass, the cell, and the cell that it starts warm from, or −1."""


class Answer(NamedTuple):
    """The figures are NaN unless the target was `reached`.

    Attributes:
        objective: what was minimised or maximised, in km, s, kg, N and radians.
        guess: (rows, 4) longitude past departure and S, T, W in newtons, to start another from.
        reason: why an "invalid" problem was refused.
    """

    status: str
    propellant: float = np.nan
    final_mass: float = np.nan
    duration: float = np.nan
    delta_v: float = np.nan
    revolutions: float = np.nan
    objective: float = np.nan
    guess: np.ndarray | None = None
    reason: str = ""

    @staticmethod
    def of(status: str, figures: np.ndarray, guess: np.ndarray | None = None) -> "Answer":
        """From an optimiser's `FIGURES`, which mean nothing unless it reached the target."""
        if not Answer(status).reached:
            return Answer(status)
        if not np.isfinite(figures).all():
            return Answer("not_converged")
        return Answer(status, *figures.tolist())._replace(guess=guess)

    @property
    def reached(self) -> bool:
        """Whether a flight to the target was found, if only with more propellant than there is."""
        return self.status in STATUSES[:2]

    def rank(self, maximizing: bool) -> tuple[int, float]:
        """Lower is better."""
        cost = -self.objective if maximizing else self.objective
        return STATUSES.index(self.status), cost if self.reached else 0.0


def objective_of(
    problem: Transfer, costs: tuple[Scalar, Scalar, Scalar], element: Callable[[str], Scalar]
) -> Scalar:
    """What was optimised, given the propellant, the duration, the energy and the final elements."""
    name = problem.objective
    return costs[COSTS.index(name)] if name in COSTS else element(name)
