"""The orbit that the keys of `[start]` or `[target]` state."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.formats.catalogue import Entry
from jaxosc.formats.detect import parse_file
from jaxosc.formats.read import catalogue_of
from jaxosc.orbit.orbit import Orbit
from jaxosc.scenario.ends import ELEMENT_KEYS, HEIGHTS
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.frames import frozen
from jaxosc.transfer.conditions import size_and_shape
from jaxosc.transfer.names import LENGTHS


def elements_of(table: Mapping[str, Any], body: Body) -> dict[str, Any]:
    """The elements and ranges in a table, with each height turned into a radius."""
    radius, elements = float(body.radius), {}
    for key in (key for key in table if key in ELEMENT_KEYS):
        value = table[key]
        if key in HEIGHTS and radius == 0:
            raise InputError(f"{key} is given, but the body has no radius. Give it one.")
        if key in HEIGHTS and isinstance(value, tuple):
            value = tuple(None if end is None else end + radius for end in value)
        elif key in HEIGHTS:
            value += radius
        elements[HEIGHTS.get(key, key)] = value
    return elements


def stated_orbit(
    table: Mapping[str, Any], body: Body, epoch: Epoch | None, frame: str | None
) -> Orbit:
    """From a position and velocity, or from elements; those left out are zero."""
    if "position" in table:
        r, v = table["position"], table["velocity"]
        return Orbit.from_cartesian(body, r, v, epoch=epoch, frame=frame)
    given = _classical(elements_of(table, body))
    return Orbit.from_classical(body, **given, epoch=epoch, frame=frame)


def _classical(given: dict[str, float]) -> dict[str, Any]:
    """Any set of elements as the arguments of `Orbit.from_classical`."""
    if "h" in given or "k" in given:
        h, k = given.pop("h", 0.0), given.pop("k", 0.0)
        given |= {"i": 2 * math.atan(math.hypot(h, k)), "raan": math.atan2(k, h)}
    node = given.get("raan", 0.0)
    if "f" in given or "g" in given:
        f, g = given.pop("f", 0.0), given.pop("g", 0.0)
        given |= {"e": math.hypot(f, g), "argp": math.atan2(g, f) - node}
    if "L" in given:
        given["u"] = given.pop("L") - node
    if "u" in given:
        given["nu"] = given.pop("u") - given.get("argp", 0.0)
    if sum(name in given for name in (*LENGTHS, "e")) < 2:
        given["e"] = 0.0
    return size_and_shape({name: np.float64(value) for name, value in given.items()})


def file_entry(
    table: Mapping[str, Any], body: Body | None, frame: str | None, epoch: Epoch | None = None
) -> Entry:
    """The object that `file` and `name` pick. If it has no date, an equator is that of `epoch`."""
    document = parse_file(table["file"])
    if frame and all(record.tt is None and not record.segments for record in document.records):
        frame = frozen(frame, epoch)
    catalogue = catalogue_of(document, table["file"], body=body, frame=frame)
    entry = catalogue[table["name"]] if "name" in table else catalogue.only()
    for note in (x for x in catalogue.notes if x not in document.warnings):
        warnings.warn(f"{table['file']}: {note}", JaxoscWarning, stacklevel=2)
    if entry.manoeuvres:
        note = f"The manoeuvres in {table['file']} are not flown: only its state is used."
        warnings.warn(note, JaxoscWarning, stacklevel=2)
    return entry


def in_frame(orbit: Orbit, frame: str | None) -> Orbit:
    """`orbit` in an inertial frame. One whose frame is abstract is taken to be in it already."""
    if frame is None or orbit.frame == frame:
        return orbit
    return dataclasses.replace(orbit, frame=frame) if orbit.frame is None else orbit.to_frame(frame)
