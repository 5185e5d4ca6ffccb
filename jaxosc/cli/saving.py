"""How a command saves its result and says where."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.cli.console import Console
from jaxosc.results.folder import claim, read_summary

_REPORT = "report.html"


def save_somewhere(
    save: Callable[[Path], Any],
    folder: Path,
    default_name: str,
    record: Mapping[str, Any],
    names: Collection[str],
    console: Console,
) -> Path:
    """Save in `folder`, or else in a default folder, as when a table was opened in a spreadsheet
    during the run. Returns where."""
    try:
        save(folder)
        return folder
    except InputError as error:
        console.warn(str(error))
    with claim(None, default_name, record, names) as other:
        save(other)
        return other


def announce(folder: Path, text: str, console: Console) -> None:
    """Print the result that is saved in `folder`."""
    summary = read_summary(folder)
    page = f"; open {os.path.join(folder, _REPORT)}" * (_REPORT in summary["files"])
    console.finish(summary, f"{text}\n\nSaved in {folder}{page}.")
