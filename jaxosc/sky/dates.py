"""Dates as text: reading the spellings that people and files use, and writing ISO 8601."""

import calendar
import datetime
import re
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.errors import InputError
from jaxosc.sky.timescales import (
    DAY,
    J2000,
    MJD_ZERO,
    julian,
    scale_name,
    tt_from_calendar,
    tt_from_julian,
)

_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST"),
    *("SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)
_EXAMPLES = "'2030-03-01T12:00:00 UTC', '2030-060T12:00:00', 'JD 2462562.0 TT' or 'MJD 62561.5'"
_LONGEST = 80  # characters
_JULIAN_DAYS = (1721425, 3.4e6)  # the years 1 to 4596
_WHOLE_LEAPS = 2441317.5  # 1972 January 1: before it, UTC stepped by parts of a second

_SCALE = re.compile(r"(?P<date>.*\d) ?\(?(?P<scale>[A-Z]{1,4}|UT1)\)?")
_JULIAN = re.compile(r"(?P<kind>M?JD) ?=? ?(?P<days>\d{1,7})(?P<fraction>\.\d*)?")
_CLOCK = (
    r"(?:(?:T|,? |_)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))?"
    r" ?(?P<zone>[+-]\d\d(?::?\d\d)?)?)?"
)
_CALENDAR = [
    re.compile(pattern)
    for pattern in (
        r"(?:A\.D\. )?(?P<year>\d{4})[-/. ](?P<month>\d\d?|[A-Z]{3,9})[-/. ](?P<day>\d\d?)"
        + _CLOCK,
        r"(?P<year>\d{4})[-/:](?P<ordinal>\d{3})" + _CLOCK,
        r"(?P<day>\d\d?)[-/ ](?P<month>[A-Z]{3,9})[-/ ](?P<year>\d{4})" + _CLOCK,
        r"(?P<month>[A-Z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})" + _CLOCK,
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
        r"T(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)?",
    )
]
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*")


def parse_tt(date: object, scale: str = "UTC") -> float:
    """TT seconds past J2000 of a date, given as text or as a `datetime`.

    Text is a calendar date (`2030-03-01T12:00:00.5`, `2030-Mar-01 12:00`, `1 March 2030`), a day
    of the year (`2030-060T12:00:00`) or a Julian date (`JD 2462562.0`, `MJD 62561.5`). A time
    scale after it, such as `TDB`, overrides `scale`; `Z` or an offset such as `+02:00` means UTC.
    """
    if isinstance(date, datetime.date):
        date = date.isoformat()
    elif isinstance(date, np.datetime64):
        date = str(date.astype("M8[us]"))
    text = " ".join(str(date).upper().split())
    if len(text) > _LONGEST:
        raise InputError(f"{text[:_LONGEST]!r}... is too long for a date. Write {_EXAMPLES}.")
    stated = None
    if suffixed := _SCALE.fullmatch(text):
        text, stated = suffixed["date"], suffixed["scale"]
    if found := _JULIAN.fullmatch(text):
        days = int(found["days"]) + (MJD_ZERO if found["kind"] == "MJD" else 0.0)
        if not _JULIAN_DAYS[0] <= days < _JULIAN_DAYS[1]:
            raise InputError(f"The date {date!r} is out of range. Are JD and MJD mixed up?")
        return float(tt_from_julian(days, float("0" + (found["fraction"] or "")), stated or scale))
    for pattern in _CALENDAR:
        if found := pattern.fullmatch(text):
            return _from_fields(date, found.groupdict(), stated, scale)
    if _YEAR_LAST.fullmatch(text):
        raise InputError(
            f"The date {date!r} is ambiguous: day and month could be either way round. "
            "Put the year first, as in '2030-03-01'."
        )
    raise InputError(f"{date!r} is not a date. Write {_EXAMPLES}.")


def named_scale(date: str) -> str | None:
    """The time scale that a date's own text names, if any. A time zone names UTC."""
    text = " ".join(date.upper().split())[:_LONGEST]
    if suffixed := _SCALE.fullmatch(text):
        return scale_name(suffixed["scale"])
    zoned = (found.groupdict().get("zone") for p in _CALENDAR if (found := p.fullmatch(text)))
    return "UTC" if any(zoned) else None


def format_tt(tt: ArrayLike, scale: str = "UTC", decimals: int = 6) -> Any:
    """ISO 8601 text in `scale`, without the scale's name; an array of it for an array.

    NaN gives an empty string.
    """
    scale = scale_name(scale)
    if not 0 <= decimals <= 9:
        raise InputError(f"decimals is {decimals}, but it must be 0 to 9.")
    jd1, jd2 = (part.ravel() for part in julian(tt, scale))
    valid = np.isfinite(jd1)
    jd1, jd2 = np.where(valid, jd1, J2000), np.where(valid, jd2, 0.0)
    *date, clock, status = erfa.ufunc.d2dtf(scale.encode(), decimals, jd1, jd2)
    if scale == "UTC":
        for row in np.flatnonzero(jd1 + jd2 < _WHOLE_LEAPS):
            clock[row] = _early_clock(jd1[row], jd2[row], decimals) or clock[row]
    columns = [x.tolist() for x in (*date, clock, valid & (status >= 0))]
    texts = [
        f"{y:04}-{m:02}-{d:02}T{h:02}:{mi:02}:{s:02}" + (f".{f:0{decimals}}" if decimals else "")
        if ok
        else ""
        for y, m, d, (h, mi, s, f), ok in zip(*columns, strict=True)
    ]
    return texts[0] if np.ndim(tt) == 0 else np.array(texts, dtype=str).reshape(np.shape(tt))


def _early_clock(jd1: float, jd2: float, decimals: int) -> tuple[int, ...] | None:
    """Hour, minute, second and its decimals on a day that ends with a fractional step of UTC.

    ERFA allows for such a step when it reads a date, but not when it writes one.
    """
    *today, fraction, _ = erfa.ufunc.jd2cal(jd1, jd2)
    tomorrow = erfa.ufunc.jd2cal(jd1 + 1.5, jd2 - fraction)[:3]
    start, noon = erfa.ufunc.dat(*today, [0.0, 0.5])[0]
    step = erfa.ufunc.dat(*tomorrow, 0.0)[0] - (2 * noon - start)
    if not 1e-6 < abs(step) <= 0.5:
        return None
    unit = 10**decimals
    if round(fraction * DAY * unit) >= DAY * unit:  # ERFA has rounded up to the next day
        return None
    seconds, digits = divmod(round(fraction * (DAY + step) * unit), unit)
    minutes = min(seconds // 60, 1439)
    return (*divmod(minutes, 60), seconds - 60 * minutes, digits)


def _from_fields(date: object, fields: dict[str, Any], stated: str | None, scale: str) -> float:
    year, month, day = _year_month_day(date, fields)
    hour, minute = int(fields["hour"] or 0), int(fields["minute"] or 0)
    second = float((fields["second"] or "0").replace(",", "."))
    if zone := fields.get("zone"):
        if stated and scale_name(stated) != "UTC":
            raise InputError(f"The date {date!r} has a time zone, so it cannot be in {stated}.")
        hours, minutes = int(zone[1:3]), int(zone[3:].lstrip(":") or 0)
        try:
            offset = datetime.timedelta(hours=hours, minutes=minutes) * int(zone[0] + "1")
            local = datetime.datetime(
                year, month, day, hour, minute, tzinfo=datetime.timezone(offset)
            )
            year, month, day, hour, minute = local.utctimetuple()[:5]
        except (ValueError, OverflowError) as error:
            raise InputError(f"There is no date {date!r}: {error}.") from None
        stated = "UTC"
    return float(tt_from_calendar(year, month, day, hour, minute, second, stated or scale))


def _year_month_day(date: object, fields: dict[str, Any]) -> tuple[int, int, int]:
    year = int(fields["year"])
    if "ordinal" in fields:
        ordinal = int(fields["ordinal"])
        if year < 1 or not 1 <= ordinal <= 365 + calendar.isleap(year):
            raise InputError(f"There is no date {date!r}: the year {year} has no day {ordinal}.")
        day = datetime.date(year, 1, 1) + datetime.timedelta(days=ordinal - 1)
        return year, day.month, day.day
    if fields["month"].isdigit():
        return year, int(fields["month"]), int(fields["day"])
    for month, name in enumerate(_MONTHS, start=1):
        if name.startswith(fields["month"]):
            return year, month, int(fields["day"])
    raise InputError(f"There is no date {date!r}: {fields['month'].title()} is not a month.")
