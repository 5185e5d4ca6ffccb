"""A saved propagation."""

import csv
import os
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path as Folder
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.files.flights import request, sampling
from jaxosc.files.flights.mission import Mission
from jaxosc.files.flights.outcome import Outcome
from jaxosc.files.flights.saving import BODY_KEYS, FIGURE_COLUMNS, THRUST_COLUMNS
from jaxosc.files.folder import read_summary
from jaxosc.files.formats.ccsds import COVARIANCE, symmetric
from jaxosc.files.formats.dates import date
from jaxosc.files.formats.text import unguarded
from jaxosc.files.formats.writers import STATE_COLUMNS
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.flight import Path
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch


@dataclass(frozen=True, eq=False, repr=False)
class PropagationResult:
    """What `jaxosc propagate` saved, as `load` opens it. Arrays have a row for each orbit of the
    input, in its order; a row that could not be flown holds NaN.

    Attributes:
        summary: the content of `result.json`.
        names: of the rows.
        status: "ok", or the reason why not.
        final: the osculating orbits where the flights ended, of shape (n,).
        time, mass, delta_v, revolutions, peak_perturbation: as in a `Flight`.
        covariances: by row, the (6, 6) covariance of the final state, where the input had one.
        lifetimes: by solar activity, the seconds from `final` to re-entry, if they were asked for;
            infinite beyond the horizon.
        path: the samples of a single orbit, as in a `Flight`; a repeated time marks a jump.
    """

    summary: dict[str, Any]
    names: list[str]
    status: np.ndarray
    final: Orbit
    time: np.ndarray
    mass: np.ndarray | None
    delta_v: np.ndarray
    revolutions: np.ndarray
    peak_perturbation: np.ndarray
    covariances: dict[int, np.ndarray] = field(default_factory=dict)
    lifetimes: dict[str, np.ndarray] = field(default_factory=dict)
    path: Path | None = None

    @property
    def ok(self) -> np.ndarray:
        """For each row, whether its status is "ok"."""
        return self.status == "ok"

    def __repr__(self) -> str:
        return f"<PropagationResult {self.summary['name']!r}: {self.ok.sum()} of {len(self.ok)} ok>"


def result_of(mission: Mission, outcome: Outcome, summary: dict[str, Any]) -> PropagationResult:
    """The result that `load_propagation` will read back."""
    final, figures = outcome.orbit(mission.fleet.orbit), dict[str, Any](outcome.figures)
    figures["mass"] = figures["mass"] if np.isfinite(figures["mass"]).any() else None
    return PropagationResult(
        summary,
        mission.fleet.names,
        outcome.statuses,
        final,
        covariances=outcome.covariances,
        lifetimes={activity: found[:, 0] for activity, found in outcome.lifetimes.items()},
        path=None if outcome.samples is None else _path(final, outcome.samples),
        **figures,
    )


def load_propagation(
    folder: str | os.PathLike[str], summary: dict[str, Any] | None = None
) -> PropagationResult:
    """A saved propagation. `summary` is its `result.json`, if that has been read already."""
    summary = read_summary(folder) if summary is None else summary
    try:
        return _load(Folder(folder), summary)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.") from None
    except (LookupError, TypeError, ValueError, AttributeError, csv.Error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The result in {folder} is damaged: {cause}.") from None


def _load(folder: Folder, summary: dict[str, Any]) -> PropagationResult:
    table, stated = _columns(folder / request.FINAL), summary["body"]
    if len(table["name"]) != summary["orbits"]:
        raise ValueError(f"{request.FINAL} has {len(table['name'])} of {summary['orbits']} rows")
    body = Body(
        **{x: float(stated[key]) for x, key in BODY_KEYS.items()}, name=stated["name"] or ""
    )
    states, epoch = _stacked(table, STATE_COLUMNS), None
    if "epoch_utc" in table:
        dates = enumerate(table["epoch_utc"], 2)
        epoch = Epoch([date(x, "UTC", "epoch_utc", n) if x else np.nan for n, x in dates])
    final = Orbit(body, states[:, :3], states[:, 3:], epoch, summary["frame"])
    activities = summary.get("lifetime", {}).get("activity", [])
    suffixes = {x: f"_{x}" * (len(activities) > 1) for x in activities}
    found: dict[str, Any] = {"mass": None}
    found |= {name: table[key] for name, key in FIGURE_COLUMNS.items() if key in table}
    found["lifetimes"] = {x: table[f"lifetime{suffix}_s"] for x, suffix in suffixes.items()}
    if request.COVARIANCE in summary["files"]:
        terms = _columns(folder / request.COVARIANCE)
        pairs = zip(terms["row"], _stacked(terms, COVARIANCE), strict=True)
        found["covariances"] = {int(row): symmetric(lower) for row, lower in pairs}
    if request.TRAJECTORY in summary["files"]:
        path = _columns(folder / request.TRAJECTORY)
        keys = (*STATE_COLUMNS, "mass_kg", "L_rad", "delta_v_km_s", *THRUST_COLUMNS)
        found["path"] = _path(final, sampling.Samples(path["t_s"], _stacked(path, keys)))
    names = [unguarded(name) for name in table["name"]]
    return PropagationResult(summary, names, np.array(table["status"], object), final, **found)


def _columns(path: Folder) -> dict[str, Any]:
    """A table that `csv_text` wrote: lists of text, and arrays of numbers with NaN for a gap."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = filter(None, csv.reader(file))
        header = next(rows, [])
        is_text = [x in ("name", "status", "frame", "body") or x.endswith("_utc") for x in header]
        columns: list[Any] = [[] if text else array("d") for text in is_text]
        for line, cells in enumerate(rows, 2):
            if len(cells) != len(header):
                raise ValueError(f"line {line} of {path.name} does not have {len(header)} cells")
            for column, text, cell in zip(columns, is_text, cells, strict=True):
                column.append(cell if text else float(cell or "nan"))
    named = zip(header, is_text, columns, strict=True)
    return {name: column if text else np.array(column) for name, text, column in named}


def _stacked(table: Mapping[str, Any], keys: Any) -> np.ndarray:
    return np.column_stack([table[key] for key in keys])


def _path(final: Orbit, samples: sampling.Samples) -> Path:
    times, rows = samples.times, samples.rows
    epoch = None if final.epoch is None else final.epoch[0] + (times - times[-1])
    orbit = Orbit(final.body, rows[:, :3], rows[:, 3:6], epoch, final.frame)
    columns: Any = rows[:, sampling.MASS], rows[:, sampling.LONGITUDE], rows[:, sampling.DELTA_V]
    weighed = np.isfinite(columns[0]).all()
    mass, thrust = (columns[0], rows[:, sampling.THRUST]) if weighed else (None, None)
    return Path(times, orbit, mass, *columns[1:], thrust)  # type: ignore[arg-type, call-arg]
