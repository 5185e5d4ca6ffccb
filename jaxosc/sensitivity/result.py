"""What `dispersion` and `missed_thrust` return."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxosc.base.types import Json
from jaxosc.sensitivity.linear import Influence
from jaxosc.sensitivity.quantities import KEYS, QUANTITIES, TO_FILE
from jaxosc.sensitivity.tables import dispersion_text, missed_thrust_text

LINEAR_WITHIN = 0.1
"""The linear answer holds while the samples stay within this share of σ of their own linear
predictions, as a root mean square."""


class History(NamedTuple):
    """The growth of the spread: (n,) seconds, and three tables of shape (n, quantities).

    Attributes:
        linear: 3σ by linear covariance.
        sampled: 3σ of the samples.
        discrepancy: the rms distance of the samples from their own linear predictions, over σ.
    """

    times: np.ndarray
    linear: np.ndarray
    sampled: np.ndarray
    discrepancy: np.ndarray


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
        from jaxosc.results.sensitivity import save_sensitivity

        return save_sensitivity(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return missed_thrust_text(self.summary)

    def _array(self, key: str) -> np.ndarray:
        return np.array(self.summary[key], dtype=float)


@dataclass(frozen=True, repr=False, eq=False)
class Dispersion:
    """The spread of a flight's end, in km, s, kg and radians.

    Its quantities, listed by `names`, are the curvilinear miss at the nominal time of arrival
    (radial, along_track, normal), the osculating elements then (a, e, i, raan, argp, f, g, h, k),
    the mass, and the delay with which the plan ends.

    Attributes:
        summary: every figure, as `result.json` holds them.
        covariance: the linear covariance of the quantities.
        samples: for each quantity, every sample's difference from the nominal; NaN if it was lost.
        history: the spread along the flight.
        influence: the influence functions of the quantities.
    """

    summary: Json
    covariance: np.ndarray
    samples: dict[str, np.ndarray]
    history: History
    influence: Influence

    names = QUANTITIES

    @property
    def linear(self) -> dict[str, float]:
        """3σ of each quantity, by linear covariance."""
        return _named(self.summary["linear"])

    @property
    def sampled(self) -> dict[str, float]:
        """3σ of each quantity among the samples; NaN with no samples."""
        return _named(self.summary["sampled"])

    @property
    def mean(self) -> dict[str, float]:
        """The samples' mean difference from the nominal, which is zero to first order."""
        return _named(self.summary["mean"])

    @property
    def holds(self) -> dict[str, bool | None]:
        """For each quantity, whether the linear answer holds; None with no samples."""
        found = self.summary["linear_holds"] or {}
        return {name: found.get(key) for name, key in zip(QUANTITIES, KEYS, strict=True)}

    @property
    def budget(self) -> dict[str, dict[str, float]]:
        """The linear 3σ that each source causes, the largest miss first. Squares add up."""
        return {line["source"]: _named(line["three_sigma"]) for line in self.summary["budget"]}

    @property
    def missed_thrust(self) -> MissedThrust | None:
        """The outages that `jaxosc sensitivity` studied with these errors, if any."""
        found = self.summary.get("missed_thrust")
        return None if found is None else MissedThrust(found)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write result.json, the tables and report.html. A folder that holds other results is
        refused unless `overwrite`."""
        from jaxosc.results.sensitivity import save_sensitivity

        return save_sensitivity(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return dispersion_text(self.summary)


def _named(keyed: Json | None) -> dict[str, float]:
    values = np.array([(keyed or {}).get(key) for key in KEYS], dtype=float) / TO_FILE
    return dict(zip(QUANTITIES, values.tolist(), strict=True))
