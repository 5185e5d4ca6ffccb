"""What a scenario takes from saved results and orbit files, beyond what `build` reads."""

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING, Any

from jaxosc.results.folder import read_summary
from jaxosc.scenario import build, missions, orbits
from jaxosc.scenario.read import Scenario, read_scenario

if TYPE_CHECKING:
    from jaxosc.planning.result import TransferResult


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
    start = scenario.get("start")
    if "result" in start:
        return read_summary(start["result"]).get("object")
    if "file" not in start:
        return None
    with warnings.catch_warnings(action="ignore"):  # they were given when the start was read
        entry = orbits.file_entry(start, build.stated_body(scenario), scenario.get("frame"))
    return {"name": entry.name, "id": entry.object_id}
