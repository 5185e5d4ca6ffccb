"""The error budget: the errors that a user states, and the random processes that model them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats, require, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.orbit.host import stw_axes
from jaxosc.sensitivity.parameters import force_labels
from jaxosc.sensitivity.quantities import LINEARISED, MASS
from jaxosc.sensitivity.reference import ReferenceTrajectory
from jaxosc.sensitivity.segments import Numbers, model_parameters
from jaxosc.sensitivity.tables import length_text

_AT_START = ("position", "velocity", "covariance", "mass")
_VECTORS = ("pointing", "acceleration", "position", "velocity")
_NOT_ERRORS = ("engine.thrust", "engine.duty", "engine.dry_mass", "eclipse")

_LARGEST_FRACTION, _LARGEST_POINTING = 0.5, 0.35  # a larger σ is likely in percent, or in degrees
_ASYMMETRY, _NEGATIVE_VARIANCE = 1e-6, 1e-5  # what rounding to six digits leaves in a correlation
_SHORT = 1e-4  # of the correlation time: over a shorter segment a series avoids cancellation
# How each σ is shown: the factor from its own unit, and the new unit. The others are fractions.
_SHOWN = {
    "pointing": (180 / np.pi, "°"),
    "acceleration": (1e3, " m/s²"),
    "position": (1.0, " km"),
    "velocity": (1e3, " m/s"),
    "mass": (1.0, " kg"),
}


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


class ErrorSource(NamedTuple):
    """One line of the budget.

    Attributes:
        name: what is in error, such as "thrust".
        label: the line's own name, such as "thrust bias".
        sigma: (1,) or (3,); for a covariance, F of shape (6, 6) with F Fᵀ that covariance.
        rate: one over the correlation time; zero for a bias.
    """

    name: str
    label: str
    sigma: np.ndarray
    rate: float = 0.0

    def sigma_text(self) -> str:
        if self.name == "covariance":
            r, v = np.linalg.norm(self.sigma.reshape(2, -1), axis=1)
            return f"{r:.3g} km, {1e3 * v:.3g} m/s"
        factor, unit = _SHOWN.get(self.name, (100.0, "%"))
        values = self.sigma if np.ptp(self.sigma) else self.sigma[:1]
        text = ", ".join(f"{factor * x:.4g}" for x in values) + unit
        return f"{text} over {length_text(1 / self.rate)}" if self.rate else text


class ErrorModel(NamedTuple):
    """The budget as independent processes of unit variance, one for each component of a source.

    Attributes:
        considered: the consider parameters, which are what a segment may have in error.
        labels: for each process, the label of its source.
        on_start: (processes, 8) the change of the first state for a unit value.
        on_considered: (processes, components) the change of the consider parameters.
        rates: (processes,) one over the correlation time; zero for a bias.
    """

    considered: tuple[str, ...]
    labels: list[str]
    on_start: np.ndarray
    on_considered: np.ndarray
    rates: np.ndarray


class GaussMarkovStep(NamedTuple):
    """The exact discretisation of a unit process z over a segment. With unit normal a and b,

    the mean of z over the segment = mean_z z + mean_a a + mean_b b,
    z at its end = end_z z + end_a a.
    """

    mean_z: np.ndarray
    mean_a: np.ndarray
    mean_b: np.ndarray
    end_z: np.ndarray
    end_a: np.ndarray

    @staticmethod
    def over(correlation_times: np.ndarray) -> "GaussMarkovStep":
        """For a segment that lasts so many correlation times, which may be any number."""
        x = np.maximum(correlation_times, 1e-300)
        decay, long = -np.expm1(-x), np.maximum(x, _SHORT)
        mean_z = decay / x
        mean_a = mean_z * np.sqrt(decay / (2 - decay))
        left = 2 * (long - decay) / long**2 - mean_z**2 - mean_a**2
        mean_b = np.sqrt(np.where(x < _SHORT, x / 6, np.maximum(left, 0.0)))
        return GaussMarkovStep(mean_z, mean_a, mean_b, 1 - decay, np.sqrt(decay * (2 - decay)))


def components(name: str) -> int:
    return 3 if name in _VECTORS else 1


def by_parameter(considered: Sequence[str], values: Numbers) -> dict[str, Numbers]:
    """(n, components) values of the consider parameters, as `fly_segment` takes them."""
    places = np.cumsum([0, *map(components, considered)])
    return {
        name: values[:, place : place + 3] if name in _VECTORS else values[:, place]
        for name, place in zip(considered, places, strict=False)
    }


def execution_errors(reference: ReferenceTrajectory) -> tuple[str, ...]:
    """Every analysis considers these, stated or not, so that most share one compiled program."""
    return ("thrust", "pointing") if reference.thrusts else ()


def error_sources(errors: object) -> list[ErrorSource]:
    """From the `errors` argument of `dispersion`."""
    if not isinstance(errors, Mapping) or not errors:
        raise InputError(f'errors is {errors!r}, but it must be a dict, as in {{"thrust": 0.01}}.')
    return [source for name, given in errors.items() for source in _sources(name, given)]


def error_model(reference: ReferenceTrajectory, sources: Sequence[ErrorSource]) -> ErrorModel:
    """Each source must be an error of something that the flight has."""
    for source in sources:
        if source.name in ("thrust", "pointing") and not reference.thrusts:
            raise InputError(f"errors has {source.name!r}, but the flight has no thrust.")
        require_choice("An error", source.name, _possible_errors(reference))
    stated = sorted(source.name for source in sources if source.name not in _AT_START)
    considered = tuple(dict.fromkeys([*execution_errors(reference), *stated]))
    *places, width = LINEARISED + np.cumsum([0, *map(components, considered)])
    labels, effects, rates = [], [], []
    for source in sources:
        if source.name in _AT_START:
            place, changes = _on_start(reference, source)
        else:
            place, changes = places[considered.index(source.name)], np.diag(source.sigma)
        effects += list(np.pad(changes, ((0, 0), (place, width - place - changes.shape[1]))))
        labels += [source.label] * len(changes)
        rates += [source.rate] * len(changes)
    on_start, on_considered = np.split(np.array(effects), [LINEARISED], axis=1)
    return ErrorModel(considered, labels, on_start, on_considered, np.array(rates))


def _possible_errors(reference: ReferenceTrajectory) -> list[str]:
    scalars = [name for name, shape in model_parameters(reference).shapes.items() if not shape]
    # A number nested deeper in a force, such as the solar activity, is fixed in its tables.
    shallow = [name for name in scalars if name.count(".") == 1 or name.startswith("engine.")]
    names = [*execution_errors(reference), *_AT_START, "acceleration"]
    return [x for x in (*names, *force_labels(reference.forces), *shallow) if x not in _NOT_ERRORS]


def _on_start(reference: ReferenceTrajectory, source: ErrorSource) -> tuple[int, np.ndarray]:
    """The first column of the state that a source changes, and a row of changes a process."""
    if source.name == "covariance":
        return 0, source.sigma.T
    if source.name == "mass":
        if not reference.has_mass:
            raise InputError("errors has 'mass', but the flight has none. Give it a mass.")
        return MASS, source.sigma[:, None]
    changes = source.sigma[:, None] * stw_axes(reference.nodes[0, :3], reference.nodes[0, 3:6])
    return (0 if source.name == "position" else 3), changes


def _sources(name: str, given: object) -> list[ErrorSource]:
    mixed = isinstance(given, list | tuple) and any(isinstance(x, Noise) for x in given)
    parts = [
        (x.sigma, 1 / float(x.correlation)) if isinstance(x, Noise) else (x, 0.0)
        for x in (given if isinstance(given, list | tuple) and mixed else [given])
    ]
    if name in _AT_START:
        if any(rate for _, rate in parts):
            raise InputError(f"The error of {name} is made once, at the start: it cannot be Noise.")
        factor = _square_root(given) if name == "covariance" else _sigma(name, given)
        return [ErrorSource(name, f"initial {name}", factor)]
    sources = []
    for n, (sigma, rate) in enumerate(parts, 1):
        alike = sum(bool(other) == bool(rate) for _, other in parts)
        label = f"{name} {'noise' if rate else 'bias'}" + f" {n}" * (alike > 1)
        sources.append(ErrorSource(name, label, _sigma(name, sigma), rate))
    return sources


def _sigma(name: str, given: object) -> np.ndarray:
    field, width = f"The error of {name}", components(name)
    sigma = np.asarray(as_floats(field, given))
    rule = f"it must be one number{' or three' * (width > 1)}"
    require(sigma.shape in ((), (width,)), field, sigma, rule)
    require((np.isfinite(sigma) & (sigma >= 0)).all(), field, sigma, "σ must be zero or positive")
    if name == "pointing":
        rule = f"σ must be at most {_LARGEST_POINTING} radians, which is 20°"
        require(sigma.max() <= _LARGEST_POINTING, field, sigma, rule)
    elif name not in _SHOWN:
        rule = f"σ is a share of the nominal value, up to {_LARGEST_FRACTION}: 1% is 0.01"
        require(sigma.max() <= _LARGEST_FRACTION, field, sigma, rule)
    return np.broadcast_to(sigma, (width,))


def _square_root(given: object) -> np.ndarray:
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
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        raise InputError(f"{field} is not symmetric. Give both of its triangles.")
    variances, directions = np.linalg.eigh(correlation)
    if variances[0] < -_NEGATIVE_VARIANCE:
        raise InputError(f"{field} is not positive: it gives some direction a negative variance.")
    return sizes[:, None] * (directions * np.sqrt(np.maximum(variances, 0.0))) @ directions.T
