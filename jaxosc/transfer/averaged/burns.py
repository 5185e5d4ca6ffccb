"""From a throttle that is right on average to an engine that is on or off."""

from dataclasses import replace

import numpy as np

from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.flight import TableFlight
from jaxosc.transfer.averaged.schedule import Schedule

_FULL = 0.985  # a revolution with a higher duty is flown without a break
_LONG_BURNS, _FEWEST_TURNS = 12, 3
_SPARE = 1.15  # a burn is made this much longer than the shortest, to leave room for trimming


def in_whole_turns(duty: np.ndarray, even: np.ndarray) -> np.ndarray:
    """The duties of the revolutions, with those that are `even` gathered into a few long burns.

    Where one place on the orbit is as good as another, short burns on every revolution gain nothing
    and wear the engine. Each long one is centred on the thrust that it replaces, so a node or a
    phase drifts as it did.
    """
    duty, longest = duty.copy(), max(len(duty) // _LONG_BURNS, 2)
    for first, last in np.flatnonzero(np.diff(even, prepend=False, append=False)).reshape(-1, 2):
        owed, blocks = 0.0, np.array_split(np.arange(first, last), -((first - last) // longest))
        for block in blocks if duty[first:last].sum() > _FEWEST_TURNS else ():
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
        duty: (revolutions,) the share of that time for which it should.
    """
    duty, owed = duty.copy(), 0.0
    for turn in np.flatnonzero(duty > 0.9):
        owed += 1 - duty[turn]
        duty[turn], owed = (1.0, owed) if owed < 1 - _FULL or duty[turn] > 0.998 else (1 - owed, 0)
        owed = min(owed, 1 - _FULL)
    lesser, greater = (
        np.minimum(merit[:, :-1], merit[:, 1:]),
        np.maximum(merit[:, :-1], merit[:, 1:]),
    )
    low, high = merit.min(axis=1), merit.max(axis=1)
    for _ in range(30):
        level = (low + high) / 2
        share = np.clip((greater - level[:, None]) / (greater - lesser + 1e-300), 0, 1)
        too_much = (share * time).sum(axis=1) > duty * time.sum(axis=1)
        low, high = np.where(too_much, level, low), np.where(too_much, high, level)
    share[duty >= 1] = 1.0
    left, right = longitudes[:, :-1], longitudes[:, 1:]
    length, rising = share * (right - left), merit[:, 1:] > merit[:, :-1]
    begin = np.where(rising & (share < 1), right - length, left)
    end = np.where(rising | (share == 1), right, left + length)
    return intervals.union(np.column_stack([begin.ravel(), end.ravel()]))


def gathered(schedule: Schedule, track: TableFlight, shortest: float) -> Schedule:
    """The schedule with its burns that are too short saved up into fewer, longer ones.

    What is owed is kept as a vector, so that the longer burns fall on the same sides of the orbit
    and have the same effect on its shape.
    """
    firings = schedule.firings(schedule.grid[-1])
    times, least = track.time(firings), _SPARE * shortest
    short = times[:, 1] - times[:, 0] < least
    made, owed, busy = [], np.zeros(3), -np.inf
    for (begin, end), angles, (opens, closes) in zip(
        times[short], firings[short], _windows(schedule, track, firings[short]), strict=True
    ):
        middle, pace = angles.mean(), (angles[1] - angles[0]) / max(end - begin, 1e-9)
        spread = np.sinc(min(pace * least / (2 * np.pi), 1.0))
        effect = np.array([1.0, spread * np.cos(middle), spread * np.sin(middle)])
        owed += (end - begin) * effect
        length, opens = owed @ effect / (effect @ effect), max(opens, busy)
        if length > least / 2 and closes - opens > least and end > busy:
            length = min(max(length, least), 2 * least, closes - opens)
            first = np.clip((begin + end - length) / 2, opens, closes - length)
            made.append((first, first + length))
            owed, busy = owed - length * effect, first + length
    kept = _kept(schedule, firings[short])
    made_arcs = track.longitude(np.reshape(made, (-1, 2)))
    return replace(schedule, burns=intervals.union(np.vstack([kept, made_arcs])))


def lengthened(schedule: Schedule, track: TableFlight, shortest: float) -> Schedule:
    """The schedule with any burn that has been cut too short restored, or else given up."""
    firings = schedule.firings(track.longitudes[-1])
    firings = firings[firings[:, 1] < track.longitudes[-1]]
    times = track.time(firings)
    short = times[:, 1] - times[:, 0] < 1.005 * shortest
    if not short.any():
        return schedule
    times, least = times[short], 1.05 * shortest
    opens, closes = _windows(schedule, track, firings[short]).T
    worth = (times[:, 1] - times[:, 0] > shortest / 2) & (closes - opens > least)
    first = np.clip(times.mean(axis=1) - least / 2, opens, closes - least)[worth]
    made = track.longitude(np.column_stack([first, first + least]))
    kept = _kept(schedule, firings[short][~worth])
    return replace(schedule, burns=intervals.union(np.vstack([kept, made])))


def _windows(schedule: Schedule, track: TableFlight, firings: np.ndarray) -> np.ndarray:
    """The times at which the stretch of light around each firing opens and closes."""
    lit = intervals.complement(schedule.barred)
    return track.time(lit[np.searchsorted(lit[:, 0], firings.mean(axis=1)) - 1])


def _kept(schedule: Schedule, dropped: np.ndarray) -> np.ndarray:
    """The burns without some firings, nor the near halves of the shadows that those touch."""
    if len(schedule.barred):
        edges = schedule.barred.ravel()
        nearest = np.minimum(np.searchsorted(edges, dropped), len(edges) - 1)
        middles = schedule.barred.mean(axis=1)[nearest // 2]
        dropped = np.where(edges[nearest] == dropped, middles, dropped)
    return intervals.without(schedule.burns, intervals.union(dropped))
