"""From a duty that is right on average to an engine that is on or off.

A revolution's *duty* is the part of its usable time for which the engine runs.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import elementwise

from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.flight import TableFlight
from jaxosc.transfer.averaged.schedule import BurnSchedule
from jaxosc.transfer.averaged.settings import SETTINGS


def in_whole_turns(duty: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The duties of the revolutions, with the `uniform` ones gathered into a few long burns.

    Where one place on the orbit is as good as another, short burns on every revolution gain nothing
    and wear the engine. Each long one is centred on the thrust that it replaces, so a node or a
    phase drifts as it did.
    """
    duty, longest = duty.copy(), max(len(duty) // SETTINGS.long_burns, 2)
    for first, last in np.flatnonzero(np.diff(uniform, prepend=False, append=False)).reshape(-1, 2):
        owed, blocks = 0.0, np.array_split(np.arange(first, last), -((first - last) // longest))
        for block in blocks if duty[first:last].sum() > SETTINGS.fewest_long_turns else ():
            centre = (block + 0.5) @ duty[block] / max(duty[block].sum(), 1e-300)
            owed += duty[block].sum()
            whole = min(round(owed), np.floor(owed + duty[block[-1] + 1 : last].sum()))
            length = min(owed if block is blocks[-1] else whole, len(block))
            begin = np.clip(round(centre - length / 2), block[0], block[-1] + 1 - np.ceil(length))
            duty[block] = np.where(block >= begin, np.clip(begin + length - block, 0, 1), 0.0)
            owed -= length
    return duty


def best_arcs(
    longitudes: np.ndarray, merit: np.ndarray, time: np.ndarray, duty: np.ndarray
) -> np.ndarray:
    """The arcs of highest merit that take up each revolution's duty.

    Args:
        longitudes, merit: (revolutions, n + 1) samples around each revolution.
        time: (revolutions, n) the seconds between them for which the engine could run.
        duty: (revolutions,).
    """
    # Very short coasts are saved up into one; those that the smoothed throttle leaves are dropped.
    duty, owed, shortest = duty.copy(), 0.0, 1 - SETTINGS.full_duty
    for turn in np.flatnonzero(duty > 0.9):
        owed += 1 - duty[turn]
        duty[turn], owed = (1.0, owed) if owed < shortest or duty[turn] > 0.998 else (1 - owed, 0)
        owed = min(owed, shortest)
    greater, span = np.maximum(merit[:, :-1], merit[:, 1:]), np.abs(np.diff(merit)) + 1e-300

    def above(level: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """The part of each step on which the merit is above a level."""
        return np.clip((greater[turns] - level[:, None]) / span[turns], 0, 1)

    def excess(level: np.ndarray, turns: np.ndarray) -> np.ndarray:
        return ((above(level, turns) - duty[turns, None]) * time[turns]).sum(axis=1)

    turns, low, high = np.arange(len(duty)), merit.min(axis=1), merit.max(axis=1)
    level = elementwise.find_root(excess, (low, high), args=(turns,)).x
    part = above(np.where(np.isnan(level), np.where(duty > 0, low, high), level), turns)
    part[duty >= 1] = 1.0
    left, right = longitudes[:, :-1], longitudes[:, 1:]
    length, rising = part * (right - left), merit[:, 1:] > merit[:, :-1]
    begin = np.where(rising & (part < 1), right - length, left)
    end = np.where(rising | (part == 1), right, left + length)
    return intervals.union(np.column_stack([begin.ravel(), end.ravel()]))


def short_burns_merged(schedule: BurnSchedule, flight: TableFlight) -> BurnSchedule:
    """The schedule with its burns that are too short saved up into fewer, longer ones.

    What is owed is kept as a vector, so that the longer burns fall on the same sides of the orbit
    and have the same effect on its shape.
    """
    firings = schedule.firings(schedule.grid[-1])
    times, least = flight.time(firings), SETTINGS.burn_allowance * schedule.shortest_burn
    short = times[:, 1] - times[:, 0] < least
    made, owed, busy = [], np.zeros(3), -np.inf
    for (begin, end), angles, (opens, closes) in zip(
        times[short], firings[short], _windows(schedule, flight, firings[short]), strict=True
    ):
        middle, rate = angles.mean(), (angles[1] - angles[0]) / max(end - begin, 1e-9)
        spread = np.sinc(min(rate * least / (2 * np.pi), 1.0))
        effect = np.array([1.0, spread * np.cos(middle), spread * np.sin(middle)])
        owed += (end - begin) * effect
        length, opens = owed @ effect / (effect @ effect), max(opens, busy)
        if length > least / 2 and closes - opens > least and end > busy:
            length = min(max(length, least), 2 * least, closes - opens)
            first = np.clip((begin + end - length) / 2, opens, closes - length)
            made.append((first, first + length))
            owed, busy = owed - length * effect, first + length
    return _replaced(schedule, firings[short], flight.longitude(np.reshape(made, (-1, 2))))


def short_burns_restored(schedule: BurnSchedule, flight: TableFlight) -> BurnSchedule:
    """The schedule with each burn that has been cut too short made 5% longer than the shortest.
    One that has lost over half, or has no room, is given up."""
    firings, shortest = schedule.firings(flight.longitudes[-1]), schedule.shortest_burn
    firings = firings[firings[:, 1] < flight.longitudes[-1]]
    times = flight.time(firings)
    short = times[:, 1] - times[:, 0] < 1.005 * shortest
    if not short.any():
        return schedule
    times, least = times[short], 1.05 * shortest
    opens, closes = _windows(schedule, flight, firings[short]).T
    kept = (times[:, 1] - times[:, 0] > shortest / 2) & (closes - opens > least)
    first = np.clip(times.mean(axis=1) - least / 2, opens, closes - least)[kept]
    made = flight.longitude(np.column_stack([first, first + least]))
    return _replaced(schedule, firings[short][~kept], made)


def _windows(schedule: BurnSchedule, flight: TableFlight, firings: np.ndarray) -> np.ndarray:
    """The times between which the engine may run, around each firing."""
    allowed = intervals.complement(schedule.forbidden)
    return flight.time(allowed[np.searchsorted(allowed[:, 0], firings.mean(axis=1)) - 1])


def _replaced(schedule: BurnSchedule, dropped: np.ndarray, added: np.ndarray) -> BurnSchedule:
    """The schedule with other burns for some firings. The near halves of the shadows that those
    touch go too, so that no sliver of a burn appears when a shadow moves."""
    if len(schedule.forbidden):
        edges = schedule.forbidden.ravel()
        nearest = np.minimum(np.searchsorted(edges, dropped), len(edges) - 1)
        middles = schedule.forbidden.mean(axis=1)[nearest // 2]
        dropped = np.where(edges[nearest] == dropped, middles, dropped)
    kept = intervals.without(schedule.burns, intervals.union(dropped))
    return replace(schedule, burns=intervals.union(np.vstack([kept, added])))
