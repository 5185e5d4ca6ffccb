"""Where and when a scenario's transfer must end."""

from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.files.scenario import ends, orbits
from jaxosc.files.scenario.forces import OBLATENESS
from jaxosc.files.scenario.read import Scenario
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.names import is_inertial
from jaxosc.transfer.names import BOUNDABLE, PHASES
from jaxosc.transfer.target import Target


def target_of(scenario: Scenario, start: Orbit) -> Target:
    table = scenario.get("target")
    way, mean = ends.way(table), table.get("elements") == "mean"
    tolerance, frame = table.get("tolerance"), table.get("frame", scenario.get("frame"))
    if way == "body":
        ephemeris = table.get("ephemeris", scenario.get("ephemeris"))
        return Target.planet(table["body"], ephemeris=ephemeris, tolerance=tolerance)
    if way == "geostationary":
        return Target.geostationary(table.get("longitude"), mean=mean, tolerance=tolerance)
    if way == "elements" and not ends.moves(table):
        elements = orbits.elements_of(table, start.body)
        if set(elements) - {*BOUNDABLE, "nu"} or "i" in elements:
            _require_inertial(frame)
        return Target.elements(**elements, mean=mean, tolerance=tolerance)
    orbit, motion = _whole_orbit(table, start, frame), _motion(scenario)
    if motion == "drifting":
        return Target.drifting(orbit, match=_match(table), mean=mean, tolerance=tolerance)
    if mean and scenario.get("forces"):
        raise InputError('mean elements are for single elements, or for motion = "drifting".')
    return (Target.moving if motion == "kepler" else Target.state)(orbit, tolerance=tolerance)


def duration(scenario: Scenario, start: Orbit) -> Any:
    """The `duration` of the `Transfer`, from a duration or a date of arrival."""
    dates, key = scenario.get("transfer.arrival"), "transfer.arrival"
    if scenario.get("target.body") and scenario.get("target.epoch") is not None:
        if dates is not None or scenario.get("transfer.duration") is not None:
            raise InputError("target.epoch sets the arrival, so leave out duration and arrival.")
        dates, key = scenario.get("target.epoch"), "target.epoch"
    if dates is None:
        return scenario.get("transfer.duration")
    if start.epoch is None:
        raise InputError(f"{key} is a date, but the departure has none. Give an epoch.")
    first, last = dates if isinstance(dates, tuple) else (dates, dates)
    leaving = float(start.epoch.tt)
    if last <= leaving:
        raise InputError(f"{key} is {Epoch(last)}, but it must be after {start.epoch}.")
    if not isinstance(dates, tuple):
        return last - leaving
    return None if first is None else max(first - leaving, 0.0), last - leaving


def _whole_orbit(table: dict[str, Any], start: Orbit, frame: str | None) -> Orbit:
    if "file" in table:
        return orbits.file_entry(table, start.body, frame).orbit
    if "epoch" not in table:
        _require_inertial(frame)
    epoch = Epoch(table["epoch"]) if "epoch" in table else None
    return orbits.stated_orbit(table, start.body, epoch, frame or start.frame)


def _motion(scenario: Scenario) -> str:
    table = scenario.get("target")
    if not ends.moves(table):
        return "fixed"
    oblate = any(entry["name"] in OBLATENESS for entry in scenario.get("forces", []))
    return table.get("motion", "drifting" if oblate or "match" in table else "kepler")


def _match(table: dict[str, Any]) -> list[str]:
    """The elements to share with a drifting orbit: by default, those that it is stated in."""
    if "match" in table or ends.way(table) != "elements":
        return table.get("match", ["a", "e", "i", "raan"])
    stated = [ends.HEIGHTS.get(key, key) for key in table if key in ends.ELEMENT_KEYS]
    phased = any(name in (*PHASES, "mean_anomaly") for name in stated)
    slow = [name for name in stated if name not in (*PHASES, "mean_anomaly")]
    return slow + ["L" if "L" in stated else "u"] * phased


def _require_inertial(frame: str | None) -> None:
    if not is_inertial(frame):
        raise InputError(
            f"the frame {frame} turns with the date, and the target has none. State the scenario "
            "in an inertial frame, such as GCRF."
        )
