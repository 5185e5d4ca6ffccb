"""SP3 precise orbits, versions a to d: Earth-fixed positions, and perhaps velocities."""

import re
from dataclasses import dataclass, field

import numpy as np

from jaxosc.files.formats.dates import calendar_tt
from jaxosc.files.formats.numbers import number
from jaxosc.files.formats.records import Axes, Document, Record, SegmentRecord
from jaxosc.files.formats.text import Malformed, numbered_lines, quoted, require_count

SIGNATURE = re.compile(r"^[ \t]{0,16}#[a-d ][PV ]\d{4} [ \d]?\d [ \d]?\d ", re.M | re.I)
# For each time system, a scale and the seconds to add to reach it.
_SCALES = {
    **dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "CCC"), ("GPS", 0.0)),
    "BDT": ("GPS", 14.0),
    "UTC": ("UTC", 0.0),
    "TAI": ("TAI", 0.0),
}
_DEGREE = 10  # the usual choice for positions 15 minutes apart
_COMPONENTS = re.compile(r"\s*(-?\d{0,9}\.\d{6,7}?)" * 3)


@dataclass
class _Track:
    """One satellite's rows: epoch count, TT, position and, if given, velocity."""

    record: Record
    rows: list[list[float]] = field(default_factory=list)
    burns: list[int] = field(default_factory=list)


def read_sp3(text: str) -> Document:
    """One record for each satellite, in arcs that end at a gap or a flagged manoeuvre."""
    document = Document("SP3")
    tracks: dict[str, _Track] = {}
    scale: tuple[str, float] | None = None
    count, states, tt, ended = 0, 0, -np.inf, False
    for line, content in numbered_lines(text):
        content = content.strip().upper()
        if content.startswith("%C") and not scale:
            scale = _scale(content, line)
        elif content.startswith("*"):
            if not scale:
                raise Malformed(line, "no %c line above gives the time system")
            count, tt, ended = count + 1, _epoch(content, line, scale, after=tt), False
        elif content.startswith("EOF"):
            ended = True
        elif count and not ended and content[0] in "PV":
            name = _satellite(content)
            if name not in tracks:
                tracks[name] = _Track(document.add(name, line))
            require_count(states := states + (content[0] == "P"), "samples")
            with tracks[name].record.reading():
                _add_row(tracks[name], content, line, count, tt)
        elif count and not ended and not content.startswith(("EP", "EV", "/*", "#")):
            raise Malformed(line, f"{quoted(content)} is no epoch, position or velocity")
    if not ended:
        document.note("The file does not end with EOF; is it cut short?")
    for track in tracks.values():
        with track.record.reading():
            track.record.segments = _arcs(track, document)
    return document


def _scale(content: str, line: int) -> tuple[str, float]:
    name = "".join(content.split()[3:4])
    if name not in _SCALES:
        known = "GPS, GAL, QZS, IRN, BDT, UTC or TAI"
        raise Malformed(line, f"the time system is {quoted(name)}, but it must be {known}")
    return _SCALES[name]


def _epoch(content: str, line: int, scale: tuple[str, float], after: float) -> float:
    *whole, seconds = content[1:].split() or [""]
    if len(whole) != 5 or not all(re.fullmatch("[0-9]{1,4}", word) for word in whole):
        raise Malformed(line, f"{quoted(content)} is not year, month, day, hour, minute, second")
    year, month, day, hour, minute = map(int, whole)
    parts = (year, month, day, hour, minute, number(seconds, "the second", line))
    tt = calendar_tt(parts, scale[0], "the epoch", line) + scale[1]
    if tt <= after:
        raise Malformed(line, "this epoch is not later than the one before it")
    return tt


def _satellite(content: str) -> str:
    # Version a numbers GPS satellites without a letter.
    return (content[1:2].strip() or "G") + content[2:4].replace(" ", "0")


def _add_row(track: _Track, content: str, line: int, count: int, tt: float) -> None:
    if not (match := _COMPONENTS.match(content, 4)):
        raise Malformed(line, f"{quoted(content)} does not hold three numbers with six decimals")
    vector = [float(x) for x in match.groups()]
    current = track.rows[-1] if track.rows and track.rows[-1][0] == count else []
    if len(current) == (8 if content[0] == "V" else 5) or (content[0] == "P" and current):
        raise Malformed(line, "the satellite is given twice at one epoch")
    if not any(vector):  # zeros stand for an absent value
        return
    if content[0] == "P":
        if content[78:79] == "M":
            track.burns.append(len(track.rows))
        track.rows.append([count, tt, *vector])
    elif current:
        current += [x * 1e-4 for x in vector]  # dm/s


def _arcs(track: _Track, document: Document) -> list[SegmentRecord]:
    width = min(map(len, track.rows), default=5)
    table = np.array([row[:width] for row in track.rows]).reshape(-1, width)
    if width == 8 and not _velocities_agree(table):
        document.note("The velocities are not in dm/s, as SP3 requires; positions alone are used.")
        table = table[:, :5]
    cuts = np.union1d(np.flatnonzero(np.diff(table[:, 0]) > 1) + 1, track.burns).astype(int)
    needed = 1 if table.shape[1] == 8 else _DEGREE - 1
    arcs = [arc for arc in np.split(table, cuts) if len(arc) >= needed]
    if not arcs:
        reason = f"a velocity needs {_DEGREE - 1} positions in a row, and it has fewer"
        raise Malformed(track.record.line, reason)
    return [
        SegmentRecord(arc[:, 1], arc[:, 2:], "earth", Axes("ITRF"), "lagrange", _DEGREE)
        for arc in arcs
    ]


def _velocities_agree(table: np.ndarray) -> bool:
    """Whether speeds match the chords between positions: some producers write m/s or km/s."""
    chords = np.linalg.norm(np.diff(table[:, 2:5], axis=0), axis=1).sum()
    paths = (np.linalg.norm(table[1:, 5:], axis=1) * np.diff(table[:, 1])).sum()
    return bool(chords / 3 <= paths <= chords * 3)
