"""The summary and the files of a propagation."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.ccsds import COVARIANCE
from jaxosc.formats.local_axes import local_axes
from jaxosc.formats.manoeuvre import finite_delta_v
from jaxosc.formats.writers import STATE_COLUMNS, oem_text, opm_text, orbit_columns
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.dates import format_tt
from jaxosc.studies.propagation import request, sampling
from jaxosc.studies.propagation.mission import Mission
from jaxosc.studies.propagation.outcome import Outcome

FIGURE_COLUMNS = {
    "time": "t_s",
    "mass": "mass_kg",
    "delta_v": "delta_v_km_s",
    "revolutions": "revolutions",
    "peak_perturbation": "peak_perturbation",
}
THRUST_COLUMNS = ("S_N", "T_N", "W_N")
BODY_KEYS = {"mu": "mu_km3_s2", "radius": "radius_km", "j2": "j2", "rotation": "rotation_rad_s"}

_ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "nu_deg")
_ROWS_AT_ONCE = 2**15
_MOST_PROBLEMS = 1000


def summary_of(mission: Mission, outcome: Outcome) -> dict[str, Any]:
    """The figures of `result.json`. With one orbit, they include its row of `final.csv`."""
    fleet, section = mission.fleet, mission.section
    body, failed = fleet.orbit.body, np.flatnonzero(outcome.statuses != "ok")
    kinds = Counter(status.partition(":")[0] for status in outcome.statuses)
    summary = {
        "format": fleet.format,
        "orbits": len(fleet),
        "ok": len(fleet) - len(failed),
        "not_ok": len(failed),
        "statuses": dict(kinds.most_common()),
        "body": {"name": body.name or None} | {k: getattr(body, x) for x, k in BODY_KEYS.items()},
        "frame": fleet.orbit.frame,
        "elements": "osculating",
        "forces": mission.forcing.names,
        "propulsion": mission.propulsion(),
        "formulation": mission.formulation,
        "duration_s": None if "until" in section else mission.durations[0],
        "until": f"{format_tt(section['until'])} UTC" if "until" in section else None,
        "notes": list(fleet.notes),
        "problems": [
            {
                "row": row,
                "name": fleet.names[row],
                "line": None if fleet.lines is None else fleet.lines[row],
                "status": outcome.statuses[row],
            }
            for row in failed[:_MOST_PROBLEMS].tolist()
        ],
    }
    if len(fleet) == 1:
        summary["final"] = _only_row(mission, outcome)
        if outcome.samples and not outcome.samples.resolved and _can_be_sent(fleet.orbit):
            summary["notes"].append(
                "The samples are too far apart to interpolate, so no OEM is written. "
                "A shorter step or a shorter flight gives one."
            )
    return summary


def data_files(mission: Mission, outcome: Outcome) -> dict[str, Any]:
    """The columns of each table, those of `final.csv` in parts, and the text of other files."""
    fleet = mission.fleet
    files: dict[str, Any] = {request.FINAL: _final_parts(mission, outcome)}
    if outcome.covariances:
        lower = np.array([matrix[np.tril_indices(6)] for matrix in outcome.covariances.values()])
        rows = list(outcome.covariances)
        named: dict = {"row": rows, "name": [fleet.names[row] for row in rows]}
        files[request.COVARIANCE] = named | dict(zip(COVARIANCE, lower.T, strict=True))
    if outcome.samples is not None:
        files |= _one_flight(mission, outcome, outcome.samples)
    return files


def _final_parts(mission: Mission, outcome: Outcome) -> Iterator[dict[str, Any]]:
    count = len(mission.fleet)
    size = min(count, _ROWS_AT_ONCE)
    for first in range(0, count, size):
        # The last piece is made at full size, so that it needs no other compiled program.
        columns = _final_columns(
            mission, outcome, np.minimum(np.arange(first, first + size), count - 1)
        )
        yield {k: x[: count - first] for k, x in columns.items()}


def _final_columns(mission: Mission, outcome: Outcome, rows: np.ndarray) -> dict[str, Any]:
    fleet, orbit = mission.fleet, outcome.orbit(mission.fleet.orbit, rows)
    columns = {"name": [fleet.names[row] for row in rows], "status": outcome.statuses[rows]}
    columns |= orbit_columns(orbit)
    for name, heading in FIGURE_COLUMNS.items():
        if name != "mass" or np.isfinite(fleet.spacecraft["mass"]).any():
            columns[heading] = outcome.figures[name][rows]
    for activity, found in outcome.lifetimes.items():
        suffix = f"_{activity}" * (len(outcome.lifetimes) > 1)
        left, slope = found[rows].T
        columns |= {f"lifetime{suffix}_s": left, f"lifetime{suffix}_s_per_m2_kg": slope}
        if orbit.epoch is not None:
            columns[f"reentry{suffix}_utc"] = format_tt(orbit.epoch.tt + left, decimals=0)
    return columns if fleet.lines is None else columns | {"line": fleet.lines[rows]}


def _only_row(mission: Mission, outcome: Outcome) -> dict[str, Any]:
    row = {key: x[0] for key, x in _final_columns(mission, outcome, np.array([0])).items()}
    state, ephemeris = outcome.states[0], mission.fleet.entries[0].ephemeris
    if 0 in outcome.covariances:
        turn = local_axes("stw", state)
        sigma = np.sqrt(np.maximum(np.diag(turn.T @ outcome.covariances[0] @ turn), 0.0))
        row |= {"sigma_stw_km": sigma[:3], "sigma_stw_km_s": sigma[3:]}
    if ephemeris and np.isfinite(state).all():
        try:
            theirs = ephemeris.at(outcome.orbit(mission.fleet.orbit, 0).epoch)  # type: ignore[arg-type]
        except InputError:
            return row
        row["distance_from_ephemeris_km"] = np.linalg.norm(state[:3] - theirs.position)
    return row


def _can_be_sent(orbit: Orbit) -> bool:
    """Whether a CCSDS message can hold it."""
    return orbit.epoch is not None and bool(orbit.body.name)


def _one_flight(mission: Mission, outcome: Outcome, samples: sampling.Samples) -> dict[str, Any]:
    start, entry, rows = mission.start(0), mission.fleet.entries[0], samples.rows
    epoch = None if start.epoch is None else start.epoch + samples.times
    path = Orbit(start.body, rows[:, :3], rows[:, 3:6], epoch, start.frame)
    described = orbit_columns(path)
    columns = {"t_s": samples.times} | {key: described[key] for key in STATE_COLUMNS}
    columns["mass_kg"] = rows[:, sampling.MASS]
    columns |= zip(THRUST_COLUMNS, rows[:, sampling.THRUST].T, strict=True)
    columns |= {key: described[key] for key in _ELEMENTS}
    columns["delta_v_km_s"] = rows[:, sampling.DELTA_V] + finite_delta_v(
        entry.manoeuvres, samples.times
    )
    columns["L_rad"] = rows[:, sampling.LONGITUDE]
    files: dict[str, Any] = {request.TRAJECTORY: columns}
    if not _can_be_sent(start):
        return files
    status, time = outcome.statuses[0], outcome.figures["time"][0]
    comments = [f"Forces beside the central body: {', '.join(mission.forcing.names) or 'none'}."]
    comments += [f"It is driven by {source}." for source in mission.propulsion()]
    comments += [f"The flight ends with the status: {status}."] * (status != "ok")
    if samples.resolved:
        named: Any = {"name": entry.name, "object_id": entry.object_id}
        files[request.EPHEMERIS] = oem_text(path, comments=comments, **named)
    if status == "ok":
        mass = outcome.figures["mass"][0]
        files[request.STATE] = opm_text(
            outcome.orbit(mission.fleet.orbit, 0),
            entry.name,
            entry.object_id,
            entry.spacecraft | ({"mass": mass} if np.isfinite(mass) else {}),
            outcome.covariances.get(0),
            [
                m._replace(time=m.time - time)
                for m in entry.manoeuvres
                if m.time + m.duration >= time
            ],
        )
    return files
