"""A body's pole and prime meridian, as smooth JAX functions of the date."""

import dataclasses
import functools

import equinox as eqx
import erfa
import jax.numpy as jnp
import numpy as np

from jaxosc.base.module import Model
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Scalar, Vector
from jaxosc.sky import frames, iau
from jaxosc.sky.eop import (
    EARTH_RATE,
    EarthOrientation,
    EopLike,
    as_earth_orientation,
    rotation_angle,
    ut1_minus_tt,
)
from jaxosc.sky.names import BODY_NAMES
from jaxosc.sky.table import ALL_DATES, Table, Window, require_covered, tabulate
from jaxosc.sky.timescales import DAY, J2000

Axes = tuple[Vector, Vector, Vector]


class Spin(Model):
    """The orientation of a body in an inertial frame.

    The pole stays near a fixed one, so two small components place it, with no trigonometry.

    Attributes:
        base: the matrix to the frame from the body's equator of J2000.
        rate: the steady part of the rotation, rad/s.
        tilt: the pole's x and y on that equator; None with no date.
        phase: the rotation angle less its steady part, then polar motion if that is known.
    """

    base: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    rate: float = eqx.field(static=True)
    tilt: Table | None
    phase: Table | None

    def pole(self, tt: Scalar) -> Vector:
        """The unit vector of the north pole, at TT seconds past J2000."""
        x, y = (0.0, 0.0) if self.tilt is None else self.tilt(tt)
        square = x * x + y * y
        return frames.turn(self.base, Vector(x, y, 1 - square * _cio_factor(square)))

    def axes(self, tt: Scalar) -> Axes:
        """The body-fixed unit vectors; x is on the prime meridian."""
        assert self.tilt is not None and self.phase is not None
        x, y = self.tilt(tt)
        phase, *polar_motion = self.phase(tt)
        square = x * x + y * y
        a = _cio_factor(square)
        equator = (
            Vector(1 - a * x * x, -a * x * y, -x),
            Vector(-a * x * y, 1 - a * y * y, -y),
            Vector(x, y, 1 - square * a),
        )
        first, second, pole = turned(equator, self.rate * jnp.asarray(tt) + phase)
        if polar_motion:
            xp, yp = polar_motion
            first, second, pole = (
                first + pole * xp,
                second - pole * yp,
                pole - first * xp + second * yp,
            )
        rotate = functools.partial(frames.turn, self.base)
        return rotate(first), rotate(second), rotate(pole)

    def equator(self) -> Axes:
        """The fixed unit vectors of the body's equator of J2000."""
        x, y, z = (Vector(*column) for column in zip(*self.base, strict=True))
        return x, y, z


def spin(
    name: str, frame: str | None, dates: Window | None, eop: EopLike = None, *, turning: bool = True
) -> Spin | None:
    """The orientation of a named body in a frame; None where its pole is simply z.

    Args:
        dates: those needed; with None the pole is that of J2000.
        eop: measured orientation of the Earth.
        turning: False if only the pole is needed.
    """
    if frame is None:
        return None
    to_frame = frames.fixed_axes(frame)
    if name not in BODY_NAMES:
        return None
    base = tuple(map(tuple, (to_frame @ _base(name).T).tolist()))
    rate = EARTH_RATE if name == "earth" else iau.spin_rate(name)
    if dates is None:
        return Spin(base, rate, None, None)
    eop = as_earth_orientation(eop) if name == "earth" else None
    if eop is not None and dates != ALL_DATES:
        require_covered(dates, eop.span, "the Earth orientation table")
    days = 4 if name in ("earth", "moon", "mercury") else 128
    tilt = tabulate(_Tilt(name), days, 3, dates)
    return Spin(base, rate, tilt, tabulate(_Phase(name, eop), days, 3, dates) if turning else None)


def turned(axes: Axes, angle: Scalar) -> Axes:
    """The axes after turning by `angle` about the third."""
    sine, cosine = sincos(angle)
    x, y, z = axes
    return x * cosine + y * sine, y * cosine - x * sine, z


def _cio_factor(square: Scalar) -> Scalar:
    """1 / (1 + √(1 − x² − y²)), the `a` of the CIO-based rotation, for a pole within 3° of z."""
    return 1 / 2 + square * (1 / 8 + square * (1 / 16 + square * (5 / 128)))


@functools.cache
def _base(name: str) -> np.ndarray:
    return np.eye(3) if name == "earth" else iau.equator(name, np.zeros(()))[0]


@dataclasses.dataclass(frozen=True)
class _Tilt:
    """Samples `Spin.tilt`."""

    name: str

    def __call__(self, tt: np.ndarray) -> np.ndarray:
        if self.name == "earth":
            return frames.precession_nutation(tt, quick=True)[:, 2, :2]
        return (iau.equator(self.name, tt)[0] @ _base(self.name).T)[:, 2, :2]


@dataclasses.dataclass(frozen=True)
class _Phase:
    """Samples `Spin.phase`."""

    name: str
    eop: EarthOrientation | None

    def __call__(self, tt: np.ndarray) -> np.ndarray:
        x, y = _Tilt(self.name)(tt).T
        if self.name != "earth":
            matrix, meridian = iau.equator(self.name, tt)
            slip = matrix @ _base(self.name).T @ erfa.c2ixys(x, y, 0.0).mT
            return (meridian + np.arctan2(slip[:, 0, 1], slip[:, 0, 0]))[:, None]
        phase = rotation_angle(ut1_minus_tt(tt, self.eop)) - erfa.s06(J2000, tt / DAY, x, y)
        if self.eop is None:
            return phase[:, None]
        # A date beyond the table gives NaN; the last few days serve the segment that they end in.
        first, last = self.eop.span
        phase = np.where((tt < first - 4 * DAY) | (tt > last + 4 * DAY), np.nan, phase)
        return np.stack([phase, *self.eop.at(tt)[1:]], axis=-1)
