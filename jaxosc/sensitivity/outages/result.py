"""What `missed_thrust` returns."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxosc.base.types import Json
from jaxosc.sensitivity.figures import missed_thrust_text
from jaxosc.sensitivity.quantities import KEYS, QUANTITIES, TO_FILE


@dataclass(frozen=True, repr=False, eq=False)
class MissedThrust:
    """What outages do to a transfer, in km, s, kg and radians.

    A table has a row for each of `times` and a column for each of `outages`. Without replanning,
    the figures of the new plans are NaN.

    Attributes:
        summary: every figure, as `result.json` holds them.
    """

    summary: Json

    @property
    def times(self) -> np.ndarray:
        """(n,) seconds after departure at which an outage begins."""
        return self._array("times_s")

    @property
    def outages(self) -> np.ndarray:
        """(m,) seconds for which one lasts."""
        return self._array("outages_s")

    @property
    def miss(self) -> dict[str, np.ndarray]:
        """If the old plan is flown on: an (n, m) table for each quantity of a `Dispersion`, and
        the straight "distance". NaN where the flight did not end its plan."""
        found = self.summary["miss"]
        tables = zip(QUANTITIES, KEYS, TO_FILE, strict=True)
        miss = {name: np.array(found[key], dtype=float) / scale for name, key, scale in tables}
        return miss | {"distance": np.array(found["distance_km"], dtype=float)}

    @property
    def status(self) -> np.ndarray:
        """(n, m) of each new plan, as in a `ScanResult`; "pending" without replanning."""
        return np.array(self.summary["status"])

    @property
    def extra_propellant(self) -> np.ndarray:
        """(n, m) kg that the new plan needs beyond the old one; NaN if none was found."""
        return self._array("extra_propellant_kg")

    @property
    def delay(self) -> np.ndarray:
        """(n, m) seconds by which the new plan arrives later; NaN if none was found."""
        return self._array("delay_s")

    @property
    def longest(self) -> np.ndarray:
        """(n,) seconds of the longest outage after which the target was still reached."""
        return self._array("longest_outage_s")

    @property
    def limit(self) -> list[str | None]:
        """For each of `longest`, why a longer one is not survived: "propellant", "time", or
        "optimiser" if it just did not converge; or "none", if no longer one was looked for."""
        return self.summary["limit"]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write result.json, missed_thrust.csv and report.html. A folder that holds other results
        is refused unless `overwrite`."""
        from jaxosc.report.sensitivity import save_sensitivity

        return save_sensitivity(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return missed_thrust_text(self.summary)

    def _array(self, key: str) -> np.ndarray:
        return np.array(self.summary[key], dtype=float)
