"""What is assumed in moving a file's orbits to one body and frame, told to the user."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.records import Axes, Document, Elements, Record
from jaxosc.formats.setting import Setting, body_of, is_barycentre
from jaxosc.sky import frames
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.names import INERTIAL_FRAMES, frame_name, title
from jaxosc.sky.spk import open_kernel

# The farthest, in km, that a planet's moons put it from their common barycentre.
_MOONS_SHIFT = {"jupiter": 230, "saturn": 310, "uranus": 45, "neptune": 75}
_LIKE_DE440 = ("DE440", "DE441")


def own_ephemeris(document: Document) -> str | None:
    """ "de440" if the file's barycentre is that ephemeris's, and it is installed and covers it."""
    arcs = [s for r in document.records for s in r.segments if is_barycentre(s.center)]
    if arcs and document.ephemeris in _LIKE_DE440:
        with contextlib.suppress(InputError):
            first, last = open_kernel("de440").span("sun", "barycenter")
            if all(first + 86400 < arc.tt[0] and arc.tt[-1] < last - 86400 for arc in arcs):
                return "de440"
    return None


def note_centres(document: Document, records: Sequence[Record], setting: Setting) -> None:
    """Say what becomes of states about a barycentre, and how far off that may put them."""
    centers = {record.center for record in records}
    centers.update(segment.center for record in records for segment in record.segments)
    for center in sorted(centers):
        if not (name := body_of(center)) or name == center.lower().strip():
            continue
        moved = f"States about the {center} are moved to the centre of {title(name)}"
        if not is_barycentre(center):
            taken = f"States about the {center} are taken to be about the centre of {title(name)}"
            if name in _MOONS_SHIFT:
                document.warn(f"{taken}, which is up to {_MOONS_SHIFT[name]} km away.")
            else:
                document.note(f"{taken}.")
        elif setting.ephemeris is not None:
            document.note(f"{moved}, by the ephemeris {setting.ephemeris}.")
        elif name == "earth":
            document.note(f"{moved}, to within 0.3 km.")
        else:
            document.warn(
                f"{moved} by ERFA's series, whose barycentre is about 120 km from that of DE440. "
                "Ask for states about the Sun, or give read_orbits the file's own ephemeris."
            )


def note_frames(document: Document, records: Sequence[Record], eop: Any) -> None:
    """Say if an Earth-fixed frame lacks Earth orientation, or a frame's epoch has no meaning."""
    used: set[Axes | None] = {record.axes for record in records}
    for record in records:
        parts: Any = (*record.segments, *record.manoeuvres)
        used.update(part.axes for part in parts)
    for name, frozen in sorted({(axes.name, axes.tt is not None) for axes in used if axes}):
        with contextlib.suppress(InputError):  # an unknown frame is the fault of its record
            if (frame := frame_name(name[:48])) == "ITRF" and eop is None:
                document.note(
                    "The file is Earth-fixed, and no Earth orientation is given (eop): its "
                    "inertial states may be turned by up to 0.004°, or 0.5 km in low orbit."
                )
            if frozen and frame in (*INERTIAL_FRAMES, "ITRF"):
                document.note(f"REF_FRAME_EPOCH is not used: it does not change {frame}.")


def warn_of_default_equator(
    document: Document, states: np.ndarray, tt: np.ndarray, setting: Setting
) -> None:
    """Elements about the Moon or a planet, with no frame, are not on that body's equator."""
    if not frames.has_own_equator(setting.body):
        return
    for row, record in enumerate(document.records):
        if isinstance(record.state, Elements) and not record.axes and np.isfinite(tt[row]):
            normal = np.cross(states[row, :3], states[row, 3:])
            angle = frames.true_inclination(setting.body, normal, Epoch(tt[row]), "ICRF")
            document.warn(
                "No frame is given, so elements are in ICRF, on the Earth's equator. "
                f"{record.name[:80]} is inclined {np.degrees(angle):.1f}° to the equator of "
                f'{title(setting.body.name)}. Give the frame "equator" for elements on that, or '
                '"ICRF" to keep them.'
            )
            return
