"""The files of a saved scan, and the way back from them."""

import csv
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.files.folder import provenance
from jaxosc.files.formats.csv_text import csv_text
from jaxosc.files.formats.text import read_text
from jaxosc.files.transfer_result import damaged
from jaxosc.sky.dates import parse_tt
from jaxosc.transfer.scan.answer import STATUSES
from jaxosc.transfer.scan.figures import as_text
from jaxosc.transfer.scan.result import AXIS_KEYS, FIGURE_KEYS, ScanResult

CELLS, RANKING = "scan.csv", "ranking.csv"


def saved_summary(result: ScanResult) -> dict[str, Any]:
    if "format_version" in result.summary:
        return result.summary
    digest = hashlib.sha256(repr(result.summary).encode()).hexdigest()
    return provenance("scan", sha256=digest) | result.summary


def data_files(result: ScanResult) -> dict[str, str]:
    ranked = result.ranking()
    columns = {key: [row[key] for row in ranked] for key in ranked[0] if key != "index"}
    ranks = {"rank": [n + 1 if row["status"] == "solved" else None for n, row in enumerate(ranked)]}
    return {CELLS: csv_text(result.columns()), RANKING: csv_text(ranks | columns)}


def load_scan(folder: Path, summary: dict[str, Any]) -> ScanResult:
    with damaged(folder):
        as_text(summary)
        names = {key: name for name, key in AXIS_KEYS.items()}
        axes = {names[key]: _axis(key, values) for key, values in summary["axes"].items()}
    shape, path = tuple(map(len, axes.values())), folder / CELLS
    text = read_text(path)
    try:
        rows = list(csv.DictReader(io.StringIO(text)))
        if len(rows) != np.prod(shape):
            raise ValueError(f"it has {len(rows)} rows, and the scan {np.prod(shape)} cells")
        if strange := {row["status"] for row in rows} - set(STATUSES):
            raise ValueError(f"{str(strange.pop())[:40]!r} is not a status")
        status = np.reshape([row["status"] for row in rows], shape)
        figures = {
            name: np.reshape([float(row[key] if row[key] != "" else "nan") for row in rows], shape)
            for name, key in FIGURE_KEYS.items()
        }
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        cause = f"it has no column {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}.") from None
    return ScanResult(summary, axes, status, **figures, _transfer=None)


def _axis(key: str, values: list) -> Any:
    if key == "target":
        return [str(name) for name in values]
    return np.array([parse_tt(x) for x in values] if key == "departure" else values, dtype=float)
