"""Write orbits for other tools: CCSDS OEM and OPM, in KVN or XML, and CSV."""

import datetime
import os
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.errors import InputError
from jaxosc.formats.ccsds import COVARIANCE, STATE
from jaxosc.formats.delimited import csv_text
from jaxosc.formats.manoeuvre import Manoeuvre
from jaxosc.formats.odm import SPACECRAFT
from jaxosc.formats.text import printable, require_count, write_atomically
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky import frames
from jaxosc.sky.dates import format_tt
from jaxosc.sky.names import equator_of
from jaxosc.sky.timescales import DAY, julian

STATE_COLUMNS = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_SAME_TIME = 1.5e-6  # s: dates are written to the microsecond
_DECIMALS = (9, 9, 9, 12, 12, 12)  # of km and km/s
_DIGITS = 16  # the most that CCSDS allows in a number
_DEGREE = 7  # of the Hermite interpolation that an OEM asks for
_LONGEST = 220  # characters in a value: a KVN line holds 254

_Node = tuple[str, dict[str, str]]  # a block of data: its XML element, and its keys and values
_Segment = tuple[dict[str, str], Iterable[_Node]]  # metadata and data


def write_oem(
    path: str | os.PathLike[str],
    orbit: Orbit,
    *,
    name: str = "UNKNOWN",
    object_id: str = "UNKNOWN",
    jumps: Sequence[float] | np.ndarray = (),
    comments: Sequence[str] = (),
) -> Path:
    """Write a CCSDS ephemeris, version 2.0, in UTC: as XML if `path` ends in .xml, else as KVN.

    Readers interpolate within a segment, so a new one starts at each repeated epoch and at each of
    `jumps`. The J2000 ecliptic or a body's equator is turned to ICRF.

    Args:
        orbit: of shape (m,), with epochs in order, such as a flight's `path.orbit`.
        jumps: when the thrust jumps, in seconds since the first state. Each must be a sample's.
    """
    return write_atomically(path, oem_text(orbit, name, object_id, jumps, comments, _is_xml(path)))


def oem_text(
    orbit: Orbit,
    name: str = "UNKNOWN",
    object_id: str = "UNKNOWN",
    jumps: Sequence[float] | np.ndarray = (),
    comments: Sequence[str] = (),
    xml: bool = False,
) -> str:
    """The text that `write_oem` writes."""
    if len(orbit.shape) != 1 or not orbit.shape[0]:
        raise InputError(f"orbit has shape {orbit.shape}, but an OEM takes one row a date: (m,).")
    require_count(orbit.shape[0], "samples")
    tt, states, frame = _in_ccsds_frame(orbit)
    segments, mu = [], np.broadcast_to(orbit.body.mu, orbit.shape)[:, None]
    for rows in _arcs(tt, np.asarray(jumps, float).ravel()):
        dates, lines = _rounded(tt[rows], states[rows], mu[rows])
        meta = _metadata(orbit, name, object_id, frame) | {"START_TIME": dates[0]}
        meta["STOP_TIME"] = dates[-1]
        if len(rows) > 1:
            # Some readers take degree + 1 rows for any method, and some need an odd degree.
            degree = min(len(rows) // 2 * 2 - 1, _DEGREE)
            meta |= {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": str(degree)}
        vectors = (_vector(date, line) for date, line in zip(dates, lines, strict=True))
        segments.append((meta, vectors))
    return _message("OEM", segments, comments, xml)


def write_opm(
    path: str | os.PathLike[str],
    orbit: Orbit,
    *,
    name: str = "UNKNOWN",
    object_id: str = "UNKNOWN",
    spacecraft: Mapping[str, float] | None = None,
    covariance: ArrayLike | None = None,
    manoeuvres: Sequence[Manoeuvre] = (),
) -> Path:
    """Write one orbit as a CCSDS OPM, version 2.0: as XML if `path` ends in .xml, else as KVN.

    The arguments after `path` are as in an `Entry` of `read_orbits`.
    """
    text = opm_text(orbit, name, object_id, spacecraft or {}, covariance, manoeuvres, _is_xml(path))
    return write_atomically(path, text)


def opm_text(
    orbit: Orbit,
    name: str,
    object_id: str,
    spacecraft: Mapping[str, float],
    covariance: ArrayLike | None = None,
    manoeuvres: Sequence[Manoeuvre] = (),
    xml: bool = False,
) -> str:
    """The text that `write_opm` writes."""
    if orbit.shape:
        raise InputError(f"orbit has shape {orbit.shape}, but an OPM holds one: index the batch.")
    tt, states, frame = _in_ccsds_frame(orbit)
    turn = frames.rotation(orbit.epoch, str(orbit.frame), frame)
    dates, lines = _rounded(tt, states, float(orbit.body.mu))
    data = [_vector(dates[0], lines[0])]
    if known := {k: spacecraft[n] for k, (n, _) in SPACECRAFT.items() if n in spacecraft}:
        data.append(("spacecraftParameters", _numbers("spacecraft", known)))
    if covariance is not None:
        if np.shape(covariance) != (6, 6):
            raise InputError(f"covariance has shape {np.shape(covariance)}, but must be (6, 6).")
        both = np.kron(np.eye(2), turn)
        lower = (both @ np.asarray(covariance) @ both.T)[np.tril_indices(6)]
        terms = dict(zip(COVARIANCE, lower, strict=True))
        data.append(("covarianceMatrix", _numbers("covariance", terms)))
    data += [_burn(burn, tt[0], frame, turn) for burn in manoeuvres]
    return _message("OPM", [(_metadata(orbit, name, object_id, frame), data)], (), xml)


def write_csv(
    path: str | os.PathLike[str], orbit: Orbit, *, names: Sequence[str] | None = None
) -> Path:
    """Write a row for each orbit of a batch, to full precision, as `read_orbits` reads it: name,
    state, osculating elements and, where they are known, epoch, frame and body."""
    count = int(np.prod(orbit.shape))
    require_count(count, "orbits")
    if names is not None and (isinstance(names, str) or len(names) != count):
        raise InputError(f"names must be a list of {count}, one for each orbit.")
    labels = [f"orbit {n + 1}" for n in range(count)] if names is None else list(map(str, names))
    return write_atomically(path, csv_text({"name": labels, **orbit_columns(orbit)}))


def orbit_columns(orbit: Orbit) -> dict[str, np.ndarray | list[str]]:
    """The columns that describe each orbit of a batch, flattened."""
    states = np.concatenate(orbit.cartesian(), axis=-1).reshape(-1, 6)
    c = orbit.classical()
    p, e, *angles = (np.asarray(x, float).ravel() for x in c[:6])
    columns: dict[str, np.ndarray | list[str]]
    columns = dict(zip(STATE_COLUMNS, states.T, strict=True))
    columns |= {"a_km": p / np.where(e == 1, np.nan, (1 - e) * (1 + e)), "e": e}
    columns |= zip(("i_deg", "raan_deg", "argp_deg", "nu_deg"), np.degrees(angles), strict=True)
    if orbit.epoch is not None:
        dates, rows = np.unique(np.broadcast_to(orbit.epoch.tt, orbit.shape), return_inverse=True)
        columns["epoch_utc"] = format_tt(dates)[rows.ravel()]
    for key, value in (("frame", orbit.frame), ("body", orbit.body.name)):
        if value:
            columns[key] = [value] * len(states)
    return columns


def drifted(states: np.ndarray, seconds: np.ndarray, mu: ArrayLike) -> np.ndarray:
    """States (m, 6) some microseconds later, by one Euler step of two-body motion."""
    r, v = states[:, :3], states[:, 3:]
    gravity = -np.asarray(mu) * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
    return states + seconds[:, None] * np.hstack([v, gravity])


def _is_xml(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xml"


def _in_ccsds_frame(orbit: Orbit) -> tuple[np.ndarray, np.ndarray, str]:
    """Dates (m,) and states (m, 6) in a frame that CCSDS names, and that frame."""
    if orbit.epoch is None or orbit.frame is None:
        raise InputError("A CCSDS message needs dates and a frame: give the orbit an epoch.")
    if not orbit.body.name:
        raise InputError("A CCSDS message names its centre: give the body a name.")
    frame = orbit.frame
    if frame in ("ECLIPJ2000", "GCRF", "ICRF") or equator_of(frame):
        frame = "GCRF" if orbit.body.name == "earth" else "ICRF"
    r, v = (np.asarray(x, float) for x in orbit.cartesian())
    states = np.concatenate(frames.convert(r, v, orbit.epoch, orbit.frame, frame), axis=-1)
    states, tt = states.reshape(-1, 6), np.broadcast_to(orbit.epoch.tt, orbit.shape).ravel()
    if (bad := np.flatnonzero(~np.isfinite(states.sum(axis=1) + tt))).size:
        raise InputError(f"State {bad[0]} is not finite: leave out those after a flight's end.")
    return tt.astype(float), states, frame


def _arcs(tt: np.ndarray, jumps: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each segment, in rising time."""
    jumps = tt[0] + jumps
    rows = np.arange(len(tt))[:: -1 if tt[-1] < tt[0] else 1]
    tt, step = tt[rows], np.diff(tt[rows])
    if (step < -_SAME_TIME).any():
        row = rows[np.argmax(step < -_SAME_TIME) + 1]
        raise InputError(f"The epoch of state {row} is out of order: sort the states by date.")
    jumps = jumps[(jumps > tt[0] + _SAME_TIME) & (jumps < tt[-1] - _SAME_TIME)]
    at = np.searchsorted(tt, jumps - _SAME_TIME)
    if (unsampled := jumps[tt[at] > jumps + _SAME_TIME]).size:
        seconds = unsampled[0] - tt[rows[0]]
        raise InputError(f"There is no state at the jump at {seconds:.6f} s: add it to the times.")
    copies = 1 + np.isin(np.arange(len(tt)), at)
    cuts = np.flatnonzero(np.diff(np.repeat(tt, copies)) < _SAME_TIME) + 1
    arcs = np.split(np.repeat(rows, copies), cuts)
    return (arc for arc in arcs if len(arc) > 1 or len(arcs) == 1 or arc[0] in rows[[0, -1]])


def _rounded(
    tt: np.ndarray, states: np.ndarray, mu: ArrayLike
) -> tuple[list[str], list[list[float]]]:
    """Dates to the microsecond, and each state moved to its date: in low orbit, by up to 4 mm."""
    seconds = julian(tt, "TAI")[1] * DAY
    lag = np.round(seconds, 6) - seconds
    return format_tt(tt + lag).tolist(), drifted(states, lag, mu).tolist()


def _metadata(orbit: Orbit, name: str, object_id: str, frame: str) -> dict[str, str]:
    return {
        "OBJECT_NAME": name.strip() or "UNKNOWN",
        "OBJECT_ID": object_id.strip() or "UNKNOWN",
        "CENTER_NAME": orbit.body.name.upper(),
        "REF_FRAME": frame,
        "TIME_SYSTEM": "UTC",
    }


def _vector(date: str, state: list[float]) -> _Node:
    numbers = {key: _fixed(x, n) for key, x, n in zip(STATE, state, _DECIMALS, strict=True)}
    return "stateVector", {"EPOCH": date, **numbers}


def _fixed(value: float, decimals: int) -> str:
    spare = _DIGITS - len(f"{abs(value):.0f}")
    return f"{value:.{min(decimals, spare)}f}" if spare > 0 else f"{value:.{_DIGITS - 1}e}"


def _numbers(what: str, values: Mapping[str, float]) -> dict[str, str]:
    if not np.isfinite(list(values.values())).all():
        raise InputError(f"{what} holds a number that is not finite.")
    return {key: f"{float(value) + 0.0:.15e}" for key, value in values.items()}


def _burn(burn: Manoeuvre, tt: float, frame: str, turn: np.ndarray) -> _Node:
    axes = {"stw": "RTN", "tnw": "TNW", "inertial": frame}
    if burn.axes not in axes:
        raise InputError(f"axes is {burn.axes!r}, but it must be 'stw', 'tnw' or 'inertial'.")
    delta_v = turn @ burn.delta_v if burn.axes == "inertial" else burn.delta_v
    return "maneuverParameters", {
        "MAN_EPOCH_IGNITION": format_tt(tt + burn.time),
        **_numbers("A burn", {"MAN_DURATION": burn.duration, "MAN_DELTA_MASS": -burn.mass_loss}),
        "MAN_REF_FRAME": axes[burn.axes],
        **_numbers("A burn", {f"MAN_DV_{n}": x for n, x in zip("123", delta_v, strict=True)}),
    }


def _message(kind: str, segments: Iterable[_Segment], comments: Sequence[str], xml: bool) -> str:
    """An "OEM" or an "OPM" of version 2.0. No value can end its line or open an XML element."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    header = {"CREATION_DATE": now, "ORIGINATOR": "JAXOSC"}
    comments = [comments] if isinstance(comments, str) else comments
    remarks = [line for text in comments for line in textwrap.wrap(printable(text), 100)]
    return "\n".join((_xml if xml else _kvn)(kind, remarks, header, segments)) + "\n"


def _kvn(
    kind: str, comments: list[str], header: dict[str, str], segments: Iterable[_Segment]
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
    kind: str, comments: list[str], header: dict[str, str], segments: Iterable[_Segment]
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
