"""CSV that keeps every digit, and whose text a spreadsheet will not run. Imports no JAX."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxosc.formats.text import FORMULA_STARTS, printable


def csv_text(columns: Mapping[str, Sequence[Any] | np.ndarray], *, header: bool = True) -> str:
    """The text of a table given by columns. NaN and None become empty cells."""
    rows = zip(*map(_cells, columns.values()), strict=True)
    lines = [",".join(map(as_text, columns))] * header + [",".join(row) for row in rows]
    return "".join(f"{line}\n" for line in lines)


def as_text(text: str) -> str:
    """A cell of text. What would start a formula gets the apostrophe that marks it as text."""
    text = printable(text)
    if text.startswith(FORMULA_STARTS):
        text = "'" + text
    if "," in text or '"' in text or ";" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def _cells(column: Any) -> list[str]:
    values = column.tolist() if hasattr(column, "tolist") else column
    if hasattr(column, "dtype") and column.dtype.kind == "f":
        return [repr(x) if x == x else "" for x in values]
    return [
        as_text(x) if isinstance(x, str) else "" if x is None or x != x else str(x) for x in values
    ]
