"""A plan as it is replayed: the throttle against time or against true longitude."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxosc.orbit.state import State
from jaxosc.planning.result import TransferResult
from jaxosc.sensitivity.faults import Throttle
from jaxosc.sky.body import Body
from jaxosc.thrust.engine import Engine
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.thrust import Thrust, delivered

_THINNING = 1e-4  # of full thrust: the most by which a dropped row may differ from the line
_NEAR_SHADOW = 5.0  # s: a burn that ends this near a shadow was ended by it
_FAR = 1e15


class Survey(NamedTuple):
    """A flight at n rising times, about a tenth of a radian apart."""

    times: np.ndarray
    longitudes: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    mass: np.ndarray

    def mark(self, over: str) -> np.ndarray:
        return self.times if over == "time" else self.longitudes

    def between(self, over: str, at: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values`, one for each sample, at other times or longitudes."""
        from scipy.interpolate import CubicSpline

        marks = self.mark(over)
        apart = np.diff(marks, prepend=-np.inf) > 1e-9 * (marks[-1] - marks[0])
        return CubicSpline(marks[apart], values[apart])(at)


class Schedule(eqx.Module):
    """Rows of S, T, W as shares of the available thrust, linear between knots that never fall.

    The first and the last knot are far away, so that no flight meets the table's ends.
    """

    over: str
    knots: Any
    shares: Any

    def whole(self) -> Throttle:
        return Throttle(self.knots, self.shares, self.over)

    def width(self, marks: np.ndarray) -> int:
        """The rows that a `window` needs for any leg between these marks; a power of two."""
        most = np.diff(np.searchsorted(self.knots, marks, side="right")).max() + 6
        return 1 << int(most - 1).bit_length()

    def window(self, begin: Any, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Knots and shares from just before `begin`, which may be an array."""
        first = np.maximum(np.searchsorted(self.knots, begin, side="right") - 3, 0)
        rows = np.minimum(np.asarray(first)[..., None] + np.arange(width), len(self.knots) - 1)
        return self.knots[rows], self.shares[rows]


def planned(result: TransferResult, engine: Engine, over: str, *, thin: bool = True) -> Schedule:
    """A transfer's plan. Burns that a shadow cut short run on into it, to be cut afresh.

    With `thin`, the rows that hardly bend it are dropped.
    """
    path, table = result.trajectory, result.table
    survey = Survey(path.times, path.elements["L"], path.position, path.velocity, path.mass)
    shares = table.stw / _available(result.departure.body, engine, survey, "time", table.times)
    rows = np.column_stack([table.times, table.longitudes, shares])
    for entry, leaving in result.eclipses:
        rows = _through_shadow(rows, entry, leaving)
    # The optimiser may count whole turns from elsewhere than `propagate` does.
    turns = np.round((survey.longitudes[0] - table.longitudes[0]) / (2 * np.pi))
    knots = rows[:, 0] if over == "time" else rows[:, 1] + 2 * np.pi * turns
    return _schedule(over, knots, rows[:, 2:], knots[0], knots[-1], thin)


def of_profile(
    profile: ThrustProfile, body: Body, engine: Engine, survey: Survey, over: str
) -> Schedule:
    """A user's profile, which `survey` flew."""
    knots, stw = np.asarray(profile.knots), np.asarray(profile.stw)
    if profile.interpolation == "constant":
        knots = np.repeat(np.append(knots, _FAR)[: len(stw) + 1], 2)[1:-1]
        stw = np.repeat(stw, 2, axis=0)
    knots = np.concatenate([[-_FAR, knots[0]], knots, [knots[-1], 2 * _FAR]])
    stw = np.pad(stw, ((2, 2), (0, 0)))
    marks = survey.mark(profile.over)
    within = (knots > marks[0]) & (knots < marks[-1])
    more = np.setdiff1d(marks, knots[within])
    # On a jump, the flight starts with the later value and ends with the earlier one.
    after = np.where(
        more < marks[-1], np.searchsorted(knots, more, "right"), (knots < more[-1]).sum()
    )
    share = (more - knots[after - 1]) / (knots[after] - knots[after - 1])
    filled = stw[after - 1] + share[:, None] * (stw[after] - stw[after - 1])
    knots, stw = np.concatenate([knots[within], more]), np.concatenate([stw[within], filled])
    order = np.argsort(knots, kind="stable")
    knots, stw = knots[order], stw[order]
    shares = stw / _available(body, engine, survey, profile.over, knots)
    if over != profile.over:
        knots = survey.between(profile.over, knots, survey.mark(over))
    return _schedule(over, knots, shares, *survey.mark(over)[[0, -1]])


def of_law(law: Thrust, start: State, engine: Engine, survey: Survey, over: str) -> Schedule:
    """What a steering law asked for in `survey`, as a table without feedback."""

    def share(t: Any, longitude: Any, r: Any, v: Any, mass: Any) -> Any:
        state = State.from_cartesian(
            start.body, r, v, mass=mass, epoch=start.epoch, near=longitude, flip=start.flip
        )
        size = 1 / engine.available(state)
        for gate in law.gates(t, state, engine):
            size = size * (gate > 0)
        return delivered(law, t, state, engine).times(size).array()

    marks = survey.mark(over)
    return _schedule(over, marks, np.asarray(jax.jit(jax.vmap(share))(*survey)), *marks[[0, -1]])


def _available(body: Body, engine: Engine, survey: Survey, over: str, at: np.ndarray) -> np.ndarray:
    """(n, 1) newtons that the engine has at some times or longitudes."""
    radius = survey.between(over, at, np.linalg.norm(survey.position, axis=1))
    state = State.from_cartesian(body, radius[:, None] * [1.0, 0, 0], np.array([0, 1.0, 0]))
    return np.maximum(np.broadcast_to(engine.available(state), at.shape), 1e-300)[:, None]


def _through_shadow(rows: np.ndarray, entry: float, leaving: float) -> np.ndarray:
    """Rows of t, L and shares, with the thrust at each edge of a shadow held to its middle."""
    times, lit = rows[:, 0], np.count_nonzero(rows[:, 2:], axis=1) > 0
    last = np.flatnonzero(lit & (np.abs(times - entry) <= _NEAR_SHADOW))[-1:]
    first = np.flatnonzero(lit & (np.abs(times - leaving) <= _NEAR_SHADOW))[:1]
    middle = (entry + leaving) / 2
    begin = last[0] + 1 if last.size else np.searchsorted(times, middle)
    end = first[0] if first.size else np.searchsorted(times, middle, side="right")
    if begin > end or lit[begin:end].any() or not last.size + first.size:
        return rows
    turn = np.zeros((2, 5))
    turn[:, :2] = middle, np.interp(middle, times, rows[:, 1])
    turn[0, 2:], turn[1, 2:] = rows[last, 2:].sum(axis=0), rows[first, 2:].sum(axis=0)
    return np.concatenate([rows[:begin], turn, rows[end:]])


def _schedule(
    over: str, knots: Any, shares: Any, begin: float, end: float, thin: bool = True
) -> Schedule:
    """The schedule from `begin` to `end`, whose first and last thrust are held beyond them."""
    knots = np.maximum.accumulate(knots)
    flown = slice(max((knots <= begin).sum() - 1, 0), (knots < end).sum() + 1)
    knots, shares = knots[flown], shares[flown]
    shares = shares / np.maximum(np.linalg.norm(shares, axis=1, keepdims=True), 1.0)
    kept = _thinned(knots, shares) if thin else slice(None)
    knots, shares = knots[kept], shares[kept]
    return Schedule(over, np.r_[-_FAR, knots, _FAR], np.r_[shares[:1], shares, shares[-1:]])


def _thinned(knots: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The rows that matter, by Douglas and Peucker's splitting. Every row costs a step."""
    kept = np.zeros(len(knots), bool)
    jumps = np.flatnonzero((np.diff(knots) == 0) & np.diff(shares, axis=0).any(axis=1))
    kept[[0, -1]] = kept[jumps] = kept[jumps + 1] = True
    allowed = _THINNING * np.linalg.norm(shares, axis=1).max()
    while True:
        ends = np.flatnonzero(kept)
        piece = np.minimum(np.cumsum(kept) - 1, len(ends) - 2)
        low, high = ends[piece], ends[piece + 1]
        share = (knots - knots[low]) / np.maximum(knots[high] - knots[low], 1e-300)
        line = shares[low] + share[:, None] * (shares[high] - shares[low])
        error = np.linalg.norm(shares - line, axis=1) * ~kept
        worst = (error > allowed) & (error == np.maximum.reduceat(error, ends[:-1])[piece])
        if not worst.any():
            return kept
        kept |= worst
