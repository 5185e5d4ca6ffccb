"""Continuation through a family of transfers, as in a scan: each starts from the last optimum."""

from dataclasses import replace

import jax
import numpy as np

from jaxosc.transfer.averaged.model import NODE
from jaxosc.transfer.averaged.problem import AveragedProblem, MeanPath, Solution
from jaxosc.transfer.averaged.settings import AVERAGED


class Continuation:
    """The last optimum of each kind of problem, with the straight guess that it had.

    In scaled variables an optimum lies about as far from its guess, and has about the same
    multipliers, whatever the thrust, the mass and the Isp.
    """

    def __init__(self) -> None:
        self._last: dict[tuple, tuple[MeanPath, MeanPath]] = {}

    def predicted(self, problem: AveragedProblem, straight: MeanPath) -> MeanPath | None:
        """A path with its multipliers, or None if no transfer like this one has been solved."""
        if (found := self._last.get(_kind(problem))) is None:
            return None
        shift = straight.values - found[0].values
        if not np.abs(shift[:, :NODE]).max() < AVERAGED.continuation_step:
            return None
        return replace(found[1], values=found[1].values + shift)

    def keep(self, straight: MeanPath, solution: Solution) -> None:
        if solution.solved:
            self._last[_kind(solution.problem)] = straight, solution.path


def _kind(problem: AveragedProblem) -> tuple:
    """Problems of one kind have the same constraints."""
    fixed, target = problem.shortest == problem.longest, problem.transfer.target
    limits = tuple(x.key() for x in problem.transfer.constraints or ())
    return problem.objective, fixed, problem.lead is None, jax.tree.structure(target), limits
