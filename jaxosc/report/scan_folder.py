"""The folder of a scan: saved whole, or kept up to date while the scan runs."""

import contextlib
import dataclasses
import glob
import os
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import broadcast_one_to_all

from jaxosc.base.errors import InputError
from jaxosc.files.folder import claim, provenance, write_folder
from jaxosc.files.scans.journal import Journal, answers_in, holds_scan
from jaxosc.files.scans.result import CELLS, RANKING, data_files, saved_summary
from jaxosc.report.optional import REPORT, page_file
from jaxosc.report.scan import scan_page
from jaxosc.transfer.scan.answer import Answer
from jaxosc.transfer.scan.result import ScanResult
from jaxosc.transfer.scan.waves import Key

_FILES = (CELLS, RANKING, REPORT)
_PAUSE = 10.0  # s between two writings of the tables; the journal never waits


def save_scan(result: ScanResult, folder: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = saved_summary(result)
    folder = claim(folder, "", summary, _FILES, overwrite=overwrite)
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
        if jax.process_index() == 0:
            try:
                begun = _begun(out, default_name, fingerprint)
                self.path = begun or claim(
                    out, default_name, self._record, _FILES, overwrite=overwrite
                )
                self._journal = Journal(self.path, fingerprint)
            except InputError:
                _shared(None)
                raise
        content = _shared(b"" if self._journal is None else self._journal.content)
        if content is None:
            raise InputError("Process 0 cannot save the scan: see its message.")
        self.known = answers_in(content)

    def keep(self, answers: dict[Key, Answer]) -> None:
        if self._journal is not None:
            self._journal.add(answers)

    def due(self) -> bool:
        return self._journal is not None and time.monotonic() >= self._next

    def show(self, result: ScanResult) -> None:
        began = time.monotonic()
        write_folder(self.path, self._record | result.summary, data_files(result))
        self._next = time.monotonic() + _PAUSE + 50 * (time.monotonic() - began)

    def finish(self, result: ScanResult) -> None:
        if self._journal is not None:
            result = dataclasses.replace(result, summary=self._record | result.summary)
            write_folder(
                self.path, result.summary, data_files(result) | page_file(scan_page, result)
            )

    def __exit__(self, *_: object) -> None:
        if self._journal is not None:
            self._journal.close()


def _begun(out: str | os.PathLike[str] | None, default_name: str, fingerprint: str) -> Path | None:
    """The folder in which this same scan was begun, if any."""
    numbered = sorted(glob.glob(f"{glob.escape(default_name)}-[0-9]*")) if out is None else []
    folders = map(Path, [default_name, *numbered] if out is None else [out])
    return next((folder for folder in folders if holds_scan(folder, fingerprint)), None)


def _shared(content: bytes | None) -> bytes | None:
    """What process 0 gives, in every process."""
    if jax.process_count() == 1:
        return content
    size = int(broadcast_one_to_all(np.int64(-1 if content is None else len(content))))
    if size <= 0:
        return None if size else b""
    data = np.frombuffer((content or b"").ljust(size), np.uint8)
    return np.asarray(broadcast_one_to_all(data), np.uint8).tobytes()
