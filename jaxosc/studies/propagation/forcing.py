"""The forces on a fleet, whose spacecraft may differ from row to row."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxosc.base.errors import JaxoscWarning
from jaxosc.forces.drag import Drag
from jaxosc.forces.radiation import RadiationPressure
from jaxosc.scenario.models import force_list
from jaxosc.sky.epoch import Epoch
from jaxosc.studies.propagation.fleet import Fleet
from jaxosc.studies.propagation.request import Request

# For each force on a surface: its coefficient, that one's default, and the fleet's column of areas.
_SURFACES = {
    "drag": ("cd", Drag.cd, "drag_area"),
    "radiation": ("cr", RadiationPressure.cr, "solar_area"),
}
_EARTHS_SPHERE = 925_000.0  # km: its sphere of influence


class Forcing:
    """The forces of a request. Rows that lack what a force needs are refused."""

    def __init__(self, request: Request, fleet: Fleet):
        scenario, orbit = request.scenario, fleet.orbit
        self.entries = scenario.get("forces")
        if self.entries is None:
            usual = request.is_bare_file and orbit.body.name == "earth"
            names = ["j2", *["drag"] * bool(scenario.get("propagate.lifetime"))] * usual
            self.entries = [{"name": name} for name in names]
        self.names = [entry["name"] for entry in self.entries]
        self._columns = {
            entry["name"]: _surface(entry, fleet)
            for entry in self.entries
            if entry["name"] in _SURFACES
        }
        epoch = None if orbit.epoch is None else Epoch(np.median(orbit.epoch.tt))
        alike = [entry for entry in self.entries if entry["name"] not in _SURFACES]
        with scenario.blaming("forces"):
            self._alike = force_list(alike, epoch=epoch, ephemeris=scenario.get("ephemeris"))
        far = np.linalg.norm(orbit.position, axis=-1) > _EARTHS_SPHERE
        if far.any() and orbit.body.name == "earth" and "sun" not in self.names:
            fleet.notes.append(
                f"{fleet.names[np.argmax(far)]} starts outside the Earth's sphere of influence. "
                "Add the forces sun and moon; or check the body, and that lengths are in km."
            )
            warnings.warn(fleet.notes[-1], JaxoscWarning, stacklevel=2)

    def on(self, rows: Any, **drag: Any) -> list[Callable]:
        """The forces on one row, or on an array of rows; `drag` changes options of that force."""
        own = [
            entry
            | {key: column[rows] for key, column in self._columns[entry["name"]].items()}
            | (drag if entry["name"] == "drag" else {})
            for entry in self.entries
            if entry["name"] in _SURFACES
        ]
        return [*self._alike, *force_list(own)]


def _surface(entry: dict[str, Any], fleet: Fleet) -> dict[str, np.ndarray]:
    """A force's area and coefficient for each row; and its mass, unless that is the flight's."""
    name, known = entry["name"], fleet.spacecraft
    key, usual, areas = _SURFACES[name]
    columns = {
        "area": known[areas],
        key: np.nan_to_num(known[key], nan=usual),
        "mass": known["mass"],
    }
    columns |= {x: np.full(len(fleet), entry[x]) for x in columns if x in entry}
    unknown = np.isnan(columns["area"] + columns["mass"])
    from_bstar = unknown & np.isnan(columns["area"]) & np.isfinite(known["ballistic"])
    if name == "drag" and from_bstar.any():
        fleet.notes.append(
            "Drag is taken from each element set's B*, a fitted number that can be several times "
            "off the true Cd·A/m. Give area and mass where they are known."
        )
        given: dict = {"area": known["ballistic"], key: 1.0, "mass": 1.0}
        columns = {x: np.where(from_bstar, given[x], column) for x, column in columns.items()}
    fleet.refuse(
        np.isnan(columns["area"] + columns["mass"]),
        f"{name} needs an area and a mass: give --area and --mass, or state them in the input",
    )
    if "mass" not in entry and not (unknown & fleet.sound).any():
        del columns["mass"]
    return columns
