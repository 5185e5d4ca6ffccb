"""The grid that a scenario's `[scan]` states."""

import dataclasses
import itertools
import warnings
from collections import Counter
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.formats.detect import parse_file
from jaxosc.formats.read import catalogue_of
from jaxosc.planning.scan.grid import Grid
from jaxosc.scenario import build
from jaxosc.scenario.aim import scanned
from jaxosc.scenario.read import Scenario
from jaxosc.scenario.scan import NUMBERS
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.frames import frozen

_HOMES = {"duration": "transfer", "excess_speed": "transfer"}


def grid_of(scenario: Scenario) -> Grid:
    section, targets = scenario.get("scan"), scenario.get("scan.targets")
    if targets in ([], None) and "targets" in section:
        raise InputError(f"{scenario.source}: scan.targets is empty.")
    first = _first_cell(scenario)
    if isinstance(targets, list):
        start = build.start(first)
        if len(dict(targets)) < len(targets):
            raise InputError(f"{scenario.source}: two of scan.targets have the same name.")
        first = first.replace({"target": targets[0][1]})
        targets = {name: build.target(first.replace({"target": x}), start) for name, x in targets}
    elif targets is not None:
        with scenario.blaming("scan.targets"):
            targets = _catalogue(first, targets if isinstance(targets, dict) else {"file": targets})
        if first.get("target") is None:  # any target will do, since each cell has its own
            first = first.replace({"target": {"e": 0.5}})
    problem = build.transfer(first)
    if isinstance(scenario.get("scan.targets"), str | dict):
        with scenario.blaming("scan.targets"):
            entries = targets.values() if isinstance(targets, dict) else targets
            for entry in itertools.islice(entries, 1):
                problem = scanned(first, problem, entry)
    dates = Epoch(section["departure"]) if "departure" in section else None
    origin = None if dates is None else scenario.get("start.body")
    ephemeris = scenario.get("start.ephemeris", scenario.get("ephemeris"))
    with scenario.blaming("scan"):
        numbers = {name: section.get(name) for name in NUMBERS}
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
    for name in set(NUMBERS) & set(section):
        key = f"{_HOMES.get(name, 'spacecraft')}.{name}"
        if scenario.get(key) is None and not (name == "duration" and _fastest(scenario)):
            changes[key] = max(section[name])
    first = scenario.replace(changes)
    first.require("spacecraft.thrust", "spacecraft.isp")
    return first


def _fastest(scenario: Scenario) -> bool:
    return scenario.get("transfer.minimize") == "time"


def _catalogue(scenario: Scenario, table: dict[str, Any]) -> Any:
    path = table["file"]
    document = parse_file(path)
    frame = scenario.get("frame")
    undated = all(record.tt is None and not record.segments for record in document.records)
    if frame and undated and scenario.get("epoch") is not None:
        frame = frozen(frame, Epoch(scenario.get("epoch")))
    found = catalogue_of(document, path, body=build.body(scenario), frame=frame)
    for note in found.notes:
        if note not in document.warnings:
            warnings.warn(f"{path}: {note}", JaxoscWarning, stacklevel=2)
    if "names" in table:
        entries = {key: found[key] for key in table["names"][: table.get("first")]}
        counts = Counter(entry.name for entry in entries.values())  # debris shares its names
        return {x.name + f" {key}" * (counts[x.name] > 1): x for key, x in entries.items()}
    rows = np.arange(len(found))[: table.get("first")]
    faults = {row: f"{found.names[row]}, {why}." for row, why in found.faults.items()}
    return dataclasses.replace(
        found, orbit=found.orbit[rows], names=found.names[: len(rows)], faults=faults
    )
