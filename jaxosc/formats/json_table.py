"""JSON as a table: a list of objects, one object a line, or JPL's fields and data."""

import json
import re
from collections.abc import Iterator

import numpy as np

from jaxosc.base.types import Json
from jaxosc.formats.delimited import Row, Table
from jaxosc.formats.text import MAX_NESTING, Malformed, require_count, require_few

_REMARKS = r"\s*+(?:(?://|#|```)[^\n]*+\s*+)*+"
SIGNATURE = re.compile(_REMARKS + r"(?:\{\s*+[\"}]|\[\s*+[\[{\]])")
_OPENING = re.compile(r"[\[{]")
_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_NAME = re.compile(r'"(OBJECT_NAME|full_name|name)"\s*:\s*"([^"\n]*)"', re.I)
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_MAX_KEYS = 500
_MAX_OBJECT = 20_000  # characters in the object of one orbit; Space-Track's take 1,400
_SETTING = re.compile("frame|sys|scale|cent(er|re)|body|unit|theory|^epoch", re.I)


def read_json(text: str) -> Table | str:
    """The table that a JSON text holds, or the text that the Horizons API wraps in one."""
    require_few(r"\}\s*+,?\s*+\{", text, "orbits")
    require_few(r"\]\s*+,\s*+\[", text, "orbits")
    text = _checked(text)
    start, shared = 0, {}
    if text.lstrip().startswith("{"):
        try:
            whole = _DECODER.raw_decode(text.lstrip())[0]
        except json.JSONDecodeError:
            whole = {}
        fields, data = whole.get("fields"), whole.get("data")
        if isinstance(whole.get("result"), str):
            return whole["result"]
        if isinstance(fields, list) and isinstance(data, list):
            return _listed(text, fields, data, _settings(whole))
        if any(isinstance(value, list) for value in whole.values()) and len(whole) < 6:
            start, shared = text.index("["), _settings(whole)  # a wrapper around the list
    objects = [(line, shared | values, fault) for line, values, fault in _objects(text, start)]
    header = list({key: None for _, values, _ in objects for key in values})[:_MAX_KEYS]
    rows = [
        Row(line, [_cell(values.get(key)) for key in header], fault)
        for line, values, fault in objects
    ]
    return Table(header, 1, rows, rows)


def objects_with(text: str, key: str) -> Iterator[tuple[int, Json]]:
    """The outermost objects that have `key`, each with the line at which its document starts.
    Documents may be joined end to end."""
    text, at, line, counted = _checked(text), 0, 1, 0
    while start := _OPENING.search(text, at):
        line, counted = line + text.count("\n", counted, start.start()), start.start()
        try:
            value, at = _DECODER.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise Malformed(error.lineno, f"the JSON is broken ({error.msg})") from None
        yield from ((line, found) for found in _having(value, key))


def _having(value: object, key: str) -> Iterator[Json]:
    if isinstance(value, dict) and key in value:
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _having(item, key)


def _checked(text: str) -> str:
    """The text without the remarks above it, if it is safe to decode."""
    text = re.sub(_REMARKS, lambda found: "\n" * found[0].count("\n"), text, count=1)
    _require_shallow(text)
    return text


def _settings(wrapper: Json) -> dict[str, str]:
    """What a wrapper, or an object in it, says of every orbit, such as their frame."""
    parts = [wrapper, *(value for value in wrapper.values() if isinstance(value, dict))]
    items = (item for part in parts for item in part.items())
    return {key: value for key, value in items if isinstance(value, str) and _SETTING.search(key)}


def _require_shallow(text: str) -> None:
    """Count the brackets outside strings, since deep nesting would overflow the decoder."""
    codes = np.frombuffer(re.sub(r"[^\[\]{}\n]+", "", _STRING.sub("", text)).encode(), np.uint8)
    steps = np.isin(codes, list(b"[{")).astype(np.int32) - np.isin(codes, list(b"]}"))
    too_deep = np.cumsum(steps) > MAX_NESTING
    if too_deep.any():
        line = int((codes[: np.argmax(too_deep)] == ord("\n")).sum()) + 1
        raise Malformed(line, f"nesting is deeper than the limit of {MAX_NESTING}")


def _objects(text: str, at: int) -> list[tuple[int, Json, Malformed | None]]:
    """Each object with its line. Decoded one by one, a broken one spoils no other."""
    objects: list[tuple[int, Json, Malformed | None]] = []
    line, counted = 1, 0
    while (start := text.find("{", at)) >= 0:
        line, counted = line + text.count("\n", counted, start), start
        require_count(len(objects) + 1, "orbits")
        piece = text[start : start + _MAX_OBJECT]
        try:
            values, length = _DECODER.raw_decode(piece)
            objects.append((line, values, None))
            at = start + length
        except (json.JSONDecodeError, RecursionError) as error:
            name = _NAME.search(piece[1:].partition("{")[0])
            fault = Malformed(
                line + getattr(error, "lineno", 1) - 1,
                f"the JSON is broken ({getattr(error, 'msg', 'it is nested too deeply')})",
            )
            objects.append((line, {name[1]: name[2]} if name else {}, fault))
            at = start + 1
    return objects


def _listed(text: str, fields: list[object], data: list[object], shared: dict[str, str]) -> Table:
    """The answer of JPL's small-body query API."""
    header, rows = [_cell(field) for field in fields], []
    first = max(text.find('"data"'), 0)
    line, at = text.count("\n", 0, first) + 1, first
    starts = re.compile(r"\[\s*+[^\s\[]").finditer(text, first)
    for values, start in zip(data, starts, strict=False):
        line, at = line + text.count("\n", at, start.start()), start.start()
        if isinstance(values, list) and len(values) == len(header):
            rows.append(Row(line, [_cell(value) for value in values]))
        else:
            fault = Malformed(line, f"this row does not have {len(header)} values, one a field")
            rows.append(Row(line, [""] * len(header), fault))
    shared = {key: value for key, value in shared.items() if key not in header}
    rows = [row._replace(cells=[*row.cells, *shared.values()]) for row in rows]
    return Table([*header, *shared], 1, rows, rows)


def _cell(value: object) -> str:
    return "" if value is None else str(value).strip()
