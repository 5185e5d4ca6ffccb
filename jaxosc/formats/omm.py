"""CCSDS Orbit Mean-elements Message, from KVN, XML, JSON or CSV alike."""

import math
import re

from jaxosc.formats.ccsds import BROKEN, Block, Field, object_name
from jaxosc.formats.dates import time_scale, utc_julian_date
from jaxosc.formats.delimited import Table
from jaxosc.formats.mean_elements import SGP4_ORIGIN, osculate, require_sgp4_type
from jaxosc.formats.opm import read_shared_parts
from jaxosc.formats.records import Document, MeanElements
from jaxosc.formats.table_dates import DateColumn
from jaxosc.formats.text import Malformed, quoted, unguarded

ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_NUMBERS = {*ANGLES, "ECCENTRICITY", "MEAN_MOTION", "BSTAR"}
_SGP4_NEEDS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
    "REF_FRAME": ("TEME",),
    "CENTER_NAME": ("EARTH",),
}
_OTHER_KEYS = {"TIME_SYSTEM", "REF_FRAME_EPOCH", "EPHEMERIS_TYPE", "OBJECT_NAME", "NORAD_CAT_ID"}
_KEYS = {key.replace("_", ""): key for key in (*_NUMBERS, *_SGP4_NEEDS, *_OTHER_KEYS)}
_XP_TERMS = ("BTERM", "AGOM")


def read_omm(fields: list[Field], document: Document) -> None:
    """Add the message's object to `document`, as an osculating state."""
    with document.add(object_name(fields), fields[0].line).reading() as record:
        block = Block(record.line, fields)
        for key, allowed in _SGP4_NEEDS.items():
            if key in block and block[key].value.upper() not in allowed:
                raise Malformed(
                    block[key].line,
                    f"{key} is {quoted(block[key].value)}, but only SGP4 elements, in TEME about "
                    "the Earth, can be made osculating: ask for an OPM or an OEM",
                )
        if "EPHEMERIS_TYPE" in block:
            require_sgp4_type(block.text("EPHEMERIS_TYPE"), block["EPHEMERIS_TYPE"].line)
        for key in _XP_TERMS:
            if key in block and block.number(key):
                raise Malformed(block[key].line, f"{key} is of SGP4-XP, which SGP4 would misread")
        scale = time_scale(block.text("TIME_SYSTEM", "UTC"), record.line)
        tt = block.tt("EPOCH", scale)
        osculate(_elements(block, tt), tt, record, document)
        if "REF_FRAME_EPOCH" in block and abs(block.tt("REF_FRAME_EPOCH", scale) - tt) > 1.0:
            raise Malformed(
                block["REF_FRAME_EPOCH"].line,
                "REF_FRAME_EPOCH is not the EPOCH, but SGP4's elements are in TEME of their date",
            )
        record.aliases = (block.text("NORAD_CAT_ID").lstrip("0"),)
        read_shared_parts(block, record)


def score(header: list[str]) -> int:
    """How much a row looks like the header of a table of OMMs; 0 if not at all."""
    keys = set(map(_key, header))
    count = len(keys & _NUMBERS)
    is_mean = "MEAN_ELEMENT_THEORY" in keys or ("MEAN_MOTION" in keys and count > 3)
    return 100 + count if is_mean else 0


def read_omm_table(table: Table) -> Document:
    """A record for each row of a CSV or JSON table whose columns are OMM keys."""
    document, keys = Document("OMM"), [_key(heading) for heading in table.header]
    absent = sorted({"EPOCH", *_NUMBERS} - {"BSTAR", *keys})
    if absent and "MEAN_ELEMENT_THEORY" not in keys:  # else each row is refused by its theory
        raise Malformed(table.line, f"the header of this OMM table lacks {', '.join(absent)}")
    notation = table.notation(n for n, key in enumerate(keys) if key in _NUMBERS)
    epochs = DateColumn(table.column(keys.index("EPOCH")) if "EPOCH" in keys else ())

    def field(key: str, cell: str, line: int) -> Field:
        try:
            cell = repr(notation.read(cell, key, line)) if key in _NUMBERS and cell else cell
        except Malformed as fault:
            return Field(BROKEN, fault.message, line)
        return Field(key, epochs.spelt(cell) if key == "EPOCH" else unguarded(cell), line)

    for line, cells, fault in table.rows:
        fields = [field(key, cell, line) for key, cell in zip(keys, cells, strict=True) if key]
        if fault:
            document.add(object_name(fields), line).fault = fault
        else:
            read_omm(fields, document)
    return document


def _key(heading: str) -> str:
    key = re.sub(r"[\s-]+", "_", heading.upper())
    return _KEYS.get(key.replace("_", ""), key)


def _elements(block: Block, tt: float) -> MeanElements:
    argp, i, anomaly, raan = (math.radians(block.number(key, "deg")) for key in ANGLES)
    e, motion = block.number("ECCENTRICITY"), block.number("MEAN_MOTION", "rev/day")
    for key, ok, rule in (
        ("ECCENTRICITY", 0 <= e < 1, "from 0 to below 1"),
        ("INCLINATION", 0 <= i <= math.pi, "from 0 to 180 degrees"),
        ("MEAN_MOTION", 0 < motion < 100, "a positive number of revolutions a day, below 100"),
    ):
        if not ok:
            _, text, line, _ = block[key]
            raise Malformed(line, f"{key} is {quoted(text)}, but it must be {rule}")
    bstar = block.number("BSTAR") if "BSTAR" in block else 0.0
    days, per_minute = utc_julian_date(tt) - SGP4_ORIGIN, motion * math.tau / 1440
    return MeanElements(days, bstar, e, argp, i, anomaly, per_minute, raan)
