"""A table of states from a file, and interpolation within its smooth arcs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.files.formats.records import SegmentRecord
from jaxosc.files.formats.setting import Setting
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.epoch import Epoch, as_epoch

_SLACK = 1e-6  # s: dates are written to the microsecond


class Ephemeris:
    """The states that an OEM, SP3 or Horizons file gives for one object, in an inertial frame."""

    def __init__(self, segments: Sequence[SegmentRecord], setting: Setting):
        self._segments, self._setting = segments, setting

    @cached_property
    def _arcs(self) -> list[SegmentRecord]:
        return [_placed(segment, self._setting) for segment in self._segments]

    @cached_property
    def segments(self) -> tuple[Orbit, ...]:
        """The samples of each smooth arc, as an `Orbit` of shape (m,) with epochs."""
        return tuple(self._setting.orbit(_states(arc), arc.tt) for arc in self._arcs)

    @cached_property
    def orbit(self) -> Orbit:
        """The samples of all the arcs, in the file's order. Where the file has no velocities they
        are the slopes of the interpolation."""
        states = np.concatenate([np.hstack(arc.cartesian()) for arc in self.segments])
        return self._setting.orbit(states, np.concatenate([arc.tt for arc in self._arcs]))

    def at(self, epoch: Epoch | str | Sequence[str]) -> Orbit:
        """The orbit at a date, or at each of a batch, interpolated as the file asks.

        Nothing is extrapolated, and no polynomial spans a jump. Where two arcs hold a date, as at
        the instant of a burn, the later in the file is taken.
        """
        tt = np.asarray(as_epoch(epoch).tt, float)
        flat = tt.ravel()
        states, left = np.empty((flat.size, 6)), np.ones(flat.size, bool)
        for arc in reversed(self._arcs):
            first, last = _span(arc)
            here = left & (flat >= first - _SLACK) & (flat <= last + _SLACK)
            if here.any():
                states[here], left = _interpolate(arc, flat[here]), left & ~here
        if left.any():
            spans = [" to ".join(Epoch(np.array(_span(arc))).iso()) for arc in self._arcs[:4]]
            raise InputError(
                f"The ephemeris does not hold {Epoch(flat[left][0])}. It covers "
                f"{', '.join(spans)}{', ...' * (len(self._arcs) > 4)} UTC."
            )
        return self._setting.orbit(states.reshape(*tt.shape, 6), tt)

    def __repr__(self) -> str:
        spans = np.array([_span(segment) for segment in self._segments])
        count = sum(len(segment.tt) for segment in self._segments)
        return f"<Ephemeris of {count} states from {Epoch(spans.min())} to {Epoch(spans.max())}>"


def first_state(segments: Sequence[SegmentRecord], setting: Setting) -> tuple[float, np.ndarray]:
    """The date and the state of the earliest usable sample. The rest are not converted."""
    for segment in segments[1:]:  # a centre or a frame that is refused must be refused now
        setting.place(np.ones((1, 6)), segment.tt[:1], segment.center, segment.axes)
    segment = min(segments, key=lambda s: _span(s)[0])
    first, last = segment.usable
    index = int(np.argmax((segment.tt >= first - _SLACK) & (segment.tt <= last + _SLACK)))
    part = slice(index, index + 1)
    if isinstance(segment.states, np.ndarray) and segment.states.shape[1] == 3:
        part = slice(index, index + segment.degree + 1)
    arc = _placed(replace(segment, tt=segment.tt[part], states=segment.states[part]), setting)
    return float(arc.tt[0]), _states(arc)[0]


def _span(arc: SegmentRecord) -> tuple[float, float]:
    return max(arc.tt[0], arc.usable[0]), min(arc.tt[-1], arc.usable[1])


def _placed(segment: SegmentRecord, setting: Setting) -> SegmentRecord:
    states = segment.states
    if not isinstance(states, np.ndarray):
        states = setting.cartesian(states, segment.mu)
    width = states.shape[1]
    whole = np.pad(states, ((0, 0), (0, 6 - width)))
    whole = setting.place(whole, segment.tt, segment.center, segment.axes)
    return replace(segment, states=whole[:, :width])


def _states(arc: SegmentRecord) -> np.ndarray:
    states = np.asarray(arc.states)
    return states if states.shape[1] == 6 else _interpolate(arc, arc.tt)


def _interpolate(arc: SegmentRecord, tt: np.ndarray) -> np.ndarray:
    states, hermite = np.asarray(arc.states), arc.method == "hermite"
    count = min(max(arc.degree // 2 + 1 if hermite else arc.degree + 1, 2), len(arc.tt))
    first = np.clip(np.searchsorted(arc.tt, tt) - (count + 1) // 2, 0, len(arc.tt) - count)
    window = first + np.arange(count)[:, None]
    nodes, values = (arc.tt[window] - tt)[..., None], states[window]
    if hermite:
        return np.hstack(_newton(nodes, values[..., :3], values[..., 3:]))
    value, slope = _newton(nodes, values)
    return value if states.shape[1] == 6 else np.hstack([value, slope])


def _newton(nodes: np.ndarray, values: np.ndarray, slopes: Any = None) -> tuple:
    """Value and slope at zero of the polynomial through the values, and the slopes if given."""
    if slopes is not None:
        nodes, values = np.repeat(nodes, 2, axis=0), np.repeat(values, 2, axis=0)
    terms = values.copy()
    for order in range(1, len(nodes)):
        widths = nodes[order:] - nodes[:-order]
        terms[order:] = np.diff(terms[order - 1 :], axis=0) / np.where(widths == 0, 1.0, widths)
        if order == 1 and slopes is not None:
            terms[1::2] = slopes
    value, slope = terms[-1], np.zeros_like(terms[-1])
    for node, term in zip(nodes[-2::-1], terms[-2::-1], strict=True):
        value, slope = term - node * value, value - node * slope
    return value, slope
