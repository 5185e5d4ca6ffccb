"""What `scan` returns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.planning.scan.answer import FIGURES, STATUSES, Answer
from jaxosc.planning.scan.figures import as_text
from jaxosc.planning.scan.grid import Grid
from jaxosc.sky.dates import format_tt
from jaxosc.transfer.plan import plain
from jaxosc.transfer.problem import Transfer

AXIS_KEYS = {
    "target": "target",
    "departure": "departure",
    "duration": "duration_s",
    "thrust": "thrust_N",
    "isp": "isp_s",
    "mass": "mass_kg",
    "excess_speed": "excess_speed_km_s",
}
FIGURE_KEYS = {
    "propellant": "propellant_kg",
    "final_mass": "final_mass_kg",
    "duration": "flight_time_s",
    "delta_v": "delta_v_km_s",
    "revolutions": "revolutions",
    "objective": "objective",
}
_RANKED_IN_SUMMARY, _REASONS_IN_SUMMARY = 100, 20


@dataclass(frozen=True, repr=False, eq=False)
class ScanResult:
    """A grid of transfers. Each array has one axis for each of `axes`, in that order.

    The figures are in km, s and kg, and are NaN where no flight to the target was found.

    Attributes:
        summary: as `result.json` holds it.
        axes: by name, the values scanned. Departures are in TT seconds past J2000.
        status: "solved"; "short_of_propellant", where the figures are those that the transfer
            would need; "unreachable" even at full thrust; "not_converged"; "invalid", for a cell
            that is not a sound problem; or "pending", in a scan that was cut off.
        objective: the propellant, duration, ∫ thrust² dt or element that was optimised.
    """

    summary: Json
    axes: dict[str, Any]
    status: np.ndarray
    propellant: np.ndarray
    final_mass: np.ndarray
    duration: np.ndarray
    delta_v: np.ndarray
    revolutions: np.ndarray
    objective: np.ndarray
    _transfer: Callable[[int], Transfer] | None = None

    @staticmethod
    def assemble(grid: Grid, answers: list[Answer], complete: bool) -> "ScanResult":
        problem = grid.problem
        status = np.array([answer.status for answer in answers]).reshape(grid.shape)
        figures = np.array([answer[1 : 1 + len(FIGURES)] for answer in answers])
        reasons = dict.fromkeys(answer.reason for answer in answers if answer.reason)
        summary: Json = {
            "complete": complete,
            "objective": f"{'maximize' if problem.maximizing else 'minimize'} {problem.objective}",
            "cells": grid.size,
            "statuses": {name: int((status == name).sum()) for name in STATUSES},
            "axes": {AXIS_KEYS[name]: _written(name, x) for name, x in grid.axes.items()},
            "target_motions": grid.motions,
            "refusals": list(reasons)[:_REASONS_IN_SUMMARY],
        }
        arrays = dict(zip(FIGURES, figures.T.reshape(-1, *grid.shape), strict=True))
        result = ScanResult(summary, grid.axes, status, **arrays, _transfer=grid.transfer)
        summary["ranking"] = result.ranking(_RANKED_IN_SUMMARY)
        return result

    @property
    def complete(self) -> bool:
        """False if the scan was cut off. The same call or command then goes on with it."""
        return self.summary["complete"]

    def ranking(self, most: int | None = None) -> list[Json]:
        """The best cell of each target, or with no table of targets every cell, best first.

        Each is a dict like a row of `scan.csv`, with the cell's `index` in the arrays.
        """
        sign = -1 if self.summary["objective"].startswith("maximize") else 1
        grades = np.select([self.status == name for name in STATUSES], range(len(STATUSES)))
        order = np.lexsort((sign * np.nan_to_num(self.objective).ravel(), grades.ravel()))
        if "target" in self.axes:
            targets = np.unravel_index(order, self.status.shape)[0]
            order = order[np.sort(np.unique(targets, return_index=True)[1])]
        columns = self.columns(order[:most])
        columns["index"] = np.column_stack(np.unravel_index(order[:most], self.status.shape))
        return plain(
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        )

    def columns(self, cells: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The columns of `scan.csv`: a row for each cell in C order, or for each of `cells`."""
        cells = np.arange(self.status.size) if cells is None else cells
        places = zip(self.axes, np.unravel_index(cells, self.status.shape), strict=True)
        stated = self.summary["axes"]
        columns = {AXIS_KEYS[name]: np.array(stated[AXIS_KEYS[name]])[n] for name, n in places}
        columns["status"] = self.status.ravel()[cells]
        return columns | {key: getattr(self, x).ravel()[cells] for x, key in FIGURE_KEYS.items()}

    def problem(self, index: int | Sequence[int]) -> Transfer:
        """The `Transfer` of the cell at `index`, for `solve` to polish and verify."""
        if self._transfer is None:
            raise InputError("A loaded scan has no problems. Run it again: it resumes at once.")
        cells = np.arange(self.status.size).reshape(self.status.shape)
        return self._transfer(int(cells[tuple(np.atleast_1d(index))]))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write result.json, scan.csv, ranking.csv and report.html. A folder that holds other
        results is refused unless `overwrite`."""
        from jaxosc.results.scan import save_scan

        return save_scan(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        return as_text(self.summary)


def _written(name: str, values: np.ndarray) -> list:
    if name == "departure":
        return [f"{date} UTC" for date in format_tt(values, "UTC", 3)]
    return plain(values)
