"""The files of a saved scan, and the way back from them."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.planning.scan.answer import STATUSES
from jaxosc.planning.scan.figures import as_text
from jaxosc.planning.scan.result import AXIS_KEYS, FIGURE_KEYS, ScanResult
from jaxosc.results.commit import current
from jaxosc.results.folder import damaged, provenance
from jaxosc.results.load import Changes, compare_derived
from jaxosc.results.saved_table import agree, read_saved_table
from jaxosc.sky.dates import parse_tt

CELLS, RANKING = "scan.csv", "ranking.csv"


def saved_summary(result: ScanResult) -> dict[str, Any]:
    """The whole of `result.json`."""
    if "format_version" in result.summary:
        return result.summary
    digest = hashlib.sha256(repr(result.summary).encode()).hexdigest()
    return provenance("scan", sha256=digest) | result.summary


def data_files(result: ScanResult) -> dict[str, Any]:
    """The columns of each table."""
    ranked = result.ranking()
    columns = {key: [row[key] for row in ranked] for key in ranked[0] if key != "index"}
    ranks = {"rank": [n + 1 if row["status"] == "solved" else None for n, row in enumerate(ranked)]}
    return {CELLS: result.columns(), RANKING: ranks | columns}


def load_scan(folder: Path, summary: dict[str, Any], changes: Changes) -> ScanResult:
    """A saved scan, given its `result.json`."""
    with damaged(folder):
        as_text(summary)
        names = {key: name for name, key in AXIS_KEYS.items()}
        axes = {names[key]: _axis(key, values) for key, values in summary["axes"].items()}
    shape, path = tuple(map(len, axes.values())), current(folder, CELLS)
    columns = read_saved_table(path, math.prod(shape), list(FIGURE_KEYS.values()), ["status"])
    if strange := set(columns["status"]) - set(STATUSES):
        raise InputError(f"{path} is damaged: {min(strange)[:40]!r} is not a status.")
    figures = {name: columns[key].reshape(shape) for name, key in FIGURE_KEYS.items()}
    status = np.array(columns["status"]).reshape(shape)
    result = ScanResult(summary, axes, status, **figures, _transfer=None)
    with damaged(folder):
        if any((status == name).sum() != count for name, count in summary["statuses"].items()):
            changes[CELLS] = "it has other statuses"
        for row in summary["ranking"]:
            found = [figures[name][tuple(row["index"])] for name in FIGURE_KEYS]
            if not agree(found, [row[key] for key in FIGURE_KEYS.values()]):
                changes[CELLS] = "its best cells have other numbers"
        if not changes:
            compare_derived(folder, summary, data_files(result), changes)
    return result


def _axis(key: str, values: list) -> Any:
    if key == "target":
        return [str(name) for name in values]
    return np.array([parse_tt(x) for x in values] if key == "departure" else values, dtype=float)
