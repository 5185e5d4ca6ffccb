"""The files of a saved transfer, and the way back from them."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.formats.delimited import read_table
from jaxosc.formats.writers import STATE_COLUMNS
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.figures import as_text
from jaxosc.planning.histories import power_history
from jaxosc.planning.result import TransferResult
from jaxosc.planning.trajectory import Trajectory
from jaxosc.report.transfer import transfer_page
from jaxosc.results.commit import current
from jaxosc.results.folder import (
    FILES,
    SUMMARY,
    Files,
    claim,
    page_file,
    with_provenance,
    write_folder,
)
from jaxosc.results.hand_over import hand_over
from jaxosc.results.reading import Changes, damaged, read_result, saved_body
from jaxosc.results.saved_table import (
    THRUST_COLUMNS,
    agree,
    named_columns,
    rounding,
    stacked,
)
from jaxosc.scenario import missions
from jaxosc.scenario.describe import describe
from jaxosc.scenario.read import check_scenario
from jaxosc.transfer.constraints.constraint import Check
from jaxosc.transfer.mission import Mission
from jaxosc.transfer.plan import Itinerary
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.mission import verify_mission
from jaxosc.verification.verify import Verification, verify

THRUST, TRAJECTORY = FILES["transfer"][:2]

_SAME_MASS = 1e-6  # of the mass at departure
_STATE = ("position_km", "velocity_km_s")


def save_transfer(
    result: TransferResult, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = saved_summary(result)
    with claim(folder, "", summary, overwrite=overwrite) as folder:
        page = page_file(lambda: transfer_page(result, summary["name"], summary["scenario"]))
        dated, record = hand_over(result)
        return write_folder(folder, summary | {"hand_over": record}, _tables(result) | dated | page)


def saved_summary(result: TransferResult) -> Json:
    """The whole of `result.json`: the provenance, the figures, and the problem as it was solved."""
    summary = dict(result.summary)
    if "problem" not in summary:
        try:
            summary["problem"] = describe(result.problem)
        except InputError as reason:
            summary |= {"problem": None, "problem_not_saved": str(reason)}
    identity = repr(summary["problem"]).encode() + result.table.stw.tobytes()
    return with_provenance("transfer", summary, identity)


def _tables(result: TransferResult) -> Files:
    table, path = result.table, result.trajectory
    thrust = {
        "t_s": table.times,
        **named_columns(THRUST_COLUMNS, table.stw),
        "L_rad": table.longitudes,
    }
    angles = {f"{x}_deg": np.degrees(path.elements[x]) for x in ("i", "raan", "argp", "nu")}
    states = {
        "t_s": path.times,
        **named_columns(STATE_COLUMNS, np.hstack([path.position, path.velocity])),
        "mass_kg": path.mass,
        **named_columns(THRUST_COLUMNS, path.thrust),
        **{"a_km": path.elements["a"], "e": path.elements["e"], **angles},
        **power_history(result),
    }
    return {THRUST: thrust, TRAJECTORY: states}


def load_transfer(folder: str | os.PathLike[str]) -> TransferResult:
    """A saved transfer, with a warning if a table has changed."""
    return read_result(folder, read_transfer)[0]


def read_transfer(folder: Path, summary: Json, changes: Changes) -> TransferResult:
    """A saved transfer, given its `result.json`."""
    table, departure = _checked_thrust(folder, summary, changes), _read_departure(folder, summary)
    path = current(folder, TRAJECTORY)
    columns = read_table(path, ["t_s", *STATE_COLUMNS, "mass_kg"], THRUST_COLUMNS)
    times = columns["t_s"]
    repeats = "encounters" in summary  # the time of each
    if (falls := np.flatnonzero(np.diff(times) < 0 if repeats else np.diff(times) <= 0)).size:
        raise InputError(f"{path}, line {columns['line'][falls[0] + 1]}: its time does not rise.")
    with damaged(folder):
        as_text(summary)
        np.array(summary["eclipses"]["table"], dtype=float).reshape(-1, 2)
        end = summary["duration_s"] - rounding(summary["duration_s"])
        tables = {TRAJECTORY: times, THRUST: table.times}
        cut_short = [name for name, x in tables.items() if not len(x) or x[-1] < end]
    if cut_short:
        raise InputError(
            f"{folder / cut_short[0]} ends before the transfer does. Has it been cut short?"
        )
    r, v = np.hsplit(stacked(columns, STATE_COLUMNS), 2)
    with damaged(folder):
        ends = [summary[x][key] for x in ("departure", "final") for key in _STATE]
        stated = np.hstack([*ends, summary["final_mass_kg"]])
    if not agree(np.hstack([r[0], v[0], r[-1], v[-1], columns["mass_kg"][-1]]), stated):
        changes[TRAJECTORY] = "it starts or ends at another state"
    elif "tables" not in summary and not _same_thrust(table, columns):
        changes.setdefault(THRUST, f"it is not the thrust that {TRAJECTORY} shows")
    mu = float(departure.body.mu)
    trajectory = Trajectory(times, r, v, columns["mass_kg"], table.at(times), mu)
    try:
        problem: Transfer | Mission | InputError = _read_problem(folder, summary)
    except InputError as error:
        problem = error
    return TransferResult(summary, table, trajectory, departure, problem)


def verify_saved(
    folder: str | os.PathLike[str], report: Callable[[float], None] = lambda _: None
) -> Verification:
    """Fly the saved table again. It must also give the final mass that the summary states."""

    def read(folder: Path, summary: Json, changes: Changes) -> tuple:
        table = _checked_thrust(folder, summary, changes)
        with damaged(folder):
            mass = float(summary["final_mass_kg"])
        problem = _read_problem(folder, summary)
        if isinstance(problem, Mission):
            with damaged(folder):
                problem = Itinerary.of(problem, summary)
        return problem, table, _read_departure(folder, summary), mass

    (problem, table, departure, stated), _ = read_result(folder, read)
    if isinstance(problem, Itinerary):
        found = verify_mission(problem, table, departure, report)[0]
        found = dataclasses.replace(found, target=None)
    else:
        found = verify(problem, table, departure, report)
    difference = abs(found.flown.states[-1, 6] - stated)
    check = Check("difference_from_saved_mass", difference, _SAME_MASS * problem.mass, "kg")
    return dataclasses.replace(found, checks=[*found.checks, check])


def warn_of_changed_thrust(path: Path) -> None:
    """Check the `thrust.csv` of a saved transfer against its summary. Other tables have none."""
    if path.name == THRUST:
        with contextlib.suppress(InputError):
            read_result(path.parent, _checked_thrust)


def _checked_thrust(folder: Path, summary: Json, changes: Changes) -> ThrustTable:
    if summary["kind"] != "transfer":
        raise InputError(f"{folder} holds a result of {summary['kind']!r}, not of a transfer.")
    table = _read_thrust(folder)
    with damaged(folder):
        energy = float(summary["energy_N2_s"])
        if summary["converged"] and not agree(table.duration, summary["duration_s"]):
            changes[THRUST] = f"it lasts {table.duration:.9g} s, not {summary['duration_s']:.9g} s"
    # Bound the change of ∫ thrust² dt that rounding the thrust and the times can cause.
    square = np.square(table.stw).sum(axis=1)
    allowed = dataclasses.replace(table, stw=np.sqrt(2 * np.abs(table.stw) * rounding(table.stw)))
    slack = 2 * allowed.energy() + np.abs(np.diff(square, append=0)) @ rounding(table.times)
    if abs(table.energy() - energy) > slack:
        changes.setdefault(THRUST, "the integral of its thrust is another")
    return table


def _same_thrust(table: ThrustTable, trajectory: Mapping[str, np.ndarray]) -> bool:
    """Whether the trajectory's columns of thrust, if it has them, are samples of the table."""
    if not all(name in trajectory for name in THRUST_COLUMNS):
        return True
    shown, times = stacked(trajectory, THRUST_COLUMNS), trajectory["t_s"]
    # A time that was rounded may lie on either side of a jump.
    nearby = np.array([table.at(times + side * rounding(times)) for side in (-1, 0, 1)])
    outside = np.maximum(nearby.min(axis=0) - shown, shown - nearby.max(axis=0))
    return bool(outside.max() <= 2 * rounding(table.stw).max())


def _read_thrust(folder: str | os.PathLike[str]) -> ThrustTable:
    path = current(folder, THRUST)
    columns = read_table(path, ["t_s", *THRUST_COLUMNS, "L_rad"])
    if len(columns["t_s"]) < 2:
        raise InputError(f"{path} has fewer than two rows, so there is nothing to fly.")
    table = ThrustTable(columns["t_s"], stacked(columns, THRUST_COLUMNS), columns["L_rad"])
    if (fault := table.fault()) is not None:
        raise InputError(f"{path}, line {columns['line'][fault[0]]}: {fault[1]}.")
    return table


def _read_departure(folder: str | os.PathLike[str], summary: Json) -> Orbit:
    with damaged(folder):
        body, state = saved_body(summary), summary["departure"]
        r, v = (np.reshape(state[key], 3) for key in _STATE)
        return Orbit.from_cartesian(body, r, v, epoch=summary["epoch"], frame=summary["frame"])


def _read_problem(folder: str | os.PathLike[str], summary: Json) -> Any:
    if summary.get("problem") is None:
        reason = summary.get("problem_not_saved", "the file has none")
        raise InputError(f"The problem of the transfer in {folder} was not saved: {reason}.")
    source = f"{Path(folder) / SUMMARY} (problem)"
    return missions.problem(check_scenario(summary["problem"], source, folder=Path(folder)))
