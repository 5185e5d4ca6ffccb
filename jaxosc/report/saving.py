"""Save a transfer: its tables, its summary and its page."""

import os
import warnings
from pathlib import Path

from jaxosc.base.errors import JaxoscWarning
from jaxosc.files.folder import TRANSFER_FILES, claim, write_folder
from jaxosc.files.transfer_result import data_files, saved_summary
from jaxosc.transfer.result import TransferResult


def save_transfer(
    result: TransferResult, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = saved_summary(result)
    folder = claim(folder, "", summary, TRANSFER_FILES, overwrite=overwrite)
    files = data_files(result)
    try:
        from jaxosc.report.transfer import transfer_page

        files["report.html"] = transfer_page(result, summary["name"], summary["scenario"]).html()
    except Exception as error:  # a plot that cannot be drawn must not cost the solution
        warnings.warn(f"report.html could not be made: {error}", JaxoscWarning, stacklevel=3)
    return write_folder(folder, summary, files)
