"""The page of a saved result, which is never worth the loss of its figures."""

import warnings
from collections.abc import Callable
from typing import Any

from jaxosc.base.errors import JaxoscWarning
from jaxosc.report.page import Page

REPORT = "report.html"


def page_file(build: Callable[[Any], Page], result: Any) -> dict[str, str]:
    """The page's text by its file name; or nothing, and a warning, if it cannot be made."""
    try:
        return {REPORT: build(result).html()}
    except Exception as error:
        warnings.warn(f"{REPORT} could not be made: {error}", JaxoscWarning, stacklevel=4)
        return {}
