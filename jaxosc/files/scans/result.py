"""The files of a saved scan, and the way back from them."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.files.folder import damaged, provenance
from jaxosc.files.formats.csv_text import csv_text
from jaxosc.files.saved_table import read_saved_table
from jaxosc.sky.dates import parse_tt
from jaxosc.transfer.scan.answer import STATUSES
from jaxosc.transfer.scan.figures import as_text
from jaxosc.transfer.scan.result import AXIS_KEYS, FIGURE_KEYS, ScanResult

CELLS, RANKING = "scan.csv", "ranking.csv"


def saved_summary(result: ScanResult) -> dict[str, Any]:
    """The whole of `result.json`."""
    if "format_version" in result.summary:
        return result.summary
    digest = hashlib.sha256(repr(result.summary).encode()).hexdigest()
    return provenance("scan", sha256=digest) | result.summary


def data_files(result: ScanResult) -> dict[str, str]:
    """The text of each table."""
    ranked = result.ranking()
    columns = {key: [row[key] for row in ranked] for key in ranked[0] if key != "index"}
    ranks = {"rank": [n + 1 if row["status"] == "solved" else None for n, row in enumerate(ranked)]}
    return {CELLS: csv_text(result.columns()), RANKING: csv_text(ranks | columns)}


def load_scan(folder: Path, summary: dict[str, Any]) -> ScanResult:
    """A saved scan, given its `result.json`."""
    with damaged(folder):
        as_text(summary)
        names = {key: name for name, key in AXIS_KEYS.items()}
        axes = {names[key]: _axis(key, values) for key, values in summary["axes"].items()}
    shape, path = tuple(map(len, axes.values())), folder / CELLS
    columns = read_saved_table(path, math.prod(shape), list(FIGURE_KEYS.values()), ["status"])
    if strange := set(columns["status"].tolist()) - set(STATUSES):
        raise InputError(f"{path} is damaged: {min(strange)[:40]!r} is not a status.")
    figures = {name: columns[key].reshape(shape) for name, key in FIGURE_KEYS.items()}
    return ScanResult(summary, axes, columns["status"].reshape(shape), **figures, _transfer=None)


def _axis(key: str, values: list) -> Any:
    if key == "target":
        return [str(name) for name in values]
    return np.array([parse_tt(x) for x in values] if key == "departure" else values, dtype=float)
