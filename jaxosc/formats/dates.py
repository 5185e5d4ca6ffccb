"""Dates in files, as TT seconds past J2000: one date, or a table's column of them.

`what` and `line` name the field and its place in an error. The spellings are those of `sky.dates`.
"""

import calendar
import functools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.delimited import Notation, is_numeric
from jaxosc.formats.text import MAX_WORD, Malformed, number, quoted
from jaxosc.sky import timescales
from jaxosc.sky.dates import named_scale, parse_tt
from jaxosc.sky.timescales import DAY, J2000, MJD_ZERO, scale_name

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)", re.A)

_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4})\b(.*)")
# Year, month and day with a fraction, as JPL writes dates: 20300301.25
_PART_DAY = re.compile(r"(\d{4}|-\d{1,4}(?=-)|-\d{3,4})-?(\d\d)-?(\d\d)(\.\d*)?")
_AM_PM = re.compile(r"(.*\s)(\d\d?)(:[\d:.]+) ?([AP])M\b(.*)", re.I)
_FIRST_GREGORIAN = (1582, 10, 15)
_LEAST_JD, _MOST_JD = 1e6, 1e7  # a count of days below these is a modified Julian date
_LONGEST_SPAN = 3e10  # s, a thousand years
_SINCE = r" (?:SINCE|PAST|FROM|AFTER) J2000(?: 0)?"
# How a heading names a count of time: the Julian date of its zero, and its unit in days.
_COUNTS = {
    r"MJD[ -]?(?:2000|2K)": (J2000 - 0.5, 1.0),
    r"M?JD[ -]?1950|CNES ?JD": (2433282.5, 1.0),
    r"(?:DAYS?|D)" + _SINCE: (J2000, 1.0),
    r"(?:SECONDS?|SECS?|S)" + _SINCE: (J2000, 1 / DAY),
    r"MJD|MODIFIED JULIAN": (MJD_ZERO, 1.0),
    r"JD|JULIAN": (0.0, 1.0),
}
_PLAIN_WORDS = re.compile(
    r"EPOCH|DATE|TIME|DATETIME|TIMESTAMP|TP|PERIHELION|CAL|CALENDAR|GREGORIAN|ISO[T\d]*|8601|"
    r"UT|ZULU|DAYS?|IN|OF|[YMDHSTFZ]+|DOY|MON"
)

OTHER_SCALES = re.compile(
    r"UT1|TC[BG]|A1|GMAT|GLONASST|BDT|LOCAL|[CEW]ES?T|[ECMP][SD]T|[BIJK]ST|MSK|"
    r"(?:UTC|GMT) ?[-+] ?0?[1-9][\d:]*",
    re.I,
)
"""Time scales and zones that are not read."""


def time_scale(text: str, line: int) -> str:
    """The canonical name of a time scale."""
    with _at(line, "the time system"):
        return timescales.scale_name(text[:MAX_WORD])


def date(text: str, scale: str, what: str, line: int) -> float:
    """A date in any spelling; `scale` applies unless the text names one."""
    if found := _ISO.fullmatch(text):
        year, month, day, hour, minute = map(int, found.groups()[:5])
        return calendar_tt((year, month, day, hour, minute, float(found[6])), scale, what, line)
    with _at(line, what):
        return _finite(parse_tt(text, scale), text)


def stated_date(text: str, scale: str, what: str, line: int) -> float:
    """A date in a file that states its time scale. As in CCSDS, a final Z only ends the date."""
    text = text.rstrip("Zz")
    if not _ISO.fullmatch(text):
        with _at(line, what):
            own = named_scale(text)
        if own not in (None, scale):
            raise Malformed(line, f"{what} is {quoted(text)}, in {own}, but the file is in {scale}")
    return date(text, scale, what, line)


def calendar_tt(parts: Sequence, scale: str, what: str, line: int) -> float:
    """From year, month, day, hour, minute and second."""
    year, month, day, hour, minute, second = parts
    try:
        # ERFA is asked once a day, and not once a row. Before 1972 a UTC second was elastic.
        if year >= 1972 and hour < 24 and minute < 60 and 0 <= second < 60:
            midnight, rate = _day(year, month, day, scale)
            return midnight + rate * (3600 * hour + 60 * minute + second)
        return float(timescales.tt_from_calendar(year, month, day, hour, minute, second, scale))
    except InputError:
        with _at(line, what):  # entered only now, since this runs for every row
            raise


def julian_tt(text: str, scale: str, what: str, line: int, origin: float = 0.0) -> float:
    """From days since the Julian date `origin`. Whole days and fraction are read apart, since one
    float resolves only 40 µs of a Julian date."""
    value = number(text, what, line)
    if not abs(origin + value - J2000) < 1e8:
        raise Malformed(line, f"{what} is {quoted(text)}, which is out of range for a Julian date")
    whole, _, fraction = text.strip().partition(".")
    if whole.isdecimal() and fraction.isdecimal():
        origin, value = origin + int(whole), float("0." + fraction)
    with _at(line, what):
        return _finite(_from_julian(origin, value, scale), f"JD {origin + value}")


def after(tt: float, seconds: np.ndarray, scale: str) -> np.ndarray:
    """The dates that are so many seconds of `scale` after `tt`. UTC's count its leap seconds."""
    if not (np.abs(seconds) < _LONGEST_SPAN).all():
        raise InputError(f"a time of {np.abs(seconds).max():g} s from the epoch is out of range")
    if scale != "TDB":
        return tt + seconds
    return tt + seconds - (timescales.tdb_minus_tt(tt + seconds) - timescales.tdb_minus_tt(tt))


class DateColumn:
    """Reads the cells of one column, as its `heading` says, such as "epoch (MJD, TDB)".

    Attributes:
        origin, unit: of a count of time: the Julian date of its zero, and its unit in days.
        unknown: the words of the heading that are not understood.
        julian: whether a date before 1582 October 15 is in the Julian calendar, as JPL's are.
        early: whether such a date has been read.
    """

    def __init__(
        self,
        cells: Iterable[str],
        heading: str = "",
        notation: Notation | None = None,
        line: int = 0,
    ):
        self.notation, self.julian, self.early = notation or Notation(), False, False
        self.scale, self.unit = "", 1.0
        self.origin: float | None = None
        self.unknown: list[str] = []
        self._read_heading(heading, line)
        found = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
        self.day_first = any(int(match[1]) > 12 or match[2] == "." for match in found)
        self.month_first = any(int(match[3]) > 12 for match in found)
        self.day_first |= bool(re.search(r"dd\Wmm\Wyy", heading, re.I))
        self.month_first |= bool(re.search(r"mm\Wdd\Wyy", heading, re.I))

    def _read_heading(self, heading: str, line: int) -> None:
        text = re.sub(r"(?<=JD)(?=UT|T)|[_.]", " ", heading.upper())
        if other := re.search(rf"\b(?:{OTHER_SCALES.pattern})\b", text):
            raise Malformed(
                line,
                f"{quoted(heading)} is in {other[0]}: give dates in UTC, TAI, TT, TDB or GPS",
            )
        text = re.sub(r"(?<=UTC|GMT) ?[-+] ?[0:]+(?![\d:])", "", text)
        for pattern, (origin, unit) in _COUNTS.items():
            text, found = re.subn(rf"\b(?:{pattern})\b", " ", text)
            if found and self.origin is None:
                self.origin, self.unit = origin, unit
        for word in re.findall(r"\w+", text):
            with suppress(InputError):
                self.scale = self.scale if word == "Z" else scale_name(word)
                continue
            if not _PLAIN_WORDS.fullmatch(word):
                self.unknown.append(word)
        if self.origin and re.search(r"\d|SINCE|PAST|FROM|AFTER", "".join(self.unknown)):
            raise Malformed(
                line,
                f"{quoted(heading)} counts from an origin that is not known: use JD, MJD, "
                "MJD2000 or calendar dates",
            )
        if self.origin == J2000:  # which is an instant of TT
            self.scale = self.scale or "TT"

    def normalised(self, text: str) -> str:
        """The date with its year first and a 24-hour clock, where that is beyond doubt."""
        if (half := _AM_PM.fullmatch(text)) and 1 <= int(half[2]) <= 12:
            hour = int(half[2]) % 12 + 12 * (half[4] in "Pp")
            text = f"{half[1]}{hour:02}{half[3]}{half[5]}"
        if found := _YEAR_LAST.fullmatch(text):
            first, _, second, year, clock = found.groups()
            if self.day_first != self.month_first or int(first) == int(second):
                day, month = (first, second) if self.day_first else (second, first)
                return f"{year}-{month}-{day}{clock}"
        return text

    def read(self, text: str, stated: str, usual: str, what: str, line: int) -> float:
        """TT seconds past J2000. The scale is the heading's, or `stated` by another column; with
        neither, the cell's own, or else `usual`."""
        if self.scale and stated not in ("", self.scale):
            raise Malformed(line, f"{what} is in {self.scale}, but the time system is {stated}")
        stated = stated or self.scale
        scale = stated or usual
        if not text:
            raise Malformed(line, f"{what} is empty")
        counted = self.origin is not None and is_numeric(text)
        if not counted and (part := _PART_DAY.fullmatch(text)):
            return self._midnight(part, scale, what, line) + DAY * float("0" + (part[4] or ""))
        if _YEAR_LAST.fullmatch(text) or not is_numeric(text):
            # UTC in a heading is often a habit, which a cell's own scale overrules.
            read = date if stated in ("", "UTC") else stated_date
            return read(self.normalised(text), scale, what, line)
        days = self.notation.read(text, what, line)
        if self.origin is None and not _LEAST_JD < days < _MOST_JD:
            raise Malformed(
                line,
                f"{what} is {quoted(text)}, which may be a modified Julian date or a spreadsheet's "
                "own count of days: name the column epoch_mjd, or write dates as 2030-03-01T12:00",
            )
        if self.origin == 0 and days < _LEAST_JD:
            raise Malformed(line, f"{what} is {quoted(text)}, too small for a Julian date")
        if self.origin and days * self.unit > _LEAST_JD:
            raise Malformed(line, f"{what} is {quoted(text)}, too large for a modified Julian date")
        if self.unit != 1:
            whole, part_day = divmod(days, round(1 / self.unit))
            start = (self.origin or 0.0) + whole
            return julian_tt(repr(part_day * self.unit), scale, what, line, start)
        exact = text if text.replace(".", "", 1).isdecimal() else repr(days)
        return julian_tt(exact, scale, what, line, self.origin or 0.0)

    def _midnight(self, part: re.Match[str], scale: str, what: str, line: int) -> float:
        year, month, day = map(int, part.groups()[:3])
        if (year, month, day) < _FIRST_GREGORIAN:
            self.early = True
            if self.julian:
                days = _julian_calendar_day(year, month, day, what, line)
                return julian_tt(repr(days), scale, what, line)
        return date("{}-{}-{}T00:00:00".format(*part.groups()), scale, what, line)


def _julian_calendar_day(year: int, month: int, day: int, what: str, line: int) -> float:
    """The Julian date at the start of a day of the Julian calendar. The year 0 is 1 B.C."""
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(2000 + year % 4, month)[1]):
        raise Malformed(line, f"{what} cannot be read: there is no day {day} of month {month}")
    years, months = divmod(12 * (year + 4800) + month - 3, 12)  # counted from March
    return day + (153 * months + 2) // 5 + 365 * years + years // 4 - 32083.5


@functools.lru_cache(maxsize=64)
def _from_julian(days: float, fraction: float, scale: str) -> float:
    return float(timescales.tt_from_julian(days, fraction, scale))


@functools.lru_cache(maxsize=4096)
def _day(year: int, month: int, day: int, scale: str) -> tuple[float, float]:
    """TT at the start of a day, and TT seconds in one second of `scale`."""
    midnight = float(timescales.tt_from_calendar(year, month, day, scale=scale))
    if scale != "TDB":
        return midnight, 1.0
    before, after = timescales.tdb_minus_tt([midnight, midnight + DAY])
    return midnight, float(1 - (after - before) / DAY)


def _finite(tt: float, text: str) -> float:
    if not math.isfinite(tt):
        raise InputError(f"{quoted(text)} is out of range.")
    return tt


@contextmanager
def _at(line: int, what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Malformed(line, f"{what} cannot be read. {str(error).rstrip('.')}") from None
