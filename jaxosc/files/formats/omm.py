"""CCSDS Orbit Mean-elements Message, from KVN, XML, JSON or CSV alike."""

import math

from sgp4.api import WGS72, Satrec

from jaxosc.files.formats.ccsds import Block, Field, object_name
from jaxosc.files.formats.dates import time_scale, utc_julian_date
from jaxosc.files.formats.mean_elements import osculate
from jaxosc.files.formats.opm import read_shared_parts
from jaxosc.files.formats.records import Document
from jaxosc.files.formats.text import Malformed, quoted

ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_SGP4_NEEDS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
    "REF_FRAME": ("TEME",),
    "CENTER_NAME": ("EARTH",),
}
_SGP4_ORIGIN = 2433281.5  # 1949 December 31, 0 h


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
        tt = block.tt("EPOCH", time_scale(block.text("TIME_SYSTEM", "UTC"), record.line))
        osculate(_satellite(block, tt), tt, record, document)
        record.aliases = (block.text("NORAD_CAT_ID").lstrip("0"),)
        read_shared_parts(block, record)


def _satellite(block: Block, tt: float) -> Satrec:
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
    satellite = Satrec()
    days, per_minute = utc_julian_date(tt) - _SGP4_ORIGIN, motion * math.tau / 1440
    # SGP4 uses neither the catalogue number nor the derivatives of the mean motion.
    satellite.sgp4init(WGS72, "i", 0, days, bstar, 0.0, 0.0, e, argp, i, anomaly, per_minute, raan)
    satellite.ephtype = 4 if block.text("EPHEMERIS_TYPE") == "4" else 0
    return satellite
