"""CCSDS Orbit Parameter Message: one state, with spacecraft, covariance and manoeuvres."""

import numpy as np

from jaxosc.formats.ccsds import COVARIANCE, METADATA, STATE, Block, Field, object_name
from jaxosc.formats.dates import time_scale
from jaxosc.formats.records import Axes, CovarianceRecord, Document, ManoeuvreRecord, Record
from jaxosc.formats.text import Malformed

SPACECRAFT = {
    "MASS": ("mass", "kg"),
    "SOLAR_RAD_AREA": ("solar_area", "m**2"),
    "SOLAR_RAD_COEFF": ("cr", ""),
    "DRAG_AREA": ("drag_area", "m**2"),
    "DRAG_COEFF": ("cd", ""),
}
"""For each key, our name of the quantity and the standard's unit."""

_KNOWN = {
    *("CCSDS_OPM_VERS", "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID"),
    *METADATA,
    *("SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"),
    *("TRUE_ANOMALY", "MEAN_ANOMALY", "GM", "EPOCH", "COV_REF_FRAME"),
    *STATE,
    *SPACECRAFT,
    *COVARIANCE,
}


def read_opm(fields: list[Field], document: Document) -> None:
    """Add the message's object to `document`. Its Keplerian elements, a copy, are not used."""
    with document.add(object_name(fields), fields[0].line).reading() as record:
        block = Block(record.line, (f for f in fields if not f.key.startswith("MAN_")))
        scale = time_scale(block["TIME_SYSTEM"].value, block["TIME_SYSTEM"].line)
        record.center, record.axes = block["CENTER_NAME"].value, block.axes(scale)
        record.tt, record.state = block.tt("EPOCH", scale), block.state()
        record.manoeuvres = [_manoeuvre(b, scale, record.axes) for b in _manoeuvre_blocks(fields)]
        read_shared_parts(block, record)
        block.note_unknown(_KNOWN, "OPM", document)
        if "SEMI_MAJOR_AXIS" in block or "GM" in block:
            document.note("The OPM's state is used, and not its Keplerian elements or its GM.")


def read_shared_parts(block: Block, record: Record) -> None:
    """The identifier, spacecraft and covariance, which an OMM gives in the same way."""
    record.object_id = block.text("OBJECT_ID")
    record.spacecraft = record.spacecraft or {}
    for key, (name, unit) in SPACECRAFT.items():
        if key in block:
            value = block.number(key, unit)
            if value < 0:
                raise Malformed(block[key].line, f"{key} is {value:g}, but it cannot be negative")
            if value > 0 or key != "MASS":  # writers put 0 for a mass they do not know
                record.spacecraft[name] = value
    if not COVARIANCE.keys().isdisjoint(block.fields):
        assert record.tt is not None and record.axes is not None
        axes = own_axes(block.text("COV_REF_FRAME"), record.axes)
        matrix = block.covariance()
        record.covariances = [CovarianceRecord(record.tt, axes, matrix, block["CX_X"].line)]


def own_axes(name: str, message: Axes) -> Axes:
    """The axes of a covariance or a burn: the message's, frozen alike, unless it names others."""
    return message if name.upper() in ("", message.name.upper()) else Axes(name)


def _manoeuvre_blocks(fields: list[Field]) -> list[Block]:
    blocks: list[Block] = []
    for field in fields:
        if field.key.startswith("MAN_"):
            if not blocks or field.key in blocks[-1]:
                blocks.append(Block(field.line))
            blocks[-1].add(field)
    return blocks


def _manoeuvre(block: Block, scale: str, axes: Axes) -> ManoeuvreRecord:
    duration, change = block.number("MAN_DURATION", "s"), block.number("MAN_DELTA_MASS", "kg")
    if duration < 0:
        raise Malformed(block["MAN_DURATION"].line, "MAN_DURATION cannot be negative")
    if change > 0:
        raise Malformed(
            block["MAN_DELTA_MASS"].line,
            f"MAN_DELTA_MASS is {change:g}, but a burn loses mass: it must be negative or zero",
        )
    delta_v = np.array([block.number(f"MAN_DV_{axis}", "km/s") for axis in "123"])
    ignition = block.tt("MAN_EPOCH_IGNITION", scale)
    axes = own_axes(block["MAN_REF_FRAME"].value, axes)
    return ManoeuvreRecord(ignition, duration, -change, axes, delta_v, block.line)
