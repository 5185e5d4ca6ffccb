"""What an orbit file says of a target beyond one state."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.forces.drag import Drag
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.sgp4 import Sgp4


@dataclass(frozen=True)
class Source:
    """An object of a file.

    Attributes:
        ballistic: its Cd·A/m in m²/kg, if the file gives that.
        track: its element set or its `Ephemeris`, if it has one.
    """

    name: str
    ballistic: float | None = None
    track: Any = None

    @staticmethod
    def of(entry: Any) -> "Source":
        """From an `Entry` of `read_orbits`."""
        known, ballistic = entry.spacecraft, entry.spacecraft.get("ballistic")
        if known.get("mass") and "drag_area" in known:
            ballistic = known.get("cd", Drag.cd) * known["drag_area"] / known["mass"]
        ephemeris = entry.ephemeris
        if ephemeris is not None and ephemeris.orbit.shape[0] < 2:
            ephemeris = None
        return Source(entry.name, ballistic, entry.sgp4 or ephemeris)

    @property
    def model(self) -> str:
        """The `motion` of a scenario that follows the track."""
        return "sgp4" if isinstance(self.track, Sgp4) else "ephemeris"

    def span(self, start: Orbit) -> tuple[float, float]:
        """The first and last seconds since `start` at which the track may have a state."""
        if isinstance(self.track, Sgp4):
            return -np.inf, np.inf
        times = np.asarray(self.track.orbit.epoch - start.epoch)
        return float(times.min()), float(times.max())

    def states(self, start: Orbit, times: Any) -> np.ndarray:
        """(n, 6) in the frame of `start`, some seconds after it; NaN where the track has none."""
        assert start.epoch is not None and start.frame is not None
        times = np.asarray(times, float)
        with contextlib.suppress(InputError):
            orbit = self.track.at(start.epoch + times)
            return np.hstack(orbit.to_frame(start.frame).cartesian())
        if len(times) == 1:
            return np.full((1, 6), np.nan)
        # An ephemeris refuses a batch for one date that it does not hold.
        return np.vstack([self.states(start, half) for half in np.array_split(times, 2)])
