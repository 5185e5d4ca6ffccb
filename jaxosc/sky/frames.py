"""Rotations between frames, by ERFA's IAU 2006/2000A precession and nutation."""

import functools
import warnings
from typing import Any

import erfa
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats, is_concrete
from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Vector
from jaxosc.sky import iau
from jaxosc.sky.body import Body
from jaxosc.sky.dates import format_tt
from jaxosc.sky.eop import (
    EARTH_RATE,
    EarthOrientation,
    EopLike,
    as_earth_orientation,
    rotation_angle,
    ut1_knots,
    ut1_minus_tt,
)
from jaxosc.sky.epoch import EpochLike, as_epoch
from jaxosc.sky.names import (
    BODY_NAMES,
    FRAMES,
    default_frame,
    equator_of,
    frame_about,
    frame_name,
    is_inertial,
    title,
)
from jaxosc.sky.table import Sampler, require_covered, tabulate, window
from jaxosc.sky.timescales import DAY, J2000

__all__ = [
    "FRAMES",
    "convert",
    "default_frame",
    "fixed_axes",
    "frame_name",
    "frame_of",
    "is_inertial",
    "precession_nutation",
    "rotation",
    "turn",
]

_OBLIQUITY = 84381.448 * erfa.DAS2R  # defines the J2000 ecliptic of JPL Horizons and SPICE
_FIXED = {
    "GCRF": np.eye(3),
    "ICRF": np.eye(3),
    "EME2000": erfa.bp06(J2000, 0.0)[0],
    "ECLIPJ2000": erfa.rx(_OBLIQUITY, np.eye(3)),
}


def convert(
    r: ArrayLike,
    v: ArrayLike,
    epoch: EpochLike | None,
    source: str,
    target: str,
    *,
    eop: EopLike = None,
) -> tuple:
    """Position (km) and velocity (km/s), of shape (..., 3), from one frame to another.

    The origin does not move. An Earth-fixed velocity is relative to the rotating Earth; the far
    slower turning of MOD, TOD and TEME is by convention left out of theirs. NumPy input gives
    NumPy output.

    Args:
        epoch: an `Epoch` or a date, which broadcasts against `...`; None between inertial frames.
        eop: measured Earth orientation, for ITRF; see `EarthOrientation`. Without it ITRF is off
            by up to 0.5 km on the ground.
    """
    source, target = frame_name(source), frame_name(target)
    r, v = as_floats("position", r, 3), as_floats("velocity", v, 3)
    if source == target:
        return r, v
    matrix, spin = _axes(source, epoch, eop)
    r, v = (_apply(matrix.mT, x) for x in (r, v if spin is None else v + _cross(spin, r)))
    matrix, spin = _axes(target, epoch, eop)
    r, v = _apply(matrix, r), _apply(matrix, v)
    return r, v if spin is None else v - _cross(spin, r)


def rotation(epoch: EpochLike | None, source: str, target: str, *, eop: EopLike = None) -> Any:
    """The matrix, of shape (..., 3, 3), that takes a vector's components to the target frame."""
    source, target = frame_name(source), frame_name(target)
    return _axes(target, epoch, eop)[0] @ _axes(source, epoch, eop)[0].mT


def fixed_axes(frame: str) -> np.ndarray:
    """The matrix from ICRF to an inertial frame."""
    if not is_inertial(frame):
        raise InputError(
            f"frame is {frame!r}, which turns with the date, but an inertial frame is needed. "
            "Convert the orbit with .to_frame('GCRF')."
        )
    return _axes(frame_name(frame), None, None)[0]


def frame_of(frame: str, body: Body | str, epoch: EpochLike | None) -> str:
    """The canonical name of the frame of an orbit about `body` at `epoch`."""
    return frozen(frame_about(frame, body), epoch)


def frozen(frame: str, epoch: EpochLike | None) -> str:
    """An equator is frozen at `epoch`, or at the earliest of a batch, so that it is inertial. Its
    name then holds that date, as in "MOON_EQUATOR_OF_2030-03-01T00:00:00"."""
    if epoch is None or (equator := equator_of(frame)) is None or equator.date:
        return frame
    tt = as_epoch(epoch).tt
    if not is_concrete(tt):
        raise InputError(
            "frame is the equator of the epoch, but the epoch is traced. Name the equator's date, "
            f"as in frame='{equator._replace(date='2030-03-01').name}'."
        )
    return equator._replace(date=str(format_tt(np.nanmin(tt), decimals=0))).name


def to_ground(body: str, epoch: EpochLike | None, frame: str) -> np.ndarray:
    """The matrix, (..., 3, 3), from a frame to the axes that turn with a named body."""
    if body == "earth":
        return np.asarray(rotation(epoch, frame, "ITRF"))
    tt = np.asarray(as_epoch(epoch).tt, float)
    equator, meridian = iau.equator(body, tt)
    return _about_z(meridian + iau.spin_rate(body) * tt) @ equator @ fixed_axes(frame).T


def has_own_equator(body: Body) -> bool:
    """Whether the body's equator differs from the xy plane of its default frame, ICRF."""
    return body.name in BODY_NAMES and body.name not in ("earth", "sun")


def true_inclination(
    body: Body, normal: ArrayLike, epoch: EpochLike | None, frame: str
) -> np.ndarray:
    """The angle, rad, from an orbit's `normal` (..., 3) in `frame` to its body's pole of date."""
    x, y, z = np.moveaxis(
        _apply(rotation(epoch, frame, frame_about("EQUATOR", body)), np.asarray(normal)), -1, 0
    )
    return np.arctan2(np.hypot(x, y), z)


def warn_of_default_frame(body: Body, r: ArrayLike, v: ArrayLike, epoch: EpochLike | None) -> None:
    """Warn that elements with no frame are on the Earth's equator, not on the body's own."""
    date = as_epoch(epoch)
    if date is None or not has_own_equator(body) or not is_concrete((r, v, date)):
        return
    normal = np.cross(np.asarray(r), np.asarray(v))
    angles = np.degrees(true_inclination(body, normal, date, default_frame(body))).ravel()
    if (angles := angles[np.isfinite(angles)]).size:
        warn_of_inclination(body, "The orbit", angles.min(), angles.max())


def warn_of_inclination(body: Body, subject: str, least: float, most: float) -> None:
    """Warn that ICRF was assumed, in which `subject` is inclined so many degrees to the equator."""
    angles = " to ".join(dict.fromkeys(f"{x:.1f}°" for x in (least, most)))
    warnings.warn(
        f"No frame is given, so elements are in ICRF, on the Earth's equator. {subject} is "
        f'inclined {angles} to the equator of {title(body.name)}. Give frame = "equator" for '
        'elements on that, or frame = "ICRF" to keep them.',
        JaxoscWarning,
        stacklevel=4,
    )


def turn(matrix: ArrayLike, vector: Vector) -> Vector:
    """A constant matrix times a vector, at no cost if the matrix is the identity."""
    if np.array_equal(matrix, np.eye(3)):
        return vector
    return Vector(*(Vector(*row).dot(vector) for row in np.asarray(matrix).tolist()))


def precession_nutation(tt: np.ndarray, *, quick: bool = False) -> np.ndarray:
    """The matrix from GCRF to the true equator and equinox of date.

    `quick` takes the IAU 2000B nutation, which is twenty times cheaper and good to 1 mas.
    """
    if not quick:
        return erfa.pnm06a(J2000, tt / DAY)
    gamma, phi, psi, epsilon = erfa.pfw06(J2000, tt / DAY)
    longitude, obliquity = erfa.nut00b(J2000, tt / DAY)
    return erfa.fw2m(gamma, phi, psi + longitude, epsilon + obliquity)


def _axes(frame: str, epoch: EpochLike | None, eop: EopLike) -> tuple[Any, Any]:
    """The matrix from GCRF to `frame`, and the frame's angular velocity in its own axes, if any."""
    if frame in _FIXED:
        return _FIXED[frame], None
    if frame not in FRAMES:
        return _equator_axes(frame, epoch), None
    if epoch is None:
        raise InputError(f"The frame {frame} turns with the date, so it needs an epoch.")
    tt, eop = as_epoch(epoch).tt, as_earth_orientation(eop) if frame == "ITRF" else None
    slow: Any
    if is_concrete(tt):
        tt = np.asarray(tt, float)
        if eop is not None:
            require_covered(tt, eop.span, "the Earth orientation table")
        slow = _slow_parts(frame, eop, False, np.nan_to_num(tt))
        slow = np.where(np.isfinite(tt)[..., None], slow, np.nan)
    else:
        slow = jnp.stack(tabulate(_sampler(frame, eop), 4, 3, window(tt))(tt), axis=-1)
        if frame == "ITRF":  # a polynomial cannot follow a leap second
            slow = slow.at[..., 18].set(jnp.interp(tt, *ut1_knots(eop)))
        if eop is not None:
            slow += jnp.where((tt < eop.span[0]) | (tt > eop.span[1]), jnp.nan, 0.0)[..., None]
    matrix = slow[..., :9].reshape(*slow.shape[:-1], 3, 3)
    if frame != "ITRF":
        return matrix, None
    polar_motion = slow[..., 9:18].reshape(matrix.shape)
    spun = _about_z(rotation_angle(tt + slow[..., 18]))
    return polar_motion @ spun @ matrix, EARTH_RATE * polar_motion[..., 2]


def _equator_axes(frame: str, epoch: EpochLike | None) -> Any:
    """An equator with no date is that of `epoch`; with neither, that of J2000."""
    body, date = equator_of(frame) or (None, None)
    if body is None:
        raise InputError(f"frame is {frame!r}, but of which body? Write as in 'MARS_EQUATOR'.")
    if date is not None:
        epoch = None if date == "J2000" else date
    if body == "earth":
        return np.eye(3) if epoch is None else _axes("TOD", epoch, None)[0]
    tt = 0.0 if epoch is None else as_epoch(epoch).tt
    if not is_concrete(tt):
        raise InputError(f"The frame {frame} needs a date that is not traced.")
    return iau.equator(body, np.asarray(tt, float))[0]


def _slow_parts(
    frame: str, eop: EarthOrientation | None, quick: bool, tt: np.ndarray
) -> np.ndarray:
    """What varies slowly enough to tabulate: the 9 numbers of the matrix to a frame of date, and
    for ITRF the 9 of polar motion, then UT1 − TT."""
    if frame == "MOD":
        return erfa.pmat06(J2000, tt / DAY).reshape(*tt.shape, 9)
    matrix = precession_nutation(tt, quick=quick)
    if frame == "TOD":
        return matrix.reshape(*tt.shape, 9)
    matrix, lag = erfa.c2ibpn(J2000, tt / DAY, matrix), ut1_minus_tt(tt, eop)
    if frame == "TEME":
        ut1 = (J2000, (tt + lag) / DAY)
        return erfa.rz(erfa.era00(*ut1) - erfa.gmst82(*ut1), matrix).reshape(*tt.shape, 9)
    xp, yp = (0.0, 0.0) if eop is None else eop.at(tt)[1:]
    polar_motion = erfa.pom00(xp, yp, erfa.sp00(J2000, tt / DAY))
    return np.concatenate([x.reshape(*tt.shape, -1) for x in (matrix, polar_motion, lag)], axis=-1)


@functools.lru_cache(maxsize=16)
def _sampler(frame: str, eop: EarthOrientation | None) -> Sampler:
    return functools.partial(_slow_parts, frame, eop, True)


def _about_z(angle: Any) -> Any:
    sin, cos = (np.sin(angle), np.cos(angle)) if is_concrete(angle) else sincos(angle)
    return (
        cos[..., None, None] * np.diag([1.0, 1.0, 0.0])
        + sin[..., None, None] * np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
        + np.diag([0.0, 0.0, 1.0])
    )


def _apply(matrix: Any, vector: Any) -> Any:
    return (matrix @ vector[..., None])[..., 0]


def _cross(a: Any, b: Any) -> Any:
    return (np if is_concrete((a, b)) else jnp).cross(a, b)
