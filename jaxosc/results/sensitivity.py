"""The files of a saved dispersion or of saved missed thrust, and the way back from them."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.results.commit import current
from jaxosc.results.folder import damaged, provenance
from jaxosc.results.load import Changes, compare_derived
from jaxosc.results.saved_table import agree, read_saved_table, rounding
from jaxosc.sensitivity.figures import dispersion_text, missed_thrust_text
from jaxosc.sensitivity.influence import Influence
from jaxosc.sensitivity.outages.result import MissedThrust
from jaxosc.sensitivity.quantities import KEYS, QUANTITIES, TO_FILE
from jaxosc.sensitivity.result import Dispersion, History
from jaxosc.studies.sensitivity.request import FILES

BUDGET, SAMPLES, HISTORY, INFLUENCE, OUTAGES, _ = FILES

_AXES = "STW"
_SCALES = {"linear": TO_FILE, "sampled": TO_FILE, "discrepancy": 1.0}
_HISTORY_KEYS = {name: [f"{name}_{key}" for key in KEYS] for name in _SCALES}
_INFLUENCE_KEYS = [f"{key}_per_{axis}_km_s" for key in KEYS for axis in _AXES]


def saved_summary(result: Dispersion | MissedThrust) -> dict[str, Any]:
    """The whole of `result.json`."""
    summary = dict(result.summary)
    if isinstance(result, Dispersion):
        summary["rows"] = {
            HISTORY: len(result.history.times),
            INFLUENCE: len(result.influence.times),
        }
    if "format_version" in summary:
        return summary
    kind = "sensitivity" if isinstance(result, Dispersion) else "missed_thrust"
    return provenance(kind, sha256=hashlib.sha256(repr(summary).encode()).hexdigest()) | summary


def data_files(result: Dispersion | MissedThrust) -> dict[str, Any]:
    """The columns of each table."""
    if isinstance(result, MissedThrust):
        return {OUTAGES: _outages(result)}
    lines, influence = result.summary["budget"], result.influence
    budget = {key: [line[key] for line in lines] for key in ("source", "sigma", "share")}
    budget |= {key: [line["three_sigma"][key] for line in lines] for key in KEYS}
    history = {"t_s": result.history.times}
    for name, keys in _HISTORY_KEYS.items():
        history |= _columns(keys, getattr(result.history, name) * _SCALES[name])
    effects = (influence.values * TO_FILE[:, None]).reshape(len(influence.times), -1)
    samples = np.column_stack(list(result.samples.values())) * TO_FILE
    tables: dict[str, Any] = {
        BUDGET: budget,
        SAMPLES: _columns(KEYS, samples),
        HISTORY: history,
        INFLUENCE: {"t_s": influence.times} | _columns(_INFLUENCE_KEYS, effects),
    }
    return tables | ({} if result.missed_thrust is None else data_files(result.missed_thrust))


def load_dispersion(folder: Path, summary: dict[str, Any], changes: Changes) -> Dispersion:
    """A saved dispersion, given its `result.json`."""
    with damaged(folder):
        dispersion_text(summary)
        scale = np.outer(TO_FILE, TO_FILE)
        covariance = np.array(summary["covariance"], dtype=float).reshape(scale.shape) / scale
        rows = {name: int(summary["rows"][name]) for name in (HISTORY, INFLUENCE)}
        rows[SAMPLES] = int(summary["samples"])

    def read(name: str, keys: Any) -> np.ndarray:
        columns = read_saved_table(current(folder, name), rows[name], keys)
        return np.column_stack(list(columns.values()))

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


def load_missed_thrust(folder: Path, summary: dict[str, Any], changes: Changes) -> MissedThrust:
    """Saved missed thrust, all of which is in its `result.json`."""
    result = MissedThrust(summary)
    with damaged(folder):
        missed_thrust_text(summary)
        compare_derived(folder, summary, data_files(result), changes)
    return result


def _have_mean(deviations: np.ndarray, stated: dict[str, Any]) -> bool:
    flown = deviations[np.isfinite(deviations[:, 0])]
    excess = flown.sum(axis=0) - len(flown) * np.array([stated[key] for key in KEYS], dtype=float)
    return not np.any(np.abs(excess) > rounding(flown).sum(axis=0))


def _columns(keys: Any, table: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(keys, table.T, strict=True))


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
