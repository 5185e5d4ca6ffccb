"""What the readers of ephemerides share: the interpolation asked for, and the split into arcs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxosc.formats.ccsds import Block
from jaxosc.formats.records import POSITIONS_DEGREE, Document, SegmentRecord
from jaxosc.formats.text import Malformed, quoted

_SAME_TIME = 2e-7  # s: the spacing of float64 epochs
_MAX_DEGREE = 15  # beyond this, polynomials on even samples only magnify rounding


def set_interpolation(segment: SegmentRecord, meta: Block, document: Document) -> None:
    """By the keys INTERPOLATION and INTERPOLATION_DEGREE."""
    method = meta.text("INTERPOLATION", "hermite").lower()
    if isinstance(segment.states, np.ndarray) and segment.states.shape[1] == 3:
        segment.method, segment.degree = "lagrange", POSITIONS_DEGREE  # as the velocity needs
    elif method == "linear":
        segment.method, segment.degree = "lagrange", 1
    elif method not in ("lagrange", "hermite"):
        _, text, line, _ = meta["INTERPOLATION"]
        document.note(f"Line {line}: the interpolation {quoted(text)} is replaced by Hermite's.")
    else:
        segment.method = "lagrange" if method == "lagrange" else "hermite"
        if "INTERPOLATION" not in meta or "INTERPOLATION_DEGREE" not in meta:
            return
        asked = meta.number("INTERPOLATION_DEGREE")
        degree = int(min(max(asked, 1), _MAX_DEGREE))
        if degree != asked:
            document.note(f"Interpolation is of degree {degree}, where the file asks {asked:g}.")
        # Writers keep the degree below the count of rows, though Hermite's method needs half.
        capped = method == "hermite" and len(segment.tt) - 2 <= degree < segment.degree
        segment.degree = segment.degree if capped else degree


def smooth_arcs(
    segment: SegmentRecord, lines: Sequence[int], boundaries: Sequence[float] = ()
) -> list[SegmentRecord]:
    """Drop a state that is given twice, and split where one epoch has two states: a jump.

    Split at the dates `boundaries` too. A lone state on one belongs to both sides.
    """
    tt, given = segment.tt, segment.states
    table = given if isinstance(given, np.ndarray) else np.array([row[:6] for row in given])
    step = np.diff(tt, prepend=-np.inf)
    if (step < -_SAME_TIME).any():
        line = lines[int(np.argmax(step < -_SAME_TIME))]
        raise Malformed(line, "this epoch is earlier than the one before it")
    repeated = step < _SAME_TIME
    kept = np.flatnonzero(~(repeated & (table == np.roll(table, 1, axis=0)).all(axis=1)))
    arcs, dates = [], np.unique(np.asarray(boundaries, float))
    for rows in np.split(kept, np.flatnonzero(repeated[kept])):
        times = tt[rows]
        inside = dates[(dates > times[0] + _SAME_TIME) & (dates < times[-1] - _SAME_TIME)]
        for first, last in pairwise([times[0], *inside, times[-1]]):
            part = rows[slice(*np.searchsorted(times, [first - _SAME_TIME, last + _SAME_TIME]))]
            states = given[part] if isinstance(given, np.ndarray) else [given[n] for n in part]
            arcs += [replace(segment, tt=tt[part], states=states)] if part.size else []
    return arcs
