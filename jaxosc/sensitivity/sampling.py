"""Monte Carlo flights, each beside the linear prediction for the same errors."""

import itertools
import zlib
from collections.abc import Iterator

import numpy as np

from jaxosc.sensitivity.ensemble import Fleet
from jaxosc.sensitivity.errors import STATE, Errors, by_knob
from jaxosc.sensitivity.linear import leg_times
from jaxosc.sensitivity.reference import Course


def sample(
    course: Course, matrices: np.ndarray, errors: Errors, halts: np.ndarray, count: int, seed: int
) -> Iterator[tuple[int, Fleet, np.ndarray]]:
    """At each halt: its station, the flights, and (count, 8) predicted changes of their states.

    The end of the coast comes last, as the station after the final one.
    """
    draw = _Draws(errors.sources, count, seed)
    process = draw(np.ones(len(errors.sources), bool))
    predicted = process @ errors.at_start
    fleet = Fleet(course, course.stations[0] + np.pad(predicted, ((0, 0), (0, 1))), halts)
    yield 0, fleet, predicted
    seconds, wanders = leg_times(course), errors.rates > 0
    for first, last in itertools.pairwise([*halts, course.legs + 1]):
        step, a, b = errors.step(seconds[first:last].sum()), draw(wanders), draw(wanders)
        inputs = (step.carried * process + step.first * a + step.second * b) @ errors.on_knobs
        process = step.kept * process + step.fresh * a
        if last > course.legs:
            fleet.finish(by_knob(errors.knobs, inputs))
        else:
            fleet.advance(first, last, by_knob(errors.knobs, inputs))
        predicted = np.hstack([predicted, inputs]) @ _joined(matrices[first:last]).T
        yield last, fleet, predicted


class _Draws:
    """Unit normal numbers. Each channel has a stream of its own, so that adding or reordering the
    sources of error leaves the others' samples as they were."""

    def __init__(self, sources: list[str], count: int, seed: int) -> None:
        keys = [(zlib.crc32(x.encode()), sources[:n].count(x)) for n, x in enumerate(sources)]
        self._streams = [np.random.default_rng([seed, *key]) for key in keys]
        self._count = count

    def __call__(self, wanted: np.ndarray) -> np.ndarray:
        values = np.zeros((self._count, len(wanted)))
        for channel in np.flatnonzero(wanted):
            values[:, channel] = self._streams[channel].standard_normal(self._count)
        return values


def _joined(matrices: np.ndarray) -> np.ndarray:
    """The matrix of several legs in a row, over which the knobs stay as they are."""
    whole = matrices[0]
    for matrix in matrices[1:]:
        whole = matrix[:, :STATE] @ whole
        whole[:, STATE:] += matrix[:, STATE:]
    return whole
