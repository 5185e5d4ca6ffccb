"""The flight of a propagation scenario, as `dispersion` takes it."""

from typing import Any, NamedTuple

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.studies.propagation.fleet import fleet_of
from jaxosc.studies.propagation.mission import Mission
from jaxosc.studies.propagation.request import Request

_DAY = 86400.0


class Propagation(NamedTuple):
    """`covariance` is that of the start, if its file has one; `notes` say what was assumed."""

    orbit: Orbit
    duration: float
    options: dict[str, Any]
    covariance: np.ndarray | None
    notes: list[str]


def propagation_of(request: Request) -> Propagation:
    fleet = fleet_of(request)
    if len(fleet) > 1:
        raise InputError(
            f"{request.scenario.source} has {len(fleet)} orbits, but a sensitivity is of one. "
            "Choose it with file and name in the [start] of a scenario."
        )
    mission = Mission(request, fleet)
    options, duration, notes = mission.arguments(0), float(mission.durations[0]), list(fleet.notes)
    if (formulation := options.pop("formulation")) != "equinoctial":
        notes.append(f"The flight is made in equinoctial elements, not as {formulation!r}.")
    if duration == 0 and mission.section.get("lifetime"):
        duration = _DAY
        notes.append("No duration is given, so the flight lasts one day.")
    return Propagation(mission.start(0), duration, options, fleet.entries[0].covariance, notes)
