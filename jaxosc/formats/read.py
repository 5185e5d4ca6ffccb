"""`read_orbits`: any orbit file, as one batch in one inertial frame."""

import os
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.formats import assumptions, manoeuvre
from jaxosc.formats.catalogue import Catalogue
from jaxosc.formats.detect import parse_file
from jaxosc.formats.ephemeris import Ephemeris, first_state
from jaxosc.formats.local_axes import inertial_covariance, is_covariance
from jaxosc.formats.plausibility import warn_of_absurd_orbits
from jaxosc.formats.records import Axes, Document, Elements, Record
from jaxosc.formats.setting import Setting, commonest_body
from jaxosc.formats.text import Malformed
from jaxosc.propagation.sgp4 import Sgp4
from jaxosc.sky.body import Body
from jaxosc.sky.eop import as_earth_orientation
from jaxosc.sky.epoch import Epoch, as_epoch
from jaxosc.sky.names import default_frame, frame_name

_LIGHT_SPEED = 299792.458
_FARTHEST = 1e15  # km, a hundred light years
_GOOD_VELOCITY = 1e-5  # km/s: an error that moves a low orbit by 2.6 km in a day


def read_orbits(
    path: str | os.PathLike[str],
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    epoch: Epoch | str | None = None,
    eop: Any = None,
    ephemeris: Any = None,
) -> Catalogue:
    """Read a CCSDS OPM, OEM or OMM, a TLE catalogue, JPL Horizons output, SP3, a small-body table
    or a CSV of orbits. The content decides which it is, and the file may be gzipped.

    The orbits are osculating: the mean elements of a TLE or an OMM go through SGP4. They are turned
    to GCRF about the Earth, the J2000 ecliptic about the Sun, and ICRF about another body. An entry
    that cannot be read becomes a row of NaN, with a warning; if none can, `InputError` is raised.

    Args:
        body: the central body of a table that names none; by default the Earth, or the Sun if
            lengths are in AU.
        frame: the frame of a table that names none.
        epoch: the date of a table that gives none.
        eop: measured Earth orientation for an Earth-fixed file: "iers", or a finals2000A file.
        ephemeris: places a barycentre: "de440", or the path of an SPK file. By default it is DE440
            if the file names that or DE441 and the extra is installed, and else ERFA's series.
    """
    catalogue = catalogue_of(
        parse_file(path), path, body=body, frame=frame, epoch=epoch, eop=eop, ephemeris=ephemeris
    )
    if problems := catalogue.problems():
        warnings.warn(
            f"{len(problems)} of the {len(catalogue)} entries of {path} cannot be read, and are "
            f"NaN. The first is {problems[0]}. Its .problems() lists them all.",
            JaxoscWarning,
            stacklevel=2,
        )
    return catalogue


def catalogue_of(
    document: Document,
    path: str | os.PathLike[str],
    *,
    body: Body | str | None = None,
    frame: str | None = None,
    epoch: Epoch | str | None = None,
    eop: Any = None,
    ephemeris: Any = None,
) -> Catalogue:
    """The catalogue of a parsed file. It warns of doubtful orbits, but not of faults."""
    records = document.records
    sound = [record for record in records if not record.fault]
    _fill(document, sound, frame, as_epoch(epoch))
    centers = [r.segments[0].center if r.segments else r.center for r in sound]
    if not isinstance(body, Body):
        body = commonest_body(centers) if body is None else Body.named(body)
    dated = any(record.tt is not None or record.segments for record in sound)
    named = dated or any(record.axes for record in sound)
    whole_path = os.path.abspath(path) if eop is None and ephemeris is None else None
    ephemeris = assumptions.own_ephemeris(document) if ephemeris is None else ephemeris
    target = default_frame(body) if named else None
    setting = Setting(body, target, as_earth_orientation(eop), ephemeris)
    assumptions.note_centres(document, sound, setting)
    assumptions.note_frames(document, sound, eop)
    with np.errstate(all="ignore"):  # what overflows is refused as a fault
        states = _states(document, setting)
        details = _details(document, states, setting, whole_path)
    faults = {row: str(record.fault) for row, record in enumerate(records) if record.fault}
    if len(faults) == len(records):
        others = f" None of its {len(records)} entries can be read." * (len(records) > 1)
        raise InputError(f"{path}: {records[0].name[:80]}, {faults[0]}.{others}")
    tt = np.array([np.nan if r.fault or r.tt is None else r.tt for r in records])
    states[list(faults)] = np.nan
    warn_of_absurd_orbits(document, states, tt, body)
    assumptions.warn_of_default_equator(document, states, tt, setting)
    for text in document.warnings:
        warnings.warn(f"{path}: {text}", JaxoscWarning, stacklevel=3)
    return Catalogue(
        setting.orbit(states, np.nan_to_num(tt, nan=np.nanmax(tt)) if dated else None),
        [record.name for record in records],
        np.array([record.line for record in records]),
        faults,
        document.format,
        document.notes,
        {n: (r.object_id, *r.aliases) for n, r in enumerate(records) if r.object_id or r.aliases},
        details,
    )


def _fill(
    document: Document, records: list[Record], frame: str | None, epoch: Epoch | None
) -> None:
    """Supply what the file leaves unsaid. It is never overruled."""
    if epoch is not None and epoch.shape:
        raise InputError("epoch holds several dates, but it must be one.")
    for field, value in (
        ("axes", None if frame is None else Axes(frame_name(frame))),
        ("tt", None if epoch is None else float(epoch.tt)),
    ):
        unsaid = [r for r in records if getattr(r, field) is None and not r.segments]
        if value is not None and records and not unsaid:
            what = "frame" if field == "axes" else "epoch"
            document.note(f"The file gives its own {what}, so the one given with it is not used.")
        for record in unsaid if value is not None else ():
            setattr(record, field, value)


def _states(document: Document, setting: Setting) -> np.ndarray:
    """The state of each record, converted in groups that share a centre and axes."""
    records, errors = document.records, np.zeros(len(document.records))
    states, groups = np.full((len(records), 6), np.nan), defaultdict(list)
    for row, record in enumerate(records):
        if record.segments and not record.fault:
            with record.reading():
                record.tt, states[row], errors[row] = first_state(record.segments, setting)
        elif not record.fault:
            groups[record.center, record.axes, isinstance(record.state, Elements)].append(row)
    if errors.any():
        say = document.warn if errors.max() > _GOOD_VELOCITY else document.note
        name = records[errors.argmax()].name[:80]
        say(
            "The file has no velocities. Those found from its positions may be off by "
            f"{1e3 * errors.max():.1g} m/s at the first date ({name})."
        )
    for (center, axes, conic), rows in groups.items():
        given: Any = [records[row].state for row in rows]
        tt = None if records[rows[0]].tt is None else np.array([records[n].tt for n in rows])
        try:
            given = setting.cartesian(given) if conic else np.array(given)
            states[rows] = setting.place(given, tt, center, axes)
        except InputError as error:
            for row in rows:
                records[row].fault = Malformed(records[row].line, str(error).rstrip("."))
    radius, speed = (np.linalg.norm(part, axis=1) for part in np.hsplit(states, 2))
    for unfit, reason in (
        (radius == 0, "its position is zero"),
        (~(radius < _FARTHEST), "its position is out of range"),
        (~(speed < _LIGHT_SPEED), "its speed is above that of light"),
    ):
        for row in np.flatnonzero(unfit).tolist():
            records[row].fault = records[row].fault or Malformed(records[row].line, reason)
    return states


def _details(
    document: Document, states: np.ndarray, setting: Setting, path: str | None
) -> dict[int, dict]:
    """The fields of each `Entry` beyond its name and orbit, for the rows that have any."""
    details = {}
    for row, record in enumerate(document.records):
        if record.fault:
            continue
        found: dict[str, Any] = {"object_id": record.object_id, "spacecraft": record.spacecraft}
        if record.segments:
            found["ephemeris"] = Ephemeris(record.segments, setting, path)
        if (m := record.mean_elements) and record.tt is not None:
            angles = m.i, m.raan, m.argp, m.mean_anomaly
            found["sgp4"] = Sgp4(record.tt, m.mean_motion / 60, m.e, *angles, m.bstar)
        if record.manoeuvres:
            found["manoeuvres"] = _manoeuvres(record, setting)
        found = {key: value for key, value in found.items() if value}
        if record.covariances:
            found["covariance"] = _covariance(record, states[row], setting, document)
        if found:
            details[row] = found
    return details


def _manoeuvres(record: Record, setting: Setting) -> tuple[manoeuvre.Manoeuvre, ...]:
    assert record.tt is not None
    found = []
    for burn in sorted(record.manoeuvres, key=lambda burn: burn.tt):
        with record.reading(burn.line):
            found.append(manoeuvre.from_record(burn, record.tt, setting))
            manoeuvre.require_mass(found, (record.spacecraft or {}).get("mass"))
    return tuple(found)


def _covariance(
    record: Record, state: np.ndarray, setting: Setting, document: Document
) -> np.ndarray | None:
    """The covariance of the entry's orbit. One that is unusable does not cost the orbit."""
    assert record.tt is not None
    given = next((c for c in record.covariances if abs(c.tt - record.tt) < 1e-3), None)
    if given is None:
        document.note(f"No covariance of {record.name} is at its first state, so none is used.")
        return None
    try:
        matrix = inertial_covariance(given, state, setting)
        if is_covariance(given.matrix) and np.isfinite(matrix).all():
            return matrix
        reason = "it gives some direction a negative variance"
    except InputError as error:
        reason = str(error)
    document.note(f"Line {given.line}: the covariance is not used, because {reason}.")
    return None
