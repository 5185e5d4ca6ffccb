"""Results that an earlier run of the same command left, and that need not be found again."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.files.folder import read_summary


def saved_before(folder: Path, record: Mapping[str, Any]) -> dict[str, Any] | None:
    """The summary in `folder`, if it is that of a converged transfer with this `provenance`."""
    with contextlib.suppress(InputError):
        summary = read_summary(folder)
        if summary.get("converged") and all(summary.get(x) == record[x] for x in record):
            return summary
    return None
