"""Notes and warnings about a file's orbits: what was assumed in converting them to one body and
frame, and which of them a wrong unit, centre or date most likely made."""

import contextlib
from collections.abc import Sequence

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.records import Axes, Document, Elements, Record
from jaxosc.formats.reference_system import ReferenceSystem, body_of, is_barycentre
from jaxosc.formats.text import MAX_WORD
from jaxosc.formats.units import AU
from jaxosc.sky import frames
from jaxosc.sky.body import Body
from jaxosc.sky.dates import parse_tt
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.names import INERTIAL_FRAMES, frame_name, title

# The farthest, in km, that a planet's moons put it from their common barycentre.
_MOONS_SHIFT = {"jupiter": 230, "saturn": 310, "uranus": 45, "neptune": 75}

# In km, about twice the radius of each Hill sphere; for the Sun, past the farthest known body.
_REACH = {
    **{"mercury": 4e5, "venus": 2e6, "earth": 3e6, "moon": 1.3e5, "mars": 2e6},
    **{"jupiter": 1e8, "saturn": 1.3e8, "uranus": 1.4e8, "neptune": 2.3e8, "sun": 500 * AU},
}
_FASTEST = 100.0  # km/s of excess speed: interstellar comets have up to 60
_SHALLOWEST = 0.9  # of the equatorial radius: Saturn's poles are no lower
_LOWEST_PERICENTRE = 0.01  # of the radius: a speed 1000 times too small gives a millionth
_FIRST_LAUNCH = parse_tt("1957-10-04")


def note_centres(document: Document, records: Sequence[Record], system: ReferenceSystem) -> None:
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
        elif system.ephemeris is not None:
            document.note(f"{moved}, by the ephemeris {system.ephemeris}.")
        elif name == "earth":
            document.note(f"{moved}, to within 0.3 km.")
        else:
            document.warn(
                f"{moved} by ERFA's series, whose barycentre is about 120 km from that of DE440. "
                "Ask for states about the Sun, or give read_orbits the file's own ephemeris."
            )


def note_frames(document: Document, records: Sequence[Record], system: ReferenceSystem) -> None:
    """Say if an Earth-fixed frame lacks Earth orientation, or a frame's epoch has no meaning."""
    used: set[Axes | None] = {record.axes for record in records}
    for record in records:
        used.update([x.axes for x in record.segments], [x.axes for x in record.manoeuvres])
    for name, frozen in sorted({(axes.name, axes.tt is not None) for axes in used if axes}):
        with contextlib.suppress(InputError):  # an unknown frame is the fault of its record
            if (frame := frame_name(name[:MAX_WORD])) == "ITRF" and system.eop is None:
                document.note(
                    "The file is Earth-fixed, and no Earth orientation is given (eop): its "
                    "inertial states may be turned by up to 0.004°, or 0.5 km in low orbit."
                )
            if frozen and frame in (*INERTIAL_FRAMES, "ITRF"):
                document.note(f"REF_FRAME_EPOCH is not used: it does not change {frame}.")


def warn_of_default_equator(
    document: Document, states: np.ndarray, tt: np.ndarray, system: ReferenceSystem
) -> None:
    """Warn that elements about the Moon or a planet, with no frame, are not on its equator."""
    if not frames.has_own_equator(system.body):
        return
    for row, record in enumerate(document.records):
        if isinstance(record.state, Elements) and not record.axes and np.isfinite(tt[row]):
            normal = np.cross(states[row, :3], states[row, 3:])
            angle = frames.true_inclination(system.body, normal, Epoch(tt[row]), "ICRF")
            document.warn(
                "No frame is given, so elements are in ICRF, on the Earth's equator. "
                f"{record.name[:80]} is inclined {np.degrees(angle):.1f}° to the equator of "
                f'{title(system.body.name)}. Give the frame "equator" for elements on that, or '
                '"ICRF" to keep them.'
            )
            return


def warn_of_absurd_orbits(
    document: Document, states: np.ndarray, tt: np.ndarray, body: Body
) -> None:
    """Warn once of each kind. `states` (n, 6) and `tt` (n,) are NaN where there is none."""
    mu, size = float(np.max(body.mu)), float(np.min(body.radius))
    r, v = (np.linalg.norm(part, axis=1) for part in np.hsplit(states, 2))
    excess = np.sqrt(np.maximum(v**2 - 2 * mu / r, 0.0))
    p = np.sum(np.cross(states[:, :3], states[:, 3:]) ** 2, axis=1) / mu
    centre = title(body.name) or "the body"
    left = np.isfinite(r)
    for absurd, what in (
        (
            excess > _FASTEST,
            "moves at {v:.4g} km/s. Are its numbers in metres, under a heading in km?",
        ),
        (
            r < size * (0.5 if body.name == "sun" else _SHALLOWEST),  # some comets strike it
            "is {r:.4g} km from the centre of {centre}, inside it. Is that a height, or in another "
            "unit?",
        ),
        (
            r > _REACH.get(body.name, np.inf),
            "is {r:.4g} km from {centre}, too far to orbit it. Is it in metres, or about another "
            "body?",
        ),
        (
            p / 2 < _LOWEST_PERICENTRE * size,
            "falls almost straight down, at {v:.4g} km/s. Is its velocity in another unit, or "
            "Earth-fixed?",
        ),
        (
            (tt < _FIRST_LAUNCH) & (body.name == "earth"),
            "is dated before the first satellite. Do its days count from another origin, as in "
            "MJD2000 or GMAT's?",
        ),
    ):
        if (rows := np.flatnonzero(absurd & left)).size:
            first, others = document.records[rows[0]], len(rows) - 1
            fact = what.format(r=r[rows[0]], v=v[rows[0]], centre=centre)
            more = f" (and {others} more like it)" * bool(others)
            document.warn(f"{first.name[:80]}, line {first.line}{more}, {fact}")
            left[rows] = False
