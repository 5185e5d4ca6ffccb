"""A plan as an open-loop throttle: a `ThrustProfile` in fractions of the available thrust.

A flight with errors has another power, and so another thrust, than the nominal one. So a transfer,
a profile or a steering law is turned into a throttle before it is replayed. `states` are (n, 9)
samples of the nominal flight, about a tenth of a radian apart.
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Array

from jaxosc.base.module import changed
from jaxosc.base.vector import STW, Scalar
from jaxosc.compiler.compiling import filter_jit
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.planning.result import TransferResult
from jaxosc.propagation.endpoints import FLIP_BELOW
from jaxosc.sensitivity.perturbed import ExecutedThrust, ExecutionError
from jaxosc.sensitivity.quantities import COLUMN, LONGITUDE, MASS, TIME
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.thrust import Thrust, delivered

FAR = 1e15
"""A time or a longitude that no flight reaches."""

_THINNING = 1e-4  # of full thrust: the most by which a dropped row may differ from the line
_NEAR_SHADOW = 5.0  # s: a burn that ends this near a shadow was ended by it
_SPARE_ROWS = 3  # at each end of a window
_COINCIDENT = 1e-9  # of the flight's span: samples closer than this would spoil a spline


class ThrottleProfile(ThrustProfile):
    """A profile whose rows are fractions of the thrust that the engine has at the time. Its first
    and last knots are `FAR` away, so that no flight meets its ends."""

    may_saturate: ClassVar[bool] = False

    error: ExecutionError | None = None

    def piece(self, index: Scalar) -> Thrust:  # type: ignore[override]  # it never saturates
        throttle = _Throttled(super().piece(index))
        return throttle if self.error is None else ExecutedThrust(throttle, self.error)

    def window_rows(self, ends: np.ndarray) -> int:
        """The rows that cover any interval between these times or longitudes; a power of two."""
        most = np.diff(np.searchsorted(self.knots, ends, side="right")).max() + 2 * _SPARE_ROWS
        return 1 << int(most - 1).bit_length()

    def window(self, begin: np.ndarray, rows: int) -> "ThrottleProfile":
        """So many rows from just before `begin`, which may be a batch. A segment flies only its
        window, so that neither its memory nor its compiled program depends on the plan's length."""
        first = np.maximum(np.searchsorted(self.knots, begin, side="right") - _SPARE_ROWS, 0)
        index = np.minimum(np.asarray(first)[..., None] + np.arange(rows), len(self.knots) - 1)
        return changed(self, knots=self.knots[index], stw=self.stw[index])


class _Throttled(Thrust):
    ramp: Thrust

    def newtons(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        return self.ramp.newtons(t, state, engine).times(engine.available(state))


def flip_of(states: np.ndarray) -> np.ndarray:
    """−1 where `propagate` would count longitudes in the frame turned half a turn about x."""
    normal = np.cross(states[..., :3], states[..., 3:6])
    return np.where(normal[..., 2] < FLIP_BELOW * np.linalg.norm(normal, axis=-1), -1.0, 1.0)


def states_of(result: TransferResult) -> np.ndarray:
    """The samples of a transfer's verified flight."""
    path = result.trajectory
    return np.column_stack(
        [path.position, path.velocity, path.mass, path.times, path.elements["L"]]
    )


def throttle_of_transfer(
    result: TransferResult, engine: ControlSet, over: str, *, thin: bool = True
) -> ThrottleProfile:
    """Burns that a shadow cut short are extended into it, so that each flight finds its own edge
    of the shadow. With `thin`, rows that lie nearly on a line are dropped."""
    table, states = result.table, states_of(result)
    throttle = table.stw / _available(engine, result.departure, states, "time", table.times)
    rows = np.column_stack([table.times, table.longitudes, throttle])
    for entry, leaving in result.eclipses:
        rows = _extended_into_shadow(rows, entry, leaving)
    # The optimiser's longitudes may differ from those of `propagate` by whole revolutions.
    turns = np.round((states[0, LONGITUDE] - table.longitudes[0]) / (2 * np.pi))
    knots = rows[:, 0] if over == "time" else rows[:, 1] + 2 * np.pi * turns
    return _profile(over, knots, rows[:, 2:], knots[[0, -1]], thin)


def throttle_of_profile(
    profile: ThrustProfile, engine: ControlSet, orbit: Orbit, states: np.ndarray, over: str
) -> ThrottleProfile:
    """A row is added at each of the `states`, since the available thrust may vary between knots."""
    knots, stw = np.asarray(profile.knots), np.asarray(profile.stw)
    if profile.interpolation == "constant":
        knots = np.repeat(np.append(knots, FAR)[: len(stw) + 1], 2)[1:-1]
        stw = np.repeat(stw, 2, axis=0)
    knots = np.concatenate([[-FAR, knots[0]], knots, [knots[-1], 2 * FAR]])
    stw = np.pad(stw, ((2, 2), (0, 0)))
    flown = states[:, COLUMN[profile.over]]
    within = (knots > flown[0]) & (knots < flown[-1])
    more = np.setdiff1d(flown, knots[within])
    # On a jump, the flight starts with the later value and ends with the earlier one.
    after = np.searchsorted(knots, more, "right")
    after[more >= flown[-1]] = (knots < more[-1]).sum()
    filled = _on_lines(knots, stw, more, after - 1, after)
    knots, stw = np.concatenate([knots[within], more]), np.concatenate([stw[within], filled])
    order = np.argsort(knots, kind="stable")
    knots, stw = knots[order], stw[order]
    throttle = stw / _available(engine, orbit, states, profile.over, knots)
    if over != profile.over:
        knots = _interpolated(states, profile.over, knots)[:, COLUMN[over]]
    return _profile(over, knots, throttle, states[[0, -1], COLUMN[over]])


def throttle_of_law(
    law: Thrust, engine: ControlSet, orbit: Orbit, states: np.ndarray, over: str
) -> ThrottleProfile:
    """What a steering law commanded along the nominal flight, as a table with no feedback."""
    knots = states[:, COLUMN[over]]
    throttle = _at_states(_law_throttle, (law, engine), orbit, states, flip_of(states[0]))
    return _profile(over, knots, np.asarray(throttle), knots[[0, -1]])


def _law_throttle(t: Scalar, state: State, law: Thrust, engine: ControlSet) -> Array:
    engine = engine.aged(t)
    size = 1 / engine.available(state)
    for gate in law.gates(t, state, engine):
        size = size * (gate > 0)
    return delivered(law, t, state, engine).times(size).array()


def _available(
    engine: ControlSet, orbit: Orbit, states: np.ndarray, over: str, at: np.ndarray
) -> np.ndarray:
    """(n, 1) newtons that the engine has at some times or longitudes; never quite zero."""
    there = states[:1] if engine.is_constant(orbit.body.name) else _interpolated(states, over, at)
    newtons = _at_states(_engine_thrust, (engine,), orbit, there, flip_of(states[0]))
    return np.maximum(np.asarray(newtons), 1e-300)[:, None]


def _engine_thrust(t: Scalar, state: State, engine: ControlSet) -> Scalar:
    return engine.aged(t).available(state)


@filter_jit
def _at_states(
    function: Callable[..., Array], models: tuple, orbit: Orbit, states: Array, flip: Scalar
) -> Array:
    """`function(t, state, *models)` at each state."""

    def one(row: Array) -> Array:
        known = {"mass": row[MASS], "epoch": orbit.epoch, "near": row[LONGITUDE], "flip": flip}
        state = State.from_cartesian(orbit.body, row[:3], row[3:6], **known)
        return function(row[TIME], state, *models)

    return jax.vmap(one)(states)


def _interpolated(states: np.ndarray, over: str, at: np.ndarray) -> np.ndarray:
    """The states at other times or longitudes, by cubic splines. The radius sets the solar power,
    and has a spline of its own because it varies less than the coordinates do."""
    from scipy.interpolate import CubicSpline

    x = states[:, COLUMN[over]]
    apart = np.diff(x, prepend=-np.inf) > _COINCIDENT * (x[-1] - x[0])
    columns = np.column_stack([states, np.linalg.norm(states[:, :3], axis=1)])
    found = CubicSpline(x[apart], columns[apart])(at)
    found[:, :3] *= found[:, -1:] / np.linalg.norm(found[:, :3], axis=1, keepdims=True)
    return found[:, :-1]


def _extended_into_shadow(rows: np.ndarray, entry: float, leaving: float) -> np.ndarray:
    """Rows of t, L and throttle, with the thrust at each edge of a shadow held to its middle."""
    times, burning = rows[:, 0], np.count_nonzero(rows[:, 2:], axis=1) > 0
    last = np.flatnonzero(burning & (np.abs(times - entry) <= _NEAR_SHADOW))[-1:]
    first = np.flatnonzero(burning & (np.abs(times - leaving) <= _NEAR_SHADOW))[:1]
    middle = (entry + leaving) / 2
    begin = last[0] + 1 if last.size else np.searchsorted(times, middle)
    end = first[0] if first.size else np.searchsorted(times, middle, side="right")
    if begin > end or burning[begin:end].any() or not last.size + first.size:
        return rows
    jump = np.zeros((2, 5))
    jump[:, :2] = middle, np.interp(middle, times, rows[:, 1])
    jump[0, 2:], jump[1, 2:] = rows[last, 2:].sum(axis=0), rows[first, 2:].sum(axis=0)
    return np.concatenate([rows[:begin], jump, rows[end:]])


def _profile(
    over: str, knots: np.ndarray, throttle: np.ndarray, span: np.ndarray, thin: bool = True
) -> ThrottleProfile:
    """The rows within `span`, with the first and the last throttle held beyond it."""
    knots = np.maximum.accumulate(knots)
    flown = slice(max((knots <= span[0]).sum() - 1, 0), (knots < span[1]).sum() + 1)
    knots, throttle = knots[flown], throttle[flown]
    throttle = throttle / np.maximum(np.linalg.norm(throttle, axis=1, keepdims=True), 1.0)
    kept = _douglas_peucker(knots, throttle) if thin else slice(None)
    padded: Scalar = np.pad(throttle[kept], ((1, 1), (0, 0)), mode="edge")
    return ThrottleProfile(np.r_[-FAR, knots[kept], FAR], padded, over)


def _douglas_peucker(knots: np.ndarray, throttle: np.ndarray) -> np.ndarray:
    """Which rows to keep, within `_THINNING`. Every row costs the integrator a step."""
    kept = np.zeros(len(knots), bool)
    jumps = np.flatnonzero((np.diff(knots) == 0) & np.diff(throttle, axis=0).any(axis=1))
    kept[[0, -1]] = kept[jumps] = kept[jumps + 1] = True
    allowed = _THINNING * np.linalg.norm(throttle, axis=1).max()
    while True:
        ends = np.flatnonzero(kept)
        piece = np.minimum(np.cumsum(kept) - 1, len(ends) - 2)
        line = _on_lines(knots, throttle, knots, ends[piece], ends[piece + 1])
        error = np.linalg.norm(throttle - line, axis=1) * ~kept
        worst = (error > allowed) & (error == np.maximum.reduceat(error, ends[:-1])[piece])
        if not worst.any():
            return kept
        kept |= worst


def _on_lines(
    knots: np.ndarray, rows: np.ndarray, at: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Each of `at`, interpolated linearly between the rows numbered `low` and `high`."""
    fraction = (at - knots[low]) / np.maximum(knots[high] - knots[low], 1e-300)
    return rows[low] + fraction[:, None] * (rows[high] - rows[low])
