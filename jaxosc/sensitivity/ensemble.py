"""Ensembles of flights along a reference trajectory: Monte Carlo samples, or engine outages."""

import itertools
import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from jaxosc.dynamics.status import Status
from jaxosc.sensitivity.budget import ErrorModel, GaussMarkovStep, by_parameter
from jaxosc.sensitivity.linear import segment_durations
from jaxosc.sensitivity.quantities import LINEARISED, LONGITUDE, TIME, deviations
from jaxosc.sensitivity.reference import SAME_TIME, ReferenceTrajectory
from jaxosc.sensitivity.segments import (
    Numbers,
    Segment,
    fly_segment,
    segment_between,
    survived,
    window_rows,
)
from jaxosc.sensitivity.throttle import ThrottleProfile

_ROWS_BETWEEN_STOPS = 40  # of a throttle: every flight of a batch may need its own copy of them
_SAME_LONGITUDE = 1e-11  # rad


class Ensemble:
    """Flights that go from node to node together.

    Args:
        states: (n, 9) at the start.
        stops: the nodes at which they will be stopped, from the first to the last.

    Attributes:
        states: where each is now; NaN for one that was lost.
        dry: whether each has emptied its tank.
    """

    def __init__(
        self, reference: ReferenceTrajectory, states: np.ndarray, stops: np.ndarray
    ) -> None:
        self.reference, self.states = reference, states
        self.dry, self._arrived = np.zeros((2, len(states)), bool)
        self._rows = window_rows(reference, stops)

    def advance(
        self, first: int, last: int, errors: Mapping[str, Numbers], outage: np.ndarray | None = None
    ) -> None:
        """Fly from one node to a later one. `outage` is (n, 2) times with no thrust between."""
        segment = segment_between(self.reference, first, last, self._rows)
        going = ~self._arrived
        for _ in range(3):  # before, during and after the outage
            now, until = self.states[:, TIME], np.broadcast_to(segment.time, going.shape)
            if outage is not None:
                ahead = outage > now[:, None] + SAME_TIME * self.reference.duration
                until = np.minimum(until, np.where(ahead, outage, np.inf).min(axis=1))
                errors = {**errors, "thrust": np.where(ahead[:, 1] & ~ahead[:, 0], -1.0, 0.0)}
            self._fly(segment._replace(time=np.where(going, until, now)), errors)
            going &= (until < segment.time) & ~self._arrived
            if self.reference.replay == "longitude":
                going &= self.states[:, LONGITUDE] < segment.longitude - _SAME_LONGITUDE
            if not going.any():
                return

    def finish(self, errors: Mapping[str, Numbers]) -> None:
        """Coast to the nominal time of arrival. The time of each state stays that of its plan's
        end, and a flight that never ended its plan is lost."""
        reference = self.reference
        if reference.has_free_end:
            self.states[self.states[:, TIME] >= reference.horizon * (1 - SAME_TIME)] = np.nan
            ended = self.states[:, TIME].copy()
            self.coast(np.full(len(ended), reference.duration), errors)
            self.states[:, TIME] = np.where(np.isnan(self.states[:, 0]), np.nan, ended)

    def coast(self, until: np.ndarray, errors: Mapping[str, Numbers]) -> None:
        """Fly on, or back, with no thrust."""
        last = self.reference.segments
        segment = segment_between(self.reference, last, last, self._rows)
        self._fly(segment._replace(time=until, coasting=True), errors)

    def deviations(self, node: int) -> np.ndarray:
        """(n, quantities) from the nominal state at the node where the flights are. After `finish`
        that is the one past the last."""
        reference, last = self.reference, self.reference.segments
        nominal = reference.nodes[min(node, last)]
        return np.asarray(deviations(reference.start.body.mu, self.states, nominal, node <= last))

    def _fly(self, segment: Segment, errors: Mapping[str, Numbers]) -> None:
        self.states, status = fly_segment(self.reference, self.states, segment, errors)
        status = np.asarray(status)
        self.states[~survived(status)] = np.nan
        self._arrived |= status == Status.EVENT
        self.dry |= status == Status.TANK_EMPTY


def even_stops(reference: ReferenceTrajectory, fewest: int) -> np.ndarray:
    """Evenly spread nodes, with `fewest` intervals, or a multiple of that for a long throttle."""
    rows = len(reference.thrust.knots) if isinstance(reference.thrust, ThrottleProfile) else 0
    count = fewest * max(1, -(-rows // (fewest * _ROWS_BETWEEN_STOPS)))
    return np.unique(np.linspace(0, reference.segments, count + 1).round().astype(int))


def monte_carlo(
    reference: ReferenceTrajectory,
    matrices: np.ndarray,
    errors: ErrorModel,
    stops: np.ndarray,
    count: int,
    seed: int,
) -> Iterator[tuple[int, Ensemble, np.ndarray]]:
    """At each stop: its node, the samples, and the (count, 8) changes of their states that
    `matrices` predict from the same random numbers. The end of the coast comes last, as the node
    after the final one."""
    # Each process has its own stream, so adding or reordering sources leaves the others' samples.
    keys = [
        (zlib.crc32(x.encode()), errors.labels[:n].count(x)) for n, x in enumerate(errors.labels)
    ]
    streams = [np.random.default_rng([seed, *key]) for key in keys]

    def draw(wanted: np.ndarray) -> np.ndarray:
        values = np.zeros((count, len(wanted)))
        for n in np.flatnonzero(wanted):
            values[:, n] = streams[n].standard_normal(count)
        return values

    z = draw(np.ones(len(streams), bool))
    predicted = z @ errors.on_start
    ensemble = Ensemble(reference, reference.nodes[0] + np.pad(predicted, ((0, 0), (0, 1))), stops)
    yield 0, ensemble, predicted
    seconds, noisy = segment_durations(reference), errors.rates > 0
    for first, last in itertools.pairwise([*stops, reference.segments + 1]):
        step = GaussMarkovStep.over(seconds[first:last].sum() * errors.rates)
        a, b = draw(noisy), draw(noisy)
        values = (step.mean_z * z + step.mean_a * a + step.mean_b * b) @ errors.on_considered
        z = step.end_z * z + step.end_a * a
        if last > reference.segments:
            ensemble.finish(by_parameter(errors.considered, values))
        else:
            ensemble.advance(first, last, by_parameter(errors.considered, values))
        predicted = np.hstack([predicted, values]) @ _chained(matrices[first:last]).T
        yield last, ensemble, predicted


def _chained(matrices: np.ndarray) -> np.ndarray:
    """The matrix of consecutive segments, over which the consider parameters stay constant."""
    whole = matrices[0]
    for matrix in matrices[1:]:
        whole = matrix[:, :LINEARISED] @ whole
        whole[:, LINEARISED:] += matrix[:, LINEARISED:]
    return whole
