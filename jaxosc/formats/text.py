"""From a file's bytes to plain text, however it was saved."""

import gzip
import io
import itertools
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from jaxosc.base.decoding import decode
from jaxosc.base.errors import InputError
from jaxosc.formats import limits

_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x9d": "compressed with Unix compress (.Z): unpack it first",
    b"DAF/": "a SPICE kernel, which gives planets and not orbits to propagate",
    b"%PDF": "a PDF document",
}
_TYPOGRAPHY = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", ""),
    **dict.fromkeys("\u2212\uff0d", "-"),
    "\uff0e": ".",
    "ï»¿": "",  # UTF-8's byte-order mark, in a file that is not all UTF-8
}

FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet runs a cell that starts with one of these."""


class Malformed(InputError):
    """A fault at one line of a file."""

    def __init__(self, line: int, message: str):
        super().__init__(line, message)
        self.line, self.message = line, message

    def __str__(self) -> str:
        return f"line {self.line}: {self.message}"


def read_text(path: str | os.PathLike[str], *, most_bytes: int | None = None) -> str:
    """The text of a file, perhaps gzipped, with `\\n` for line ends and plain spaces."""
    text = _decode(_read_bytes(Path(path), most_bytes or limits.MAX_BYTES), path)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    text = re.sub(r"\x1b\[[\d;]{0,16}m", "", text)  # the colours of a terminal
    if text.count("\0") > 1 + len(text) // 1000:
        raise InputError(f"{path} is not a text file, or is UTF-16 that was cut short.")
    text = text.replace("\0", "\ufffd")  # a stray one spoils its own entry at most
    if not text or text.isspace():
        raise InputError(f"{path} is empty.")
    return text


def numbered_lines(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number."""
    start, number = 0, first
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        if end - start > limits.MAX_LINE:
            raise Malformed(number, f"it is longer than the limit of {limits.MAX_LINE} characters")
        line = text[start:end]
        if line and not line.isspace():
            yield number, line
        start, number = end + 1, number + 1


def quoted(text: str) -> str:
    """A piece of a file as a message shows it: short, with control characters escaped."""
    return repr(text if len(text) <= 48 else text[:45] + "...")


def printable(text: str) -> str:
    """A name on one line, without the control characters that a terminal or XML would obey."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text)
    return " ".join(text.split())


def unguarded(cell: str) -> str:
    """A cell's text without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def require_count(count: int, what: str) -> None:
    """Refuse more orbits or samples than the limit."""
    if count > limits.MAX_STATES:
        raise InputError(f"there are more {what} than the limit of {limits.MAX_STATES:,}")


def require_few(pattern: str, text: str, what: str, start: int = 0) -> None:
    """Refuse, before any is parsed, a text with too many of what `pattern` finds once in each.

    The search is quick if the pattern starts with a plain character, such as a line's end.
    """
    if len(text) > limits.MAX_STATES:
        found = re.compile(pattern).finditer(text, start)
        if next(itertools.islice(found, limits.MAX_STATES, None), None):
            require_count(limits.MAX_STATES + 1, what)


def _read_bytes(path: Path, most: int) -> bytes:
    too_large = InputError(f"{path} holds more than the limit of {most // 2**20} MiB: split it.")
    try:
        if path.stat().st_size > most:
            raise too_large
        with path.open("rb") as file:
            data = file.read(most + 1)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}.") from None
    if len(data) > most:
        raise too_large
    return data


def _decode(data: bytes, path: str | os.PathLike[str]) -> str:
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {what}.")
    return decode(data)
