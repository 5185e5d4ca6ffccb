"""Tables with an orbit a row: states, elements, or the small bodies of JPL, the MPC and GTOC."""

import math
import re
from array import array

from jaxosc.files.formats.columns import CARTESIAN, SIZES, SPACECRAFT, Column, identify, score
from jaxosc.files.formats.dates import time_scale
from jaxosc.files.formats.delimited import Table
from jaxosc.files.formats.measures import AU
from jaxosc.files.formats.numbers import is_numeric
from jaxosc.files.formats.records import Axes, Document, Elements, Record, conic
from jaxosc.files.formats.table_dates import DateColumn
from jaxosc.files.formats.text import Malformed, quoted, unguarded

_NUMBERS = (*CARTESIAN, *SIZES, "e", "i", "raan", "argp", "nu", "mean_anomaly", *SPACECRAFT)
_WITH_UNIT = re.compile(r"([-+\d.,eE ]{0,40}\d) ?(°|[a-zA-Z]{1,7}(?:/[a-z]+)?)")
_CLOCK = re.compile(r"\d\d?:\d\d.*")


def read_orbit_table(table: Table) -> Document:
    """A record for each row."""
    rows = iter(table.rows)
    if _take_units(table):
        next(rows)
    layout = _Layout(table)
    document = Document("small-body table" if layout.heliocentric else "table")
    for note in layout.notes():
        document.note(note)
    for line, cells, fault in rows:
        record = document.add(layout.text(cells, "name") or layout.text(cells, "id"), line)
        try:
            record.fault = fault
            if not fault:
                layout.read(cells, record)
        except Malformed as error:
            record.fault = Malformed(error.line, error.message)
    return document


def _take_units(table: Table) -> bool:
    """Move a row of units from under the header into it."""
    cells = table.sample[0].cells if table.sample else []
    units = [cell.strip("()[] ") for cell in cells]
    known = sum(bool(re.fullmatch(r"(k?m|au)(/\w+)?|deg\w*|rad\w*|°", u, re.I)) for u in units)
    if not known or any(map(is_numeric, units)):
        return False
    header = [
        f"{heading} ({unit})" if unit.strip("-") and f"_{unit[:2]}" not in heading else heading
        for heading, unit in zip(table.header, units, strict=True)
    ]
    table.header, table.sample = header if score(header) else table.header, table.sample[1:]
    return True


class _Layout:
    """How the rows of one table are read."""

    def __init__(self, table: Table):
        self.columns = columns = identify(table.header, table.line)
        self._sort_out_clock(table)
        numeric = [columns[x] for x in _NUMBERS if x in columns]
        self.notation = table.notation(column.place for column in numeric)
        self.length = "au" if self._is_small_body_export() else "km"
        self.numbers = {
            c.quantity: (c.place, c.heading, c.size(table.line, self.length)) for c in numeric
        }
        self.heliocentric = any(size == AU for _, _, size in self.numbers.values())
        self.dates: dict[str, DateColumn] = {
            x: DateColumn(table.column(columns[x].place), self._kind(columns[x]), self.notation)
            for x in ("epoch", "tp")
            if x in columns
        }
        self.frames: dict[str, Axes] = {}

    def _sort_out_clock(self, table: Table) -> None:
        """A column "time" is the hour of the date beside it, or the whole date, or neither."""
        if not (clock := self.columns.pop("clock", None)):
            return
        cells = table.column(clock.place)
        if "epoch" in self.columns and any(map(_CLOCK.fullmatch, cells)):
            self.columns["clock"] = clock
        elif "epoch" not in self.columns and (
            "jd" in clock.unit or any(cell and not is_numeric(cell) for cell in cells)
        ):
            self.columns["epoch"] = clock

    def _is_small_body_export(self) -> bool:
        """JPL and the Minor Planet Center give lengths in AU without saying so."""
        headings = {column.heading.lower() for column in self.columns.values()}
        dated = "epoch" in self.columns or "tp" in self.columns
        return dated and ({"om", "w"} <= headings or {"node", "peri"} <= headings)

    def _kind(self, column: Column) -> str:
        clock = self.columns.get("clock")
        return f"{column.unit} {clock.unit if clock else ''}"

    def notes(self) -> list[str]:
        """What is assumed because the headings do not say."""
        bare = [
            c.heading
            for c in self.columns.values()
            if c.quantity in self.numbers and not c.unit and c.quantity not in ("e", *SPACECRAFT)
        ]
        if not bare or self.length == "au":
            return []
        return [f"No unit is given for {', '.join(bare)}: km, km/s and degrees are assumed."]

    def text(self, cells: list[str], quantity: str) -> str:
        column = self.columns.get(quantity)
        return unguarded(cells[column.place]) if column else ""

    def read(self, cells: list[str], record: Record) -> None:
        line, status = record.line, self.text(cells, "status")
        if status and not any(cells[place] for place, _, _ in self.numbers.values()):
            raise Malformed(line, f"it holds no orbit, and its status is {quoted(status)}")
        self._read_setting(cells, record)
        if "x" in self.numbers:
            record.state = array("d", [self._number(cells, x, line) for x in CARTESIAN])
        else:
            record.state = self._elements(cells, record)
        for quantity in SPACECRAFT:
            if self.text(cells, quantity):
                self._read_spacecraft(cells, quantity, record)

    def _read_setting(self, cells: list[str], record: Record) -> None:
        record.object_id = self.text(cells, "id")
        record.center = self.text(cells, "body") or ("sun" if self.heliocentric else "")
        if frame := self.text(cells, "frame"):
            record.axes = self.frames.setdefault(frame, Axes(frame))
        if (equinox := self.text(cells, "equinox")) and "2000" not in equinox:
            raise Malformed(record.line, f"the equinox is {quoted(equinox)}, but it must be J2000")
        if "epoch" in self.dates:
            record.tt = self._date(cells, "epoch", record.line)

    def _read_spacecraft(self, cells: list[str], quantity: str, record: Record) -> None:
        value = self._number(cells, quantity, record.line)
        if value < 0 or (value == 0 and quantity == "mass"):
            raise Malformed(record.line, f"{quantity} is {value:g}, but it must be positive")
        keys = ("drag_area", "solar_area") if quantity == "area" else (quantity,)
        record.spacecraft = (record.spacecraft or {}) | dict.fromkeys(keys, value)

    def _number(self, cells: list[str], quantity: str, line: int) -> float:
        place, heading, size = self.numbers[quantity]
        text = cells[place]
        if not text[-1:].isdigit() and (own := _WITH_UNIT.fullmatch(text)):
            text, size = own[1], self.columns[quantity]._replace(unit=own[2]).size(line)
        value = self.notation.read(text, heading, line) * size
        if not math.isfinite(value):
            raise Malformed(line, f"{heading} is {quoted(cells[place])}, which is too large")
        return value

    def _date(self, cells: list[str], quantity: str, line: int) -> float:
        text, stated = cells[self.columns[quantity].place], self.text(cells, "scale")
        if quantity == "epoch" and "clock" in self.columns:
            text = f"{text} {self.text(cells, 'clock')}".strip()
        scale = time_scale(stated, line) if stated else "TDB" if self.heliocentric else "UTC"
        return self.dates[quantity].read(text, scale, self.columns[quantity].heading, line)

    def _elements(self, cells: list[str], record: Record) -> Elements:
        line = record.line
        e, *angles = (self._number(cells, x, line) for x in ("e", "i", "raan", "argp"))
        sizes = [x for x in SIZES if x in self.numbers]
        # A comet's a is empty or, so near a parabola, poorly defined.
        usable = [x for x in sizes if self.text(cells, x) and (x != "a" or abs(1 - e) > 1e-3)]
        symbol = (usable or sizes)[0]
        size = symbol, self._number(cells, symbol, line)
        anomaly = next((x for x in ("nu", "mean_anomaly") if x in self.numbers), "")
        if anomaly and (symbol == "a" or anomaly == "nu" or not self.text(cells, "tp")):
            angles.append(self._number(cells, anomaly, line))
            return conic(line, size, e, angles, "true" if anomaly == "nu" else "mean")
        passage = self._date(cells, "tp", line)
        record.tt = passage if record.tt is None else record.tt
        return conic(line, size, e, [*angles, record.tt - passage], "time")
