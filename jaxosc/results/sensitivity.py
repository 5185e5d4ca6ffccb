"""The files of a saved dispersion or of saved missed thrust, and the way back from them."""

import functools
import os
from collections.abc import Collection
from pathlib import Path

import numpy as np

from jaxosc.base.types import Json
from jaxosc.report.sensitivity import dispersion_page, missed_thrust_page
from jaxosc.results.commit import current
from jaxosc.results.folder import (
    FILES,
    Files,
    claim,
    page_file,
    with_provenance,
    write_folder,
)
from jaxosc.results.reading import Changes, compare_derived, damaged
from jaxosc.results.saved_table import agree, named_columns, read_saved_table, rounding, stacked
from jaxosc.sensitivity.linear import Influence
from jaxosc.sensitivity.quantities import KEYS, QUANTITIES, TO_FILE
from jaxosc.sensitivity.result import Dispersion, History, MissedThrust
from jaxosc.sensitivity.tables import dispersion_text, missed_thrust_text

BUDGET, SAMPLES, HISTORY, INFLUENCE, OUTAGES = FILES["sensitivity"]

_AXES = "STW"
_SCALES = {"linear": TO_FILE, "sampled": TO_FILE, "discrepancy": 1.0}
_HISTORY_KEYS = {name: [f"{name}_{key}" for key in KEYS] for name in _SCALES}
_INFLUENCE_KEYS = [f"{key}_per_{axis}_km_s" for key in KEYS for axis in _AXES]


def save_sensitivity(
    result: Dispersion | MissedThrust, folder: str | os.PathLike[str], *, overwrite: bool
) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    if isinstance(result, Dispersion):
        rows = {HISTORY: len(result.history.times), INFLUENCE: len(result.influence.times)}
        summary = with_provenance("sensitivity", result.summary | {"rows": rows})
        page = functools.partial(dispersion_page, result)
    else:
        summary = with_provenance("missed_thrust", result.summary)
        page = functools.partial(missed_thrust_page, result)
    with claim(folder, "", summary, overwrite=overwrite) as folder:
        return write_folder(folder, summary, data_files(result) | page_file(page))


def data_files(result: Dispersion | MissedThrust) -> Files:
    """The columns of each table."""
    if isinstance(result, MissedThrust):
        return {OUTAGES: _outages(result)}
    lines, influence = result.summary["budget"], result.influence
    budget = {key: [line[key] for line in lines] for key in ("source", "sigma", "share")}
    budget |= {key: [line["three_sigma"][key] for line in lines] for key in KEYS}
    history = {"t_s": result.history.times}
    for name, keys in _HISTORY_KEYS.items():
        history |= named_columns(keys, getattr(result.history, name) * _SCALES[name])
    effects = (influence.values * TO_FILE[:, None]).reshape(len(influence.times), -1)
    samples = np.column_stack(list(result.samples.values())) * TO_FILE
    tables: Files = {
        BUDGET: budget,
        SAMPLES: named_columns(KEYS, samples),
        HISTORY: history,
        INFLUENCE: {"t_s": influence.times} | named_columns(_INFLUENCE_KEYS, effects),
    }
    return tables | ({} if result.missed_thrust is None else data_files(result.missed_thrust))


def load_dispersion(folder: Path, summary: Json, changes: Changes) -> Dispersion:
    """A saved dispersion, given its `result.json`."""
    with damaged(folder):
        dispersion_text(summary)
        scale = np.outer(TO_FILE, TO_FILE)
        covariance = np.array(summary["covariance"], dtype=float).reshape(scale.shape) / scale
        rows = {name: int(summary["rows"][name]) for name in (HISTORY, INFLUENCE)}
        rows[SAMPLES] = int(summary["samples"])

    def read(name: str, keys: Collection[str]) -> np.ndarray:
        return stacked(read_saved_table(current(folder, name), rows[name], keys), keys)

    deviations = read(SAMPLES, KEYS)
    samples = dict(zip(QUANTITIES, (deviations / TO_FILE).T, strict=True))
    growth = {name: read(HISTORY, keys) / _SCALES[name] for name, keys in _HISTORY_KEYS.items()}
    history = History(read(HISTORY, ["t_s"])[:, 0], **growth)
    table = read(INFLUENCE, ["t_s", *_INFLUENCE_KEYS])
    effects = table[:, 1:].reshape(len(table), len(KEYS), len(_AXES)) / TO_FILE[:, None]
    influence = Influence(table[:, 0], QUANTITIES, effects)
    result = Dispersion(summary, covariance, samples, history, influence)
    with damaged(folder):
        if not agree(history.linear[-1] * TO_FILE, [summary["linear"][key] for key in KEYS]):
            changes[HISTORY] = "it ends with another spread"
        if summary["sampled"] is not None and not _have_mean(deviations, summary["mean"]):
            changes[SAMPLES] = "they have another mean"
        tables = data_files(result)
        derived = {name: tables[name] for name in (BUDGET, OUTAGES) if name in tables}
        compare_derived(folder, summary, derived, changes)
    return result


def load_missed_thrust(folder: Path, summary: Json, changes: Changes) -> MissedThrust:
    """Saved missed thrust, all of which is in its `result.json`."""
    result = MissedThrust(summary)
    with damaged(folder):
        missed_thrust_text(summary)
        compare_derived(folder, summary, data_files(result), changes)
    return result


def _have_mean(deviations: np.ndarray, stated: Json) -> bool:
    flown = deviations[np.isfinite(deviations[:, 0])]
    excess = flown.sum(axis=0) - len(flown) * np.array([stated[key] for key in KEYS], dtype=float)
    return not np.any(np.abs(excess) > rounding(flown).sum(axis=0))


def _outages(result: MissedThrust) -> dict[str, np.ndarray]:
    """A row for each beginning and each length."""
    summary = result.summary
    by_time = {"t_s": result.times} | ({"date": summary["dates"]} if summary["dates"] else {})
    columns = {key: np.array(values)[:, None] for key, values in by_time.items()}
    columns["outage_s"] = result.outages
    for key in ("distance_km", *KEYS):
        columns[f"miss_{key}"] = np.array(summary["miss"][key], dtype=float)
    if summary["replanned"]:
        columns |= {"status": result.status, "extra_propellant_kg": result.extra_propellant}
        columns |= {"delay_s": result.delay, "longest_outage_s": result.longest[:, None]}
        columns["limit"] = np.array(result.limit)[:, None]
    return {key: np.broadcast_to(x, result.status.shape).ravel() for key, x in columns.items()}
