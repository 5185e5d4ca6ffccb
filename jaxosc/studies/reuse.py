"""Results that an earlier run of the same command left, and that need not be found again."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.results.folder import read_summary


def saved_before(folder: Path, record: Mapping[str, Any]) -> Any:
    """The transfer in `folder`, if it has this `provenance`, converged, and is undamaged."""
    from jaxosc.results.load import read_result
    from jaxosc.results.transfer import read_transfer

    with contextlib.suppress(InputError):
        summary = read_summary(folder)
        if summary.get("converged") and all(summary.get(x) == record[x] for x in record):
            result, changed = read_result(folder, read_transfer)
            return None if changed else result
    return None
