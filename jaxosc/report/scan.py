"""The page of a scan, and the folder that it is saved in."""

import contextlib
import dataclasses
import os
import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import broadcast_one_to_all

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.files import scan_journal
from jaxosc.files.folder import claim, provenance, write_folder
from jaxosc.files.scan_result import CELLS, RANKING, data_files, saved_summary
from jaxosc.report.page import Page
from jaxosc.transfer.scan import figures
from jaxosc.transfer.scan.answer import Answer
from jaxosc.transfer.scan.result import ScanResult
from jaxosc.transfer.scan.waves import Key

_REPORT = "report.html"
_FILES = (CELLS, RANKING, _REPORT)
_PAUSE = 10.0  # s between two writings of the tables; the journal never waits
_MOST_MAPS = 6


def scan_page(result: ScanResult, title: str | None = None) -> Page:
    from jaxosc.report.scan_plots import plot_scan, plot_targets

    summary, statuses = result.summary, result.summary["statuses"]
    verdict = ("complete", "good" if statuses["solved"] else "bad")
    page = Page(
        title or summary.get("name") or "Scan",
        f"{summary['objective'].capitalize()}: {figures.counts(summary)}.",
        verdict if result.complete else ("not complete", "warn"),
    )
    best = summary["ranking"][0]
    if best["status"] == "solved":
        page.key_figures(
            [
                ("Best target", best.get("target"), ""),
                ("Departure", best.get("departure", "")[:10] or None, ""),
                ("Flight", best["flight_time_s"] / 86400, "d"),
                ("Propellant", best["propellant_kg"], "kg"),
                ("Revolutions", round(best["revolutions"], 2), ""),
            ]
        )
    for entry in summary.get("verified", ()):
        page.note(figures.verified(entry), "good" if entry["converged"] else "bad")
    for reason in summary["refusals"]:
        page.note(reason)
    page.section("Ranking")
    if "target" in result.axes:
        page.figure(plot_targets(result), "The best cell of each target.")
    caption = "Only cells that are solved in full have been verified. ranking.csv has every row."
    page.table(*figures.ranking_table(summary), caption, most=100 if "target" in best else 20)
    if any(name != "target" and len(values) > 1 for name, values in result.axes.items()):
        page.section("Maps")
        ranked = summary["ranking"][: _MOST_MAPS if "target" in best else 1]
        for row in ranked:
            caption = "Any other axis is held at the best cell's value."
            page.figure(
                plot_scan(result, row["index"]),
                caption * (len(result.axes) - ("target" in best) > 2),
            )
    if summary.get("scenario"):
        page.section("Record")
        page.code(summary["scenario"], "Scenario")
    return page


def save_scan(result: ScanResult, folder: str | os.PathLike[str], *, overwrite: bool) -> Path:
    summary = saved_summary(result)
    folder = claim(folder, "", summary, _FILES, overwrite=overwrite)
    return write_folder(folder, summary, data_files(result) | _page(result))


def _page(result: ScanResult) -> dict[str, str]:
    try:
        return {_REPORT: scan_page(result).html()}
    except Exception as error:  # a plot that cannot be drawn must not cost the results
        warnings.warn(f"{_REPORT} could not be made: {error}", JaxoscWarning, stacklevel=4)
        return {}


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
        self._journal: scan_journal.Journal | None = None
        if jax.process_index() == 0:
            try:
                self.path = claim(out, default_name, self._record, _FILES, overwrite=overwrite)
                self._journal = scan_journal.Journal(self.path, fingerprint)
            except InputError:
                _shared(None)
                raise
        content = _shared(b"" if self._journal is None else self._journal.content)
        if content is None:
            raise InputError("Process 0 cannot save the scan: see its message.")
        self.known = scan_journal.answers_in(content)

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
            write_folder(self.path, result.summary, data_files(result) | _page(result))

    def __exit__(self, *_: object) -> None:
        if self._journal is not None:
            self._journal.close()


def _shared(content: bytes | None) -> bytes | None:
    """What process 0 gives, in every process."""
    if jax.process_count() == 1:
        return content
    size = int(broadcast_one_to_all(np.int64(-1 if content is None else len(content))))
    if size <= 0:
        return None if size else b""
    data = np.frombuffer((content or b"").ljust(size), np.uint8)
    return np.asarray(broadcast_one_to_all(data), np.uint8).tobytes()
