"""An object that moves by SGP4, on the host."""

from dataclasses import dataclass

import numpy as np
from sgp4.api import WGS72, Satrec

from jaxosc.orbit.orbit import Orbit
from jaxosc.sky import frames
from jaxosc.sky.body import EARTH
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.timescales import DAY, julian

_ORIGIN = 2433281.5  # the Julian date from which SGP4 counts its epoch


@dataclass(frozen=True)
class Sgp4:
    """The mean elements of a TLE or an OMM, in TEME: radians, and rad/s for the mean motion.

    Attributes:
        epoch: TT seconds past J2000.
        bstar: the drag term, per Earth radius.
    """

    epoch: float
    mean_motion: float
    e: float
    i: float
    raan: float
    argp: float
    mean_anomaly: float
    bstar: float

    def at(self, epoch: Epoch) -> Orbit:
        """The osculating orbit in GCRF at a date, or at a batch; NaN where SGP4 has it decayed."""
        day, fraction = julian(self.epoch, "UTC")
        satellite, since_origin = Satrec(), float(day - _ORIGIN + fraction)
        elements = self.e, self.argp, self.i, self.mean_anomaly, 60 * self.mean_motion, self.raan
        satellite.sgp4init(WGS72, "i", 0, since_origin, self.bstar, 0.0, 0.0, *elements)
        days = (np.ravel(epoch.tt) - self.epoch) / DAY
        error, r, v = satellite.sgp4_array(
            np.full(len(days), satellite.jdsatepoch), satellite.jdsatepochF + days
        )
        r, v = (np.where(error[:, None], np.nan, x).reshape(*epoch.shape, 3) for x in (r, v))
        return Orbit(EARTH, *frames.convert(r, v, epoch, "TEME", "GCRF"), epoch, "GCRF")
