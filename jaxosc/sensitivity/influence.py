"""What a push at each instant does to the final elements."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats
from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.sensitivity.coordinates import names_of, slopes
from jaxosc.sensitivity.errors import knobs_of
from jaxosc.sensitivity.linear import influence_on, linearise
from jaxosc.sensitivity.nominal import Nominal
from jaxosc.sensitivity.reference import TIME, chart


class Influence(NamedTuple):
    """Influence functions.

    Attributes:
        times: (n,) seconds since the start.
        names: of the final quantities.
        values: (n, names, 3) the change of each for a Δv of 1 km/s along S, T and W at that time.
            An acceleration's effect is the integral over time of these times it.
    """

    times: np.ndarray
    names: tuple[str, ...]
    values: np.ndarray


def influence(
    source: Orbit | TransferResult,
    duration: ArrayLike | None = None,
    *,
    elements: str | Sequence[str] = "classical",
    times: ArrayLike | None = None,
    replay: str | None = None,
    **flight: Any,
) -> Influence:
    """The change of each final element per unit of S, T or W applied at each instant.

    One adjoint sweep for each element gives all the instants. The push spends no propellant.

    Args:
        source, duration, elements, flight: as for `transition_matrix`, for one flight, and for any
            number of elements.
        times: seconds since the start, in any order; by default 16 a revolution, and at least 64.
        replay: how the plan is flown after the push, as for `dispersion`.
    """
    names, nominal = names_of(elements), Nominal.of(source, duration, flight)
    wanted = None if times is None else _checked(times, nominal.duration)
    course = chart(nominal, replay, wanted)
    final = np.asarray(slopes(names, course.start.body.mu, course.stations[-1, :6]))
    matrices = linearise(course, knobs_of(course))
    found = influence_on(course, matrices, np.pad(final, ((0, 0), (0, 2))))
    stations = course.stations[:, TIME]
    if wanted is None:
        return Influence(stations, names, found)
    rows = np.interp(wanted, stations, range(len(stations))).round().astype(int)
    # A replay may end a little before its plan did; an event may end it long before.
    after = (wanted > course.duration * (1 + 1e-12)) & (course.arrival is not None)
    return Influence(wanted, names, np.where(after[:, None, None], np.nan, found[rows]))


def _checked(times: Any, duration: Any) -> np.ndarray:
    seconds = np.asarray(as_floats("times", times))
    if seconds.ndim != 1 or not seconds.size or not ((seconds >= 0) & (seconds <= duration)).all():
        raise InputError(f"times must be a list of seconds from 0 to the duration, {duration} s.")
    return seconds
