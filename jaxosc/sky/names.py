"""The names of frames and bodies. Imports no JAX, so that readers can check a file quickly."""

import difflib
import re
from collections.abc import Sequence
from typing import Any

from jaxosc.base.errors import InputError

INERTIAL_FRAMES = ("GCRF", "ICRF", "EME2000", "ECLIPJ2000")
"""Frames whose axes are fixed. GCRF and ICRF have the same axes."""
FRAMES = (*INERTIAL_FRAMES, "MOD", "TOD", "TEME", "ITRF")

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
BODY_NAMES = ("sun", *PLANETS, "moon")

_FRAME_ALIASES = {
    **dict.fromkeys(("J2000", "J2K", "EMEJ2000", "MJ2000EQ"), "EME2000"),
    **dict.fromkeys(("ECLIPTIC", "ECLIPTICJ2000", "J2000ECLIPTIC"), "ECLIPJ2000"),
    **dict.fromkeys(("ECEF", "ECF", "EARTHFIXED", "ITRS"), "ITRF"),
    **dict.fromkeys(("ICRS", "ICRF1", "ICRF2", "ICRF3"), "ICRF"),
    **dict.fromkeys(("TOD", "TRUEOFDATE"), "TOD"),
    **dict.fromkeys(("MOD", "MEANOFDATE"), "MOD"),
    "GCRS": "GCRF",
    "TEMEOFDATE": "TEME",
}


def frame_name(text: str) -> str:
    """The canonical name of a frame, in any letter case. Every realisation of ITRF is `ITRF`."""
    name = re.sub(r"[\s_-]", "", str(text).upper())
    name = "ITRF" if re.fullmatch(r"ITRF\d{2,4}", name) else _FRAME_ALIASES.get(name, name)
    if name not in FRAMES:
        raise _unknown("frame", text, name, FRAMES)
    return name


def body_name(text: str) -> str:
    """The canonical, lower-case name of the Sun, a planet or the Moon."""
    name = str(text).strip().lower()
    if name not in BODY_NAMES:
        raise _unknown("body", text, name, BODY_NAMES)
    return name


def default_frame(body: Any) -> str:
    """The frame of a dated orbit that names none, for a `Body` or its name.

    It is the J2000 ecliptic about the Sun, ICRF about the Moon and the other planets, and
    otherwise GCRF.
    """
    name = getattr(body, "name", body)
    if name == "sun":
        return "ECLIPJ2000"
    return "ICRF" if name in BODY_NAMES and name != "earth" else "GCRF"


def is_inertial(frame: str | None) -> bool:
    """Whether the equations of motion hold in a frame. None, the abstract frame, counts."""
    return frame is None or frame_name(frame) in INERTIAL_FRAMES


def _unknown(field: str, text: str, name: str, choices: Sequence[str]) -> InputError:
    near = difflib.get_close_matches(name[:40], choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"{field} is {text!r}, but it must be one of {', '.join(choices)}.{hint}")
