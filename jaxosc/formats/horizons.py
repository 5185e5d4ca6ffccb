"""JPL Horizons tables of vectors or osculating elements, in the labelled or the CSV layout."""

import math
import re

import numpy as np

from jaxosc.formats.dates import julian_tt
from jaxosc.formats.records import (
    POSITIONS_DEGREE,
    Axes,
    Document,
    Elements,
    Record,
    SegmentRecord,
    checked_elements,
)
from jaxosc.formats.text import Line, Malformed, number, numbered_lines, quoted, require_few
from jaxosc.formats.units import AU, conversion_factor
from jaxosc.sky.timescales import DAY

SIGNATURE = re.compile(r"^[ \t]{0,16}\$\$SOE", re.M | re.I)
_LABELLED = re.compile(r"\b([A-Z]{1,2}) {0,3}= {0,4}(\S+)")
_TIME_COLUMN = re.compile(r"JD(TDB|TT|CT|UT)\b")
_CENTER_SOURCE = re.compile(r"Center body name:[^\n{]{0,99}\{source: *(DE\d+)", re.I)
_FIRST_UTC = -38 * 365.25 * DAY  # before 1962, the UT of Horizons is UT1
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC"}
# The units of length and of time, in km and s.
_UNITS = {"AU-D": (AU, DAY), "KM-D": (1.0, DAY), "KM-S": (1.0, 1.0)}

_Row = tuple[int, dict[str, str]]  # a date's first line, and its values by label


class _Header:
    """The `name : value` lines and the column names above a table."""

    def __init__(self, lines: list[Line], start: int):
        self.start, self.scale = start, ""
        self.columns: list[str] = []
        self.values: dict[str, Line] = {}
        for line, content in lines:
            key, colon, value = content.partition(":")
            if colon:
                name = " ".join(key.lower().split())
                self.values[name] = line, value.partition("{")[0].strip()
            if column := _TIME_COLUMN.match(content.upper()):
                self.scale = _SCALES[column[1]]
                self.columns = ["JD", *(c.strip() for c in content.upper().split(",")[1:])]

    def __getitem__(self, key: str) -> Line:
        if key not in self.values:
            reason = f"the header above has no {key.capitalize()!r}: keep it all"
            raise Malformed(self.start, reason)
        return self.values[key]


def read_horizons(text: str) -> Document:
    """One record for each table between $$SOE and $$EOE. The states in the header are not used."""
    require_few(r"\n[ \t]*+\d{6,7}\.\d++ *+[,=]", text, "samples")
    document = Document("Horizons")
    if source := _CENTER_SOURCE.search(text):
        document.ephemeris = source[1].upper()
    header = None
    lines: list[Line] = []
    for line, content in numbered_lines(text):
        content = content.strip()
        if content.upper().startswith("$$SOE"):
            header, lines = _Header(lines, line), []
        elif header and content.upper().startswith("$$EOE"):
            with _add(document, header).reading() as record:
                _read_table(header, lines, record, document)
            header, lines = None, []
        else:
            lines.append((line, content))
    if header:
        _add(document, header).refuse("no $$EOE follows: is it cut short?")
    return document


def _add(document: Document, header: _Header) -> Record:
    return document.add(header.values.get("target body name", (0, ""))[1], header.start)


def _read_table(header: _Header, lines: list[Line], record: Record, document: Document) -> None:
    _require_geometric(header)
    line, units = header["output units"]
    if units[:4].upper() not in _UNITS:
        raise Malformed(line, f"the units are {quoted(units)}, but must be AU-D, KM-D or KM-S")
    length, time = _UNITS[units[:4].upper()]
    rows = _csv_rows(header, lines) if len(header.columns) > 1 else _labelled_rows(lines)
    if not rows or not header.scale:
        raise Malformed(header.start, "the table needs rows, with Julian dates in the first column")
    tt = np.array([julian_tt(row["JD"], header.scale, "the date", n) for n, row in rows])
    if header.scale == "UTC" and tt[0] < _FIRST_UTC:
        document.warn(
            "Dates before 1962 in UT are read as UTC, and may be minutes off: ask for TDB."
        )
    center = header["center body name"][1].partition("(")[0].strip()
    segment = SegmentRecord(tt, [], center, Axes(_frame(header)))
    if "EC" in rows[0][1]:
        segment.states = [_elements(row, length) for row in rows]
        segment.mu = _gm(*header["keplerian gm"])
    else:
        labels: tuple[str, ...] = ("X", "Y", "Z", "VX", "VY", "VZ")
        sizes = np.repeat([length, length / time], 3)
        if rows[0][1].keys().isdisjoint(labels[3:]):
            labels, sizes = labels[:3], sizes[:3]
            segment.method, segment.degree = "lagrange", POSITIONS_DEGREE
        segment.states = np.array([_values(row, labels) for row in rows]) * sizes
    if (np.diff(tt) <= 0).any():
        line = rows[int(np.argmax(np.diff(tt) <= 0)) + 1][0]
        raise Malformed(line, "this date is not later than the one before it")
    record.segments = [segment]


def _gm(line: int, text: str) -> float:
    value, _, unit = text.partition(" ")
    if (size := conversion_factor(unit or "km3/s2", like="km3/s2")) is None:
        raise Malformed(line, f"the Keplerian GM is in {quoted(unit)}, not km^3/s^2 or au^3/d^2")
    return number(value, "the Keplerian GM", line) * size


def _require_geometric(header: _Header) -> None:
    if "output type" not in header.values:
        reason = "this is no table of vectors or elements with its header"
        if any(key.startswith(("ra format", "table cut-offs")) for key in header.values):
            reason = (
                "this is an observer's table, which holds no orbit: ask for vectors or elements"
            )
        raise Malformed(header.start, reason)
    for key, wanted, fix in (
        ("output type", "GEOMETRIC", "ask for geometric states, with no aberration"),
        ("center-site name", "BODY CENTER", "ask for the centre of a body, such as 500@399"),
    ):
        line, value = header.values.get(key, (0, wanted))
        if wanted not in value.upper():
            raise Malformed(line, f"the {key} is {quoted(value)}: {fix}")


def _frame(header: _Header) -> str:
    line, frame = header["reference frame"]
    plane = header.values.get("coordinate systm", (0, ""))[1]
    words = f"{frame} {plane}".upper()
    if ("ICRF" in words or "J2000" in words) and not re.search("B1950|BODY|DATE|NODE", words):
        return "ECLIPJ2000" if "ECLIPTIC" in words else "ICRF"
    raise Malformed(line, f"the frame is {quoted(words.strip())}: ask for ICRF or its ecliptic")


def _csv_rows(header: _Header, lines: list[Line]) -> list[_Row]:
    names = ",".join(header.columns).rstrip(",").split(",")
    rows = []
    for line, content in lines:
        cells = [cell.strip() for cell in content.rstrip(", ").split(",")]
        if len(cells) != len(names):
            raise Malformed(line, f"it has {len(cells)} cells, but the header has {len(names)}")
        rows.append((line, dict(zip(names, cells, strict=True))))
    return rows


def _labelled_rows(lines: list[Line]) -> list[_Row]:
    rows: list[_Row] = []
    for line, content in lines:
        if content[0].isdigit() and "=" in content:
            rows.append((line, {"JD": content.partition("=")[0].strip()}))
        elif rows and (pairs := _LABELLED.findall(content.upper())):
            for label, value in pairs:
                if rows[-1][1].setdefault(label, value) != value:
                    raise Malformed(line, f"{label} is given twice for one date")
        else:
            raise Malformed(line, f"{quoted(content)} has no labels: ask for labels, or for CSV")
    return rows


def _values(row: _Row, labels: tuple[str, ...]) -> list[float]:
    line, cells = row
    if missing := [label for label in labels if label not in cells]:
        raise Malformed(line, f"{missing[0]} is missing: the table needs a whole state")
    return [number(cells[label], label, line) for label in labels]


def _elements(row: _Row, length: float) -> Elements:
    q, e, *angles = _values(row, ("QR", "EC", "IN", "OM", "W", "TA"))
    return checked_elements(row[0], ("q", q * length), e, [math.radians(x) for x in angles], "true")
