"""CelesTrak's space weather, as text or as CSV, as the solar activity that drives drag."""

import datetime
import math
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.forces.activity import SolarActivity, from_record_of_days
from jaxosc.formats.dates import DateColumn
from jaxosc.formats.delimited import Table, find_table
from jaxosc.formats.text import Malformed, naming_file, numbered_lines, quoted, read_text, squeezed
from jaxosc.sky.timescales import DAY, J2000, tt_from_julian

_WHOLE, _DECIMAL = r"\s++\d++", r"\s++\d++\.\d++"
# The date and Bartels' rotation; then, unless the row is a month's, Kp, ap, daily Ap, Cp and C9;
# the sunspot number; the flux at 1 AU, perhaps a flag, and two means; the observed flux and means.
_ROW = re.compile(
    rf"(\d{{4}})\s++(\d\d?)\s++(\d\d?)(?:{_WHOLE}){{2}}"
    rf"(?:(?:{_WHOLE}){{17}}({_WHOLE}){_DECIMAL}{_WHOLE})?{_WHOLE}{_DECIMAL}(?:{_WHOLE}(?!\.))?"
    rf"(?:{_DECIMAL}){{2}}({_DECIMAL})({_DECIMAL}){_DECIMAL}"
)
_SECTIONS = ("OBSERVED", "DAILY_PREDICTED", "MONTHLY_PREDICTED", "MONTHLY_FIT")
_COLUMNS = ("DATE", "F10.7_OBS", "F10.7_OBS_CENTER81", "AP_AVG")
_KIND = "F10.7_DATA_TYPE"
_KINDS = {"OBS": 0, "INT": 0, "PRD": 1, "PRM": 2}  # the place of each among the sections
_NOON_2000 = datetime.date(2000, 1, 1).toordinal()


class _Day(NamedTuple):
    """One row. `day` counts from 2000 January 1, `section` is its place in `_SECTIONS`."""

    day: int
    section: int
    line: int
    f107: float
    mean: float
    ap: float


def read_space_weather(path: str | os.PathLike[str]) -> SolarActivity:
    """The solar activity in CelesTrak's space weather file, SW-All.txt or SW-All.csv, for `Drag`.

    It is a table of the observed F10.7 (not that adjusted to 1 AU), its centred 81-day mean and the
    daily Ap, each at noon UTC of its day. A flight gets a warning if it uses days that are
    forecast, missing, spoilt by a flare or outside the models' range.
    """
    text = read_text(path)
    with naming_file(path):
        wanted = set(map(squeezed, _COLUMNS))
        table = find_table(text, lambda cells: len(wanted & set(map(squeezed, cells))) // 2)
        rows = _distinct(sorted(_csv_rows(table) if table else _text_rows(text)))
    if len(rows) < 2:
        raise InputError(
            f"{path} holds {len(rows)} days of space weather, but two are needed. It must be "
            "CelesTrak's SW-All.txt or SW-All.csv, or a part of one."
        )
    days, sections, _, f107, mean, ap = np.array(rows).T
    try:
        return from_record_of_days(tt_from_julian(J2000, days, "UTC"), f107, mean, ap, sections > 0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text_rows(text: str) -> Iterator[_Day]:
    section = 0
    for line, content in numbered_lines(text):
        content = content.partition("#")[0].strip()
        key, value = [*content.upper().split(), "", ""][:2]
        if found := _ROW.fullmatch(content):
            *date, ap, f107, mean = found.groups()
            try:
                day = datetime.date(*map(int, date)).toordinal() - _NOON_2000
            except ValueError:
                raise Malformed(line, f"there is no date {'-'.join(date)}") from None
            yield _Day(day, section, line, float(f107), float(mean), float(ap or "nan"))
        elif re.match(r"\d+\s+\d", content):
            raise Malformed(line, f"{quoted(content)} is not a whole row of space weather")
        elif key == "BEGIN":
            if value not in _SECTIONS:
                raise Malformed(line, f"{quoted(value)} is not one of {', '.join(_SECTIONS)}")
            section = _SECTIONS.index(value)
        elif key == "DATATYPE" and value != "CSSISPACEWEATHER":
            raise Malformed(line, f"DATATYPE is {quoted(value)}, but it must be CssiSpaceWeather")
        elif key == "VERSION" and not value.startswith("1."):
            raise Malformed(line, f"VERSION is {quoted(value)}, but only version 1 is read")


def _csv_rows(table: Table) -> Iterator[_Day]:
    keys = list(map(squeezed, table.header))
    for name in _COLUMNS:
        if (count := keys.count(squeezed(name))) != 1:
            raise Malformed(table.line, f"the header has {count} columns {name}, but it needs one")
    date, *places = (keys.index(squeezed(name)) for name in _COLUMNS)
    kind = keys.index(squeezed(_KIND)) if squeezed(_KIND) in keys else None
    notation, dates = table.notation(places), DateColumn(table.column(date))
    for line, cells, fault in table.rows:
        if fault:
            raise fault
        section = _KINDS.get("OBS" if kind is None else cells[kind].upper())
        if section is None:
            raise Malformed(line, f"{_KIND} must be one of {', '.join(_KINDS)}")
        try:
            day = datetime.date.fromisoformat(cells[date]).toordinal() - _NOON_2000
        except ValueError:  # as a spreadsheet has written it
            day = math.floor(dates.read(cells[date], "", "TT", "DATE", line) / DAY + 0.5 + 1e-6)
        f107, mean, ap = (
            math.nan if name == "AP_AVG" and not cells[n] else notation.read(cells[n], name, line)
            for name, n in zip(_COLUMNS[1:], places, strict=True)
        )
        yield _Day(day, section, line, f107, mean, ap)


def _distinct(rows: list[_Day]) -> list[_Day]:
    """One of the sorted rows for each day: an observation, else a forecast, else a fit."""
    kept = rows[:1]
    for row in rows[1:]:
        last = kept[-1]
        if row.day != last.day:
            kept.append(row)
        elif row.section == last.section and not np.array_equal(row[3:], last[3:], equal_nan=True):
            raise Malformed(row.line, f"this day has other values at line {last.line}")
    return kept
