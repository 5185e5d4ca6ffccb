"""Dates in files, as TT seconds past J2000, with faults that name the line."""

import calendar
import functools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from jaxosc.base.errors import InputError
from jaxosc.formats.numbers import number
from jaxosc.formats.text import Malformed, quoted
from jaxosc.sky import timescales
from jaxosc.sky.dates import named_scale, parse_tt
from jaxosc.sky.timescales import DAY, J2000

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)", re.A)


def time_scale(text: str, line: int) -> str:
    """The canonical name of a time scale."""
    with _at(line, "the time system"):
        return timescales.scale_name(text[:48])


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


def julian_calendar_day(year: int, month: int, day: int, what: str, line: int) -> float:
    """The Julian date at the start of a day of the Julian calendar. The year 0 is 1 B.C."""
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(2000 + year % 4, month)[1]):
        raise Malformed(line, f"{what} cannot be read: there is no day {day} of month {month}")
    years, months = divmod(12 * (year + 4800) + month - 3, 12)  # counted from March
    return day + (153 * months + 2) // 5 + 365 * years + years // 4 - 32083.5


def calendar_tt(parts: Sequence, scale: str, what: str, line: int) -> float:
    """From year, month, day, hour, minute and second."""
    year, month, day, hour, minute, second = parts
    try:
        # ERFA is asked once a day, and not once a row. Before 1972 a UTC second was elastic.
        if year >= 1972 and hour < 24 and minute < 60 and 0 <= second < 60:
            midnight, rate = _day(year, month, day, scale)
            return midnight + rate * (3600 * hour + 60 * minute + second)
        return float(timescales.tt_from_calendar(year, month, day, hour, minute, second, scale))
    except InputError as error:
        raise _fault(line, what, error) from None


def julian_tt(text: str, scale: str, what: str, line: int, origin: float = 0.0) -> float:
    """From days since the Julian date `origin`. Whole days and fraction are read apart, since one
    float resolves only 40 µs of a Julian date."""
    value = number(text, what, line)
    if not abs(origin + value - J2000) < 1e8:
        raise Malformed(line, f"{what} is {quoted(text)}, which is out of range for a Julian date")
    whole, _, fraction = text.strip().partition(".")
    if whole.isdecimal() and fraction.isdecimal():
        return _julian_tt(origin + int(whole), float("0." + fraction), scale, what, line)
    return _julian_tt(origin, value, scale, what, line)


def utc_julian_date(tt: float) -> float:
    """The Julian date in UTC, in one part."""
    return float(sum(timescales.julian(tt, "UTC")))


def _julian_tt(days: float, fraction: float, scale: str, what: str, line: int) -> float:
    with _at(line, what):
        return _finite(_from_julian(days, fraction, scale), f"JD {days + fraction}")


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


def _fault(line: int, what: str, error: InputError) -> Malformed:
    return Malformed(line, f"{what} cannot be read. {str(error).rstrip('.')}")


@contextmanager
def _at(line: int, what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _fault(line, what, error) from None
