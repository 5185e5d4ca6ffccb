"""Write a flight as an STK ephemeris (.e)."""

from collections.abc import Sequence

import numpy as np

from jaxosc.formats.writers.message import number_lines, remarks
from jaxosc.formats.writers.states import StateHistory

_SYSTEMS = {"GCRF": "ICRF", "ICRF": "ICRF", "EME2000": "J2000"}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SAMPLES = 4  # of position and velocity, for Hermite's polynomial of degree 7


def stk_text(history: StateHistory, comments: Sequence[str] = ()) -> str:
    """A flight in an inertial frame, in metres. Each boundary of a segment has two rows."""
    arcs, date = history.arcs, history.dates(0.0)
    rows = np.vstack([np.column_stack([arc.seconds, 1e3 * arc.states]) for arc in arcs])
    lines = number_lines(rows, (6, 6, 6, 6, 9, 9, 9))
    firsts = np.cumsum([0, *(len(arc.rows) for arc in arcs[:-1])])
    boundaries = [lines[row].split()[0] for row in firsts]
    identity = ", ".join(x for x in (history.name, history.object_id) if x and x != "UNKNOWN")
    head = [
        "stk.v.11.0",
        *remarks(["WrittenBy jaxosc", f"Object: {identity or 'unknown'}", *comments], "#"),
        "BEGIN Ephemeris",
        f"NumberOfEphemerisPoints {len(rows)}",
        f"ScenarioEpoch {date[8:10]} {_MONTHS[int(date[5:7]) - 1]} {date[:4]} {date[11:]}",
        "InterpolationMethod Hermite",
        f"InterpolationSamplesM1 {max(min(len(rows), _SAMPLES) - 1, 1)}",
        f"CentralBody {history.center.title()}",
        f"CoordinateSystem {_SYSTEMS[history.frame]}",
        "DistanceUnit Meters",
    ]
    if len(arcs) > 1:
        head += ["BEGIN SegmentBoundaryTimes", *boundaries, "END SegmentBoundaryTimes"]
    return "\n".join([*head, "EphemerisTimePosVel", *lines, "END Ephemeris"]) + "\n"
