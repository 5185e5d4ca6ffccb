"""Tables with an orbit a row: states, elements, or the small bodies of JPL, the MPC and GTOC."""

import contextlib
import math
import re
from array import array

from jaxosc.formats import unused_columns
from jaxosc.formats.columns import CARTESIAN, SIZES, SPACECRAFT, Column, identify, with_units
from jaxosc.formats.dates import DateColumn, time_scale
from jaxosc.formats.delimited import Table, is_numeric
from jaxosc.formats.records import Axes, Document, Elements, Record, checked_elements
from jaxosc.formats.text import Malformed, quoted, unguarded
from jaxosc.formats.units import AU
from jaxosc.sky.timescales import MJD_ZERO

_NUMBERS = (*CARTESIAN, *SIZES, "e", "i", "raan", "argp", "nu", "mean_anomaly", *SPACECRAFT)
_WITH_UNIT = re.compile(r"([-+\d.,eE ]{0,40}\d) ?(°|[a-zA-Z]{1,7}(?:/[a-z]+)?)")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_UNIT = re.compile(r"(k?m|au|ft|n?mi)(/\w+)?|deg(ree)?s?|rad(ian)?s?|°|m?jd\d*", re.I)
_GMAT_FRAME = re.compile("^Earth(?=MJ2000Eq|ICRF)", re.I)
_SPEEDS = 0.5, 100.0  # between these, an orbit's speed can only be in km/s
_EARLIEST_MJD = 36000  # 1957; MJD2000 and GMAT's count stay below it until 2039


def read_orbit_table(table: Table) -> Document:
    """A record for each row."""
    rows = iter(table.rows)
    if units := _units(table.sample[0].cells) if table.sample else None:
        table.header = with_units(table.header, units, next(rows).line)
        table.sample = table.sample[1:]
    reader = _RowReader(table)
    document, changed_at = reader.document, 0
    for line, cells, fault in rows:
        if again := _units(cells):  # files joined end to end repeat the row of units
            changed_at = line if again != units else 0
            continue
        record = document.add(reader.name(cells), line)
        try:
            if changed_at:
                record.refuse(f"line {changed_at} gives other units than the first: split the file")
            elif fault:
                record.fault = fault
            else:
                reader.read(cells, record)
        except Malformed as error:
            record.refuse(error.message, error.line)
    unused_columns.warn_of_remarks(table, reader.columns, reader.heliocentric, document)
    for column in reader.dates.values():
        if column.early:
            calendar = "Julian calendar, as JPL's are" if column.julian else "Gregorian calendar"
            document.note(f"Dates before October 1582 are taken to be in the {calendar}.")
    return document


def _units(cells: list[str]) -> list[str] | None:
    """The units that a row holds, if that is what it is."""
    if any(map(is_numeric, cells)):
        return None
    units = [cell.strip("()[] ") for cell in cells]
    return units if any(map(_UNIT.fullmatch, units)) else None


class _RowReader:
    """Reads the rows of one table into `document`, by what its header and first rows show.

    `numbers` holds the place, heading and unit factor of each numeric quantity, and `length` is
    the unit of a length whose heading states none.
    """

    def __init__(self, table: Table):
        self.columns = columns = identify(table.header, table.line)
        self._resolve_time_column(table)
        unused_columns.adopt(table, columns)
        numeric = [columns[x] for x in _NUMBERS if x in columns]
        self.notation = table.notation(column.place for column in numeric)
        self.length = "au" if self._is_small_body_export(table.header) else "km"
        self.numbers = {
            c.quantity: (c.place, c.heading, c.factor(table.line, self.length)) for c in numeric
        }
        self.heliocentric = any(size == AU for _, _, size in self.numbers.values())
        self.document = Document("small-body table" if self.heliocentric else "table")
        self.ambiguous = self._ambiguous(table, numeric)
        self.dates: dict[str, DateColumn] = {
            x: self._dates(table, x) for x in ("epoch", "tp") if x in columns
        }
        self.frames: dict[str, Axes] = {}
        headings = [heading.lower() for heading in table.header]
        # The Minor Planet Center's JSON has a name and a number only for some objects.
        self.designation = next((n for n, x in enumerate(headings) if x == "principal_desig"), None)
        from_mpc = self.designation is not None or "packed_designation" in headings
        self.usual_scale = ("TT" if from_mpc else "TDB") if self.heliocentric else "UTC"
        self._note_bare_columns(table, numeric)
        self._warn_of_degrees(table, numeric)
        unused_columns.check(table, columns, self.length, self.heliocentric, self.document)

    def _resolve_time_column(self, table: Table) -> None:
        """A column "time" is the hour of the date beside it, or the whole date, or neither."""
        if not (clock := self.columns.pop("clock", None)):
            return
        cells = table.column(clock.place)
        if "epoch" in self.columns and any(map(_CLOCK.fullmatch, cells)):
            self.columns["clock"] = clock
        elif "epoch" not in self.columns and (
            re.search("jd|j2000", clock.unit)
            or any(cell and not is_numeric(cell) for cell in cells)
        ):
            self.columns["epoch"] = clock

    def _is_small_body_export(self, header: list[str]) -> bool:
        """JPL and the Minor Planet Center give lengths in AU without saying so."""
        headings = {column.heading.lower() for column in self.columns.values()}
        dated = "epoch" in self.columns or "tp" in self.columns
        spelt_out = any("perihelion" in heading for heading in headings)
        bare = not any(self.columns[x].unit for x in SIZES if x in self.columns)
        named = {"om", "w"} <= headings or {"node", "peri"} <= headings
        is_elements_file = {"node", "w"} <= headings and "Ref" in header
        return dated and (named or is_elements_file or (spelt_out and bare))

    def _ambiguous(self, table: Table, numeric: list[Column]) -> dict[str, str]:
        """The columns whose unit is in doubt, as that of `raan` is beside `i_rad`, each with the
        heading that raises the doubt. The size of the numbers may settle it."""
        unusual = {
            c.base_unit: c.heading
            for c in numeric
            if self.numbers[c.quantity][2] != c._replace(unit="").factor(table.line, self.length)
        }
        bare = [column for column in numeric if not column.unit]
        if "rad" in unusual and self._largest(table, bare, "rad") > math.tau:
            del unusual["rad"]
        if "km" in unusual and not _SPEEDS[0] < self._largest(table, bare, "km/s") < _SPEEDS[1]:
            unusual.setdefault("km/s", unusual["km"])
        return {c.quantity: unusual[c.base_unit] for c in bare if c.base_unit in unusual}

    def _largest(self, table: Table, columns: list[Column], base_unit: str) -> float:
        """The largest number of the sample, in those columns that have this base unit."""
        largest = 0.0
        for cell in (x for c in columns if c.base_unit == base_unit for x in table.column(c.place)):
            with contextlib.suppress(Malformed):
                largest = max(largest, abs(self.notation.read(cell, "", 0)))
        return largest

    def _dates(self, table: Table, quantity: str) -> DateColumn:
        column, clock = self.columns[quantity], self.columns.get("clock")
        heading = f"{column.heading} {clock.heading}" if clock else column.heading
        cells, is_jpl = table.column(column.place), self.length == "au"
        dates = DateColumn(cells, heading, self.notation, table.line)
        dates.julian = is_jpl or (self.heliocentric and "cal" in column.unit)
        is_elements_file = is_jpl and "Ref" in table.header and "Peri" not in table.header
        if quantity == "epoch" and dates.origin is None and is_elements_file:
            dates.origin = MJD_ZERO  # JPL's ELEMENTS files do not say so
        if dates.unknown:
            self.document.warn(
                f"{quoted(dates.unknown[0])} in the heading {quoted(heading)} is not understood, "
                "and has no effect on how its dates are read."
            )
        days = [int(found[0]) for cell in cells if (found := re.match(r"\d{1,9}", cell))]
        modified = quantity == "epoch" and dates.origin == MJD_ZERO and self.heliocentric
        if modified and not is_elements_file and days and max(days) < _EARLIEST_MJD:
            self.document.warn(
                f"Every date under {quoted(heading)} is before 1957. If they count from 2000, "
                "name the column epoch_mjd2000."
            )
        return dates

    def _note_bare_columns(self, table: Table, numeric: list[Column]) -> None:
        """Say what is assumed because the headings do not."""
        bare = [c for c in numeric if not c.unit and c.quantity not in ("e", *SPACECRAFT)]
        if not bare or self.length == "au":
            return
        names = ", ".join(column.heading for column in bare)
        self.document.note(f"No unit is given for {names}: km, km/s and degrees are assumed.")
        angles = [cell for c in bare if c.base_unit == "rad" for cell in table.column(c.place)]
        fractions = sum(bool(re.search("[.,]0*[1-9]", cell)) for cell in angles)
        if fractions > 2 and self._largest(table, bare, "rad") <= math.tau:
            self.document.warn(
                "Every angle is below 2π, and is read in degrees. If they are radians, say so in "
                "each heading, as in i_rad."
            )

    def _warn_of_degrees(self, table: Table, numeric: list[Column]) -> None:
        """Warn of a node or an argument of pericentre, headed as radians, of over two turns."""
        for column in numeric:
            in_radians = column.quantity in ("raan", "argp") and column.factor(table.line) == 1
            if in_radians and (largest := self._largest(table, [column], "rad")) > 2 * math.tau:
                self.document.warn(
                    f"{quoted(column.heading)} reaches {largest:g} radians. Is it in degrees?"
                )
                return

    def text(self, cells: list[str], quantity: str) -> str:
        column = self.columns.get(quantity)
        return unguarded(cells[column.place]) if column else ""

    def name(self, cells: list[str]) -> str:
        designation = "" if self.designation is None else cells[self.designation]
        return self.text(cells, "name") or designation or self.text(cells, "id")

    def read(self, cells: list[str], record: Record) -> None:
        line, status = record.line, self.text(cells, "status")
        if status and not any(cells[place] for place, _, _ in self.numbers.values()):
            raise Malformed(line, f"it holds no orbit, and its status is {quoted(status)}")
        self._read_metadata(cells, record)
        if "x" in self.numbers:
            record.state = array("d", [self._number(cells, x, line) for x in CARTESIAN])
        else:
            record.state = self._elements(cells, record)
        for quantity in SPACECRAFT:
            if self.text(cells, quantity):
                self._read_spacecraft(cells, quantity, record)

    def _read_metadata(self, cells: list[str], record: Record) -> None:
        record.object_id = self.text(cells, "id")
        record.center = self.text(cells, "body") or ("sun" if self.heliocentric else "")
        if frame := self.text(cells, "frame"):
            if frame.upper() in ("ECI", "INERTIAL") and not self.heliocentric:
                self.document.warn(f"The frame {frame} is taken to be GCRF, and not TEME or TOD.")
                frame = "GCRF"
            if frame not in self.frames:
                self.frames[frame] = Axes(_GMAT_FRAME.sub("", frame))
            record.axes = self.frames[frame]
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
            text, size = own[1], self.columns[quantity]._replace(unit=own[2]).factor(line)
        elif quantity in self.ambiguous and text.strip("0.,"):
            raise Malformed(
                line,
                f"{quoted(heading)} has no unit, and may or may not have that of "
                f"{quoted(self.ambiguous[quantity])}: give it in the heading",
            )
        value = self.notation.read(text, heading, line) * size
        if not math.isfinite(value):
            raise Malformed(line, f"{heading} is {quoted(cells[place])}, which is too large")
        return value

    def _date(self, cells: list[str], quantity: str, line: int) -> float:
        text, stated = cells[self.columns[quantity].place], self.text(cells, "scale")
        if quantity == "epoch" and "clock" in self.columns:
            text = f"{text} {self.text(cells, 'clock')}".strip()
        stated, usual = stated and time_scale(stated, line), self.usual_scale
        return self.dates[quantity].read(text, stated, usual, self.columns[quantity].heading, line)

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
            return checked_elements(line, size, e, angles, "true" if anomaly == "nu" else "mean")
        passage = self._date(cells, "tp", line)
        record.tt = passage if record.tt is None else record.tt
        return checked_elements(line, size, e, [*angles, record.tt - passage], "time")
