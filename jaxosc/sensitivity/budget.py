"""The errors that a user states, checked: one line of the budget for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats, require, require_positive
from jaxosc.base.errors import InputError
from jaxosc.sensitivity.figures import length_text

AT_START = ("position", "velocity", "covariance", "mass")
VECTORS = ("pointing", "acceleration", "position", "velocity")

_LARGEST_SHARE, _LARGEST_TURN = 0.5, 0.35
# How each σ is shown: the factor from its own unit, and the new unit. The others are shares.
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


class Line(NamedTuple):
    """One source of error.

    Attributes:
        name: what is in error.
        source: the line's own name, such as "thrust bias".
        sigma: (1,) or (3,); for a covariance, F of shape (6, 6) with F Fᵀ that covariance.
        rate: one over the correlation time; zero for a bias.
    """

    name: str
    source: str
    sigma: np.ndarray
    rate: float = 0.0

    @property
    def size(self) -> str:
        """σ in words."""
        if self.name == "covariance":
            r, v = np.linalg.norm(self.sigma.reshape(2, -1), axis=1)
            return f"{r:.3g} km, {1e3 * v:.3g} m/s"
        factor, unit = _SHOWN.get(self.name, (100.0, "%"))
        values = self.sigma if np.ptp(self.sigma) else self.sigma[:1]
        text = ", ".join(f"{factor * x:.4g}" for x in values) + unit
        return f"{text} over {length_text(1 / self.rate)}" if self.rate else text


def lines_of(stated: Any) -> list[Line]:
    """From the `errors` argument of `dispersion`."""
    if not isinstance(stated, Mapping) or not stated:
        raise InputError(f'errors is {stated!r}, but it must be a dict, as in {{"thrust": 0.01}}.')
    return [line for name, given in stated.items() for line in _lines(name, given)]


def _lines(name: str, given: Any) -> list[Line]:
    mixed = isinstance(given, list | tuple) and any(isinstance(x, Noise) for x in given)
    parts: list[tuple[Any, float]] = [
        (x.sigma, 1 / float(x.correlation)) if isinstance(x, Noise) else (x, 0.0)
        for x in (given if mixed else [given])
    ]
    if name in AT_START:
        if any(rate for _, rate in parts):
            raise InputError(f"The error of {name} is made once, at the start: it cannot be Noise.")
        sigma = _factor(given) if name == "covariance" else _sizes(name, given)
        return [Line(name, f"initial {name}", sigma)]
    lines = []
    for n, (sigma, rate) in enumerate(parts, 1):
        alike = sum(bool(other) == bool(rate) for _, other in parts)
        source = f"{name} {'noise' if rate else 'bias'}" + f" {n}" * (alike > 1)
        lines.append(Line(name, source, _sizes(name, sigma), rate))
    return lines


def _sizes(name: str, given: Any) -> np.ndarray:
    field, width = f"The error of {name}", 3 if name in VECTORS else 1
    sigma = np.asarray(as_floats(field, given))
    rule = f"it must be one number{' or three' * (width > 1)}"
    require(sigma.shape in ((), (width,)), field, sigma, rule)
    require((np.isfinite(sigma) & (sigma >= 0)).all(), field, sigma, "σ must be zero or positive")
    if name == "pointing":
        rule = f"σ must be at most {_LARGEST_TURN} radians, which is 20°"
        require(sigma.max() <= _LARGEST_TURN, field, sigma, rule)
    elif name not in _SHOWN:
        rule = f"σ is a share of the nominal value, up to {_LARGEST_SHARE}: 1% is 0.01"
        require(sigma.max() <= _LARGEST_SHARE, field, sigma, rule)
    return np.broadcast_to(sigma, (width,))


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
