"""The errors of a flight: which there are, how large, and how each varies in time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats, require, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.sensitivity.course import MASS, TIME, Course
from jaxosc.sensitivity.legs import numbers_of
from jaxosc.sensitivity.miss import local_axes
from jaxosc.sensitivity.parameters import force_labels

STATE = TIME + 1
"""The columns of a state that have derivatives."""

_AT_START = ("position", "velocity", "state", "mass")
_VECTORS = ("pointing", "acceleration")
_NOT_ERRORS = ("engine.thrust", "engine.duty", "engine.dry_mass", "eclipse")
_LARGEST_SHARE, _LARGEST_TURN = 0.5, 0.35


@dataclass(frozen=True)
class Noise:
    """An error that wanders: a stationary first-order Gauss–Markov process.

    Args:
        sigma: its standard deviation, in the unit of the error that it stands for.
        correlation: the seconds over which its correlation falls to 1/e.
    """

    sigma: ArrayLike
    correlation: float

    def __post_init__(self) -> None:
        time = as_floats("The correlation time", self.correlation)
        require(time.ndim == 0, "The correlation time", time, "it must be one number")
        require_positive("The correlation time", time, "s")


class Step(NamedTuple):
    """How a unit process z goes over a leg, given two unit normal numbers a and b:

    its mean over the leg is `carried` z + `first` a + `second` b, and z becomes `kept` z + `fresh` a.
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
        at_start: (channels, 8) the change of the first state for a unit value.
        on_knobs: (channels, inputs) the change of the knobs for a unit value.
        rates: (channels,) one over the correlation time; zero for a bias.
    """

    knobs: dict[str, int]
    sources: list[str]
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
    return {} if course.thrust is None else {"thrust": 1, "pointing": 3}


def read_errors(course: Course, stated: Any) -> Errors:
    """From the `errors` argument of `dispersion`."""
    if not isinstance(stated, Mapping) or not stated:
        raise InputError(f'errors is {stated!r}, but it must be a dict, as in {{"thrust": 0.01}}.')
    for name in stated:
        if name in ("thrust", "pointing") and course.thrust is None:
            raise InputError(f"errors has {name!r}, but the flight has no thrust.")
        require_choice("An error", name, _names(course))
    varied = sorted(set(stated) - set(_AT_START))
    knobs = knobs_of(course) | {name: 3 if name in _VECTORS else 1 for name in varied}
    places, inputs = dict(zip(knobs, np.cumsum([0, *knobs.values()]), strict=False)), []
    for name, given in stated.items():
        if name in _AT_START:
            inputs += [
                (name, np.r_[x, [0] * sum(knobs.values())], 0.0)
                for x in _first(course, name, given)
            ]
            continue
        parts = _parts(given)
        for n, (sigma, rate) in enumerate(parts):
            source = f"{name} {'noise' if rate else 'bias'}"
            source += f" {n + 1}" * (sum(bool(other) == bool(rate) for _, other in parts) > 1)
            for axis, size in enumerate(_sizes(name, sigma, knobs[name])):
                unit = np.arange(STATE + sum(knobs.values())) == STATE + places[name] + axis
                inputs.append((source, size * unit, rate))
    sources, effects, rates = zip(*inputs, strict=True)
    matrix = np.array(effects)
    return Errors(knobs, list(sources), matrix[:, :STATE], matrix[:, STATE:], np.array(rates))


def _names(course: Course) -> list[str]:
    scalars = [name for name, shape in numbers_of(course).shapes.items() if not shape]
    # What lies deeper in a force, such as the solar activity, went into its tables.
    shallow = [name for name in scalars if name.count(".") == 1 or name.startswith("engine.")]
    names = [*knobs_of(course), *_AT_START, "acceleration", *force_labels(course.forces), *shallow]
    return [name for name in names if name not in _NOT_ERRORS]


def _parts(given: Any) -> list[tuple[Any, float]]:
    """Each σ, with one over its correlation time."""
    mixed = isinstance(given, list | tuple) and any(isinstance(x, Noise) for x in given)
    parts = given if mixed else [given]
    return [(x.sigma, 1 / x.correlation) if isinstance(x, Noise) else (x, 0.0) for x in parts]


def _sizes(name: str, given: Any, width: int) -> np.ndarray:
    field = f"The error of {name}"
    sigma = np.asarray(as_floats(field, given))
    require(
        sigma.shape in ((), (width,)),
        field,
        sigma,
        f"it must be one number{' or three' * (width > 1)}",
    )
    require((np.isfinite(sigma) & (sigma >= 0)).all(), field, sigma, "σ must be zero or positive")
    if name == "pointing":
        require(sigma.max() <= _LARGEST_TURN, field, sigma, "σ is in radians, and at most 0.35")
    elif name not in (*_AT_START, *_VECTORS):
        rule = f"σ is a share of the nominal value, up to {_LARGEST_SHARE}: 1% is 0.01"
        require(sigma.max() <= _LARGEST_SHARE, field, sigma, rule)
    return np.broadcast_to(sigma, (width,))


def _first(course: Course, name: str, given: Any) -> np.ndarray:
    """(channels, 8) changes of the first state."""
    if any(rate for _, rate in _parts(given)):
        raise InputError(f"The error of {name} is made once, at the start, so it cannot be Noise.")
    if name == "state":
        return np.pad(_factor(given).T, ((0, 0), (0, 2)))
    if name == "mass":
        return _sizes(name, given, 1)[:, None] * (np.arange(STATE) == MASS)
    changes = _sizes(name, given, 3)[:, None] * local_axes(course.stations[0])
    return np.pad(changes, ((0, 0), (0, 5) if name == "position" else (3, 2)))


def _factor(given: Any) -> np.ndarray:
    """F with F Fᵀ the covariance, which may be singular."""
    field = "The covariance of the state"
    covariance = np.asarray(as_floats(field, given))
    if covariance.shape != (6, 6) or not np.isfinite(covariance).all():
        raise InputError(
            f"{field} must be 6 × 6 finite numbers, but its shape is {covariance.shape}."
        )
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    sizes = np.where(sizes > 0, sizes, 1e-100)
    correlation = covariance / np.outer(sizes, sizes)
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise InputError(f"{field} is not symmetric. Give both of its triangles.")
    variances, directions = np.linalg.eigh(correlation)
    if variances[0] < -1e-5:  # a covariance rounded to six digits may be a little below zero
        raise InputError(f"{field} is not positive: it gives some direction a negative variance.")
    return sizes[:, None] * (directions * np.sqrt(np.maximum(variances, 0.0))) @ directions.T
