"""From a file's own centre and axes to the one body and inertial frame of its catalogue.

A file's axes may also be local ones, which move with the orbit, for burns and covariances.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.records import Axes, Elements
from jaxosc.formats.text import MAX_WORD, quoted
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky import frames
from jaxosc.sky.body import Body
from jaxosc.sky.eop import EarthOrientation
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
_Dates = np.ndarray | float | None  # TT seconds past J2000


def body_of(center: str) -> str:
    """The name of the body that stands for a file's centre; "" if there is none."""
    name = _plain(center)
    name = _BARYCENTRES.get(name, name.removesuffix(" barycenter"))
    return name if name in BODY_NAMES else ""


def is_barycentre(center: str) -> bool:
    """Whether a centre is the barycentre of the solar system, or of the Earth and the Moon."""
    return _plain(center) in _BARYCENTRES


def commonest_body(centers: Sequence[str]) -> Body:
    """The body that most of a file's orbits are about; the Earth if it names none."""
    names = (body_of(center) for center, _ in Counter(centers).most_common())
    return Body.named(next(filter(None, names), "earth"))


@dataclass(frozen=True)
class ReferenceSystem:
    """The body and the frame of a catalogue. `frame` is None if there is no frame or date."""

    body: Body
    frame: str | None
    eop: EarthOrientation | None = None
    ephemeris: str | Path | None = None

    def orbit(self, states: np.ndarray, tt: _Dates) -> Orbit:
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

    def convert(self, states: np.ndarray, tt: _Dates, center: str, axes: Axes | None) -> np.ndarray:
        """States of shape (n, 6) as a file gives them, about the body and in the frame."""
        name = body_of(center)
        if center and self.body.name and self.body.name != (name or _plain(center)):
            if name:
                raise InputError(f"it is about {quoted(center)}, not about {self.body.name}")
            raise InputError(
                f"its centre is {quoted(center)}, but it must be the Sun, a planet or the Moon, "
                "unless the body is given with its mu"
            )
        states = states if axes is None else self.rotate(states, tt, axes)
        if is_barycentre(center):
            if tt is None:
                raise InputError("a state about a barycentre needs an epoch")
            states = states + self.rotate(_barycentre(name, tt, self.ephemeris), tt, Axes("ICRF"))
        return states

    def rotate(self, states: np.ndarray, tt: _Dates, axes: Axes) -> np.ndarray:
        """States, or errors of a state, of shape (..., 6), from `axes` to the frame."""
        try:
            source = frame_about(axes.name[:MAX_WORD], self.body)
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


def local_axes(name: str, state: np.ndarray) -> np.ndarray:
    """The 6×6 matrix that takes an error of a state from local to inertial components.

    As in CCSDS messages, the axes are those of the instant and do not turn.
    """
    r, v = state[:3], state[3:]
    normal = np.cross(r, v)
    first = r if name == "stw" else v
    axes = [first, np.cross(normal, first), normal]
    if name == "vnc":
        axes = [first, normal, np.cross(first, normal)]
    return np.kron(np.eye(2), np.transpose([axis / np.linalg.norm(axis) for axis in axes]))


def without_rotation(name: str, state: np.ndarray, mu: float) -> np.ndarray:
    """The 6×6 matrix that takes an error of a state from local axes that turn, as on a Keplerian
    orbit, to the same axes held still: δv gains ω × δr."""
    r, v, h = (np.linalg.norm(x) for x in (state[:3], state[3:], np.cross(state[:3], state[3:])))
    rate = h / r**2 if name == "stw" else mu * h / (r**3 * v**2)
    matrix = np.eye(6)
    matrix[3:, :3] = np.cross(np.eye(3), rate * np.eye(3)[1 if name == "vnc" else 2])
    return matrix


def _plain(center: str) -> str:
    return re.sub(r"[\s_-]+", " ", center.lower()).replace("barycentre", "barycenter").strip()


def _barycentre(body: str, tt: np.ndarray | float, ephemeris: str | Path | None) -> np.ndarray:
    """The state in ICRF of the barycentre of the solar system, or of the Earth and the Moon."""
    if body == "earth":
        moon = body_state("moon", Epoch(tt), body, "ICRF", ephemeris)
        return np.concatenate(moon, axis=-1) * _MOON_SHARE
    return -np.concatenate(body_state(body, Epoch(tt), "barycenter", "ICRF", ephemeris), axis=-1)
