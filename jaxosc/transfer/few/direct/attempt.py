"""What the direct stage is asked, and where one descent stands between its rounds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxosc.transfer.few.direct.flight import Path
from jaxosc.transfer.few.ends import LIMITS
from jaxosc.transfer.few.physics import Physics
from jaxosc.transfer.few.throttle import throttle, variables
from jaxosc.transfer.problem import Transfer

RUNNING, CONVERGED, UNREACHABLE, STALLED = range(4)
FIRST_PENALTY = 40.0
TURN = 2 * math.pi


class Task(NamedTuple):
    """A prepared problem, and the user's choices for its direct stage."""

    problem: Transfer
    physics: Physics
    cost: Callable[[Path], Any] | None = None
    steering: Any = None
    """The parts of a steering law that are not tuned."""
    optimizer: Any = None
    formulation: str = "equinoctial"


class Profile(NamedTuple):
    """A trial transfer.

    Attributes:
        knots: (N + 1,) true longitudes, from departure to arrival.
        z: (N, 3) the thrust between them, as the argument of `throttle`.
        smoothing: the ε of `throttle`.
        place, launch: the departure, as for `ends.departure`.
        steering: the tuned numbers of a steering law, which then replaces `z`; or None.
        mask: (N,) 1 where the engine may run and 0 where not; negative leaves it to the gates.
    """

    knots: Any
    z: Any
    smoothing: Any
    place: Any
    launch: Any
    steering: Any
    mask: Any

    @property
    def span(self) -> Any:
        return self.knots[-1] - self.knots[0]

    def on(self, knots: Any) -> "Profile":
        """The profile on other knots, which may span more or fewer revolutions.

        Each new interval takes the thrust from the same place on the orbit, in the revolution
        that was as far through the transfer.
        """
        xp = knots.__array_namespace__()
        first, last = self.knots[0], self.knots[-1]
        middles = _middles(knots)
        alike = first + (middles - knots[0]) * self.span / (knots[-1] - knots[0])
        source = middles + TURN * xp.round((alike - middles) / TURN)
        source = source - TURN * (source > last) + TURN * (source < first)
        source = xp.where(self.span > TURN, source, alike)
        u = throttle(self.z, self.smoothing)[0]
        u = xp.stack([xp.interp(source, _middles(self.knots), u[:, i]) for i in range(3)], axis=-1)
        mask = -np.ones(len(middles))
        return self._replace(knots=knots, z=variables(u, self.smoothing), mask=mask)


class Figures(NamedTuple):
    """What a round measured at its end, in the optimiser's units.

    Attributes:
        cost: the objective, corrected to first order for the conditions not yet met.
        violation: the thrust that would meet the conditions, over the thrust in use.
        miss: the largest residual of any condition.
        stationarity: the gradient of the Lagrangian, relative to the thrust in use.
        effort: the mean throttle.
        unit: the size of the cost, by which the multipliers are divided.
        costates: the cost's gradient in the first state, then in ln(thrust) and ln(Isp).
        final: the last state.
        phase: the residual of the last of the target's conditions.
        steps: the optimiser's steps in all rounds so far.
    """

    cost: Any
    violation: Any
    miss: Any
    stationarity: Any
    effort: Any
    unit: Any
    costates: Any
    final: Any
    phase: Any
    steps: Any


class Correction(NamedTuple):
    """For the last rounds, which only bring a finer flight onto the target.

    Attributes:
        weight: the factor on the cost, 1 or 0.
        final, path: what that flight adds to each condition, and to each kind of path margin.
    """

    weight: Any
    final: Any
    path: Any


class Attempt(NamedTuple):
    """One descent, between two rounds.

    Attributes:
        span: the longitude that the next round is to cover; the mesh is remade if it differs.
        paced: whether the search for the number of revolutions is still on.
        stretch: how far the ends of the mesh have moved since it was made.
        level: the place in the schedule of smoothings.
        rounds: the number of rounds so far; `lingered` is the number at this level.
        stalls: the number of rounds in a row that came no nearer to the target.
        verdict: RUNNING, CONVERGED, UNREACHABLE or STALLED.
    """

    profile: Profile
    span: Any
    paced: Any
    stretch: Any
    multipliers: Any
    path_multipliers: Any
    penalty: Any
    level: Any
    rounds: Any
    lingered: Any
    stalls: Any
    verdict: Any
    figures: Figures
    correction: Correction

    @staticmethod
    def begin(problem: Transfer, profile: Profile, span: Any, paced: Any) -> "Attempt":
        """A descent from `profile`, stretched over `span`. It takes NumPy or JAX arrays."""
        xp, target = profile.knots.__array_namespace__(), problem.target
        rows = len(target.conditions) + 1 + len(target.lower) + len(target.upper) + len(LIMITS)
        limits = (problem.lowest_radius, problem.lowest_pericentre, problem.highest_apocentre)
        columns = 1 + sum(limit is not None for limit in limits)
        zero, none, unknown = np.zeros(()), np.zeros((), int), np.array(np.inf)
        figures = Figures(*[unknown] * 4, zero, zero + 1, np.zeros(10), np.zeros(8), zero, none)
        return Attempt(
            profile,
            xp.asarray(span, dtype=float),
            xp.asarray(paced, dtype=bool),
            zero,
            np.zeros(rows),
            np.zeros((len(profile.z), columns)),
            np.array(FIRST_PENALTY),
            *[none] * 5,
            figures,
            Correction(zero + 1, np.zeros(rows), np.zeros(columns)),
        )


def even_knots(first: Any, span: Any, intervals: int) -> Any:
    return first + span * np.linspace(0, 1, intervals + 1)


def _middles(knots: Any) -> Any:
    return (knots[1:] + knots[:-1]) / 2
