"""The folder of a scan: saved whole, kept up to date while the scan runs, and read back."""

import contextlib
import dataclasses
import glob
import math
import os
import time
import warnings
from pathlib import Path

import jax
import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.base.types import Json
from jaxosc.numerics.distributed import all_gather
from jaxosc.planning.scan.answer import STATUSES, Answer, Key
from jaxosc.planning.scan.figures import as_text
from jaxosc.planning.scan.result import AXIS_KEYS, FIGURE_KEYS, ScanResult
from jaxosc.report.scan import scan_page
from jaxosc.results.commit import current
from jaxosc.results.folder import (
    FILES,
    Files,
    claim,
    page_file,
    provenance,
    read_summary,
    with_provenance,
    write_folder,
)
from jaxosc.results.journal import Journal, answers_in, holds_scan
from jaxosc.results.reading import Changes, compare_derived, damaged
from jaxosc.results.saved_table import agree, read_saved_table
from jaxosc.sky.dates import parse_tt

CELLS, RANKING = FILES["scan"]

_REFUSED = b"refused"  # sent in place of the journal
_PAUSE = 10.0  # s: the least time between two saves of the tables; the journal never waits
_PAUSE_PER_SAVE = 50  # times the last save's duration, so that saving takes under 2% of the time


def data_files(result: ScanResult) -> Files:
    """The columns of each table."""
    ranked = result.ranking()
    columns = {key: [row[key] for row in ranked] for key in ranked[0] if key != "index"}
    ranks = {"rank": [n + 1 if row["status"] == "solved" else None for n, row in enumerate(ranked)]}
    return {CELLS: result.columns(), RANKING: ranks | columns}


def load_scan(folder: Path, summary: Json, changes: Changes) -> ScanResult:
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


def _axis(key: str, values: list) -> list[str] | np.ndarray:
    if key == "target":
        return [str(name) for name in values]
    return np.array([parse_tt(x) for x in values] if key == "departure" else values, dtype=float)


def save_scan(result: ScanResult, folder: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = with_provenance("scan", result.summary)
    with claim(folder, "", summary, overwrite=overwrite) as folder:
        return write_folder(
            folder, summary, data_files(result) | page_file(lambda: scan_page(result))
        )


class ScanFolder(contextlib.AbstractContextManager):
    """The folder of a running scan. Of several processes only the first touches it, and it tells
    the others what it holds.

    Args:
        out, default_name, overwrite: as for `claim`.
        record: the `provenance`; by default that of the fingerprint alone.
    """

    def __init__(
        self,
        out: str | os.PathLike[str] | None,
        fingerprint: str,
        record: Json | None = None,
        default_name: str = "",
        *,
        overwrite: bool = False,
    ) -> None:
        self._record = record or provenance("scan", sha256=fingerprint)
        self.path, self._next = Path(out or default_name), 0.0
        self._journal: Journal | None = None
        with contextlib.ExitStack() as held:
            if jax.process_index() == 0:
                try:
                    begun = _folder_to_resume(out, default_name, fingerprint)
                    force = overwrite or begun is not None
                    chosen = claim(begun or out, default_name, self._record, overwrite=force)
                    self.path = held.enter_context(chosen)
                    self._journal = Journal(self.path, fingerprint)
                    held.callback(self._journal.close)
                except InputError:
                    all_gather(_REFUSED)
                    raise
            content = all_gather(b"" if self._journal is None else self._journal.content)[0]
            if content == _REFUSED:
                raise InputError("Process 0 cannot save the scan: see its message.")
            self.known, self._held = answers_in(content), held.pop_all()

    def keep(self, answers: dict[Key, Answer]) -> None:
        """Add solved cells to the journal."""
        if self._journal is not None:
            self._journal.add(answers)

    def due(self) -> bool:
        """Whether it is time to save the tables again."""
        return self._journal is not None and time.monotonic() >= self._next

    def show(self, result: ScanResult) -> None:
        """Save the tables of an unfinished scan."""
        began = time.monotonic()
        try:
            write_folder(self.path, self._record | result.summary, data_files(result))
        except InputError as error:  # as while a table is open in a spreadsheet
            warnings.warn(f"{error} The journal keeps each answer.", JaxoscWarning, stacklevel=2)
        self._next = time.monotonic() + _PAUSE + _PAUSE_PER_SAVE * (time.monotonic() - began)

    def finish(self, result: ScanResult, elsewhere: Path | None = None) -> None:
        if self._journal is not None:
            result = dataclasses.replace(result, summary=self._record | result.summary)
            files = data_files(result) | page_file(lambda: scan_page(result))
            write_folder(elsewhere or self.path, result.summary, files)

    def __exit__(self, *_: object) -> None:
        self._held.close()


def _folder_to_resume(
    out: str | os.PathLike[str] | None, default_name: str, fingerprint: str
) -> Path | None:
    """The folder in which this same scan was begun, if no other kind of result has it now."""
    numbered = sorted(glob.glob(f"{glob.escape(default_name)}-[0-9]*")) if out is None else []
    folders = map(Path, [default_name, *numbered] if out is None else [out])
    return next(
        (x for x in folders if holds_scan(x, fingerprint) and not _holds_another_kind(x)), None
    )


def _holds_another_kind(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        return read_summary(folder)["kind"] != "scan"
    return False
