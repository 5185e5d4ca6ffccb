"""Open a saved result of any kind."""

import os
import pkgutil
from pathlib import Path
from typing import Any

from jaxosc.files.folder import SUMMARY, read_summary

LOADERS = {
    "propagate": "jaxosc.files.flights.result:load_propagation",
    "transfer": "jaxosc.files.transfer_result:load_transfer",
    "sensitivity": "jaxosc.files.sensitivity.result:load_dispersion",
    "missed_thrust": "jaxosc.files.sensitivity.result:load_missed_thrust",
    "scan": "jaxosc.files.scans.result:load_scan",
}


def load(folder: str | os.PathLike[str]) -> Any:
    """The result that a command, or a result's `save`, wrote to `folder`.

    A transfer comes back as a `TransferResult`, whose `plan` is a `ThrustProfile`; the other kinds
    are `PropagationResult`, `Dispersion`, `MissedThrust` and `ScanResult`. Every release opens the
    results of those before it.
    """
    folder = Path(folder)
    folder = folder.parent if folder.name == SUMMARY and folder.is_file() else folder
    summary = read_summary(folder)
    if summary["kind"] not in LOADERS:
        return summary
    return pkgutil.resolve_name(LOADERS[summary["kind"]])(folder, summary)
