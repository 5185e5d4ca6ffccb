"""STK's ephemeris files (.e), in their Cartesian forms."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxosc.formats.ccsds import Block, Field, symmetric
from jaxosc.formats.dates import after, julian_tt, stated_date
from jaxosc.formats.records import Axes, CovarianceRecord, Document, Record, SegmentRecord
from jaxosc.formats.segments import set_interpolation, smooth_arcs
from jaxosc.formats.text import (
    Line,
    Malformed,
    number,
    numbered_lines,
    numbers,
    quoted,
    require_few,
    squeezed,
)
from jaxosc.formats.units import AU, DAY, conversion_factor
from jaxosc.sky.timescales import MJD_ZERO

SIGNATURE = re.compile(
    r"^[ \t]{0,16}(BEGIN[ \t]++Ephemeris|Ephemeris\w{0,20}TimePos\w{0,6})[ \t]*+$", re.M | re.I
)
_KEYS = (
    *("ScenarioEpoch", "CentralBody", "CoordinateSystem", "CoordinateSystemEpoch", "DistanceUnit"),
    *("TimeFormat", "TimeScale", "NumberOfEphemerisPoints", "InterpolationMethod"),
    *("InterpolationSamplesM1", "CovarianceFormat", "CovarianceCoordinateSystem"),
)
# Keys that leave the rows' meaning as it is; InterpolationOrder is an old name.
_OTHER_KEYS = (
    *("InterpolationOrder", "NumberOfCovariancePoints", "CovarianceInterpolationMethod"),
    *("CovarianceCoordinateSystemEpoch", "StateErrorTransitionReferenceEpoch", "MessageLevel"),
    *("BlockingFactor", "ComputeVelocity", "SmoothData", "TrendingControlStep"),
)
_SPELLINGS = {key.lower(): key for key in (*_KEYS, *_OTHER_KEYS)}
_TABLE = re.compile(
    r"ephemeris\w*time\w*|covariancetime\w*|stateerrortransition|segmentboundarytimes|"
    r"trendingcontrol(times)?"
)
_WIDTHS = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_FRAMES = {"ICRF": "ICRF", "J2000": "EME2000", "Inertial": "INERTIAL_CB"}
_FRAMES |= dict.fromkeys(("J2000_Ecliptic", "MeanEclpJ2000"), "ECLIPJ2000")
_EARTH_FRAMES = {"Fixed": "ITRF"} | {
    f"{kind}Of{when}": frame
    for kind, frame in (("True", "TOD"), ("Mean", "MOD"), ("TEME", "TEME"))
    for when in ("Date", "Epoch")
}
_LENGTHS = {"feet": 3.048e-4, "ft": 3.048e-4, "nauticalmiles": 1.852, "astronomicalunits": AU}
_COUNTS = {"EpSec": 1.0, "EpMin": 60.0, "EpHr": 3600.0, "EpDay": DAY}
_JULIAN = {"JDate": 0.0, "ModJDate": MJD_ZERO}
_CALENDARS = {"UTCG": "UTC", "ISO-YMD": "UTC", "TAIG": "TAI", "TDTG": "TT", "TDBG": "TDB"}
_TRIANGLES = ("LowerTriangular", "LT", "UpperTriangular", "UT")


class _Ephemeris(Block):
    """The keys of one ephemeris, and the lines of each of its tables by the table's name."""

    def __init__(self, lines: list[Line]):
        super().__init__(lines[0][0])
        self.tables: dict[str, list[Line]] = {}
        self.headings: dict[str, Line] = {}
        self.ended, table = False, ""
        for line, content in lines:
            if not content[0].isalpha():
                if not table:
                    raise Malformed(line, f"{quoted(content)} is under no EphemerisTimePosVel")
                self.tables[table].append((line, content))
                continue
            key, value = [*re.split(r"[\s=:]+", content, maxsplit=1), ""][:2]
            name = (value if key.lower() == "begin" else key).lower()
            if _TABLE.fullmatch(name):
                if self.headings.setdefault(name, (line, content))[0] != line:
                    raise Malformed(line, f"{quoted(content)} is given twice")
                table, self.tables[name] = name, []
            elif name == "end":
                table, self.ended = "", value.lower() == "ephemeris"
            elif table and self.tables[table] and name not in _SPELLINGS:
                raise Malformed(line, f"{quoted(content)} is neither a row nor a key")
            elif name != "ephemeris":
                if not value:
                    raise Malformed(line, f"{quoted(key)} has no value")
                self.add(Field(_SPELLINGS.get(name, key), " ".join(value.split()), line))

    def choice(self, key: str, choices: Sequence[str], default: str) -> str:
        value = self.text(key, default)
        if found := [choice for choice in choices if squeezed(choice) == squeezed(value)]:
            return found[0]
        stated = f"is {quoted(value)}" if key in self else f"is not given, which means {value}"
        line = self[key].line if key in self else self.line
        raise Malformed(line, f"{key} {stated}, but only {', '.join(choices)} can be read")

    def frame(self, key: str) -> Axes:
        about_earth = self.text("CentralBody", "Earth").lower() == "earth"
        frames = _FRAMES | (_EARTH_FRAMES if about_earth else {})
        name = self.choice(key, list(frames), "Fixed")
        return Axes(frames[name], self.tt(f"{key}Epoch", "UTC") if "OfEpoch" in name else None)

    def length(self) -> float:
        """The unit of distance, in km."""
        unit = self.text("DistanceUnit", "m")
        if size := _LENGTHS.get(squeezed(unit)) or conversion_factor(unit, "km"):
            return size
        raise self.fault("DistanceUnit", f"is {quoted(unit)}, but it must be Meters or Kilometers")

    def time_format(self) -> str:
        return self.choice("TimeFormat", [*_COUNTS, *_JULIAN, *_CALENDARS], "EpSec")

    def table(self, name: str, width: int, *, wraps: bool = False) -> tuple[np.ndarray, ...]:
        """The lines (n,), dates (n,) and numbers (n, `width`) of rows that may span lines."""
        form = self.time_format()
        dated = 4 if form.endswith("G") else 1  # words in a date
        lines, times, values = [], [], []
        words: list[str] = []
        for line, content in self.tables.get(name, ()):
            lines += [] if words else [line]
            words += content.split()
            if len(words) == dated + width:
                times.append(" ".join(words[:dated]))
                values.append(numbers(words[dated:], "a value", line))
                words = []
            elif not wraps or len(words) > dated + width:
                break
        if words:
            raise Malformed(
                lines[-1],
                f"this row has {len(words) - dated} numbers after its time, but "
                f"{self.headings[name][1]} has {width}",
            )
        return np.array(lines), self._dates(times, lines, form), np.array(values)

    def _dates(self, texts: list[str], lines: list[int], form: str) -> np.ndarray:
        rows = zip(texts, lines, strict=True)
        scale = self.choice("TimeScale", ("TAI", "TDB") if form in _COUNTS else ("TAI",), "TAI")
        if form in _COUNTS:
            seconds = _COUNTS[form] * np.array([number(x, "the time", n) for x, n in rows])
            return after(self.tt("ScenarioEpoch", "UTC"), seconds, scale)
        if form in _JULIAN:
            return np.array([julian_tt(x, "UTC", "the time", n, _JULIAN[form]) for x, n in rows])
        return np.array([stated_date(x, _CALENDARS[form], "the time", n) for x, n in rows])


def read_stk(text: str, name: str) -> Document:
    """A record for each ephemeris. The format names no object, so each is called `name`."""
    require_few(r"\n[ \t]*+[-+\d]", text, "samples")
    document = Document("STK ephemeris")
    for count, lines in enumerate(_parts(text), 1):
        with document.add(name + f" {count}" * (count > 1), lines[0][0]).reading() as record:
            _read(_Ephemeris(lines), record, document)
    return document


def _parts(text: str) -> Iterator[list[Line]]:
    """The lines of each ephemeris, from its BEGIN to its END, without comments."""
    lines: list[Line] = []
    inside = False
    for line, content in numbered_lines(text):
        content = content.partition("#")[0].strip()
        words = content.lower().split()[:2]
        if words == ["begin", "ephemeris"] or content.lower().startswith("stk.v."):
            if len(lines) > 1:
                yield lines
            lines, inside = [(line, "BEGIN Ephemeris")], True
        elif words and (inside or words[0] in _SPELLINGS or words[0] in _WIDTHS):
            lines.append((line, content))
            inside = words != ["end", "ephemeris"]
    if len(lines) > 1:
        yield lines


def _read(file: _Ephemeris, record: Record, document: Document) -> None:
    file.refuse_misspelt(_KEYS, _OTHER_KEYS)
    for key, field in file.fields.items():
        if key.lower() not in _SPELLINGS:
            document.warn(f"Line {field.line}: the key {quoted(key)} is not known, and is ignored.")
    name = _table_of_states(file, document)
    lines, tt, states = file.table(name, _WIDTHS[name])
    count = _count(file, len(tt), document)
    center, states = file.text("CentralBody", "Earth"), states[:count, :6] * file.length()
    segment = SegmentRecord(tt[:count], states, center, file.frame("CoordinateSystem"))
    if "CoordinateSystem" not in file:
        document.warn("No CoordinateSystem is given: as in STK, the states are Earth-fixed.")
    if "CoordinateSystemEpoch" in file and segment.axes.tt is None:
        document.note("CoordinateSystemEpoch is not used: the frame is not that of an epoch.")
    set_interpolation(segment, _interpolation(file), document)
    boundaries = file.table("segmentboundarytimes", 0)[1]
    record.segments = smooth_arcs(segment, lines.tolist(), boundaries.tolist())
    try:
        record.covariances = _covariances(file, segment.axes, document)
    except Malformed as fault:
        document.warn(f"Line {fault.line}: the covariance is not used: {fault.message}.")


def _table_of_states(file: _Ephemeris, document: Document) -> str:
    """Its name. If the file is cut short, so may its last number be, and that line is dropped."""
    names = [name for name in file.tables if name.startswith("ephemeris")]
    if len(names) != 1:
        raise Malformed(file.line, f"it has {len(names)} tables such as EphemerisTimePosVel")
    line, heading = file.headings[names[0]]
    if names[0] not in _WIDTHS:
        forms = "EphemerisTimePos, EphemerisTimePosVel or EphemerisTimePosVelAcc"
        raise Malformed(line, f"{quoted(heading)} is not read: export {forms}")
    if not file.ended and (last := list(file.tables.values())[-1]):
        document.warn(
            f"END Ephemeris is missing: line {last.pop()[0]} may be cut, and is not used."
        )
    if not file.tables[names[0]]:
        raise Malformed(line, f"{heading} has no rows")
    return names[0]


def _count(file: _Ephemeris, rows: int, document: Document) -> int:
    """How many rows to take. STK reads no more than the header announces."""
    key = "NumberOfEphemerisPoints"
    stated = int(file.number(key)) if key in file else rows
    if stated < 1:
        raise file.fault(key, f"is {stated}, but it must be positive")
    if stated != rows:
        effect = "are some lost?" if stated > rows else "as in STK, the rest are not used."
        document.warn(f"{key} is {stated}, but there are {rows} rows: {effect}")
    return min(stated, rows)


def _interpolation(file: _Ephemeris) -> Block:
    """What the file asks for, under the keys of CCSDS. STK counts rows, and not degrees."""
    method = file.text("InterpolationMethod", "Lagrange")
    keys = [key for key in ("InterpolationSamplesM1", "InterpolationOrder") if key in file]
    intervals = file.number(keys[0]) if keys else 5
    degree = 2 * intervals + 1 if method.lower() == "hermite" else intervals
    line = file["InterpolationMethod"].line if "InterpolationMethod" in file else file.line
    values = {"INTERPOLATION": method, "INTERPOLATION_DEGREE": str(degree)}
    return Block(line, (Field(key, value, line) for key, value in values.items()))


def _covariances(file: _Ephemeris, axes: Axes, document: Document) -> list[CovarianceRecord]:
    for name, (line, heading) in file.headings.items():
        if name.startswith("covariance") and name != "covariancetimeposvel":
            raise Malformed(line, f"{quoted(heading)} has no velocity, as CovarianceTimePosVel has")
    if "covariancetimeposvel" not in file.tables:
        return []
    if "CovarianceCoordinateSystem" in file:
        axes = file.frame("CovarianceCoordinateSystem")
    upper = file.choice("CovarianceFormat", _TRIANGLES, "LowerTriangular").startswith("U")
    lines, tt, table = file.table("covariancetimeposvel", 21, wraps=True)
    if file.length() != 1e-3:
        document.note(f"The covariance is taken to be in {file.text('DistanceUnit')} too.")
    matrices = [symmetric(row, upper=upper) for row in table]
    return [
        CovarianceRecord(date, axes, matrix * file.length() ** 2, line)
        for date, matrix, line in zip(tt.tolist(), matrices, lines.tolist(), strict=True)
    ]
