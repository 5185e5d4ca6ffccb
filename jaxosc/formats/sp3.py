"""SP3 precise orbits, versions a to d: positions, as a rule Earth-fixed, and perhaps velocities."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxosc.formats.dates import calendar_tt
from jaxosc.formats.records import (
    FEWEST_POSITIONS,
    POSITIONS_DEGREE,
    Axes,
    Document,
    Record,
    SegmentRecord,
)
from jaxosc.formats.text import Malformed, number, numbered_lines, quoted, require_few

SIGNATURE = re.compile(r"^[ \t]{0,16}#[a-d ][PV ]\d{4} [ \d]?\d [ \d]?\d ", re.M | re.I)
# For each time system, a scale and the seconds to add to reach it.
_SCALES = {
    **dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "CCC"), ("GPS", 0.0)),
    "BDT": ("GPS", 14.0),
    "UTC": ("UTC", 0.0),
    "TAI": ("TAI", 0.0),
}
# The coordinate system has five characters, so producers shorten the names of frames.
_FRAMES = {
    "ITRF": r"(ITR|IG[SBC]|IER|SLR|WGS|PZ-?9|CGC|BDC|GTR|DPO|JGS|ECE?F|UNDEF)\S*",
    "GCRF": r"[GI]CR[FS]\S*",
    "EME2000": r"(EME|J)(2000|2K|00)|EMEJ?2?",
    **{name: name for name in ("TEME", "TOD", "MOD")},
}
_OTHER_FRAMES = r"ECI|INERT\S*|[BM](19)?50|CIRS|LC?R[FS]|MOON\S*|MARS\S*"
_ENOUGH = POSITIONS_DEGREE - 1  # positions in an arc, for a velocity of full accuracy
_ABSENT = (0.0, 999999.999999)  # the components of a vector that is not known
_COMPONENTS = re.compile(r"\s*(-?\d{0,9}\.\d{6,7}?)" * 3)


@dataclass
class _Track:
    """One satellite's `rows` (epoch number, TT, position, perhaps velocity), and the rows at which
    a manoeuvre is flagged."""

    record: Record
    rows: list[list[float]] = field(default_factory=list)
    burns: list[int] = field(default_factory=list)


def read_sp3(text: str) -> Document:
    """One record for each satellite, in arcs that end at a gap or a flagged manoeuvre."""
    require_few(r"\n[ \t]*+[Pp]", text, "samples")
    document = Document("SP3")
    tracks: dict[str, _Track] = {}
    scale: tuple[str, float] | None = None
    count, tt, ended, frame = 0, -np.inf, False, ""
    for line, content in numbered_lines(text):
        content = content.strip().upper()
        if SIGNATURE.match(content):  # files joined end to end each have a header
            scale, before, frame = None, frame, _frame(content, line, document)
            if before not in ("", frame):
                reason = f"this part is in {frame} and the last in {before}: split them"
                raise Malformed(line, reason)
        elif content.startswith("%C") and not scale:
            scale = _scale(content, line, document)
        elif content.startswith("*"):
            if not scale:
                raise Malformed(line, "no %c line above gives the time system")
            count, tt, ended = count + 1, _epoch(content, line, scale, tt, document), False
        elif content.startswith("EOF"):
            ended = True
        elif count and not ended and content[0] in "PV":
            name = _satellite(content)
            if name not in tracks:
                tracks[name] = _Track(document.add(name, line))
            with tracks[name].record.reading():
                _add_row(tracks[name], content, line, count, tt)
        elif count and not ended and not content.startswith(("EP", "EV", "/*", "#")):
            raise Malformed(line, f"{quoted(content)} is no epoch, position or velocity")
    if not ended:
        document.note("The file does not end with EOF; is it cut short?")
    for track in tracks.values():
        with track.record.reading():
            track.record.segments = _arcs(track, Axes(frame), document)
    return document


def _frame(content: str, line: int, document: Document) -> str:
    """The coordinate system of the first line. Few files keep to its columns."""
    words = content[3:].split()[7:]
    if len(words) > 2:
        words.pop()  # the agency
    for word in (content[46:51].strip(), *words):
        if re.fullmatch(_OTHER_FRAMES, word):
            known = ", ".join(_FRAMES)
            raise Malformed(line, f"the coordinate system is {quoted(word)}, not one of {known}")
    for name, pattern in reversed(_FRAMES.items()):  # the data used may be SLR, whatever the frame
        if any(re.fullmatch(pattern, word) for word in (content[46:51].strip(), *words[1:])):
            return name
    if found := content[46:51].strip() or " ".join(words):
        document.warn(f"The coordinate system {quoted(found)} is not known: ITRF is assumed.")
    else:
        document.note("The file names no coordinate system: ITRF is assumed.")
    return "ITRF"


def _scale(content: str, line: int, document: Document) -> tuple[str, float]:
    name = "".join(content.split()[3:4])
    if name not in _SCALES:
        known = "GPS, GAL, QZS, IRN, BDT, UTC or TAI"
        raise Malformed(line, f"the time system is {quoted(name)}, but it must be {known}")
    if name == "CCC":
        document.note("The file names no time system: GPS time is assumed, as in SP3-a.")
    return _SCALES[name]


def _epoch(
    content: str, line: int, scale: tuple[str, float], after: float, document: Document
) -> float:
    *whole, seconds = content[1:].split() or [""]
    if len(whole) != 5 or not all(re.fullmatch("[0-9]{1,4}", word) for word in whole):
        raise Malformed(line, f"{quoted(content)} is not year, month, day, hour, minute, second")
    parts = (*map(int, whole), number(seconds, "the second", line))
    try:
        options = [calendar_tt(parts, scale[0], "the epoch", line)]
    except Malformed:
        if not (options := [calendar_tt(x, scale[0], "the epoch", line) for x in _carried(parts)]):
            raise
        document.note("Epochs such as minute 60, hour 24 or day 0 are read from their neighbours.")
    if after == -np.inf:
        return max(options) + scale[1]
    if not (later := [tt + scale[1] for tt in options if tt + scale[1] > after]):
        raise Malformed(line, "this epoch is not later than the one before it")
    return min(later)


def _carried(parts: Sequence) -> list[tuple]:
    """What an epoch may mean whose second or minute is 60, hour 24, or day just off its month.

    Some producers have carried the excess into the next field already, and some have not.
    """
    year, month, day, hour, minute, second = parts
    if not (1 < year < 9999 and 1 <= month <= 12 and day <= 32):
        return []
    if not (hour <= 24 and minute <= 60 and 0 <= second <= 60):
        return []
    dates = (
        datetime.datetime(year, month, 1) + datetime.timedelta(day - 1, hours=h, minutes=m)
        for h, m in ((hour % 24, minute % 60), (hour, minute + second // 60))
    )
    return [(*date.timetuple()[:5], second % 60) for date in dates]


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
    if all(abs(x) in _ABSENT for x in vector):
        return
    if content[0] == "P":
        if content[78:79] == "M":
            track.burns.append(len(track.rows))
        track.rows.append([count, tt, *vector])
    elif current:
        current += [x * 1e-4 for x in vector]  # dm/s


def _arcs(track: _Track, axes: Axes, document: Document) -> list[SegmentRecord]:
    width = min(map(len, track.rows), default=5)
    table = np.array([row[:width] for row in track.rows]).reshape(-1, width)
    if width == 8 and not _velocities_agree(table):
        document.note("The velocities are not in dm/s, as SP3 requires; positions alone are used.")
        table = table[:, :5]
    cuts = np.union1d(np.flatnonzero(np.diff(table[:, 0]) > 1) + 1, track.burns).astype(int)
    needed = 1 if table.shape[1] == 8 else FEWEST_POSITIONS
    arcs = [arc for arc in np.split(table, cuts) if len(arc) >= needed]
    if not arcs:
        reason = f"a velocity needs {needed} positions in a row, and it has fewer"
        raise Malformed(track.record.line, reason)
    # The first arc gives the entry's orbit, which a short one would give badly.
    first = next((n for n, arc in enumerate(arcs) if needed == 1 or len(arc) >= _ENOUGH), 0)
    if sum(map(len, arcs[first:])) < len(table):
        document.note("Positions with too few neighbours to give a velocity are left out.")
    return [
        SegmentRecord(arc[:, 1], arc[:, 2:], "earth", axes, "lagrange", POSITIONS_DEGREE)
        for arc in arcs[first:]
    ]


def _velocities_agree(table: np.ndarray) -> bool:
    """Whether speeds match the chords between positions: some producers write m/s or km/s."""
    steps = np.diff(table[:, 1])
    close = steps < 1.5 * steps.min(initial=np.inf)  # across a gap, a chord is no path
    chords = np.linalg.norm(np.diff(table[:, 2:5], axis=0), axis=1)[close].sum()
    paths = (np.linalg.norm(table[1:, 5:], axis=1) * steps)[close].sum()
    return bool(chords / 3 <= paths <= chords * 3)
