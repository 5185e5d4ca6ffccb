"""Save a transfer: its tables, its summary and its page."""

import os
from pathlib import Path

from jaxosc.files.folder import TRANSFER_FILES, claim, write_folder
from jaxosc.files.transfer_result import data_files, saved_summary
from jaxosc.report.optional import page_file
from jaxosc.report.transfer import transfer_page
from jaxosc.transfer.result import TransferResult


def save_transfer(
    result: TransferResult, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = saved_summary(result)
    with claim(folder, "", summary, TRANSFER_FILES, overwrite=overwrite) as folder:
        page = page_file(lambda x: transfer_page(x, summary["name"], summary["scenario"]), result)
        return write_folder(folder, summary, data_files(result) | page)
