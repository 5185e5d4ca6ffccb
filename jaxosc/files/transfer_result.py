"""The files of a saved transfer, and the way back from them."""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.files.folder import SUMMARY, TRANSFER_FILES, damaged, provenance, read_summary
from jaxosc.files.formats.csv_text import csv_text
from jaxosc.files.formats.delimited import read_table
from jaxosc.files.formats.writers import oem_text
from jaxosc.files.scenario import build
from jaxosc.files.scenario.describe import describe
from jaxosc.files.scenario.read import check_scenario
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.body import Body
from jaxosc.sky.names import BODY_NAMES
from jaxosc.transfer.figures import as_text
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.result import TransferResult
from jaxosc.transfer.table import ThrustTable
from jaxosc.transfer.trajectory import Trajectory
from jaxosc.transfer.verification.check import Check
from jaxosc.transfer.verification.verify import Verification, verify

THRUST, TRAJECTORY, EPHEMERIS, _ = TRANSFER_FILES

_SAME_MASS = 1e-6  # of the mass at departure
_STW = ("S_N", "T_N", "W_N")
_POSITION, _VELOCITY = ("x_km", "y_km", "z_km"), ("vx_km_s", "vy_km_s", "vz_km_s")
_BODY = ("mu_km3_s2", "radius_km", "j2", "rotation_rad_s")


def saved_summary(result: TransferResult) -> dict[str, Any]:
    """The whole of `result.json`: the provenance, the figures, and the problem as it was solved."""
    summary = dict(result.summary)
    if "problem" not in summary:
        try:
            summary["problem"] = describe(result.problem)
        except InputError as reason:
            summary |= {"problem": None, "problem_not_saved": str(reason)}
    if "format_version" in summary:
        return summary
    digest = hashlib.sha256(repr(summary["problem"]).encode() + result.table.stw.tobytes())
    return provenance("transfer", sha256=digest.hexdigest()) | summary


def data_files(result: TransferResult) -> dict[str, str]:
    """The text of each table, and of the ephemeris if the transfer has a date and a named body."""
    table, path, start = result.table, result.trajectory, result.departure
    thrust = {"t_s": table.times, **_named(_STW, table.stw), "L_rad": table.longitudes}
    angles = {f"{x}_deg": np.degrees(path.elements[x]) for x in ("i", "raan", "argp", "nu")}
    states = {
        "t_s": path.times,
        **_named(_POSITION, path.position),
        **_named(_VELOCITY, path.velocity),
        "mass_kg": path.mass,
        **_named(_STW, path.thrust),
        **{"a_km": path.elements["a"], "e": path.elements["e"], **angles},
    }
    files = {THRUST: csv_text(thrust), TRAJECTORY: csv_text(states)}
    if start.epoch is not None and start.body.name in BODY_NAMES:
        dates, frame = start.epoch + path.times, start.frame
        orbit = Orbit.from_cartesian(
            start.body, path.position, path.velocity, epoch=dates, frame=frame
        )
        jumps = table.jumps()
        files[EPHEMERIS] = oem_text(
            orbit,
            name=result.summary.get("name") or "UNKNOWN",
            jumps=jumps[jumps < path.times[-1]],
            comments=[] if result.converged else ["This flight does NOT reach its target."],
        )
    return files


def load_transfer(
    folder: str | os.PathLike[str], summary: dict[str, Any] | None = None
) -> TransferResult:
    """A saved transfer. `summary` is its `result.json`, if that has been read already."""
    summary = transfer_summary(folder) if summary is None else summary
    table, departure = read_thrust(folder), read_departure(folder, summary)
    path = Path(folder) / TRAJECTORY
    columns = read_table(path, ["t_s", *_POSITION, *_VELOCITY, "mass_kg"])
    times = columns["t_s"]
    if (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(f"{path}, line {columns['line'][falls[0] + 1]}: its time does not rise.")
    with damaged(folder):
        as_text(summary)
        np.array(summary["eclipses"]["table"], dtype=float).reshape(-1, 2)
        cut_short = not len(times) or times[-1] < summary["duration_s"] * (1 - 1e-8)
    if cut_short:
        raise InputError(f"{path} ends before the transfer does. Has it been cut short?")
    r, v = (np.column_stack([columns[x] for x in names]) for names in (_POSITION, _VELOCITY))
    mu = float(departure.body.mu)
    trajectory = Trajectory(times, r, v, columns["mass_kg"], table.at(times), mu)
    try:
        problem: Transfer | InputError = read_problem(folder, summary)
    except InputError as error:
        problem = error
    return TransferResult(summary, table, trajectory, departure, problem)


def verify_saved(
    folder: str | os.PathLike[str], report: Callable[[float], None] = lambda _: None
) -> Verification:
    """Fly the saved table again. It must also give the final mass that the summary states."""
    summary = transfer_summary(folder)
    problem, table = read_problem(folder, summary), read_thrust(folder)
    with damaged(folder):
        stated = float(summary["final_mass_kg"])
    found = verify(problem, table, read_departure(folder, summary), report)
    difference = abs(found.flown.states[-1, 6] - stated)
    check = Check("difference_from_saved_mass", difference, _SAME_MASS * problem.mass, "kg")
    return dataclasses.replace(found, checks=[*found.checks, check])


def transfer_summary(folder: str | os.PathLike[str]) -> dict[str, Any]:
    summary = read_summary(folder)
    if summary["kind"] != "transfer":
        raise InputError(f"{folder} holds a result of {summary['kind']!r}, not of a transfer.")
    return summary


def read_thrust(folder: str | os.PathLike[str]) -> ThrustTable:
    path = Path(folder) / THRUST
    columns = read_table(path, ["t_s", *_STW, "L_rad"])
    if len(columns["t_s"]) < 2:
        raise InputError(f"{path} has fewer than two rows, so there is nothing to fly.")
    stw = np.column_stack([columns[name] for name in _STW])
    table = ThrustTable(columns["t_s"], stw, columns["L_rad"])
    if (fault := table.fault()) is not None:
        raise InputError(f"{path}, line {columns['line'][fault[0]]}: {fault[1]}.")
    return table


def read_departure(folder: str | os.PathLike[str], summary: Mapping[str, Any]) -> Orbit:
    with damaged(folder):
        stated, state = summary["body"], summary["departure"]
        mu, radius, j2, rotation = (float(stated[key]) for key in _BODY)
        body = Body(mu, radius, j2, rotation, str(stated["name"] or ""))
        r, v = (np.reshape(state[key], 3) for key in ("position_km", "velocity_km_s"))
        return Orbit.from_cartesian(body, r, v, epoch=summary["epoch"], frame=summary["frame"])


def read_problem(folder: str | os.PathLike[str], summary: Mapping[str, Any]) -> Transfer:
    if summary.get("problem") is None:
        reason = summary.get("problem_not_saved", "the file has none")
        raise InputError(f"The problem of the transfer in {folder} was not saved: {reason}.")
    source = f"{Path(folder) / SUMMARY} (problem)"
    return build.transfer(check_scenario(summary["problem"], source, folder=Path(folder)))


def _named(names: tuple[str, ...], values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(names, values.T, strict=True))
