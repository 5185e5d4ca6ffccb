"""From the mean elements of a TLE or an OMM to an osculating state, through SGP4."""

import math

from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from jaxosc.formats.records import Axes, Document, MeanElements, Record
from jaxosc.formats.text import Malformed, quoted

_BALLISTIC_PER_BSTAR = 12.741621  # m²/kg: 2/ρ₀, with the reference density of SGP4
_TEME = Axes("TEME")
_OTHER_TYPES = {
    "2": "which may hold Brouwer's mean motion and not Kozai's",
    "3": "which may be of PPT3",
    "4": "SGP4-XP",
    "6": "the osculating elements of special perturbations",
}

SGP4_ORIGIN = 2433281.5
"""The Julian date of 1949 December 31.0, from which SGP4 counts days."""


def require_sgp4_type(kind: str, line: int) -> None:
    """Refuse an ephemeris type other than 0, which all public element sets have."""
    if kind not in ("", "0", "0.0"):
        theory = _OTHER_TYPES.get(kind, "another theory's")
        raise Malformed(
            line,
            f"the ephemeris type is {quoted(kind)}, {theory}. SGP4 would misread it: ask for "
            "type 0, an OPM or an OEM",
        )


def satellite_of(elements: MeanElements) -> Satrec:
    """SGP4, set up. It uses neither a catalogue number nor the derivatives of the mean motion."""
    satellite = Satrec()
    satellite.sgp4init(WGS72, "i", 0, elements.days, elements.bstar, 0.0, 0.0, *elements[2:])
    return satellite


def osculate(elements: MeanElements, tt: float, record: Record, document: Document) -> None:
    """Give `record` the state that SGP4 finds at the elements' own epoch, in TEME."""
    error, position, velocity = satellite_of(elements).sgp4_tsince(0.0)
    if error == 6:
        raise Malformed(record.line, "it has decayed: SGP4 puts it below the surface at its epoch")
    if error or not math.isfinite(sum(position) + sum(velocity)):
        reason = SGP4_ERRORS.get(error, "its state is not finite")
        raise Malformed(record.line, f"SGP4 refuses these elements: {reason}")
    record.center, record.axes, record.tt = "earth", _TEME, tt
    record.state, record.mean_elements = (*position, *velocity), elements
    record.spacecraft = {"ballistic": max(elements.bstar, 0.0) * _BALLISTIC_PER_BSTAR}
    document.note("Mean elements were made osculating by SGP4, each at its own epoch.")
    if elements.bstar < 0:
        document.note("A negative B* is no ballistic coefficient: such an object is given no drag.")
