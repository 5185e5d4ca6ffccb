"""The part of a flight that waits for its target, while J2 turns a plane or a phase slips."""

import numpy as np

from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.table import ThrustTable
from jaxosc.transfer.verification.elements import equinoctial, named
from jaxosc.transfer.verification.flight import Flown

_NEAR_CIRCLE = 0.05  # the eccentricity up to which one height describes an orbit
_SHORTEST = 0.2  # of the duration: a shorter wait is no feature of the transfer
_MAKE_UP = 0.02  # the share of a wait for which the engine may run, as to make up for drag
_SAMPLES = 4096


def drift(problem: Transfer, table: ThrustTable, flown: Flown) -> dict[str, float]:
    """The length, mean height and engine time of a long coast toward a moving target, or failing
    that of a stretch with hardly any thrust. Empty if there is neither."""
    if problem.target.kind not in ("drifting", "geostationary"):
        return {}
    mu = float(problem.body.mu)
    for share in (0.0, _MAKE_UP):
        first, last, firing = _quietest(table, share)
        each = named(equinoctial(mu, *flown.at(np.linspace(first, last, _SAMPLES))))
        if not each["e"].max() < _NEAR_CIRCLE:
            continue
        size = each["a"].mean()
        if last - first > max(_SHORTEST * table.duration, 2 * np.pi * np.sqrt(size**3 / mu)):
            return {
                "drift_height_km": size - float(problem.body.radius),
                "drift_time_s": last - first,
                "drift_firing_s": firing * float(problem.engine.duty),
            }
    return {}


def _quietest(table: ThrustTable, share: float) -> tuple[float, float, float]:
    """The longest run of coasts and burns in which the engine runs for at most `share` of the
    time: its start, its end, and the seconds of thrust."""
    burns = table.burns()
    starts, ends = np.concatenate([[0.0], burns.ravel(), [table.duration]]).reshape(-1, 2).T
    fired = np.append(0.0, np.cumsum(np.diff(burns)))
    least_ahead = np.minimum.accumulate((fired - share * ends)[::-1])[::-1]
    furthest = np.searchsorted(least_ahead, fired - share * starts, side="right") - 1
    first = np.argmax(ends[furthest] - starts)
    return starts[first], ends[furthest[first]], fired[furthest[first]] - fired[first]
