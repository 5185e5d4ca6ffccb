"""Write an attitude history as a CCSDS Attitude Ephemeris Message (504.0-B-2), in KVN."""

from collections.abc import Sequence

import numpy as np

from jaxosc.formats.writers.message import block, kvn_text, metadata, number_lines
from jaxosc.formats.writers.states import StateHistory


def aem_text(
    history: StateHistory, seconds: np.ndarray, quaternions: np.ndarray, comments: Sequence[str]
) -> str:
    """Quaternions (n, 4), scalar last, from the flight's frame to the body's. A new segment starts
    at each repeated time."""
    frames = {"REF_FRAME_A": history.frame, "REF_FRAME_B": "SC_BODY_1"}
    shared = metadata(history.name, history.object_id, history.center, **frames)
    kind = {
        "ATTITUDE_TYPE": "QUATERNION",
        "INTERPOLATION_METHOD": "LINEAR",
        "INTERPOLATION_DEGREE": "1",
    }
    dates, numbers, lines = history.dates(seconds).tolist(), number_lines(quaternions, [9] * 4), []
    for rows in np.split(np.arange(len(dates)), np.flatnonzero(np.diff(seconds) == 0) + 1):
        span = {"START_TIME": dates[rows[0]], "STOP_TIME": dates[rows[-1]]}
        lines += block("META", shared | span | kind)
        lines += block("DATA", {}, (f"{dates[n]} {numbers[n]}" for n in rows.tolist()))
    return kvn_text("AEM", comments, lines)
