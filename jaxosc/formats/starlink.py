"""Starlink's ephemerides, in Space-Track's "modified ITC" format.

After three lines of header and the covariance's frame, each record is a date in UTC with a state
in km and km/s, and then the 21 terms of a lower triangle.
"""

import re

import numpy as np

from jaxosc.formats.ccsds import symmetric
from jaxosc.formats.dates import stated_date
from jaxosc.formats.records import Axes, CovarianceRecord, Document, Record, SegmentRecord
from jaxosc.formats.segments import smooth_arcs
from jaxosc.formats.text import Line, Malformed, numbered_lines, numbers, quoted, require_few

_FIRST = re.compile(r"((?:19|20)\d\d)([0-3]\d\d)(\d\d)(\d\d)(\d\d\.\d*+)(?!\S)")
SIGNATURE = re.compile(r"^[ \t]{0,16}(19|20)\d{11}[.,]\d*+([ \t]++[-+.,\deEdD]++){6}[ \t]*+$", re.M)
# The file's name gives the states' frame, a catalogue number and the object's name.
_FILE_NAME = re.compile(r"(MEME|EME2000|J2000|TEME|ITRF)_(\d{1,9})_([^_]+)_", re.I)
_SPAN = re.compile(
    r"ephemeris_(start|stop) *: *(\d{4}-\d\d-\d\d[ T][\d:.]+(?: [A-Z]{2,3}\b)?)", re.I
)
_TERMS = 21


def read_starlink(text: str, file_name: str) -> Document:
    """The one object of a file, which only the file's name tells."""
    require_few(r"\n[ \t]*+\d{13}\.", text, "samples")
    document, named = Document("Starlink ephemeris"), _FILE_NAME.match(file_name)
    record = document.add(named[3] if named else file_name, 1)
    frame = named[1].upper().replace("MEME", "EME2000") if named else "EME2000"
    if named:
        record.aliases = (named[2].lstrip("0"),)
    else:
        document.note("The file names no frame: EME2000 is assumed, as Starlink's files have.")
    with record.reading():
        _read(text, Axes(frame), record, document)
    return document


def _read(text: str, axes: Axes, record: Record, document: Document) -> None:
    header: list[Line] = []
    records: list[list[Line]] = []
    for line, content in numbered_lines(text):
        content = content.partition("#")[0].strip()
        if _FIRST.match(content):
            records.append([(line, content)])
        elif records and content and content[0] in "+-.0123456789":
            records[-1].append((line, content))
        elif records and _SPAN.search(content):
            raise Malformed(
                line, "a second header starts here: keep each ephemeris in its own file"
            )
        elif records and content:
            document.note(f"Line {line}: {quoted(content)} is taken for a remark.")
        elif content and re.match(r"[-+]?\d+\.\d+\S*\s+[-+]?\d+\.\d", content):
            raise Malformed(line, f"{quoted(content)} does not start with a date, YYYYDDDhhmmss.s")
        elif content:
            header.append((line, content))
    if not records:
        raise Malformed(1, "no line starts with a date, YYYYDDDhhmmss.s")
    if len(records) > 1 and _size(records[-1]) < _size(records[0]):
        document.warn(f"Line {records.pop()[0][0]}: the last record is cut short, and is not used.")
    tt, table = (np.array(x) for x in zip(*(_row(x, records[0]) for x in records), strict=True))
    lines = [lines[0][0] for lines in records]
    record.segments = smooth_arcs(SegmentRecord(tt, table[:, :6], "earth", axes), lines)
    _check_span(header, tt, document)
    if table.shape[1] > 6 and header and re.fullmatch(r"\w+", header[-1][1]):
        own = Axes(header[-1][1].upper().replace("MEME", "EME2000"))
        record.covariances = [CovarianceRecord(tt[0], own, symmetric(table[0, 6:]), lines[0])]
    elif table.shape[1] > 6:
        document.note("The covariance is not used: no line above the first state names its frame.")


def _size(lines: list[Line]) -> int:
    return sum(len(content.split()) for _, content in lines)


def _row(lines: list[Line], first: list[Line]) -> tuple[float, list[float]]:
    """A record's date, and its state followed by its covariance, if the `first` has one."""
    (line, content), wanted = lines[0], _TERMS * (len(first) > 1)
    stamp, *state = content.split()
    terms = [x for n, text in lines[1:] for x in numbers(text.split(), "a covariance term", n)]
    if len(state) != 6 or len(terms) != wanted:
        raise Malformed(
            line,
            f"this record has {len(state)} numbers after its date and {len(terms)} on the lines "
            f"below, but it must have 6 and {wanted}",
        )
    date = _FIRST.sub(r"\1-\2T\3:\4:\5", stamp)
    return stated_date(date, "UTC", "the date", line), numbers(state, "the state", line) + terms


def _check_span(header: list[Line], tt: np.ndarray, document: Document) -> None:
    for line, content in header:
        for end, text in _SPAN.findall(content):
            stated = stated_date(text, "UTC", f"ephemeris_{end}", line)
            if end.lower() == "stop" and tt[-1] < stated - 1.0:
                document.note("The states end before ephemeris_stop; is the file cut short?")
