"""The work of `jaxosc sensitivity`: the errors that a scenario states, and the dispersion."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.forces.force import ForceLike
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.scenario.command_keys import FORCE_ERRORS, PARAMETER_ERRORS
from jaxosc.sensitivity.budget import Noise, error_sources
from jaxosc.sensitivity.dispersion import dispersion
from jaxosc.sensitivity.parameters import force_labels
from jaxosc.sensitivity.quantities import MISS
from jaxosc.sensitivity.result import Dispersion
from jaxosc.sky.timescales import DAY
from jaxosc.studies.propagation.ensemble import ensemble_of
from jaxosc.studies.propagation.setup import PropagationSetup
from jaxosc.studies.requests import SensitivityRequest
from jaxosc.transfer.plan import Listener

_ASSUMED = (
    "No errors are stated, so usual ones are assumed. State your own in [sensitivity.errors], or "
    "with --error."
)

# The 1σ errors that are assumed if none is stated.
_OF_THRUST = {"thrust": 0.01, "pointing": np.radians(0.5)}
_OF_FORCES = {"drag": 0.1, "radiation": 0.1}
_OF_START = 1e-5  # of the radius and of the speed


def disperse_propagation(request: SensitivityRequest, progress: Listener) -> Dispersion:
    """The dispersion of a request's `propagation`, which must be of one orbit."""
    assert request.propagation is not None
    ensemble = ensemble_of(request.propagation)
    if len(ensemble) > 1:
        raise InputError(
            f"{request.scenario.source} has {len(ensemble)} orbits, but a sensitivity is of one. "
            "Choose it with file and name in the [start] of a scenario."
        )
    setup = PropagationSetup(request.propagation, ensemble)
    options, duration, notes = setup.arguments(0), float(setup.durations[0]), list(ensemble.notes)
    if (formulation := options.pop("formulation")) != "equinoctial":
        notes.append(f"The flight is made in equinoctial elements, not as {formulation!r}.")
    if duration == 0 and setup.section.get("lifetime"):
        duration = DAY
        notes.append("No duration is given, so the flight lasts one day.")
    thrusts = options["thrust"] is not None or bool(options["impulses"])
    if "replay" in request.settings and not thrusts:
        notes.append("The flight has no thrust, so replay has no effect.")
    start, covariance = setup.start(0), ensemble.entries[0].covariance
    errors = errors_of(request, notes, start, options["forces"], thrusts, covariance)
    return disperse(
        request, notes, start, duration=duration, errors=errors, progress=progress, **options
    )


def disperse(
    request: SensitivityRequest, notes: list[str], source: Orbit | TransferResult, **options: Any
) -> Dispersion:
    """`dispersion` with the request's settings. Its summary gains the provenance and `notes`."""
    settings = request.settings
    options = {x: settings[x] for x in ("replay", "samples", "seed") if x in settings} | options
    with request.scenario.errors_at():
        result = dispersion(source, **options)
    return dataclasses.replace(result, summary=request.record | result.summary | {"notes": notes})


def leg_to_study(
    request: SensitivityRequest,
    notes: list[str],
    result: TransferResult,
    errors: dict,
    progress: Listener,
) -> tuple[TransferResult, Json]:
    """A mission's leg as a transfer, and entries for the summary. Unless one is asked for, each
    leg's miss is found by linear covariance, and the leg is the one that misses most."""
    number, count, found = request.settings.get("leg"), len(result.encounters), {}
    if number is None and count > 1:
        misses = []
        for n in range(count):
            progress("the miss of each leg", n / count, {})
            leg = disperse(request, [], result.leg(n + 1), errors=errors, samples=0)
            misses.append(float(np.linalg.norm([leg.linear[name] for name in MISS])))
        number, found = int(np.argmax(misses)) + 1, {"miss_by_leg_km": misses}
        notes.append(f"By leg, 3σ of the miss is {', '.join(f'{x:,.0f}' for x in misses)} km.")
    with request.scenario.errors_at("sensitivity.leg"):
        leg_result = result.leg(number or 1)
    if not count:
        return result, {}
    notes.append(
        f"This is leg {number or 1} of {count}, from its planned start: errors are taken to be "
        "removed at each encounter. Choose another with --leg."
    )
    return leg_result, found | {"leg": number or 1}


def errors_of(
    request: SensitivityRequest,
    notes: list[str],
    start: Orbit,
    forces: Sequence[ForceLike],
    thrusts: bool,
    covariance: np.ndarray | None = None,
) -> dict[str, object]:
    """The `errors` of `dispersion`: those stated, or else usual ones. Assumptions go to `notes`.

    `covariance` is that of the start, if its file has one.
    """
    if table := request.settings.get("errors"):
        if covariance is not None and not {"position", "velocity", "covariance"} & set(table):
            table = table | {"covariance": covariance}
        elif covariance is not None:
            notes.append("The stated errors of the start take the place of its file's covariance.")
        with request.scenario.errors_at("sensitivity.errors"):
            return _stated_errors(table, forces, thrusts)
    errors: dict[str, object] = dict(_OF_THRUST) if thrusts else {}
    errors |= {name: _OF_FORCES[name] for name in force_labels(forces) if name in _OF_FORCES}
    if errors or covariance is None:
        notes.append(_ASSUMED)
    if covariance is not None:
        return errors | {"covariance": covariance}
    sizes = {"position": start.position, "velocity": start.velocity}
    return errors | {x: float(f"{_OF_START * np.linalg.norm(sizes[x]):.1g}") for x in sizes}


def _stated_errors(table: Json, forces: Sequence[ForceLike], thrusts: bool) -> dict[str, object]:
    for name in table:
        if name in FORCE_ERRORS and name not in force_labels(forces):
            raise InputError(f"{name} is not among the flight's forces. Add it, or leave it out.")
        if name in ("thrust", "pointing", "isp") and not thrusts:
            raise InputError(f"the flight has no thrust, so {name} has no error. Leave it out.")
    errors = {PARAMETER_ERRORS.get(name, name): _bias_and_noise(x) for name, x in table.items()}
    error_sources(errors)  # checks them before any time goes into the flight
    return errors


def _bias_and_noise(given: object) -> object:
    if not isinstance(given, dict):
        return given
    if "noise" not in given:
        return given["bias"]
    noise = Noise(given["noise"], given["correlation"])
    return [given["bias"], noise] if "bias" in given else noise
