"""Which spacecraft a scenario starts from, for the messages that are written about it."""

import warnings

from jaxosc.results.folder import read_summary
from jaxosc.scenario import build, orbits
from jaxosc.scenario.read import Scenario


def identity(scenario: Scenario) -> dict[str, str] | None:
    """The "name" and "id" in the file that it starts from, even by way of saved transfers."""
    start = scenario.get("start")
    if "result" in start:
        return read_summary(start["result"]).get("object")
    if "file" not in start:
        return None
    with warnings.catch_warnings(action="ignore"):  # they were given when the start was read
        entry = orbits.file_entry(start, build.stated_body(scenario), scenario.get("frame"))
    return {"name": entry.name, "id": entry.object_id}
