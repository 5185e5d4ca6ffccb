"""The Minor Planet Center's elements: MPCORB and CometEls, as lines of text or as JSON tables.

They are heliocentric and osculating, in the J2000 ecliptic and TT. The lines' fields are taken in
their order and by their form, so a line that has lost its alignment reads the same.
"""

import functools
import math
import re
from collections.abc import Callable

from jaxosc.formats.dates import DateColumn, calendar_tt
from jaxosc.formats.delimited import Table
from jaxosc.formats.records import Axes, Document, Record, checked_elements
from jaxosc.formats.text import Malformed, number, numbered_lines, printable, quoted, require_few
from jaxosc.formats.units import AU


def _decimals(*names: str) -> str:
    return "".join(rf"[ \t]++(?P<{name}>-?\d{{0,5}}+\.\d++)" for name in names)


_PACKED_DATE = r"[A-L]\d\d[1-9A-C][1-9A-V]"
_ASTEROID = re.compile(
    rf"[ \t]*+(?P<id>[\w~]{{1,7}}+)(?:[ \t]++-?\d{{0,2}}+\.\d*+){{0,2}}[ \t]++"
    rf"(?P<epoch>{_PACKED_DATE}){_decimals('M', 'Peri', 'Node', 'i', 'e', 'n', 'a')}"
    r"(?P<rest>[ \t].*|(?<=\.\d{7}))$",
    re.I | re.M,
)
_COMET = re.compile(
    r"[ \t]*+(?P<id>\d{0,4}+[PCDXIA]\w{0,7}+(?: {1,7}[a-z]{1,2})?)[ \t]++(?P<year>-?\d{1,4}+)"
    rf"[ \t]++(?P<month>\d\d?){_decimals('day', 'q', 'e', 'Peri', 'Node', 'i')}"
    r"(?:[ \t]++(?P<epoch>\d{8}))?(?:[ \t]++-?\d{1,2}\.\d++){0,2}"
    r"(?P<rest>[ \t]++(?:\d{1,4}[PDI]|[PCDXIA]/).*|(?<=\.\d{4})[ \t]*+|(?<=\d{8})[ \t]*+)$",
    re.I | re.M,
)
SIGNATURE = re.compile(
    "^(?:{})".format("|".join(re.sub(r"\?P<\w+>", "?:", x.pattern) for x in (_ASTEROID, _COMET))),
    re.I | re.M,
)
_ENTRY = re.compile(r"\d[.,]\d.*\d[.,]\d|^\s*+(?:\d{5}|\d{4}P|[A-Z]{1,2}\d\d\w{4})\b")
# After the 4 hexadecimal digits of its flags, and before the date of its last observation.
_ASTEROID_NAME = re.compile(
    r".*\s[\dA-F]{4}\s+(\(\d+\).*?|[A\d]\d{3} \S+?)(?:\s+\d{8}\b.*)?\s*", re.I
)
_GAUSS = 0.9856076686  # the mean motion at 1 AU, in degrees a day
_ECLIPTIC = Axes("ECLIPJ2000")
_COMET_KEYS = {
    **{name: f"{name}_of_perihelion" for name in ("year", "month", "day")},
    **{"q": "perihelion_dist", "e": "e", "Peri": "peri", "Node": "node", "i": "i"},
}

_Values = Callable[[str], str]  # an entry's text for a field, by the patterns' name of it


def read_mpc(text: str) -> Document:
    """A record for each line of elements. The text above the first is the file's header."""
    require_few(r"\n[^\n.]*+\.\d[^\n.]*+\.\d", text, "orbits")
    document, dates = Document("MPC elements"), _julian_dates()
    for line, content in numbered_lines(text):
        if found := _ASTEROID.match(content):
            named = _ASTEROID_NAME.fullmatch(found["rest"])
            with document.add(named[1] if named else found["id"], line).reading() as record:
                record.object_id = found["id"]
                _read_asteroid(found.__getitem__, record)
        elif found := _COMET.match(content):
            name = re.split(r"\s\s|\t| (?=MPE?C)", found["rest"].strip())[0]
            with document.add(name or found["id"], line).reading() as record:
                record.object_id = printable(found["id"])
                _read_comet(found.__getitem__, found["epoch"], dates, record)
        elif content.lstrip().startswith("#"):
            continue
        elif _ENTRY.search(content[:300]):
            reason = f"{quoted(content.strip())} is not a whole line of MPCORB or CometEls"
            document.add(content.split()[0][:12], line).refuse(reason)
        elif document.records and content.strip("- "):
            document.note(f"Line {line}: {quoted(content.strip())} is taken for a remark.")
    _note_calendar(dates, document)
    return document


def heads_comets(header: list[str]) -> bool:
    """Whether a table is CometEls in JSON, whose dates take three columns each."""
    return "year_of_perihelion" in map(str.lower, header)


def read_comet_table(table: Table) -> Document:
    """A record for each row."""
    document, dates = Document("MPC elements"), _julian_dates()
    keys = [heading.lower() for heading in table.header]
    for line, cells, fault in table.rows:
        row = dict(zip(keys, cells, strict=True))
        packed = row.get("provisional_packed_desig", "")
        with document.add(row.get("designation_and_name") or packed, line).reading() as record:
            if fault:
                raise fault
            record.object_id = packed
            epoch = [row.get(f"epoch_{part}", "") for part in ("year", "month", "day")]
            values = {name: row.get(key, "") for name, key in _COMET_KEYS.items()}
            _read_comet(
                values.__getitem__,
                _day(epoch, "the epoch's", line) if any(epoch) else "",
                dates,
                record,
            )
    _note_calendar(dates, document)
    return document


def _read_asteroid(values: _Values, record: Record) -> None:
    line = record.line
    a, motion, e = (float(values(name)) for name in ("a", "n", "e"))
    angles = [math.radians(float(values(name))) for name in ("i", "Node", "Peri", "M")]
    record.state = checked_elements(line, ("a", a * AU), e, angles, "mean")
    if not math.isclose(motion, _GAUSS * abs(a) ** -1.5, rel_tol=1e-4, abs_tol=1e-7):
        raise Malformed(line, f"its daily motion, {motion:g}°, is not that of a = {a:g} AU")
    record.center, record.axes = "sun", _ECLIPTIC
    record.tt = calendar_tt((*_unpacked(values("epoch")), 0, 0, 0.0), "TT", "the epoch", line)


@functools.lru_cache(maxsize=1024)
def _unpacked(date: str) -> tuple[int, int, int]:
    """Year, month and day. Century, month and day are a digit of base 36: K205V is 2020 May 31."""
    return 100 * int(date[0], 36) + int(date[1:3]), int(date[3], 36), int(date[4], 36)


def _read_comet(values: _Values, epoch: str | None, dates: DateColumn, record: Record) -> None:
    """With no epoch, the elements are unperturbed, and the orbit is that at perihelion."""
    line = record.line
    q, e, *angles = (number(values(x), x, line) for x in ("q", "e", "i", "Node", "Peri"))
    day = _day([values(x) for x in ("year", "month", "day")], "the perihelion's", line)
    passage = dates.read(day, "TT", "TT", "the date of perihelion", line)
    record.tt = dates.read(epoch, "TT", "TT", "the epoch", line) if epoch else passage
    angles = [*map(math.radians, angles), record.tt - passage]
    record.center, record.axes = "sun", _ECLIPTIC
    record.state = checked_elements(line, ("q", q * AU), e, angles, "time")


def _day(parts: list[str], whose: str, line: int) -> str:
    """Year, month and day with its fraction, as one date."""
    names = (f"{whose} {x}" for x in ("year", "month", "day"))
    year, month, day = (number(x, name, line) for x, name in zip(parts, names, strict=True))
    return f"{year:04g}-{month:02g}-{day:013.10f}"


def _julian_dates() -> DateColumn:
    dates = DateColumn(())
    dates.julian = True
    return dates


def _note_calendar(dates: DateColumn, document: Document) -> None:
    if dates.early:
        document.note("Dates before October 1582 are taken to be in the Julian calendar.")
