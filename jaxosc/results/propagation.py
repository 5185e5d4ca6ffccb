"""A saved propagation."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path as Folder
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.ccsds import COVARIANCE, symmetric
from jaxosc.formats.dates import date
from jaxosc.formats.text import Malformed, unguarded
from jaxosc.formats.writers import STATE_COLUMNS
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.flight import Path
from jaxosc.results.commit import current
from jaxosc.results.folder import damaged
from jaxosc.results.load import Changes
from jaxosc.results.saved_table import agree, read_saved_table
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch
from jaxosc.studies.propagation import request, sampling
from jaxosc.studies.propagation.mission import Mission
from jaxosc.studies.propagation.outcome import Outcome
from jaxosc.studies.propagation.saving import BODY_KEYS, FIGURE_COLUMNS, THRUST_COLUMNS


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
        path=None if outcome.samples is None else _path(final, figures["time"], outcome.samples),
        **figures,
    )


def load_propagation(
    folder: Folder, summary: dict[str, Any], changes: Changes
) -> PropagationResult:
    """A saved propagation, given its `result.json`."""
    with damaged(folder):
        stated, count, files = summary["body"], int(summary["orbits"]), set(summary["files"])
        constants = {x: float(stated[key]) for x, key in BODY_KEYS.items()}
        body = Body(**constants, name=stated["name"] or "")
        activities = summary.get("lifetime", {}).get("activity", [])
        lives = {x: f"lifetime{f'_{x}' * (len(activities) > 1)}_s" for x in activities}
    path = current(folder, request.FINAL)
    numbers = [*STATE_COLUMNS, *FIGURE_COLUMNS.values(), *lives.values()]
    texts, optional = ["name", "status", "epoch_utc"], ["mass_kg", "epoch_utc"]
    table = read_saved_table(path, count, numbers, texts, optional)
    states, epoch = _stacked(table, STATE_COLUMNS), _epochs(path, table)
    found: dict[str, Any] = {"mass": None}
    found |= {name: table[key] for name, key in FIGURE_COLUMNS.items() if key in table}
    found["lifetimes"] = {x: table[key] for x, key in lives.items()}
    with damaged(folder):
        final = Orbit(body, states[:, :3], states[:, 3:], epoch, summary["frame"])
        if Counter(x.partition(":")[0] for x in table["status"]) != summary["statuses"]:
            changes[request.FINAL] = "it has other statuses"
        end = summary.get("final")
        if end and not all(agree(table[key][0], end[key]) for key in numbers if key in table):
            changes[request.FINAL] = "its row has other numbers"
    if request.COVARIANCE in files:
        found["covariances"] = _covariances(current(folder, request.COVARIANCE), count)
    if request.TRAJECTORY in files:
        samples = _samples(current(folder, request.TRAJECTORY))
        if request.FINAL not in changes and not agree(samples.times[-1:], found["time"]):
            changes[request.TRAJECTORY] = "it does not end when the flight does"
        found["path"] = _path(final, found["time"], samples)
    names = [unguarded(name) for name in table["name"]]
    return PropagationResult(summary, names, np.array(table["status"], object), final, **found)


def _epochs(path: Folder, table: Mapping[str, Any]) -> Epoch | None:
    if "epoch_utc" not in table:
        return None
    dates = enumerate(table["epoch_utc"], 2)
    try:
        return Epoch([date(x, "UTC", "epoch_utc", n) if x else np.nan for n, x in dates])
    except Malformed as fault:
        raise InputError(f"{path} is damaged: {fault}.") from None


def _covariances(path: Folder, count: int) -> dict[int, np.ndarray]:
    terms = read_saved_table(path, None, ["row", *COVARIANCE])
    rows, lower = terms["row"], _stacked(terms, COVARIANCE)
    if not len(rows) or not np.isin(rows, np.arange(count)).all():
        raise InputError(f"{path} is damaged: its rows are not those of {request.FINAL}.")
    return {int(row): symmetric(x) for row, x in zip(rows, lower, strict=True)}


def _samples(path: Folder) -> sampling.Samples:
    keys = (*STATE_COLUMNS, "mass_kg", "L_rad", "delta_v_km_s", *THRUST_COLUMNS)
    table = read_saved_table(path, None, ["t_s", *keys])
    if not len(table["t_s"]):
        raise InputError(f"{path} is damaged: it has no rows.")
    return sampling.Samples(table["t_s"], _stacked(table, keys))


def _stacked(table: Mapping[str, Any], keys: Any) -> np.ndarray:
    return np.column_stack([table[key] for key in keys])


def _path(final: Orbit, time: np.ndarray, samples: sampling.Samples) -> Path:
    times, rows = samples.times, samples.rows
    epoch = None if final.epoch is None else final.epoch[0] + (times - time[0])
    orbit = Orbit(final.body, rows[:, :3], rows[:, 3:6], epoch, final.frame)
    columns: Any = rows[:, sampling.MASS], rows[:, sampling.LONGITUDE], rows[:, sampling.DELTA_V]
    weighed = np.isfinite(columns[0]).all()
    mass, thrust = (columns[0], rows[:, sampling.THRUST]) if weighed else (None, None)
    return Path(times, orbit, mass, *columns[1:], thrust)  # type: ignore[arg-type, call-arg]
