"""From the mean elements of a TLE or an OMM to an osculating state, through SGP4."""

import math

from sgp4.api import SGP4_ERRORS, Satrec

from jaxosc.files.formats.records import Axes, Document, Record
from jaxosc.files.formats.text import Malformed

_BALLISTIC_PER_BSTAR = 12.741621  # m²/kg: 2/ρ₀, with the reference density of SGP4
_TEME = Axes("TEME")


def osculate(satellite: Satrec, tt: float, record: Record, document: Document) -> None:
    """Give `record` the state that SGP4 finds at the elements' own epoch, in TEME."""
    if satellite.ephtype == 4:
        raise Malformed(record.line, "these are SGP4-XP elements, which SGP4 would misread")
    error, position, velocity = satellite.sgp4_tsince(0.0)
    if error == 6:
        raise Malformed(record.line, "it has decayed: SGP4 puts it below the surface at its epoch")
    if error or not math.isfinite(sum(position) + sum(velocity)):
        reason = SGP4_ERRORS.get(error, "its state is not finite")
        raise Malformed(record.line, f"SGP4 refuses these elements: {reason}")
    record.center, record.axes, record.tt = "earth", _TEME, tt
    record.state = (*position, *velocity)
    record.spacecraft = {"ballistic": max(satellite.bstar, 0.0) * _BALLISTIC_PER_BSTAR}
    document.note("Mean elements were made osculating by SGP4, each at its own epoch.")
