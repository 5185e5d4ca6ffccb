"""The errors of a flight as random processes: what each moves, and how it varies in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.sensitivity.budget import AT_START, Line
from jaxosc.sensitivity.miss import local_axes
from jaxosc.sensitivity.parameters import force_labels
from jaxosc.sensitivity.reference import MASS, TIME, Course
from jaxosc.sensitivity.segments import numbers_of

STATE = TIME + 1
"""The columns of a state that have derivatives."""

_NOT_ERRORS = ("engine.thrust", "engine.duty", "engine.dry_mass", "eclipse")


class Step(NamedTuple):
    """How a unit process z goes over a leg, given two unit normal numbers a and b:

    its mean there is `carried` z + `first` a + `second` b, and z becomes `kept` z + `fresh` a.
    """

    carried: np.ndarray
    first: np.ndarray
    second: np.ndarray
    kept: np.ndarray
    fresh: np.ndarray


@dataclass(frozen=True)
class Errors:
    """Independent unit normal processes, or channels, and what each does.

    Attributes:
        knobs: the width of each input of a leg that can be in error: 1, or 3 for a vector.
        sources: for each channel, the name of its line in the budget.
        sizes: for each of those, its σ in words.
        at_start: (channels, 8) the change of the first state for a unit value.
        on_knobs: (channels, inputs) the change of the knobs for a unit value.
        rates: (channels,) one over the correlation time; zero for a bias.
    """

    knobs: dict[str, int]
    sources: list[str]
    sizes: dict[str, str]
    at_start: np.ndarray
    on_knobs: np.ndarray
    rates: np.ndarray

    def step(self, seconds: float) -> Step:
        """Exact for a leg of any length, so that the legs need not resolve the correlation."""
        x = np.maximum(seconds * self.rates, 1e-300)
        lost, long = -np.expm1(-x), np.maximum(x, 1e-4)
        carried = lost / x
        first = carried * np.sqrt(lost / (2 - lost))
        left = 2 * (long - lost) / long**2 - carried**2 - first**2
        second = np.sqrt(np.where(x < 1e-4, x / 6, np.maximum(left, 0.0)))
        return Step(carried, first, second, 1 - lost, np.sqrt(lost * (2 - lost)))


def by_knob(knobs: Mapping[str, int], values: Any) -> dict[str, Any]:
    """(n, inputs) values as `legs.fly` takes them."""
    places = np.cumsum([0, *knobs.values()])
    return {
        name: values[:, place] if width == 1 else values[:, place : place + width]
        for (name, width), place in zip(knobs.items(), places, strict=False)
    }


def knobs_of(course: Course) -> dict[str, int]:
    """The knobs that every analysis of a course has, so that most share one compiled program."""
    return {"thrust": 1, "pointing": 3} if course.thrusts else {}


def errors_along(course: Course, lines: Sequence[Line]) -> Errors:
    """The channels of the stated errors. Each must be of something that the course has."""
    for line in lines:
        if line.name in ("thrust", "pointing") and not course.thrusts:
            raise InputError(f"errors has {line.name!r}, but the flight has no thrust.")
        require_choice("An error", line.name, _names(course))
    varied = {line.name: len(line.sigma) for line in lines if line.name not in AT_START}
    knobs = knobs_of(course) | dict(sorted(varied.items()))
    *places, width = STATE + np.cumsum([0, *knobs.values()])
    sources, effects, rates = [], [], []
    for line in lines:
        if line.name in AT_START:
            place, changes = _at_start(course, line)
        else:
            place, changes = places[list(knobs).index(line.name)], np.diag(line.sigma)
        effects += list(np.pad(changes, ((0, 0), (place, width - place - changes.shape[1]))))
        sources += [line.source] * len(changes)
        rates += [line.rate] * len(changes)
    at_start, on_knobs = np.split(np.array(effects), [STATE], axis=1)
    sizes = {line.source: line.size for line in lines}
    return Errors(knobs, sources, sizes, at_start, on_knobs, np.array(rates))


def _names(course: Course) -> list[str]:
    scalars = [name for name, shape in numbers_of(course).shapes.items() if not shape]
    # What lies deeper in a force, such as the solar activity, went into its tables.
    shallow = [name for name in scalars if name.count(".") == 1 or name.startswith("engine.")]
    names = [*knobs_of(course), *AT_START, "acceleration", *force_labels(course.forces), *shallow]
    return [name for name in names if name not in _NOT_ERRORS]


def _at_start(course: Course, line: Line) -> tuple[int, np.ndarray]:
    """The first column of the state that the line changes, and a row of changes a channel."""
    if line.name == "covariance":
        return 0, line.sigma.T
    if line.name == "mass":
        if not course.weighed:
            raise InputError("errors has 'mass', but the flight has none. Give it a mass.")
        return MASS, line.sigma[:, None]
    changes = line.sigma[:, None] * local_axes(course.stations[0])
    return (0 if line.name == "position" else 3), changes
