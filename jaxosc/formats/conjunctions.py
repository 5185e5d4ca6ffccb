"""`read_cdm`: conjunction data messages, as one `Conjunction` in an inertial frame."""

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxosc.base.checks import as_floats, require_positive
from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.formats import cdm, diagnostics
from jaxosc.formats.ccsds import Block
from jaxosc.formats.records import Document, Record
from jaxosc.formats.reference_system import ReferenceSystem, commonest_body, local_axes
from jaxosc.formats.text import Malformed, naming_file, read_text
from jaxosc.orbit.conjunction import Conjunction, has_negative_variance
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.eop import EarthOrientation, EopLike, as_earth_orientation
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.names import default_frame, frame_about

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_MOST_BYTES = 64 * 2**20  # about 5,000 messages
_LARGEST_RADIUS = 1.0  # km: ten times the space station, so most likely metres
_FILE_ROUNDING = 1e-3  # in correlations that are written to four digits
# What rounding explains in a stated relative state: whole metres, and a TCA in milliseconds.
_LENGTH_ROUNDING, _SPEED_ROUNDING, _TIME_ROUNDING, _SHARE = 2e-3, 1e-3, 1e-3, 0.01


@dataclass(frozen=True)
class CdmObject:
    """One object of a CDM. A number that the message does not give is None.

    Attributes:
        name: its OBJECT_NAME.
        designator: its number in the catalogue.
        object_id: its international designator.
        orbit: its state at the closest approach, in GCRF about the Earth.
        covariance: (6, 6) of that state, in the same frame, in km and km/s.
        mass: kg.
        area: m², its AREA_PC.
        drag_area: m².
        solar_area: m².
        ballistic: m²/kg, Cd A / m.
        solar_ballistic: m²/kg, Cr A / m.
    """

    name: str
    designator: str
    object_id: str
    orbit: Orbit
    covariance: np.ndarray = field(repr=False)
    mass: float | None
    area: float | None
    drag_area: float | None
    solar_area: float | None
    ballistic: float | None
    solar_ballistic: float | None


@dataclass(frozen=True)
class Cdm:
    """A conjunction data message. If it cannot be read, it has only its `path` and its `fault`.

    Attributes:
        path: its file.
        conjunction: its states, position covariances and radius.
        objects: object 1, the primary, and object 2.
        message_id: its MESSAGE_ID.
        stated_probability: its own COLLISION_PROBABILITY, or None.
        notes: what was assumed in reading it, and its warnings.
        fault: why it cannot be read, or "".
    """

    path: Path
    conjunction: Conjunction | None = None
    objects: tuple[CdmObject, ...] = ()
    message_id: str = ""
    stated_probability: float | None = None
    notes: tuple[str, ...] = ()
    fault: str = ""


def read_cdm(path: Paths, radius: float | None = None, *, eop: EopLike = None) -> Conjunction:
    """Read a CCSDS conjunction data message, in KVN or XML, with its states in GCRF.

    A folder, a list of files, or a file of several messages gives a batch, in the order of
    `read_cdm_messages`. There a message that cannot be read is a row of NaN, with a warning.

    Args:
        radius: km, the hard-body radius of both objects together. By default it is the message's
            `COMMENT HBR = ...`, or the sum of its objects' `HBR`.
        eop: measured Earth orientation for a message in ITRF: "iers", or a finals2000A file.
    """
    found = read_cdm_messages(path, radius, eop=eop)
    sound = next(message.conjunction for message in found if message.conjunction)
    if len(found) == 1 and isinstance(path, str | os.PathLike) and not Path(path).is_dir():
        return sound

    def numbers(each: Conjunction) -> list[np.ndarray]:
        assert each.epoch is not None
        states = *each.primary.cartesian(), *each.secondary.cartesian()
        rest = each.primary_covariance, each.secondary_covariance, each.radius, each.epoch.tt
        return [np.asarray(x) for x in (*states, *rest)]

    blank = [np.nan * x for x in numbers(sound)[:-1]] + numbers(sound)[-1:]
    rows = (numbers(message.conjunction) if message.conjunction else blank for message in found)
    r1, v1, r2, v2, first, second, radii, tt = map(np.stack, zip(*rows, strict=True))
    body, frame = sound.primary.body, sound.primary.frame
    orbits = Orbit(body, r1, v1, Epoch(tt), frame), Orbit(body, r2, v2, Epoch(tt), frame)
    return Conjunction(*orbits, first, second, radii)


def read_cdm_messages(
    path: Paths, radius: float | None = None, *, eop: EopLike = None
) -> list[Cdm]:
    """Each message that `read_cdm` reads, with its objects' names, masses, areas and covariances.

    A folder's files come in the order of their names. If no message can be read, `InputError` is
    raised.
    """
    if radius is not None:
        radius = _checked_radius(radius)
    orientation = as_earth_orientation(eop)
    found: list[Cdm] = []
    for file, required in _files(path):
        try:
            found += _read_file(file, radius, orientation)
        except InputError as error:
            if required:
                found.append(Cdm(file, fault=str(error)))
            else:
                warnings.warn(f"{error} It is left out.", JaxoscWarning, stacklevel=2)
    bodies = {message.objects[0].orbit.body.name for message in found if message.objects}
    faults = [message.fault for message in found if message.fault]
    if not found:
        raise InputError(f"{path} holds no CDM.")
    if len(faults) == len(found):
        others = f" None of the {len(found)} messages can be read." * (len(found) > 1)
        raise InputError(faults[0] + others)
    if len(bodies) > 1:
        raise InputError(f"The messages are about {' and '.join(sorted(bodies))}: read them apart.")
    for row, message in enumerate(found):
        if message.fault:
            warnings.warn(f"Row {row} is NaN: {message.fault}", JaxoscWarning, stacklevel=2)
    return found


def _checked_radius(radius: object) -> float:
    size = as_floats("radius", radius)
    if size.shape:
        raise InputError(f"radius has shape {size.shape}, but it must be one number, in km.")
    require_positive("radius", size, "km")
    if size >= _LARGEST_RADIUS:
        message = f"radius is {size:g} km, far more than any spacecraft's. Is it in metres?"
        warnings.warn(message, JaxoscWarning, stacklevel=3)
    return float(size)


def _files(path: Paths) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it must be a CDM. A folder may hold other things too."""
    for given in map(Path, [path] if isinstance(path, str | os.PathLike) else path):
        if given.is_dir():
            inside = sorted(x for x in given.iterdir() if not x.name.startswith("."))
            yield from ((file, ".cdm" in file.name.lower()) for file in inside)
        else:
            yield given, True


def _read_file(path: Path, radius: float | None, eop: EarthOrientation | None) -> list[Cdm]:
    text, found = read_text(path, most_bytes=_MOST_BYTES), []
    try:
        parsed = list(cdm.parse_messages(text)) if cdm.SIGNATURE.search(text) else []
    except Malformed as fault:
        return [Cdm(path, fault=f"{path}, {fault}.")]
    if not parsed:
        raise InputError(f"{path} is not a CDM: it has no line CCSDS_CDM_VERS = 1.0, nor <cdm>.")
    for message in parsed:
        try:
            with naming_file(path):
                found.append(_converted(message, path, radius, eop))
        except InputError as error:
            found.append(Cdm(path, fault=str(error)))
            continue
        for warning in message.document.warnings:
            warnings.warn(f"{path}: {warning}", JaxoscWarning, stacklevel=3)
    return found


def _converted(
    message: cdm.Message, path: Path, radius: float | None, eop: EarthOrientation | None
) -> Cdm:
    document, records = message.document, message.document.records
    if fault := message.fault or next((r.fault for r in records if r.fault), None):
        raise fault
    body = commonest_body([record.center for record in records])
    system = ReferenceSystem(body, default_frame(body), eop)
    first, second = (
        _object(block, record, system, document)
        for block, record in zip(message.objects, records, strict=True)
    )
    states = np.array([np.hstack(x.orbit.cartesian()) for x in (first, second)])
    covariances = first.covariance[:3, :3], second.covariance[:3, :3]
    if not np.any(covariances):
        rule = "a probability needs one that is positive"
        raise message.objects[0].fault("CR_R", f"and all of both covariances are zero, but {rule}")
    fixed = {frame_about(block["REF_FRAME"].value, body) == "ITRF" for block in message.objects}
    if len(fixed) > 1 and eop is None:
        document.warn("Only one state is Earth-fixed, so the miss may be 0.5 km off: give eop.")
    diagnostics.note_frames(document, records, system)
    diagnostics.warn_of_absurd_orbits(document, states, np.array([r.tt for r in records]), body)
    _compare_with_stated(message.relative, states, document)
    radius = message.radius() if radius is None else radius
    return Cdm(
        path,
        Conjunction(first.orbit, second.orbit, *covariances, radius),
        (first, second),
        message.relative.text("MESSAGE_ID"),
        cdm.optional(message.relative, "COLLISION_PROBABILITY"),
        tuple(document.notes),
    )


def _object(block: Block, record: Record, system: ReferenceSystem, document: Document) -> CdmObject:
    with np.errstate(all="ignore"), record.reading(block["REF_FRAME"].line):
        state = system.convert(np.array(record.state), record.tt, record.center, record.axes)
        # R, T, N are those of the inertial velocity, even where the state is Earth-fixed.
        turn = local_axes("stw", state)
        if not np.isfinite(turn).all() or not turn.any(axis=0).all():
            record.refuse(f"the state of {record.name} gives no R, T and N axes", block["X"].line)
    if record.fault:
        raise record.fault
    return CdmObject(
        record.name,
        block.text("OBJECT_DESIGNATOR"),
        record.object_id,
        system.orbit(state, record.tt),
        turn @ _checked_covariance(block, record, system, document) @ turn.T,
        (record.spacecraft or {}).get("mass"),
        *(cdm.optional(block, f"AREA_{key}", "m2") for key in ("PC", "DRG", "SRP")),
        *(cdm.optional(block, f"{key}_AREA_OVER_MASS", "m2/kg") for key in ("CD", "CR")),
    )


def _checked_covariance(
    block: Block, record: Record, system: ReferenceSystem, document: Document
) -> np.ndarray:
    """The 6×6 covariance in R, T, N."""
    if not record.covariances:
        raise Malformed(block.line, f"{record.name} has no covariance: CR_R to CN_N are missing")
    _, _, matrix, line = record.covariances[0]
    position, whose = matrix[:3, :3], f"the covariance of {record.name}"
    if has_negative_variance(position):
        raise Malformed(
            line,
            f"{whose} is not positive: it gives one direction of the position a variance of "
            f"{1e6 * np.linalg.eigvalsh(position)[0]:.3g} m². Ask its sender for another",
        )
    if not position.any():
        document.warn(f"Line {line}: {whose} is zero, so its position is taken to be exact.")
    elif block.text("COVARIANCE_METHOD").upper() == "DEFAULT" or (
        position.diagonal().min() >= float(system.body.radius) ** 2
    ):
        document.warn(f"Line {line}: {whose} is a default, so the probability means little.")
    if has_negative_variance(matrix, _FILE_ROUNDING):
        document.warn(
            f"Line {line}: {whose} is not positive in its terms of the velocity. The probability "
            "uses only those of the position."
        )
    if cdm.optional(block, "CSCALE_FACTOR") not in (None, 1.0):
        document.warn(f"Line {line}: {whose} is used as it is written, without its CSCALE_FACTOR.")
    return matrix


def _compare_with_stated(block: Block, states: np.ndarray, document: Document) -> None:
    """Warn where the message's own account of the encounter is not that of its states."""
    position, velocity = np.split((states[1] - states[0]) @ local_axes("stw", states[0]), 2)
    apart, speed, radius, own = map(np.linalg.norm, (position, velocity, *np.split(states[0], 2)))
    length_slack = _LENGTH_ROUNDING + _SHARE * apart + _TIME_ROUNDING * speed
    # Some senders give the velocity as the turning axes see it.
    speed_slack = _SPEED_ROUNDING + _SHARE * speed + apart * own / radius
    rows = [("MISS_DISTANCE", apart, "km"), ("RELATIVE_SPEED", speed, "km/s")]
    rows += [(f"RELATIVE_POSITION_{x}", position[n], "km") for n, x in enumerate("RTN")]
    rows += [(f"RELATIVE_VELOCITY_{x}", velocity[n], "km/s") for n, x in enumerate("RTN")]
    wrong = [
        f"{key} is {1e3 * stated:.6g} {unit[1:]} (line {block[key].line}), but the states give "
        f"{1e3 * value:.6g}"
        for key, value, unit in rows
        if abs((stated := cdm.stated(block, key, unit)) - value)
        > (length_slack if unit == "km" else speed_slack)
    ]
    if wrong:
        more = f", and {len(wrong) - 1} more of the relative state's numbers differ" * (
            len(wrong) > 1
        )
        document.warn(f"{wrong[0]}{more}. The states are used: check their frames and units.")
