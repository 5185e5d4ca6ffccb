"""The report of any result, from Python."""

import os
import pkgutil
from pathlib import Path

from jaxosc.base.checks import is_concrete
from jaxosc.base.errors import InputError

# By the name of the result's class, so that a page's code is loaded only when it is needed.
_PAGES = {
    "PropagationResult": "propagation:saved_propagation_page",
    "Flight": "propagation:propagation_page",
    "TransferResult": "transfer:transfer_page",
    "Dispersion": "sensitivity:dispersion_page",
    "MissedThrust": "sensitivity:missed_thrust_page",
    "ScanResult": "scan:scan_page",
}


def write_report(result: object, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
    """Write one self-contained HTML page that works offline, and return its path.

    Args:
        result: what `solve`, `propagate`, `dispersion`, `missed_thrust`, `scan` or `load`
            returned. A `Flight` has plots of its path if it was given `times`.
        path: the file to write, which is replaced if it exists.
        title: the page's heading.
    """
    kind = _PAGES.get(type(result).__name__)
    if kind is None:
        raise InputError(
            f"result is a {type(result).__name__}, but it must be one of {', '.join(_PAGES)}."
        )
    if not is_concrete(result):
        raise InputError("A report cannot be written inside jit, vmap or grad: return the result.")
    build = pkgutil.resolve_name(f"jaxosc.report.{kind}")
    return build(result, **({} if title is None else {"title": title})).write(path)
