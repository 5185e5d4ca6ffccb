"""From a file's own centre and axes to the one body and inertial frame that are propagated in."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.records import Axes, Elements
from jaxosc.formats.text import quoted
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky import frames
from jaxosc.sky.body import Body
from jaxosc.sky.ephemeris import body_state
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.names import (
    BODY_NAMES,
    default_frame,
    equator_of,
    frame_about,
    is_inertial,
    needs_frame_epoch,
)

_BARYCENTRES = {
    **dict.fromkeys(("solar system barycenter", "ssb"), "sun"),
    **dict.fromkeys(("earth moon barycenter", "earth barycenter", "emb"), "earth"),
}
_MOON_SHARE = 1 / 82.30056822  # of the mass of the Earth and the Moon
_PHASES = {"true": "nu", "mean": "mean_anomaly", "time": "tau"}


def body_of(center: str) -> str:
    """The name of the body that stands for a file's centre; "" if there is none."""
    name = _plain(center)
    name = _BARYCENTRES.get(name, name.removesuffix(" barycenter"))
    return name if name in BODY_NAMES else ""


def is_barycentre(center: str) -> bool:
    """Whether states about a centre are moved: from the solar system's, or the Earth and Moon's."""
    return _plain(center) in _BARYCENTRES


def commonest_body(centers: Sequence[str]) -> Body:
    """The body that most of a file's orbits are about; the Earth if it names none."""
    names = (body_of(center) for center, _ in Counter(centers).most_common())
    return Body.named(next(filter(None, names), "earth"))


@dataclass(frozen=True)
class Setting:
    """The body and the frame of a catalogue. `frame` is None where the file's axes are abstract."""

    body: Body
    frame: str | None
    eop: Any = None
    ephemeris: Any = None

    def orbit(self, states: np.ndarray, tt: Any) -> Orbit:
        epoch = None if tt is None else Epoch(tt)
        return Orbit(self.body, states[..., :3], states[..., 3:], epoch, self.frame)

    def cartesian(self, conics: Sequence[Elements], mu: float | None = None) -> np.ndarray:
        """States of shape (n, 6), from elements."""
        body = self.body if mu is None else Body(mu)
        table, states = np.array([conic[:6] for conic in conics]), np.empty((len(conics), 6))
        kinds = np.array([conic.kind for conic in conics])
        for kind in np.unique(kinds):
            p, e, i, raan, argp, phase = table[kinds == kind].T
            place = {_PHASES[kind]: -phase if kind == "time" else phase}
            orbit = Orbit.from_classical(body, p=p, e=e, i=i, raan=raan, argp=argp, **place)
            states[kinds == kind] = np.hstack(orbit.cartesian())
        return states

    def place(self, states: np.ndarray, tt: Any, center: str, axes: Axes | None) -> np.ndarray:
        """States of shape (n, 6) as a file gives them, about the body and in the frame."""
        name = body_of(center)
        if center and self.body.name and self.body.name != (name or _plain(center)):
            if name:
                raise InputError(f"it is about {quoted(center)}, not about {self.body.name}")
            raise InputError(
                f"its centre is {quoted(center)}, but it must be the Sun, a planet or the Moon, "
                "unless the body is given with its mu"
            )
        states = states if axes is None else self.turn(states, tt, axes)
        if is_barycentre(center):
            if tt is None:
                raise InputError("a state about a barycentre needs an epoch")
            states = states + self.turn(_barycentre(name, tt, self.ephemeris), tt, Axes("ICRF"))
        return states

    def turn(self, states: np.ndarray, tt: Any, axes: Axes) -> np.ndarray:
        """States, or errors of a state, of shape (..., 6), from `axes` to the frame."""
        try:
            source = frame_about(axes.name[:48], self.body)
        except InputError as error:
            raise InputError(f"the {str(error).rstrip('.')}") from None
        if equator := equator_of(source):
            if equator.body != self.body.name:  # MCI is Mars's, but some use it for the Moon
                raise InputError(
                    f"the frame is {quoted(axes.name)}, the equator of {equator.body}, but the "
                    f"orbit is about {self.body.name or 'another body'}"
                )
            if axes.tt is None and needs_frame_epoch(axes.name):
                raise InputError(f"the frame {axes.name} is that of one date: give REF_FRAME_EPOCH")
            tt = tt if axes.tt is None else axes.tt
        if not is_inertial(source):
            if self.body.name != "earth":
                raise InputError(f"the frame {source} is the Earth's, but the orbit is not")
            if tt is None:
                raise InputError(f"the frame {source} turns with the date, so it needs an epoch")
            tt = tt if axes.tt is None or source == "ITRF" else axes.tt
        target = self.frame or default_frame(self.body)
        epoch = None if tt is None else Epoch(tt)
        r, v = frames.convert(states[..., :3], states[..., 3:], epoch, source, target, eop=self.eop)
        return np.concatenate(np.broadcast_arrays(r, v), axis=-1)


def _plain(center: str) -> str:
    return re.sub(r"[\s_-]+", " ", center.lower()).replace("barycentre", "barycenter").strip()


def _barycentre(body: str, tt: np.ndarray, ephemeris: Any) -> np.ndarray:
    """The state in ICRF of the barycentre of the solar system, or of the Earth and the Moon."""
    if body == "earth":
        return (
            np.concatenate(body_state("moon", Epoch(tt), body, "ICRF", ephemeris), -1) * _MOON_SHARE
        )
    return -np.concatenate(body_state(body, Epoch(tt), "barycenter", "ICRF", ephemeris), axis=-1)
