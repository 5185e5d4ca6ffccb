"""Tell a file's format from its content, and parse it. Imports no JAX."""

import os
import re

from jaxosc.base.errors import InputError
from jaxosc.formats import ccsds, columns, horizons, json_table, odm, sp3, tle
from jaxosc.formats.delimited import Table, find_table
from jaxosc.formats.orbit_table import read_orbit_table
from jaxosc.formats.records import Document
from jaxosc.formats.text import Malformed, numbered_lines, quoted, read_text, require_few

_HEAD = 2**18  # characters in which a format must show itself
_XML = re.compile(r"\A\s*+<[?!a-z]|^[ \t]{0,16}<\?xml", re.M | re.I)
_KVN = re.compile(r"^[ \t]{0,16}CCSDS_[A-Z]{3}_VERS[ \t]*+=", re.M | re.I)
ICGEM_SIGNATURE = re.compile(r"^[ \t]{0,16}end_of_head", re.M | re.I)
_WEB_PAGE = re.compile(r"\A\s*+<(!doctype html|html)", re.I)
_NOT_ORBITS = (
    (_WEB_PAGE.pattern, "is a web page: save the data itself, not the page"),
    (ICGEM_SIGNATURE.pattern, "is a gravity field, which gives a force and not an orbit"),
    (
        r"^[ \t]{0,16}(META_START|(CENTER_NAME|MEAN_MOTION)[ \t]*+=)",
        "lacks the first line of a CCSDS message, such as CCSDS_OEM_VERS = 2.0",
    ),
    (r"\A\s*+stk\.v\.", "is an STK file, which is not read: export it as a CCSDS OEM"),
    (r"\AH1 CPF", "is an ILRS prediction (CPF), which is not read"),
    (r"^Target body name:", "is Horizons output with no $$SOE table: ask for vectors or elements"),
)
_FORMATS = "CCSDS OPM, OEM or OMM, TLE, Horizons, SP3, a small-body table or a CSV of orbits"


def parse_file(path: str | os.PathLike[str]) -> Document:
    """The records of an orbit file. A fault in one entry stays in its record."""
    return parse_text(read_text(path), path)


def parse_text(text: str, path: str | os.PathLike[str]) -> Document:
    """The same, for the text that `read_text` gave."""
    try:
        document = _parse(text)
    except Malformed as fault:
        raise InputError(f"{path}, {fault}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    if document is None:
        raise InputError(f"{path} {_what_else(text[:_HEAD])}.")
    if not document.records:
        raise InputError(f"{path} holds no orbits.")
    return document


def _parse(text: str) -> Document | None:
    """None if the format is not one that is read. A table has no signature, so it comes last."""
    head = text[:_HEAD]
    if json_table.SIGNATURE.match(head):
        found = json_table.read_json(text)
        return horizons.read_horizons(found) if isinstance(found, str) else _table(found, "JSON")
    if _XML.search(head):
        require_few(r"</(?:\w+:)?stateVector", text, "samples")
        return None if _WEB_PAGE.match(head) else odm.read_messages(ccsds.xml_fields(text), "XML")
    if _KVN.search(head):
        require_few(r"\n[ \t]*+(?:\d{4}-\d|CCSDS_O[MP]M)", text, "samples")
        return odm.read_messages(ccsds.kvn_fields(text), "KVN")
    if horizons.SIGNATURE.search(head):
        return horizons.read_horizons(text)
    if sp3.SIGNATURE.search(head):
        return sp3.read_sp3(text)
    if (sign := tle.SIGNATURE.search(head)) and not _heads_a_table(head[: sign.start()]):
        return tle.read_tle(text)
    if ICGEM_SIGNATURE.search(head):
        return None
    table = find_table(text, lambda cells: odm.omm_score(cells) or columns.score(cells))
    return _table(table, "CSV") if table else None


def _heads_a_table(text: str) -> bool:
    """Whether it names a whole orbit's columns. Rows numbered 1 and 2 can look like a TLE."""
    return bool(find_table(text, lambda cells: columns.score(cells) >= len(columns.CARTESIAN)))


def _table(table: Table, encoding: str) -> Document:
    faults = [row.fault for row in table.sample]
    if encoding == "JSON" and all(faults):
        raise next(filter(None, faults), InputError("it holds no orbits"))
    document = (odm.read_omm_table if odm.omm_score(table.header) else read_orbit_table)(table)
    document.notes += table.notes
    document.format += f" ({encoding})"
    return document


def _what_else(head: str) -> str:
    """What to say of a file that is in no format that is read."""
    for pattern, what in _NOT_ORBITS:
        if re.search(pattern, head, re.M | re.I):
            return what
    line, content = next(numbered_lines(head), (1, ""))
    if len(re.findall(r"\d+(?:\.\d+)?", content)) >= 6:
        return (
            "has no header that names its columns. Add one, such as "
            "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s or a_km,e,i_deg,raan_deg,argp_deg,nu_deg"
        )
    return f"is in no known format: line {line} is {quoted(content)}. It must be {_FORMATS}"
