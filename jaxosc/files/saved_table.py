"""The way back from a table that `csv_text` wrote, in which an empty cell is NaN."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.files.formats.text import read_text


def read_saved_table(
    path: Path, rows: int, numbers: Sequence[str], texts: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """The named columns of a table that must have so many rows."""
    text = read_text(path)
    try:
        header, *lines = csv.reader(io.StringIO(text))
        if absent := [name for name in (*numbers, *texts) if name not in header]:
            raise ValueError(f"it has no column {absent[0]}")
        if len(lines) != rows or any(len(line) != len(header) for line in lines):
            raise ValueError(f"it does not have the {rows} whole rows that were written")
        cells = {name: [line[n] for line in lines] for n, name in enumerate(header)}
        columns = {name: np.array([float(x or "nan") for x in cells[name]]) for name in numbers}
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged: {str(error)[:200]}.") from None
    return columns | {name: np.array(cells[name]) for name in texts}
