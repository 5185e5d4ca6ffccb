"""A column of dates, whose heading and other cells say how each is to be read."""

import re
from collections.abc import Iterable

from jaxosc.files.formats.dates import date, julian_tt
from jaxosc.files.formats.numbers import Notation, is_numeric
from jaxosc.files.formats.text import Malformed, quoted
from jaxosc.sky.timescales import DAY, MJD_ZERO, SCALES

_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4})\b(.*)")
_PART_DAY = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(\.\d*)?")  # as JPL writes its calendar dates
_HALF_DAY = re.compile(r"(.*\s)(\d\d?)(:[\d:.]+) ?([AP])M\b(.*)", re.I)


class DateColumn:
    """Reads the cells of one column. `kind` is what its heading says, such as "mjd tdb"."""

    def __init__(self, cells: Iterable[str], kind: str = "", notation: Notation | None = None):
        words = re.findall("[A-Z]+", kind.upper())
        self.scale = next((word for word in words if word in SCALES), "")
        self.origin = MJD_ZERO if "MJD" in words else 0.0 if "JD" in words else None
        self.notation = notation or Notation()
        found = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
        self.day_first = any(int(match[1]) > 12 or match[2] == "." for match in found)
        self.month_first = any(int(match[3]) > 12 for match in found)

    def spelt(self, text: str) -> str:
        """The date with its year first and a 24-hour clock, where that is beyond doubt."""
        if (half := _HALF_DAY.fullmatch(text)) and 1 <= int(half[2]) <= 12:
            hour = int(half[2]) % 12 + 12 * (half[4] in "Pp")
            text = f"{half[1]}{hour:02}{half[3]}{half[5]}"
        if found := _YEAR_LAST.fullmatch(text):
            first, _, second, year, clock = found.groups()
            if self.day_first != self.month_first or int(first) == int(second):
                day, month = (first, second) if self.day_first else (second, first)
                return f"{year}-{month}-{day}{clock}"
        return text

    def read(self, text: str, scale: str, what: str, line: int) -> float:
        """TT seconds past J2000. `scale` applies unless the heading or the cell names one."""
        scale = self.scale or scale
        if not text:
            raise Malformed(line, f"{what} is empty")
        if part := _PART_DAY.fullmatch(text):
            midnight = date("{}-{}-{}T00:00:00".format(*part.groups()), scale, what, line)
            return midnight + DAY * float("0" + (part[4] or ""))
        if _YEAR_LAST.fullmatch(text) or not is_numeric(text):
            return date(self.spelt(text), scale, what, line)
        days = self.notation.read(text, what, line)
        if self.origin is None and not 1e6 < days < 1e7:
            raise Malformed(
                line,
                f"{what} is {quoted(text)}, which may be a modified Julian date or a spreadsheet's "
                "own count of days: name the column epoch_mjd, or write dates as 2030-03-01T12:00",
            )
        if self.origin == MJD_ZERO and days > 1e6:
            raise Malformed(line, f"{what} is {quoted(text)}, too large for a modified Julian date")
        exact = text if text.replace(".", "", 1).isdecimal() else repr(days)
        return julian_tt(exact, scale, what, line, self.origin or 0.0)
