"""The text of a CCSDS message, in KVN or XML. No value can end its line or open an element."""

import datetime
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from jaxosc.formats.text import printable

Node = tuple[str, dict[str, str]]
"""A block of data: its XML element, and its keys with their values."""
Segment = tuple[dict[str, str], Iterable[Node]]
"""Metadata and data."""

_LONGEST = 220  # a KVN line holds 254 characters


def message(kind: str, segments: Iterable[Segment], comments: Sequence[str], xml: bool) -> str:
    """An "OEM" or an "OPM" of version 2.0."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    header = {"CREATION_DATE": now, "ORIGINATOR": "JAXOSC"}
    comments = [comments] if isinstance(comments, str) else comments
    remarks = [line for text in comments for line in textwrap.wrap(printable(text), 100)]
    return "\n".join((_xml if xml else _kvn)(kind, remarks, header, segments)) + "\n"


def _kvn(
    kind: str, comments: list[str], header: dict[str, str], segments: Iterable[Segment]
) -> Iterator[str]:
    yield f"CCSDS_{kind}_VERS = 2.0"
    yield from (f"COMMENT {_ascii(text)}" for text in comments)
    yield from _pairs(header)
    for meta, data in segments:
        if kind == "OEM":
            yield from ("", "META_START", *_pairs(meta), "META_STOP", "")
            yield from (" ".join(values.values()) for _, values in data)
        else:
            for values in (meta, *(values for _, values in data)):
                yield from ("", *_pairs(values))


def _pairs(values: dict[str, str]) -> Iterator[str]:
    # Readers take what stands in square brackets for a unit, and some split at every "=".
    plain = str.maketrans("[]=", "()-")
    return (f"{key} = {_ascii(value).translate(plain)}" for key, value in values.items())


def _ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return printable("".join(letters)).encode("ascii", "replace").decode()[:_LONGEST] or "UNKNOWN"


def _xml(
    kind: str, comments: list[str], header: dict[str, str], segments: Iterable[Segment]
) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield f'<{kind.lower()} id="CCSDS_{kind}_VERS" version="2.0">'
    yield from _element("header", [*(("COMMENT", text) for text in comments), *header.items()], 1)
    yield "  <body>"
    for meta, data in segments:
        yield from ("    <segment>", *_element("metadata", meta.items(), 3), "      <data>")
        for tag, values in data:
            yield from _element(tag, values.items(), 4)
        yield from ("      </data>", "    </segment>")
    yield from ("  </body>", f"</{kind.lower()}>")


def _element(tag: str, leaves: Iterable[tuple[str, str]], depth: int) -> Iterator[str]:
    indent = "  " * depth
    yield f"{indent}<{tag}>"
    for key, value in leaves:
        yield f"{indent}  <{key}>{escape(printable(value), quote=False)}</{key}>"
    yield f"{indent}</{tag}>"
