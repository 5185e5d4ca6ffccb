"""The grid that a scenario's `[scan]` states."""

import itertools
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.planning.scan.grid import Grid
from jaxosc.scenario import build, missions, orbits
from jaxosc.scenario.command_keys import SCAN_AXES
from jaxosc.scenario.read import Scenario
from jaxosc.scenario.targets import with_scan_motion
from jaxosc.sky.epoch import Epoch
from jaxosc.studies.inputs import with_earlier

_TRANSFER_AXES = ("duration", "excess_speed")  # the others are keys of [spacecraft]


def grid_of(scenario: Scenario) -> Grid:
    section, targets = scenario.get("scan"), scenario.get("scan.targets")
    if targets in ([], None) and "targets" in section:
        raise InputError(f"{scenario.source}: scan.targets is empty.")
    first = with_earlier(_first_cell(scenario))
    if scenario.is_mission and targets is not None:
        raise InputError(f"{scenario.source}: a mission's targets cannot be scanned. Use [tour].")
    if isinstance(targets, list):
        start = build.start(first)
        if len(dict(targets)) < len(targets):
            raise InputError(f"{scenario.source}: two of scan.targets have the same name.")
        first = first.replace({"target": targets[0][1]})
        targets = {name: build.target(first.replace({"target": x}), start) for name, x in targets}
    elif targets is not None:
        with scenario.errors_at("scan.targets"):
            table = targets if isinstance(targets, dict) else {"file": targets}
            targets = orbits.chosen(
                table, build.body(first), first.get("frame"), build.stated_epoch(first)
            )
        if first.get("target") is None:  # any target will do, since each cell has its own
            first = first.replace({"target": {"e": 0.5}})
    problem: Any = missions.problem(first)
    if isinstance(scenario.get("scan.targets"), str | dict):
        with scenario.errors_at("scan.targets"):
            entries = targets.values() if isinstance(targets, dict) else targets
            for entry in itertools.islice(entries, 1):
                problem = with_scan_motion(first, problem, entry)
    dates = Epoch(section["departure"]) if "departure" in section else None
    origin = None if dates is None else scenario.get("start.body")
    ephemeris = scenario.get("start.ephemeris", scenario.get("ephemeris"))
    with scenario.errors_at("scan"):
        numbers = {name: section.get(name) for name in SCAN_AXES}
        return Grid(problem, targets, dates, origin, ephemeris, **numbers)


def _first_cell(scenario: Scenario) -> Scenario:
    """The scenario with a value from each axis, where it states none of its own."""
    section, changes = scenario.get("scan"), {}
    arrival = scenario.get("transfer.arrival")
    if arrival is None and scenario.get("target.body"):
        arrival = scenario.get("target.epoch")
    if arrival is not None and {"departure", "duration"} & set(section):
        raise InputError(
            f"{scenario.source}: the date of arrival is fixed, so the departure and the duration "
            "cannot be scanned. Give a duration in its place."
        )
    if "departure" in section and scenario.get("epoch") is None:
        changes["epoch"] = section["departure"][0]
    fastest = scenario.get("transfer.minimize") == "time"
    for name in set(SCAN_AXES) & set(section):
        key = f"{'transfer' if name in _TRANSFER_AXES else 'spacecraft'}.{name}"
        if scenario.get(key) is None and not (name == "duration" and fastest):
            changes[key] = max(section[name])
    first = scenario.replace(changes)
    if first.control_set_key is None:
        first.require("spacecraft.thrust", "spacecraft.isp")
    elif {"thrust", "isp"} & set(section):
        raise InputError(
            f"{scenario.source}: thrust and isp are an engine's, and cannot be scanned with "
            f"{first.control_set_key}."
        )
    return first
