"""Tables for a terminal. Never imports JAX."""

from collections.abc import Sequence
from typing import Any

from jaxosc.base.display import readable


def aligned(headings: Sequence[str], rows: Sequence[Sequence[Any]], digits: int = 4) -> str:
    """Columns of text to the left, and columns that hold a number to the right."""
    texts = [list(headings), *([readable(cell, digits) for cell in row] for row in rows)]
    columns = []
    for n, column in enumerate(zip(*texts, strict=True)):
        numeric = any(type(row[n]) in (int, float, type(None)) for row in rows)
        width = max(map(len, column))
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in column])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
