"""What the direct stage is asked, and where one descent stands between its rounds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxosc.transfer.direct.boundary import LIMITS
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.direct.flight import Path
from jaxosc.transfer.direct.throttle import throttle, variables
from jaxosc.transfer.problem import Transfer

RUNNING, CONVERGED, UNREACHABLE, STALLED = range(4)
FIRST_PENALTY = 40.0
TURN = 2 * math.pi


class Task(NamedTuple):
    """A prepared problem, and the user's choices for its direct stage."""

    problem: Transfer
    model: CanonicalModel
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
        count: the number of intervals in use. Any after them have no width and no thrust, so
            that one compiled program serves meshes of every size up to N.
    """

    knots: Any
    z: Any
    smoothing: Any
    place: Any
    launch: Any
    steering: Any
    mask: Any
    count: Any

    @property
    def span(self) -> Any:
        return self.knots[-1] - self.knots[0]

    @property
    def used(self) -> Any:
        """(N,) whether each interval is in use."""
        return np.arange(len(self.z)) < self.count

    def resized(self, size: int) -> "Profile":
        """The same profile in NumPy arrays of `size` intervals, which is at least its count."""
        knots = np.pad(self.knots[: size + 1], (0, max(size - len(self.z), 0)), mode="edge")
        return self._replace(knots=knots, z=fitted(self.z, size), mask=fitted(self.mask, size))

    def on(self, knots: Any, count: Any) -> "Profile":
        """The profile on `count` other intervals, which may span more or fewer revolutions.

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
        source = xp.minimum(source, _middles(self.knots)[self.count - 1])
        u = throttle(self.z, self.smoothing)[0]
        u = xp.stack([xp.interp(source, _middles(self.knots), u[:, i]) for i in range(3)], axis=-1)
        z = variables(u, self.smoothing) * (np.arange(len(u)) < count)[:, None]
        return self._replace(knots=knots, z=z, mask=-np.ones(len(u)), count=xp.asarray(count))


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
        eccentricity: the greatest on the way.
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
    eccentricity: Any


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
        held: whether the arrival keeps its longitude, until the throttle is sharper.
        stretch: how far the ends of the mesh have moved since it was made.
        level: the place in the schedule of smoothings.
        rounds: the number of rounds so far; `lingered` is the number at this level.
        stalls: the number of rounds in a row that came no nearer to the target.
        verdict: RUNNING, CONVERGED, UNREACHABLE or STALLED.
    """

    profile: Profile
    span: Any
    paced: Any
    held: Any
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
    def begin(
        problem: Transfer, profile: Profile, span: Any, paced: Any, held: Any = False
    ) -> "Attempt":
        """A descent from `profile`, stretched over `span`. It takes NumPy or JAX arrays."""
        xp, target = profile.knots.__array_namespace__(), problem.target
        rows = len(target.conditions) + 1 + len(target.lower) + len(target.upper) + len(LIMITS)
        columns = len(problem.path_constraints())
        zero, none, unknown = np.zeros(()), np.zeros((), int), np.array(np.inf)
        figures = Figures._make(
            [*[unknown] * 4, zero, zero + 1, np.zeros(10), np.zeros(8), zero, zero]
        )
        return Attempt(
            profile,
            xp.asarray(span, dtype=float),
            xp.asarray(paced, dtype=bool),
            xp.asarray(held, dtype=bool),
            zero,
            np.zeros(rows),
            np.zeros((len(profile.z), columns)),
            np.array(FIRST_PENALTY),
            level=none,
            rounds=none,
            lingered=none,
            stalls=none,
            verdict=none,
            figures=figures,
            correction=Correction(zero + 1, np.zeros(rows), np.zeros(columns)),
        )


def even_knots(first: Any, span: Any, count: Any, size: int | None = None) -> Any:
    """The knots of `count` equal intervals, then of empty ones up to `size`."""
    shares = np.arange((count if size is None else size) + 1) / count
    return first + span * shares.__array_namespace__().minimum(shares, 1.0)


def fitted(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows` cut to `size`, or filled up with zeros."""
    return np.concatenate([rows[:size], np.zeros((max(size - len(rows), 0), *rows.shape[1:]))])


def _middles(knots: Any) -> Any:
    return (knots[1:] + knots[:-1]) / 2
