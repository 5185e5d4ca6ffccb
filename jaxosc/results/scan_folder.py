"""The folder of a scan: saved whole, or kept up to date while the scan runs."""

import contextlib
import dataclasses
import glob
import os
import time
import warnings
from pathlib import Path
from typing import Any

import jax

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.numerics.distributed import all_gather
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.result import ScanResult
from jaxosc.planning.scan.waves import Key
from jaxosc.report.optional import REPORT, page_file
from jaxosc.report.scan import scan_page
from jaxosc.results.folder import claim, provenance, read_summary, write_folder
from jaxosc.results.journal import Journal, answers_in, holds_scan
from jaxosc.results.scan import CELLS, RANKING, data_files, saved_summary

FILES = (CELLS, RANKING, REPORT)
_REFUSED = b"refused"  # sent in place of the journal
_PAUSE = 10.0  # s between two writings of the tables; the journal never waits


def save_scan(result: ScanResult, folder: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = saved_summary(result)
    with claim(folder, "", summary, FILES, overwrite=overwrite) as folder:
        return write_folder(folder, summary, data_files(result) | page_file(scan_page, result))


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
        record: dict[str, Any] | None = None,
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
                    begun = _begun(out, default_name, fingerprint)
                    force = overwrite or begun is not None
                    chosen = claim(begun or out, default_name, self._record, FILES, overwrite=force)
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
        if self._journal is not None:
            self._journal.add(answers)

    def due(self) -> bool:
        return self._journal is not None and time.monotonic() >= self._next

    def show(self, result: ScanResult) -> None:
        began = time.monotonic()
        try:
            write_folder(self.path, self._record | result.summary, data_files(result))
        except InputError as error:  # as while a table is open in a spreadsheet
            warnings.warn(f"{error} The journal keeps each answer.", JaxoscWarning, stacklevel=2)
        self._next = time.monotonic() + _PAUSE + 50 * (time.monotonic() - began)

    def finish(self, result: ScanResult, elsewhere: Path | None = None) -> None:
        if self._journal is not None:
            result = dataclasses.replace(result, summary=self._record | result.summary)
            files = data_files(result) | page_file(scan_page, result)
            write_folder(elsewhere or self.path, result.summary, files)

    def __exit__(self, *_: object) -> None:
        self._held.close()


def _begun(out: str | os.PathLike[str] | None, default_name: str, fingerprint: str) -> Path | None:
    """The folder in which this same scan was begun, if no other kind of result has it now."""
    numbered = sorted(glob.glob(f"{glob.escape(default_name)}-[0-9]*")) if out is None else []
    folders = map(Path, [default_name, *numbered] if out is None else [out])
    return next((x for x in folders if holds_scan(x, fingerprint) and not _taken_over(x)), None)


def _taken_over(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        return read_summary(folder)["kind"] != "scan"
    return False
