"""Two-line element sets, with or without name lines, and Alpha-5 numbers.

Their mean elements, and an OMM's, are made osculating by SGP4 at their own epoch.
"""

import calendar
import datetime
import math
import re

from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from jaxosc.formats.dates import calendar_tt
from jaxosc.formats.records import Axes, Document, MeanElements, Record
from jaxosc.formats.text import Line, Malformed, numbered_lines, quoted, require_few

SIGNATURE = re.compile(r"^[ \t]{0,16}[12] {1,5}[A-Z]?\d{1,5}[A-Z]? .{0,20}\d\.\d{4}", re.M | re.I)
_ELEMENT_LINE = re.compile(r"([12]) {1,5}[A-Z]?\d{1,5}[A-Z]?(?: |$)", re.I)
# Mantissa and exponent, as in " 12345-3". A two-digit exponent takes the place of the sign.
_EXPONENT = r"([-+ ][\d ]{5})([-+ 0]\d)|(\d{5})(-\d\d)| {8}"
_ANGLE = r" *\d+\.\d{4}"
_DAY_ZERO = datetime.date(1949, 12, 31)  # from which SGP4 counts days
# Of each field: name, columns, pattern.
_FIELDS = {
    "1": (
        ("catalogue number", 2, 7, r" *\d+|[A-HJ-NP-Z]\d{4}"),
        ("epoch", 18, 32, r"\d\d[ \d]{2}\d\.\d{8}"),
        ("derivative of the mean motion", 33, 43, r"[-+ 0]\.\d{8}"),
        ("second derivative of the mean motion", 44, 52, _EXPONENT),
        ("drag term", 53, 61, _EXPONENT),
    ),
    "2": (
        ("inclination", 8, 16, _ANGLE),
        ("node", 17, 25, _ANGLE),
        ("eccentricity", 26, 33, r" *\d+"),
        ("argument of perigee", 34, 42, _ANGLE),
        ("mean anomaly", 43, 51, _ANGLE),
        ("mean motion", 52, 63, r" *\d+\.\d{8}"),
    ),
}

_BALLISTIC_PER_BSTAR = 12.741621  # m²/kg: 2/ρ₀, with the reference density of SGP4
_TEME = Axes("TEME")
_DECAYED = 6  # among SGP4's error codes
_OTHER_TYPES = {
    "2": "which may hold Brouwer's mean motion and not Kozai's",
    "3": "which may be of PPT3",
    "4": "SGP4-XP",
    "6": "the osculating elements of special perturbations",
}


def read_tle(text: str) -> Document:
    """Every element set of a catalogue, as an osculating state."""
    require_few(r"\n[ \t]*+2 ", text, "orbits")
    document = Document("TLE")
    title: Line | None = None
    first: Line | None = None
    for number, content in numbered_lines(text):
        line = (number, content.strip())
        if line[1].startswith("#"):
            continue
        kind = match[1] if (match := _ELEMENT_LINE.match(line[1])) else ""
        if first or kind == "2":
            _add(document, title, first, line if kind == "2" else None)
            title = first = None
        if kind == "1":
            first = line
        elif not kind:
            _skip(document, title)
            title = line
    if first:
        _add(document, title, first, None)
    else:
        _skip(document, title)
    return document


def require_sgp4_type(kind: str, line: int) -> None:
    """Refuse an ephemeris type other than 0, which all public element sets have."""
    if kind not in ("", "0", "0.0"):
        theory = _OTHER_TYPES.get(kind, "another theory's")
        raise Malformed(
            line,
            f"the ephemeris type is {quoted(kind)}, {theory}. SGP4 would misread it: ask for "
            "type 0, an OPM or an OEM",
        )


def osculate(elements: MeanElements, tt: float, record: Record, document: Document) -> None:
    """Give `record` the state that SGP4 finds at the elements' own epoch, in TEME."""
    satellite = Satrec()  # SGP4 uses no catalogue number, and no derivative of the mean motion
    satellite.sgp4init(WGS72, "i", 0, elements.days, elements.bstar, 0.0, 0.0, *elements[2:])
    error, position, velocity = satellite.sgp4_tsince(0.0)
    if error == _DECAYED:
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


def _skip(document: Document, stray: Line | None) -> None:
    if stray:
        document.note(f"Line {stray[0]}: no elements follow {quoted(stray[1])}; it is ignored.")


def _add(document: Document, title: Line | None, first: Line | None, second: Line | None) -> None:
    line, content = first or second or (0, "")
    number = _catalogue_number(content)
    name = title[1].removeprefix("0 ") if title else number
    with document.add(name, line).reading() as record:
        record.aliases = (number, content[2:7].strip())
        if not first or not second:
            raise Malformed(line, f"line {2 if first else 1} of the element set is missing")
        # If only one line is short, it has lost a character, and perhaps not the last.
        width = 68 if len(first[1]) == len(second[1]) == 68 else 69
        _read_set(_checked(*first, width), _checked(*second, width), second[0], record, document)
        if width == 68:
            document.note("Some element sets have no checksums: a wrong digit would go unseen.")


def _catalogue_number(content: str) -> str:
    """Alpha-5 puts a letter, other than I and O, for the two leading digits: A0001 is 100001."""
    text = content[2:7].strip().upper()
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text):
        return f"{'ABCDEFGHJKLMNPQRSTUVWXYZ'.index(text[0]) + 10}{text[1:]}"
    return text.lstrip("0") or text


def _checked(line: int, content: str, width: int) -> str:
    """The line, if its length, its columns and its checksum are right."""
    if len(content) < width or content[69:70].strip():
        raise Malformed(
            line,
            f"it has {len(content)} characters, but a TLE line has 69: is it cut, or were its "
            "spaces changed?",
        )
    if not content[:69].isascii():
        raise Malformed(line, "it holds a character that is not ASCII")
    content = content[:69].upper()
    for name, start, end, pattern in _FIELDS[content[0]]:
        if not re.fullmatch(pattern, content[start:end]) or content[start - 1] != " ":
            found = quoted(content[start - 1 : end])
            raise Malformed(line, f"columns {start}-{end} hold {found}, which is not a {name}")
    body = content[:68]
    checksum = (sum(d * body.count(str(d)) for d in range(1, 10)) + body.count("-")) % 10
    if width == 69 and content[68] != str(checksum):
        raise Malformed(line, f"its checksum is {content[68]!r}, but its digits give {checksum}")
    return content


def _read_set(first: str, second: str, line: int, record: Record, document: Document) -> None:
    numbers = _catalogue_number(first), _catalogue_number(second)
    if numbers[0] != numbers[1]:
        raise Malformed(
            line, f"this line is of object {numbers[1]}, the one before of {numbers[0]}"
        )
    if float(second[8:16]) > 180:
        raise Malformed(line, f"the inclination is {second[8:16]}°, but it cannot exceed 180°")
    year, day = _year(first[18:20]), int(first[20:23].replace(" ", "0"))
    if not 1 <= day <= 365 + calendar.isleap(year):
        raise Malformed(record.line, f"the epoch is on day {day}, which {year} does not have")
    date = datetime.date(year, 1, 1) + datetime.timedelta(day - 1)
    minutes, seconds = divmod(float(first[23:32]) * 86400, 60)
    clock = (*divmod(int(minutes), 60), seconds)
    tt = calendar_tt((year, date.month, date.day, *clock), "UTC", "the epoch", record.line)
    if first[9:14].isdigit():
        record.object_id = f"{_year(first[9:11])}-{first[11:17].strip()}"
    require_sgp4_type(first[62].strip(), record.line)
    i, raan, argp, anomaly = (math.radians(float(second[n : n + 8])) for n in (8, 17, 34, 43))
    e, motion = int(second[26:33]) / 1e7, float(second[52:63]) * math.tau / 1440
    days = (date - _DAY_ZERO).days + float(first[23:32])
    elements = MeanElements(days, _bstar(first[53:61]), e, argp, i, anomaly, motion, raan)
    osculate(elements, tt, record, document)


def _bstar(text: str) -> float:
    """A number whose decimal point and E are left out: 12345-3 is 0.12345E-3."""
    match = re.fullmatch(_EXPONENT, text)
    if not match or not text.strip():
        return 0.0
    digits, exponent = filter(None, match.groups())
    return float(f"{digits.replace(' ', '0')}e{int(exponent) - 5}")


def _year(digits: str) -> int:
    """Two digits stand for 1957 to 2056."""
    return int(digits) + (2000 if int(digits) < 57 else 1900)
