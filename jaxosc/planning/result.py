"""What `solve` and `load` return."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.display import html_table
from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.orbit.host import cartesian
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.figures import as_text, key_figures
from jaxosc.planning.summary import summarize, warn_of_target
from jaxosc.planning.trajectory import Trajectory
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import Verification


@dataclass(frozen=True, repr=False, eq=False)
class TransferResult:
    """A solved transfer. Its figures are those of the verification flight, in km, s and kg.

    Attributes:
        summary: every figure, as `result.json` holds them.
        table: the thrust as `thrust.csv` holds it: `times`, `stw` and `longitudes`.
        trajectory: the flown path: `times`, `position`, `velocity`, `mass`, `thrust`, `elements`.
        departure: the orbit at t = 0, after any free departure point and excess speed.
    """

    summary: Json
    table: ThrustTable
    trajectory: Trajectory
    departure: Orbit
    _problem: Transfer | InputError
    _restart: object = None

    @property
    def problem(self) -> Transfer:
        """The `Transfer` that was solved. Functions of your own in it are not saved, so a loaded
        result that had some raises `InputError` here."""
        if isinstance(self._problem, InputError):
            raise self._problem
        return self._problem

    @property
    def converged(self) -> bool:
        """Whether the verification flight met every target and every constraint."""
        return self.summary["converged"]

    @property
    def status(self) -> str:
        """One of optimal (locally), feasible, short_of_propellant, too_short, not_converged and
        interrupted. The third and fourth are findings, not proofs."""
        return self.summary["status"]

    @property
    def plan(self) -> ThrustProfile:
        """The thrust over time, for `propagate` to fly from `departure`."""
        return self.table.profile()

    @property
    def final(self) -> Orbit:
        """The osculating orbit on arrival."""
        start, path = self.departure, self.trajectory
        epoch = None if start.epoch is None else start.epoch + self.duration
        return Orbit(start.body, path.position[-1], path.velocity[-1], epoch, start.frame)

    @property
    def duration(self) -> float:
        """Seconds from departure to arrival."""
        return self.summary["duration_s"]

    @property
    def final_mass(self) -> float:
        """The mass on arrival, kg."""
        return self.summary["final_mass_kg"]

    @property
    def propellant(self) -> float:
        """The mass spent, kg."""
        return self.summary["propellant_kg"]

    @property
    def delta_v(self) -> float:
        """The integral of the thrust's acceleration, km/s."""
        return self.summary["delta_v_km_s"]

    @property
    def revolutions(self) -> float:
        """The change of true longitude over 2π."""
        return self.summary["revolutions"]

    @property
    def derivatives(self) -> Json:
        """How the optimum changes with the problem's numbers; the unit is in each key."""
        return self.summary["derivatives"]

    @property
    def steering(self) -> Any:
        """The tuned law, if `solve` was given `steering`. It is not saved."""
        return getattr(self._restart, "steering", None)

    @property
    def burns(self) -> np.ndarray:
        """(n, 2) seconds at which the engine starts and stops."""
        return self.table.burns()

    @property
    def eclipses(self) -> np.ndarray:
        """(n, 2) seconds of entry into shadow and of exit, if `Eclipse` is among the forces."""
        return np.reshape(self.summary["eclipses"]["table"], (-1, 2))

    @property
    def target_track(self) -> np.ndarray | None:
        """(n, 3) km around the target's orbit on arrival; None if that is open or partly free."""
        goal = np.array(self.summary.get("target_equinoctial") or [np.nan] * 6, dtype=float)
        if not np.hypot(goal[1], goal[2]) < 1:
            return None
        longitudes = goal[5] + np.linspace(0, 2 * np.pi, 241)
        return np.array([cartesian(1.0, np.append(goal[:5], angle))[0] for angle in longitudes])

    def time_below(self, radius: float) -> float:
        """Seconds spent closer to the centre than `radius` km, as in a radiation belt."""
        return self.trajectory.time_below(radius)

    def key_figures(self) -> list[tuple[str, str]]:
        """The main figures as (label, text)."""
        return key_figures(self.summary)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write result.json, thrust.csv, trajectory.csv, report.html and, if the transfer has an
        epoch, trajectory.oem. A folder that holds other results is refused unless `overwrite`."""
        from jaxosc.results.transfer import save_transfer

        return save_transfer(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return as_text(self.summary)

    def _repr_html_(self) -> str:
        notes = [("Note", sentence) for sentence in self.summary["advice"]]
        return html_table("Transfer", [(*row, "") for row in (*self.key_figures(), *notes)])


def assemble(problem: Transfer, plan: Plan, verification: Verification) -> TransferResult:
    """The result of a plan that has been through the verification."""
    trajectory = Trajectory.sample(verification.flown, plan.table, float(problem.body.mu))
    summary = summarize(problem, plan, verification)
    warn_of_target(summary)
    start, leaving = problem.start, plan.departure
    departure = Orbit(start.body, leaving.position, leaving.velocity, start.epoch, start.frame)
    return TransferResult(summary, plan.table, trajectory, departure, problem, plan.restart)


def as_plan(result: TransferResult) -> Plan:
    """A result as an optimiser takes it for a warm start."""
    method = result.summary["method"]
    return Plan(result.table, result.departure, result.status, method, restart=result._restart)
