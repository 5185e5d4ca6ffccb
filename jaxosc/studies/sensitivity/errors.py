"""The `errors` of `dispersion` that a scenario states, or usual ones where it states none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.scenario.sensitivity import FORCE_ERRORS, NUMBERS
from jaxosc.sensitivity.budget import Noise, lines_of
from jaxosc.sensitivity.parameters import force_labels

ASSUMED = (
    "No errors are stated, so usual ones are assumed. State your own in [sensitivity.errors], or "
    "with --error."
)

_OF_THRUST = {"thrust": 0.01, "pointing": np.radians(0.5)}
_OF_FORCES = {"drag": 0.1, "radiation": 0.1}
_OF_START = 1e-5  # of the radius and of the speed


def stated_errors(table: Mapping[str, Any], forces: Sequence[Any], thrusts: bool) -> dict[str, Any]:
    """From `[sensitivity.errors]`, checked before any time goes into the flight."""
    for name in table:
        if name in FORCE_ERRORS and name not in force_labels(forces):
            raise InputError(f"{name} is not among the flight's forces. Add it, or leave it out.")
        if name in ("thrust", "pointing", "isp") and not thrusts:
            raise InputError(f"the flight has no thrust, so {name} has no error. Leave it out.")
    errors = {NUMBERS.get(name, name): _parts(given) for name, given in table.items()}
    lines_of(errors)
    return errors


def usual_errors(
    start: Orbit, forces: Sequence[Any], thrusts: bool, covariance: np.ndarray | None = None
) -> dict[str, Any]:
    """`covariance` is that of the start, if its file has one."""
    errors: dict[str, Any] = dict(_OF_THRUST) if thrusts else {}
    errors |= {name: _OF_FORCES[name] for name in force_labels(forces) if name in _OF_FORCES}
    if covariance is not None:
        return errors | {"covariance": covariance}
    sizes = {"position": start.position, "velocity": start.velocity}
    return errors | {x: float(f"{_OF_START * np.linalg.norm(sizes[x]):.1g}") for x in sizes}


def _parts(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if "noise" not in given:
        return given["bias"]
    noise = Noise(given["noise"], given["correlation"])
    return [given["bias"], noise] if "bias" in given else noise
