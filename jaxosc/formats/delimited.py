"""Delimited tables as programs and spreadsheets save them: any delimiter, titles, quotes, decimal
commas. Also the writing of CSV. Imports no JAX."""

import csv
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.formats.text import (
    FORMULA_STARTS,
    MAX_LINE,
    Line,
    Malformed,
    naming_file,
    number,
    numbered_lines,
    printable,
    quoted,
    read_text,
    require_few,
    squeezed,
)

_GAPS, _SPACES = "  ", " "  # aligned columns: parted by two spaces or more, or by any
_DELIMITERS = (",", ";", "\t", "|", _GAPS, _SPACES)
_WORD = re.compile(r"""'([^']{0,200})'(?!\S)|"([^"]{0,200})"(?!\S)|(\S+)""")
_TOTALS = ("total", "totals", "total:", "subtotal", "grand total", "sum")
_FOOTER_LINES = 10  # more remarks than this under a table are faulty rows
_TITLE_LINES = 200  # the header is looked for this far down
_MOST_REMARKS = 1000  # comments that are kept for checking; it bounds the time
_SAMPLE_ROWS = 5000  # the notation of numbers and dates is taken from this many
_CELL_LINES = 10  # a quoted cell may run over this many
_WHOLE_HEADER = 6  # the score of a header that names a whole orbit
_DATA_ROW = r"\n(?![ \t]*+#)[^\n\d]*+\d++[^\n\d]++\d"  # a line with two numbers, or more
_RULE = re.compile(r" *-+(?: +-+){3,} *")

_NUMERIC = re.compile(r"[-+]?[\d.,' ’]{1,40}(?:[eEdD][-+]?\d{1,3})?")
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 7,000 or 7.000: seven, or thousands?
_SEPARATOR = re.compile("[,' ’]")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_numeric(text: str) -> bool:
    """Whether a cell looks like a number, in any notation."""
    return bool(_NUMERIC.fullmatch(text)) and any(map(str.isdigit, text))


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers: its decimal mark ("" if unknown), and if it groups thousands."""

    mark: str = "."
    groups: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], usual: str = ".") -> "Notation":
        """The notation of most of the unambiguous cells. With none, the mark is `usual`."""
        votes, groups = {".": 0, ",": 0}, False
        for cell in cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if mark not in cell or (mark == "." and votes["."] > 1000 and "," not in cell):
                continue
            if not _NUMERIC.fullmatch(cell) or _ONE_GROUP.fullmatch(cell):
                continue
            if cell.count(mark) > 1:
                mark = "." if mark == "," else ","
            votes[mark] += 1
            groups |= ("." if mark == "," else ",") in cell and bool(_GROUPED[mark].fullmatch(cell))
        return cls(max(votes, key=votes.__getitem__) if any(votes.values()) else usual, groups)

    def read(self, text: str, what: str, line: int) -> float:
        """The value of a cell. One that could differ by a factor of 1000 is refused."""
        other = "." if self.mark == "," else ","
        if self.mark == "." and not _SEPARATOR.search(text):
            return number(text, what, line)
        if (other in text or not self.mark) and not self.groups and _ONE_GROUP.fullmatch(text):
            raise Malformed(
                line,
                f"{what} is {quoted(text)}, where {text[-4]!r} may mark decimals or thousands: "
                "use no thousands separator, and give a decimal one more digit",
            )
        if _GROUPED[self.mark or "."].fullmatch(text):
            text = re.sub(f"[{other}' ’]", "", text)
        if text.count(",") == 1 and "." not in text:
            text = text.replace(",", ".")
        return number(text, what, line)


class Row(NamedTuple):
    """The cells of one row, as many as the header has unless there is a `fault`."""

    line: int
    cells: list[str]
    fault: Malformed | None = None


@dataclass
class Table:
    """A header and its rows. `rows` can be read once; `sample` holds the first of them,
    and `remarks` the titles, then the comments and the footer as reading passes them."""

    header: list[str]
    line: int
    rows: Iterable[Row]
    sample: list[Row]
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)
    remarks: list[Line] = field(default_factory=list)

    def notation(self, columns: Iterable[int]) -> Notation:
        """How the numbers in these columns are written."""
        cells = (cell for column in columns for cell in self.column(column))
        return Notation.of(cells, usual="" if self.delimiter in ";\t" else ".")

    def column(self, column: int) -> list[str]:
        """The sample's cells in one column."""
        return [row.cells[column] for row in self.sample if not row.fault]


def find_table(text: str, score: Callable[[list[str]], int]) -> Table | None:
    """The table under the header that has the highest `score` above zero."""
    best: tuple[int, int, str, list[str]] | None = None
    top: list[Line] = []
    for line, content in itertools.islice(numbered_lines(text), _TITLE_LINES):
        top.append((line, content))
        # Stop at the first row of data under a header: it has six numbers or so.
        if best and len(re.findall(r"\d[.,]\d", content)) > 4:
            break
        if best and sum(map(is_numeric, _split(content, best[2]))) > 5:
            break
        for delimiter in _DELIMITERS:
            cells = _split(content.lstrip("#% "), delimiter)
            if (points := score(cells) if len(cells) > 1 else 0) > (best[0] if best else 0):
                best = points, line, delimiter, cells
    if not best:
        return None
    _, line, delimiter, header = best
    require_few(_DATA_ROW, text, "rows", start=text.index(dict(top)[line]))
    spans = _spans(top, line) if delimiter in (_GAPS, _SPACES) else []
    words = dict(top)[line].split()  # in JPL's ELEMENTS, a heading may stand beside its dashes
    ruled = _fixed_cells(dict(top)[line], spans) or (words if len(words) == len(spans) else None)
    header, spans = _trimmed(ruled or header), spans if ruled else []
    lines = itertools.dropwhile(lambda item: item[0] <= line, numbered_lines(text))
    notes: list[str] = []
    remarks = [item for item in top if item[0] < line]
    rows = _without_footer(_rows(lines, delimiter, header, spans, score, remarks), notes, remarks)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    needed = _needed_width(sample, len(header))
    rows = (_sized(row, len(header), needed, delimiter) for row in itertools.chain(sample, rows))
    sample = list(itertools.islice(rows, len(sample)))
    return Table(header, line, itertools.chain(sample, rows), sample, delimiter, notes, remarks)


def read_table(
    path: str | os.PathLike[str], required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Columns of numbers by name, in any letter case, and under "line" the line of each row."""
    wanted = {squeezed(name): name for name in (*required, *optional)}
    with naming_file(path):
        table = find_table(read_text(path), lambda cells: len(wanted.keys() & map(squeezed, cells)))
        keys = [squeezed(cell) for cell in table.header] if table else []
        absent = [name for name in required if squeezed(name) not in keys]
        if absent or not table:
            raise InputError(f"{path} has no header with the columns {', '.join(absent)}.")
        columns = {name: keys.index(key) for key, name in wanted.items() if key in keys}
        if twice := [name for name in columns if keys.count(squeezed(name)) > 1]:
            raise Malformed(table.line, f"the column {twice[0]} is given twice")
        notation, rows = table.notation(columns.values()), []
        for line, cells, fault in table.rows:
            if fault:
                raise fault
            rows.append([line, *(notation.read(cells[n], key, line) for key, n in columns.items())])
        for note in table.notes:
            warnings.warn(f"{path}: {note}", JaxoscWarning, stacklevel=2)
    lines, *values = np.reshape(rows, (-1, len(columns) + 1)).T
    return {"line": lines.astype(int), **dict(zip(columns, values, strict=True))}


def csv_text(columns: Mapping[str, Sequence[object] | np.ndarray], *, header: bool = True) -> str:
    """The CSV of a table given by columns, with every digit. NaN and None become empty cells."""
    rows = zip(*map(_cells, columns.values()), strict=True)
    lines = [",".join(map(_text_cell, columns))] * header + [",".join(row) for row in rows]
    return "".join(f"{line}\n" for line in lines)


def _cells(column: Sequence[object] | np.ndarray) -> list[str]:
    values = column.tolist() if hasattr(column, "tolist") else column
    if hasattr(column, "dtype") and column.dtype.kind == "f":
        return [repr(x) if x == x else "" for x in values]
    return [
        _text_cell(x) if isinstance(x, str) else "" if x is None or x != x else str(x)
        for x in values
    ]


def _text_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    text = printable(text)
    if text.startswith(FORMULA_STARTS):
        text = "'" + text
    if "," in text or '"' in text or ";" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def _split(content: str, delimiter: str) -> list[str]:
    if delimiter == _GAPS:
        return re.split(r"\s{2,}|\t", content.strip())
    if delimiter == _SPACES:
        return ["".join(groups).strip() for groups in _WORD.findall(content)]
    if '"' not in content:
        return [cell.strip() for cell in content.split(delimiter)]
    cells = next(csv.reader([content[:MAX_LINE]], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _places(header: list[str], again: list[str]) -> list[int] | None:
    """Where each heading is in another header of the same columns; None if it has others."""
    if again == header:
        return list(range(len(header)))
    if len(set(map(squeezed, header))) == len(header):  # else case matters, as in Omega and omega
        header, again = list(map(squeezed, header)), list(map(squeezed, again))
    same = sorted(again) == sorted(header) and len(set(header)) == len(header)
    return [again.index(heading) for heading in header] if same else None


def _spans(top: list[Line], header_line: int) -> list[tuple[int, int]]:
    """The columns that a rule of dashes under the header marks out, if there is one."""
    under = next((content for line, content in top if line > header_line), "")
    return [x.span() for x in re.finditer("-+", under)] if _RULE.fullmatch(under) else []


def _fixed_cells(content: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """The cells of a line that keeps to these columns."""
    starts, ends = [*(a for a, _ in spans), len(content)], [0, *(b for _, b in spans)]
    if not spans or any(content[b:a].strip() for b, a in zip(ends, starts, strict=True)):
        return None
    return [content[a:b].strip() for a, b in spans]


def _is_cut(content: str, above: str, spans: list[tuple[int, int]]) -> bool:
    """Whether a line stops early, inside a number that the line above carries further."""
    end = len(content.rstrip())
    around = content[end - 1] + above[end : end + 1]
    return end < spans[-1][0] and bool(re.fullmatch(r"[\d.]{2}", around))


def _rows(
    lines: Iterator[Line],
    delimiter: str,
    header: list[str],
    spans: list[tuple[int, int]],
    score: Callable[[list[str]], int],
    remarks: list[Line],
) -> Iterator[Row]:
    """The rows, with their cells in the first header's order if a later header has another."""
    aligned = delimiter in (_GAPS, _SPACES)
    order: list[int] = []
    other_header, begun, above = 0, False, ""
    for line, content in lines if aligned else _joined_lines(lines, delimiter, len(header)):
        cells = _fixed_cells(content, spans) if spans else None
        cells = cells or _split(content, _SPACES if aligned else delimiter)
        if aligned and len(cells) != len(header):  # a name may hold single spaces
            cells = min(cells, _split(content, _GAPS), key=lambda c: abs(len(c) - len(header)))
        if not any(map(is_numeric, cells)):
            headings = _fixed_cells(content, spans) or _split(content.lstrip("#% "), delimiter)
            headings = _trimmed(headings)
            if (places := _places(header, headings)) is not None:  # files joined end to end
                order, other_header = [] if places == sorted(places) else places, 0
                continue
            if begun and len(headings) > 1 and score(headings) >= min(score(header), _WHOLE_HEADER):
                other_header = line
                continue
        else:
            begun = True
        first = cells[0] if cells else ""
        if first.startswith("#") and (aligned or len(cells) < len(header)):
            if len(remarks) < _MOST_REMARKS:
                remarks.append((line, content))
            continue
        if not first[:1].isalnum() and not "".join(cells).strip("-=:+_*` "):  # empty, or a rule
            continue
        is_cut, above = bool(spans) and _is_cut(content, above, spans), content
        if is_cut:
            yield Row(
                line, cells, Malformed(line, "it ends inside a number: is the file cut short?")
            )
        elif other_header:
            reason = f"its header, at line {other_header}, differs from the first: split the file"
            yield Row(line, cells, Malformed(line, reason))
        elif order and len(cells) >= len(order):
            yield Row(line, [cells[n] for n in order] + cells[len(order) :])
        elif order and len(cells) > 1:
            yield Row(line, cells, Malformed(line, f"it has {len(cells)} cells, too few"))
        else:
            yield Row(line, cells)


def _without_footer(rows: Iterator[Row], notes: list[str], remarks: list[Line]) -> Iterator[Row]:
    """Leave out totals and remarks under the table. Among its rows, they are entries."""
    held: list[Row] = []
    for row in rows:
        first = row.cells[0]
        alone = len(row.cells) == 1 and not re.search(r"^\d|\d[.,]\d", first)
        held.append(row)
        if not (alone or first.lower() in _TOTALS) or len(held) > _FOOTER_LINES:
            yield from held
            held.clear()
    notes += [f"Line {n}: {quoted(cells[0])} is taken for a remark." for n, cells, _ in held]
    remarks += [(n, cells[0]) for n, cells, _ in held]


def _joined_lines(lines: Iterator[Line], delimiter: str, width: int) -> Iterator[Line]:
    """Join the lines of a cell that holds line breaks. A stray quote spoils one row, not all."""
    ahead: list[Line] = []
    while item := ahead.pop(0) if ahead else next(lines, None):
        line, content = item
        if content.count('"') % 2 and len(_split(content, delimiter)) <= width:
            ahead += itertools.islice(lines, _CELL_LINES - len(ahead))
            last = next((n for n, (_, text) in enumerate(ahead) if text.count('"') % 2), -1)
            parts = [content, *(text for _, text in ahead[: last + 1])]
            whole_rows = sum(part.count(delimiter) >= width - 1 for part in parts)
            if whole_rows < 2 and len(_split(" ".join(parts), delimiter)) >= width:
                content, ahead = " ".join(parts), ahead[last + 1 :]
        yield line, content


def _needed_width(rows: list[Row], width: int) -> int:
    """The fewest cells that a row may have. Some programs leave out empty cells at its end, which
    is allowed only in columns of text: otherwise a cell may have been lost from its middle."""
    whole = [row.cells for row in rows if len(row.cells) >= width]
    while whole and width > 1 and not any(is_numeric(cells[width - 1]) for cells in whole):
        width -= 1
    return width if whole else max((len(row.cells) for row in rows), default=width)


def _sized(row: Row, width: int, needed: int, delimiter: str) -> Row:
    """The row padded or cut to the header's `width`, with a fault if that could lose data."""
    count = len(row.cells)
    if count == width:
        return row
    cells = (row.cells + [""] * width)[:width]
    if row.fault or (count >= needed and not any(row.cells[width:])):
        return Row(row.line, cells, row.fault)
    hint = ""
    if count > width and delimiter == ",":
        hint = ": put quotes around a name or a number that holds a comma"
    fault = Malformed(row.line, f"it has {count} cells, but the header has {width}{hint}")
    return Row(row.line, cells, fault)
