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
_PROBES = 256  # dates on the way at which a decay is looked for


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
        # Long after a decay SGP4's series gives states again, with no error.
        probes = np.linspace(0, days.max(initial=0.0), _PROBES)
        decay = probes[_states(satellite, probes)[0] != 0].min(initial=np.inf)
        error, r, v = _states(satellite, days)
        gone = ((error != 0) | (days > decay))[:, None]
        r, v = (np.where(gone, np.nan, x).reshape(*epoch.shape, 3) for x in (r, v))
        r, v = frames.convert(r, v, epoch, "TEME", "GCRF")
        return Orbit(EARTH, r, v, epoch, "GCRF")


def _states(satellite: Satrec, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    whole = np.full(len(days), satellite.jdsatepoch)
    return satellite.sgp4_array(whole, satellite.jdsatepochF + days)
