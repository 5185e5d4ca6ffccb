"""Text files in and out: decoding, limits of size, numbered lines, and errors that name a line.

Imports neither JAX nor NumPy.
"""

import gzip
import io
import itertools
import math
import os
import re
import secrets
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxosc.base.decoding import decode
from jaxosc.base.errors import InputError

# Each limit is well above what the field's files hold.
MAX_BYTES = 512 * 2**20
"""Size of a file, after decompression. EGM2008 to full degree takes about half of this."""

MAX_LINE = 100_000
"""Characters in one line of a format that is made of lines."""

MAX_NESTING = 32
"""Depth of XML elements or JSON containers. A combined CCSDS message needs 7."""

MAX_STATES = 2_000_000
"""Orbits or ephemeris samples in one file, read or written."""

MAX_WORD = 48
"""Characters of a cell or a value that are looked up as a name, or shown in a message."""

_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x9d": "compressed with Unix compress (.Z): unpack it first",
    **dict.fromkeys(
        (b"DAF/", b"NAIF/DAF"),
        "a SPICE kernel, which is read only for planets, as an ephemeris. For a spacecraft or a "
        "small body, ask for a CCSDS OEM or for Horizons vectors",
    ),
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

Line = tuple[int, str]
"""A line's number, from 1, and its text."""


class Malformed(InputError):
    """A fault at one line of a file."""

    def __init__(self, line: int, message: str):
        super().__init__(line, message)
        self.line, self.message = line, message

    def __str__(self) -> str:
        return f"line {self.line}: {self.message}"


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a `Malformed` into an `InputError` that names the file as well as the line."""
    try:
        yield
    except Malformed as fault:
        raise InputError(f"{path}, {fault}.") from None


def read_text(path: str | os.PathLike[str], *, most_bytes: int | None = None) -> str:
    """The text of a file, perhaps gzipped, with `\\n` for line ends and plain spaces."""
    text = decode(_read_bytes(Path(path), most_bytes or MAX_BYTES))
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


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write bytes, or text as UTF-8 with its line ends unchanged, and return the path.

    A scratch file is written and then renamed, so neither a reader nor a crash sees half a file.
    """
    target = Path(path)
    scratch = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    return target


def numbered_lines(text: str, first: int = 1) -> Iterator[Line]:
    """Each line that is not blank, with its number."""
    start, line = 0, first
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        if end - start > MAX_LINE:
            raise Malformed(line, f"it is longer than the limit of {MAX_LINE} characters")
        content = text[start:end]
        if content and not content.isspace():
            yield line, content
        start, line = end + 1, line + 1


def number(text: str, what: str, line: int) -> float:
    """A finite number with a decimal point; Fortran's `1.0d0` is one too."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.lower().replace("d", "e").replace("–", "-"))
        except ValueError:
            value = math.nan
    if math.isfinite(value) and "_" not in text:
        return value
    if not text.strip():
        raise Malformed(line, f"{what} is empty")
    hint = " with a decimal point and no comma" if "," in text else ""
    raise Malformed(line, f"{what} is {quoted(text)}, but it must be a finite number{hint}")


def numbers(words: Iterable[str], what: str, line: int) -> list[float]:
    """Each word as a `number`."""
    return [number(word, what, line) for word in words]


def quoted(text: str) -> str:
    """A piece of a file as a message shows it: short, with control characters escaped."""
    return repr(text if len(text) <= MAX_WORD else text[: MAX_WORD - 3] + "...")


def printable(text: str) -> str:
    """A name on one line, without the control characters that a terminal or XML would obey."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text)
    return " ".join(text.split())


def squeezed(heading: str) -> str:
    """A heading in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", heading.lower())


def unguarded(cell: str) -> str:
    """A cell's text without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def require_count(count: int, what: str) -> None:
    """Refuse more orbits or samples than the limit."""
    if count > MAX_STATES:
        raise InputError(f"there are more {what} than the limit of {MAX_STATES:,}")


def require_few(pattern: str, text: str, what: str, start: int = 0) -> None:
    """Refuse, before any is parsed, a text with too many rows. `pattern` matches once a row.

    The search is quick if the pattern starts with a plain character, such as a line's end.
    """
    if len(text) > MAX_STATES:
        found = re.compile(pattern).finditer(text, start)
        if next(itertools.islice(found, MAX_STATES, None), None):
            require_count(MAX_STATES + 1, what)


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
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {what}.")
    return data
