"""The JSON in which two services answer for one small body: JPL's SBDB and the MPC's mpc_orb."""

import re

import numpy as np

from jaxosc.base.types import Json
from jaxosc.formats.ccsds import symmetric
from jaxosc.formats.dates import julian_tt, time_scale
from jaxosc.formats.delimited import Row, Table
from jaxosc.formats.json_table import objects_with
from jaxosc.formats.orbit_table import read_orbit_table
from jaxosc.formats.records import Axes, CovarianceRecord, Document, Record
from jaxosc.formats.text import Malformed, number, numbers, quoted
from jaxosc.formats.units import AU, DAY
from jaxosc.sky.timescales import MJD_ZERO

_SBDB = re.compile(r'"elements"\s*+:\s*+\[\s*+\{[^{}]{0,999}"value"')
_SBDB_SOURCE = re.compile(r'"source"\s*+:\s*+"[^"]{0,40}\(SBDB\) API')
_MPC_ORB = re.compile(r'"coefficient_names"\s*+:')
# The units of SBDB's elements. JED and TDB both mean a Julian date in TDB.
_UNITS = {"e": ("",), "a": ("au",), "q": ("au",), "tp": ("tdb", "jed")}
_UNITS |= dict.fromkeys(("i", "om", "w", "ma"), ("deg",))
_ROUNDED = 3  # significant digits that SBDB gives unless it is asked for all
_STATE = ["x", "y", "z", "vx", "vy", "vz"]
_TO_KM = np.repeat([AU, AU / DAY], 3)
_OBLIQUITY = 84381.448  # arcseconds, of the J2000 ecliptic
_ORIGINS = {"MJD": MJD_ZERO, "JD": 0.0}


def read_small_body_json(text: str) -> Document | None:
    """A record for each answer in the text; None if it is neither service's."""
    if _MPC_ORB.search(text):
        key, read, document = "epoch_data", _read_mpc_orb, Document("MPC orbit (JSON)")
    elif _SBDB.search(text) or _SBDB_SOURCE.search(text):
        key, read, document = "orbit", _read_sbdb, Document("SBDB (JSON)")
    else:
        return None
    for line, answer in objects_with(text, key):
        with document.add(_name(answer), line).reading() as record:
            read(answer, record, document)
    if not document.records:
        raise Malformed(1, f"this answer has no {key!r}: ask for one object, by its designation")
    return document


def _part(values: Json, key: str) -> Json:
    return part if isinstance(part := values.get(key), dict) else {}


def _list(values: Json, key: str) -> list:
    return part if isinstance(part := values.get(key), list) else []


def _text(values: Json, key: str) -> str:
    return part.strip() if isinstance(part := values.get(key), str) else ""


def _name(answer: Json) -> str:
    names = _part(answer, "designation_data")
    own = _text(names, "name") or _text(names, "unpacked_primary_provisional_designation")
    return _text(_part(answer, "object"), "fullname") or f"{_text(names, 'permid')} {own}"


def _read_sbdb(answer: Json, record: Record, document: Document) -> None:
    """As one row of the table that JPL's query of many objects gives."""
    orbit, line = _part(answer, "orbit"), record.line
    given = {_text(x, "name"): x for x in _list(orbit, "elements") if isinstance(x, dict)}
    row = {key: _text(orbit, key) for key in ("epoch", "equinox")}
    for name, units in _UNITS.items():
        row[name] = _text(element := given.get(name, {}), "value")
        if row[name] and (unit := _text(element, "units")).lower() not in (*units, ""):
            raise Malformed(line, f"{name} is in {quoted(unit)}, but SBDB's is in {units[0]!r}")
    rows = [Row(line, list(row.values()))]
    (found,) = read_orbit_table(Table(list(row), line, rows, rows)).records
    if found.fault:
        raise found.fault
    record.center, record.tt, record.state = found.center, found.tt, found.state
    record.axes, record.object_id = Axes("ECLIPJ2000"), _text(_part(answer, "object"), "des")
    record.aliases = (_text(_part(answer, "object"), "spkid"),)
    if all(len(row[x].replace(".", "").strip("0")) <= _ROUNDED for x in ("q", "i", "om", "w")):
        document.warn(
            f"The elements of {record.name} have {_ROUNDED} digits. SBDB rounds them unless it is "
            "asked for full-prec=true."
        )
    if _list(orbit, "model_pars"):
        document.note(f"The non-gravitational parameters of {record.name} are not used.")
    if orbit.get("covariance"):
        document.note(f"The covariance of the elements of {record.name} is not used.")


def _read_mpc_orb(answer: Json, record: Record, document: Document) -> None:
    """The Cartesian state, in AU and days, and the upper triangle of its covariance."""
    state, date, system = (_part(answer, key) for key in ("CAR", "epoch_data", "system_data"))
    line, names = record.line, _list(state, "coefficient_names")
    values = list(map(str, _list(state, "coefficient_values")))
    if names[:6] != _STATE or len(values) < 6:
        raise Malformed(line, f"its CAR does not give {', '.join(_STATE)}")
    plane, form = _text(system, "refsys"), _text(date, "timeform").upper()
    if plane.lower() not in ("ecliptic", "equatorial"):
        raise Malformed(line, f"refsys is {quoted(plane)}, but it must be Ecliptic or Equatorial")
    if (frame := _text(system, "refframe")).upper() not in ("", "ICRF", "J2000"):
        raise Malformed(line, f"refframe is {quoted(frame)}, but it must be ICRF")
    key = "EclipticObliquityArcseconds"
    if (tilt := _text(system, key)) and abs(number(tilt, key, line) - _OBLIQUITY) > 1e-3:
        raise Malformed(line, f"{key} is {quoted(tilt)}, but it must be {_OBLIQUITY}")
    if form not in _ORIGINS:
        raise Malformed(line, f"timeform is {quoted(form)}, but it must be MJD or JD")
    scale = time_scale(_text(date, "timesystem"), line)
    record.tt = tt = julian_tt(_text(date, "epoch"), scale, "the epoch", line, _ORIGINS[form])
    record.center = "sun"
    record.axes = axes = Axes("ECLIPJ2000" if plane.lower() == "ecliptic" else "ICRF")
    record.state = (_TO_KM * numbers(values[:6], "the state", line)).tolist()
    terms = [_text(_part(state, "covariance"), f"cov{i}{j}") for i in range(6) for j in range(i, 6)]
    if all(terms):
        matrix = symmetric(numbers(terms, "a term of the covariance", line), upper=True)
        record.covariances = [CovarianceRecord(tt, axes, matrix * np.outer(_TO_KM, _TO_KM), line)]
    if len(names) > 6:
        document.note(f"The non-gravitational parameters of {record.name} are not used.")
