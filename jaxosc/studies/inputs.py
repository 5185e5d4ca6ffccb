"""What a scenario takes from saved results and orbit files, beyond what `build` reads."""

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxosc.base.errors import JaxoscWarning
from jaxosc.base.types import Json
from jaxosc.formats.catalogue import Entry
from jaxosc.orbit.orbit import Orbit
from jaxosc.results.folder import read_summary
from jaxosc.scenario import avoidance, build, missions, orbits
from jaxosc.scenario.read import Scenario, read_scenario
from jaxosc.sky import frames

if TYPE_CHECKING:
    from jaxosc.planning.result import TransferResult

_SAME_PLACE = 1e-8  # of the radius, as the verification holds a departure to its start


def load_scenario(source: str | os.PathLike[str]) -> Any:
    """The `Transfer`, `Mission` or `Tour` of a scenario file, or of the built-in one so named."""
    return missions.problem(with_earlier(read_scenario(source)))


def with_earlier(scenario: Scenario) -> Scenario:
    """The scenario, with the saved transfer that it starts from opened, if it names one."""
    if (folder := scenario.get("start.result")) is None:
        return scenario
    with scenario.errors_at("start"):
        return dataclasses.replace(scenario, earlier=_load_transfer(folder))


def solver_options(scenario: Scenario) -> dict[str, Any]:
    """The keywords of `solve` that the scenario gives."""
    stated = scenario.get("transfer", {})
    options = {key: stated[key] for key in ("method", "indirect") if key in stated}
    if stated.get("curve") is False:
        options["curve"] = False
    if scenario.get("formulation", "equinoctial") != "equinoctial":
        options["formulation"] = scenario.get("formulation")
    if "warm_start" in stated:
        with scenario.errors_at("transfer.warm_start"):
            options["warm_start"] = _load_transfer(stated["warm_start"])
    return options


def _load_transfer(folder: str) -> "TransferResult":
    from jaxosc.results.transfer import load_transfer  # slow to import, and seldom needed

    return load_transfer(folder)


def spacecraft_identity(scenario: Scenario) -> dict[str, str] | None:
    """The "name" and "id" in the file that it starts from, even by way of saved transfers."""
    if scenario.get("avoid") is not None:
        ours = avoidance.messages(scenario)[0].objects[0]
        return {"name": ours.name, "id": ours.object_id}
    if (folder := scenario.get("start.result")) is not None:
        return read_summary(folder).get("object")
    entry = _start_entry(scenario)
    return None if entry is None else {"name": entry.name, "id": entry.object_id}


def from_start_file(scenario: Scenario, departure: Orbit) -> Json:
    """Entries for a transfer's summary: the object, and its covariance in the departure's frame."""
    found: Json = {"object": spacecraft_identity(scenario)}
    if (entry := _start_entry(scenario)) is None or entry.covariance is None:
        return found
    if (covariance := covariance_at(scenario, entry, departure)) is not None:
        return found | {"departure_covariance": covariance.tolist()}
    warnings.warn(
        f"The covariance in {scenario.get('start.file')} is not saved: it is that of the file's "
        "first state, and the transfer leaves from another point.",
        JaxoscWarning,
        stacklevel=2,
    )
    return found


def covariance_at(scenario: Scenario, entry: Entry, start: Orbit) -> np.ndarray | None:
    """An entry's covariance at the date and in the frame of `start`; None if that is not on its
    path. It is carried as its state was, under the scenario's forces, but not along an ephemeris,
    which may hold burns."""
    orbit, covariance = entry.orbit, entry.covariance
    if covariance is None or orbit.epoch is None or start.epoch is None:
        return None
    if abs(wait := float(start.epoch - orbit.epoch)) > build.SAME_DATE:
        if entry.ephemeris is not None:
            return None
        from jaxosc.sensitivity.jacobians import transition_matrix  # slow to import

        flight: Json = {"forces": build.forces(scenario), "mass": build.mass(scenario)}
        matrix = np.asarray(transition_matrix(orbit, wait, **flight))
        orbit, covariance = build.start(scenario), matrix @ covariance @ matrix.T
    apart = orbit.to_frame(str(start.frame)).position - start.position
    if not np.linalg.norm(apart) <= _SAME_PLACE * np.linalg.norm(start.position):
        return None
    both = np.kron(
        np.eye(2), frames.rotation(start.epoch, str(entry.orbit.frame), str(start.frame))
    )
    return both @ covariance @ both.T


def _start_entry(scenario: Scenario) -> Entry | None:
    if scenario.get("start.file") is None:
        return None
    start = scenario.get("start")
    frame, epoch = start.get("frame", scenario.get("frame")), build.stated_epoch(scenario)
    with warnings.catch_warnings(action="ignore"):  # they were given when the start was read
        return orbits.file_entry(start, build.stated_body(scenario), frame, epoch)
