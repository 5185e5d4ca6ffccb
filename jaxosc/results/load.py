"""Open a saved result of any kind, and check its tables against its summary."""

import os
import pkgutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.results.commit import current, waiting
from jaxosc.results.folder import SUMMARY, damaged, read_summary
from jaxosc.results.saved_table import Columns, difference, record_of

T = TypeVar("T")

Changes = dict[str, str]
"""By a table's file name, how it differs from what was saved."""

# Each takes the folder, its summary, and the `Changes` to add to.
LOADERS = {
    "propagate": "jaxosc.results.propagation:load_propagation",
    "transfer": "jaxosc.results.transfer:read_transfer",
    "sensitivity": "jaxosc.results.sensitivity:load_dispersion",
    "missed_thrust": "jaxosc.results.sensitivity:load_missed_thrust",
    "scan": "jaxosc.results.scan:load_scan",
}

_ATTEMPTS = 20  # to read a result while another process keeps replacing it


def load(folder: str | os.PathLike[str]) -> Any:
    """The result that a command, or a result's `save`, wrote to `folder`.

    A transfer comes back as a `TransferResult`, whose `plan` is a `ThrustProfile`; the other kinds
    are `PropagationResult`, `Dispersion`, `MissedThrust` and `ScanResult`. Every release opens the
    results of those before it. A table that has changed since it was saved, by more than a
    spreadsheet's rounding, gives a `JaxoscWarning`, or an `InputError` if it cannot be used.
    """
    folder = Path(folder)
    folder = folder.parent if folder.name == SUMMARY and not folder.is_dir() else folder
    return read_result(folder, _any_kind)[0]


def read_result(
    folder: str | os.PathLike[str], read: Callable[[Path, dict[str, Any], Changes], T]
) -> tuple[T, list[str]]:
    """What `read` makes of one version of a result, and the warnings given of its tables."""
    folder = Path(folder)
    for _ in range(_ATTEMPTS):
        before, changes = _version(folder), Changes()
        try:
            summary = read_summary(folder)
            result = read(folder, summary, changes)
            with damaged(folder):
                _compare(folder, summary.get("tables", {}), changes)
        except InputError:
            if _version(folder) == before:
                raise
            continue
        if _version(folder) == before:
            break
    else:
        raise InputError(f"{folder} keeps changing while it is read. Try again when it is saved.")
    said = [
        f"{folder / name} has changed since it was saved: {how}. The figures and the status in "
        f"{SUMMARY} may not hold for it."
        for name, how in changes.items()
    ]
    for sentence in said:
        warnings.warn(sentence, JaxoscWarning, stacklevel=3)
    return result, said


def compare_derived(
    folder: Path, summary: dict[str, Any], tables: dict[str, Columns], changes: Changes
) -> None:
    """Where the summary has no record of its tables, check those that follow from the rest."""
    if "tables" not in summary:
        _compare(folder, {name: record_of(columns) for name, columns in tables.items()}, changes)


def _compare(folder: Path, records: dict[str, Any], changes: Changes) -> None:
    for name, record in records.items():
        path = current(folder, name)
        if name not in changes and os.path.isfile(path) and (how := difference(path, record)):
            changes[name] = how


def _version(folder: Path) -> tuple | None:
    """What changes whenever a save is committed, or one of its files is moved into place."""
    try:
        stat = current(folder, SUMMARY).stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_mtime_ns, stat.st_size, waiting(folder)


def _any_kind(folder: Path, summary: dict[str, Any], changes: Changes) -> Any:
    if summary["kind"] not in LOADERS:
        return summary
    return pkgutil.resolve_name(LOADERS[summary["kind"]])(folder, summary, changes)
