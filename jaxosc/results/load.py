"""Open a saved result of any kind."""

import os
import pkgutil
from pathlib import Path
from typing import Any

from jaxosc.base.types import Json
from jaxosc.results.folder import SUMMARY
from jaxosc.results.reading import Changes, read_result

# By name, so that only the one in use is imported. Each is a `read` of `read_result`.
LOADERS = {
    "propagate": "jaxosc.results.propagation:load_propagation",
    "transfer": "jaxosc.results.transfer:read_transfer",
    "sensitivity": "jaxosc.results.sensitivity:load_dispersion",
    "missed_thrust": "jaxosc.results.sensitivity:load_missed_thrust",
    "scan": "jaxosc.results.scan:load_scan",
}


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


def _any_kind(folder: Path, summary: Json, changes: Changes) -> object:
    if summary["kind"] not in LOADERS:
        return summary
    return pkgutil.resolve_name(LOADERS[summary["kind"]])(folder, summary, changes)
