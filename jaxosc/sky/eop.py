"""Measured Earth orientation: UT1 and polar motion."""

import functools
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxosc.base.decoding import decode
from jaxosc.base.errors import InputError
from jaxosc.base.vector import Scalar
from jaxosc.sky.timescales import DAY, MJD_ZERO, tt_from_calendar, tt_from_julian, tt_minus_utc

# The Earth rotation angle is linear in UT1 (IAU 2000).
_ANGLE_AT_J2000 = 2 * np.pi * 0.7790572732640
EARTH_RATE = 2 * np.pi * 1.00273781191135448 / DAY


class EarthOrientation:
    """A table of Earth orientation parameters, interpolated linearly.

    Wherever one is accepted, `"iers"` stands for the table in the `astropy-iers-data` package,
    and a path for an IERS `finals2000A` file.

    Args:
        mjd: modified Julian dates in UTC, increasing.
        ut1_utc: UT1 − UTC, s.
        xp, yp: polar motion, arcseconds.
    """

    def __init__(self, mjd: ArrayLike, ut1_utc: ArrayLike, xp: ArrayLike, yp: ArrayLike) -> None:
        dates = np.asarray(mjd, float)
        if dates.ndim != 1 or dates.size < 2 or not np.all(np.diff(dates) > 0):
            raise InputError("mjd must hold two or more increasing dates.")
        self.tt = tt_from_julian(MJD_ZERO, dates, "UTC")
        for name, column in (("ut1_utc", ut1_utc), ("xp", xp), ("yp", yp)):
            if np.shape(column) not in ((), dates.shape) or not np.all(np.abs(column) < 2):
                raise InputError(
                    f"{name} must be one number or one a date, each below 2 in size: seconds for "
                    "UT1 − UTC and arcseconds for polar motion."
                )
        # UT1 − TT has no leaps. The millisecond keeps a midnight on its own side of one.
        self._columns = np.broadcast_arrays(
            np.asarray(ut1_utc) - tt_minus_utc(self.tt + 1e-3),
            np.multiply(xp, erfa.DAS2R),
            np.multiply(yp, erfa.DAS2R),
        )

    @property
    def span(self) -> tuple[float, float]:
        """The first and last date, in TT seconds past J2000."""
        return float(self.tt[0]), float(self.tt[-1])

    def at(self, tt: ArrayLike) -> list[NDArray]:
        """UT1 − TT in s, and polar motion x and y in rad. Past its ends the table is held."""
        return [np.interp(np.asarray(tt, float), self.tt, column) for column in self._columns]


EopLike = EarthOrientation | str | Path | None


def as_earth_orientation(eop: EopLike) -> EarthOrientation | None:
    """A table from one, from `"iers"`, or from the path of a `finals2000A` file."""
    if eop is None or isinstance(eop, EarthOrientation):
        return eop
    if not isinstance(eop, str | Path):
        raise InputError(
            f"eop is {eop!r}, but it must be 'iers', the path of a finals2000A file, or an "
            "EarthOrientation."
        )
    path = eop
    if eop == "iers":
        try:
            from astropy_iers_data import IERS_A_FILE
        except ImportError:
            raise InputError("eop='iers' needs its data: pip install astropy-iers-data.") from None
        path = IERS_A_FILE
    try:
        return _read_finals(Path(path).resolve(), Path(path).stat().st_mtime_ns)
    except OSError as error:
        raise InputError(
            f"Cannot read the Earth orientation in {path}: {error.strerror}."
        ) from None


def ut1_minus_tt(tt: ArrayLike, eop: EarthOrientation | None) -> NDArray:
    """UT1 − TT, s. With no table UT1 is taken as UTC, which is within 0.9 s of it."""
    return -tt_minus_utc(tt) if eop is None else eop.at(tt)[0]


def ut1_knots(eop: EarthOrientation | None) -> tuple[NDArray, NDArray]:
    """Dates, and values of `ut1_minus_tt` between which it is linear."""
    if eop is not None:
        return eop.tt, eop.at(eop.tt)[0]
    leaps = erfa.leap_seconds.get()
    dates = (tt_from_calendar(leaps["year"], leaps["month"], 1)[:, None] + [-1e-4, 1e-4]).ravel()
    return dates, -tt_minus_utc(dates)


def rotation_angle(ut1: Scalar) -> Scalar:
    """The Earth rotation angle, unwrapped, from UT1 seconds past J2000."""
    return _ANGLE_AT_J2000 + EARTH_RATE * ut1


@functools.lru_cache(maxsize=4)
def _read_finals(path: Path, modified: int) -> EarthOrientation:
    rows = []
    for number, line in enumerate(decode(path.read_bytes()).splitlines(), start=1):
        if len(line.rstrip()) <= 15:  # a date whose values are yet to come
            continue
        try:
            rows.append([float(line[a:b]) for a, b in ((7, 15), (58, 68), (18, 27), (37, 46))])
        except ValueError:
            raise InputError(f"{path}, line {number}: not a row of finals2000A.") from None
    return EarthOrientation(*np.reshape(rows, (-1, 4)).T)
