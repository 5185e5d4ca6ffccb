"""Tell a file's format from its content, and parse it. Imports no JAX."""

import os
import re

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats import (
    ccsds,
    cdm,
    columns,
    horizons,
    json_table,
    mpc,
    odm,
    sp3,
    starlink,
    stk,
    tle,
)
from jaxosc.formats.delimited import Table, find_table
from jaxosc.formats.orbit_table import read_orbit_table
from jaxosc.formats.records import Document
from jaxosc.formats.small_body_json import read_small_body_json
from jaxosc.formats.text import Malformed, numbered_lines, quoted, read_text, require_few

_HEAD = 2**18  # characters in which a format must show itself
_XML = re.compile(r"\A\s*+<[?!a-z]|^[ \t]{0,16}<\?xml", re.M | re.I)
_KVN = re.compile(r"^[ \t]{0,16}CCSDS_[A-Z]{3}_VERS[ \t]*+=", re.M | re.I)
ICGEM_SIGNATURE = re.compile(r"^[ \t]{0,16}end_of_head", re.M | re.I)
_WEB_PAGE = re.compile(r"\A\s*+<(!doctype html|html)", re.I)
_AS_OEM = "which is not read: ask for a CCSDS OEM"
# Formats that are known by a sure sign, and are not read.
_NOT_READ = (
    (ICGEM_SIGNATURE.pattern, "is a gravity field, which gives a force and not an orbit"),
    (
        r"^[ \t]{0,16}(DATATYPE[ \t]++CssiSpaceWeather|BEGIN OBSERVED\s++\d{4}( ++\d++){9})|"
        r"\bF10\.7_OBS\b",
        "is CelesTrak's space weather, which gives drag its activity and holds no orbit",
    ),
    (r"^[ \t]{0,16}BEGIN[ \t]++Attitude\s", "is an STK attitude file, which holds no orbit"),
    (r"^[ \t]{0,16}H1[ \t]++CPF\b", "is an ILRS prediction (CPF), which is not read: ask for SP3"),
    (r"^[ \t]{0,16}H1[ \t]++CRD\b", "is ILRS ranging data (CRD), which holds no orbit"),
    (r"RINEX VERSION / TYPE", "is a RINEX file, which is not read: for GNSS orbits, ask for SP3"),
    (r"\A\s*+%=SNX", "is a SINEX file, which is not read: for GNSS orbits, ask for SP3"),
    (r"^\*+ Week +\d+ almanac for", "is a YUMA almanac, which is not read: ask for SP3 or a TLE"),
    (r"\A\s*+(KPL/[A-Z]|DAFETF )", "is a SPICE kernel in text, which is not read"),
    (r"^[ \t]{0,16}GIIRV", f"is an improved inter-range vector (IIRV), {_AS_OEM}"),
    (r"SP VECTOR/COVARIANCE MESSAGE", f"is a vector covariance message (VCM), {_AS_OEM}"),
    (r"^[ \t]{0,16}FreeFlyer.{0,40}Ephemeris", f"is a FreeFlyer ephemeris, {_AS_OEM}"),
    (r"^[ \t]{0,16}format *= *'OEF", "is an OrbFit file (OEF), which is not read: ask JPL's SBDB"),
    (
        r"\w\.((A1|TAI|UTC|TT|TDB)(Gregorian|ModJulian)|\w*MJ2000E[qc]\.V?[XYZ])\b",
        "is a GMAT report, which is not read: have GMAT write an EphemerisFile, as CCSDS-OEM",
    ),
)
# What else a file may be, if nothing reads it.
_NOT_ORBITS = (
    (_WEB_PAGE.pattern, "is a web page: save the data itself, not the page"),
    *_NOT_READ,
    (
        r"^[ \t]{0,16}(META_START|(CENTER_NAME|MEAN_MOTION)[ \t]*+=)",
        "lacks the first line of a CCSDS message, such as CCSDS_OEM_VERS = 2.0",
    ),
    (r"^[ \t]{0,16}stk\.v\.", "is an STK file but no ephemeris (.e), which alone is read"),
    (r"^Target body name:", "is Horizons output with no $$SOE table: ask for vectors or elements"),
    (r"^.{14}[A-Za-z ]\d{4} \d\d \d\d\.\d{5}.\d\d \d\d ", "holds MPC observations, and no orbit"),
)
_FORMATS = (
    "CCSDS OPM, OEM, OMM, OCM or CDM, TLE, an STK or Starlink ephemeris, Horizons, SP3, JPL's or "
    "the MPC's elements, or a CSV of orbits"
)


def parse_file(path: str | os.PathLike[str]) -> Document:
    """The records of an orbit file. A fault in one entry stays in its record."""
    return parse_text(read_text(path), path)


def parse_text(text: str, path: str | os.PathLike[str]) -> Document:
    """The same, for the text that `read_text` gave."""
    try:
        with np.errstate(all="ignore"):  # what overflows is refused later, as a fault
            document = _parse(text, os.path.basename(path).partition(".")[0])
    except Malformed as fault:
        raise InputError(f"{path}, {fault}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    if document is None:
        raise InputError(f"{path} {_what_else(text[:_HEAD])}.")
    if not document.records:
        raise InputError(f"{path} holds no orbits.")
    return document


def _parse(text: str, name: str) -> Document | None:
    """None if the format is not one that is read. A table has no signature, so it comes last.

    `name` is the file's, for the formats that name no object.
    """
    head = text[:_HEAD]
    if json_table.SIGNATURE.match(head):
        if document := read_small_body_json(text):
            return document
        found = json_table.read_json(text)
        return horizons.read_horizons(found) if isinstance(found, str) else _table(found, "JSON")
    if cdm.SIGNATURE.search(head):
        require_few(r"OBJECT[12]", text, "orbits")
        return cdm.parse_cdm(text)
    if _XML.search(head):
        require_few(r"</(?:\w+:)?(?:stateVector|trajLine)", text, "samples")
        return None if _WEB_PAGE.match(head) else odm.read_messages(ccsds.xml_fields(text), "XML")
    if _KVN.search(head):
        row = r"[-+]?\d" if "CCSDS_OCM" in head else r"\d{4}-\d"
        require_few(rf"\n[ \t]*+(?:{row}|CCSDS_O[MP]M)", text, "samples")
        return odm.read_messages(ccsds.kvn_fields(text), "KVN")
    if horizons.SIGNATURE.search(head):
        return horizons.read_horizons(text)
    if sp3.SIGNATURE.search(head):
        return sp3.read_sp3(text)
    if (sign := tle.SIGNATURE.search(head)) and not _heads_a_table(head[: sign.start()]):
        return tle.read_tle(text)
    if stk.SIGNATURE.search(head):
        return stk.read_stk(text, name)
    if (sign := starlink.SIGNATURE.search(head)) and not _heads_a_table(head[: sign.start()]):
        return starlink.read_starlink(text, name)
    if mpc.SIGNATURE.search(head):
        return mpc.read_mpc(text)
    table = find_table(text, lambda cells: odm.omm_score(cells) or columns.score(cells))
    whole = table and (odm.omm_score(table.header) or _names_an_orbit(table.header))
    if not whole and any(re.search(pattern, head, re.M | re.I) for pattern, _ in _NOT_READ):
        return None
    return _table(table, "CSV") if table else None


def _heads_a_table(text: str) -> bool:
    """Whether it names a whole orbit's columns. Rows numbered 1 and 2 can look like a TLE."""
    return bool(find_table(text, _names_an_orbit))


def _names_an_orbit(header: list[str]) -> bool:
    return columns.score(header) >= len(columns.CARTESIAN)


def _table(table: Table, encoding: str) -> Document:
    faults = [row.fault for row in table.sample]
    if encoding == "JSON" and all(faults):
        raise next(filter(None, faults), InputError("it holds no orbits"))
    read = odm.read_omm_table if odm.omm_score(table.header) else read_orbit_table
    document = (mpc.read_comet_table if mpc.heads_comets(table.header) else read)(table)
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
