"""The choice of rests, against the limits' definitions and against schedules worked out by hand."""

import numpy as np
import pytest

from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.rests import BurnLimits, Effect

HOUR, DAY = 3600.0, 86400.0
TIMES = np.linspace(0, 10 * DAY, 4001)
ALWAYS = np.array([[0.0, 10 * DAY]])


def effect(period, swing=0.0):
    """Of a gain 1 + swing cos L, on a circle."""
    rate, x = 2 * np.pi / period, 2 * np.pi * TIMES / period
    cos = np.sin(x) + swing * (x / 2 + np.sin(2 * x) / 4)
    totals = [x + swing * np.sin(x), cos, 1 - np.cos(x) + swing * np.sin(x) ** 2 / 2]
    return Effect(TIMES, np.column_stack(totals) / rate)


def assert_kept(limits, burns):
    starts = burns[:, 0]
    assert np.diff(burns).max() <= limits.longest
    assert (starts[1:] - burns[:-1, 1] >= limits.rest).all()
    assert max(((starts >= x) & (starts < x + DAY)).sum() for x in starts) <= limits.starts


@pytest.mark.parametrize("seed", range(12))
def test_any_burns_are_brought_within_any_limits(seed):
    draw = np.random.default_rng(seed)
    wanted = np.sort(draw.uniform(0, 10 * DAY, 2 * draw.integers(5, 80))).reshape(-1, 2)
    limits = BurnLimits(draw.uniform(1, 9) * HOUR, draw.uniform(0.1, 3) * HOUR, draw.integers(1, 7))
    chosen = limits.chosen(wanted, effect(draw.uniform(2, 20) * HOUR, 0.8), 0.0)
    for burns in (chosen, intervals.union(limits.trimmed(wanted, 0.0))):
        assert_kept(limits, burns)
        assert not len(intervals.without(burns, wanted))
    assert np.array_equal(limits.trimmed(chosen, 0.0), chosen)


def test_an_even_gain_loses_only_the_rests():
    burns = BurnLimits(3 * HOUR, HOUR, np.inf).chosen(ALWAYS, effect(DAY), 0.0)
    assert np.diff(burns).sum() == pytest.approx(7.5 * DAY, rel=4e-3)


def test_the_rests_fall_where_the_gain_is_least():
    burns = BurnLimits(12 * HOUR, HOUR, np.inf).chosen(ALWAYS, effect(10 * HOUR, 0.9), 0.0)
    middles = (burns[1:, 0] + burns[:-1, 1]) / 2
    assert np.cos(2 * np.pi * middles / (10 * HOUR)).max() < -0.6


def test_burns_that_start_too_often_are_joined_to_the_same_effect():
    begins, limits, even = np.arange(0, 9 * DAY, HOUR), BurnLimits(np.inf, 0.0, 3), effect(2 * HOUR)
    crowded, made = limits.joined(np.column_stack([begins, begins + 900]), ALWAYS, even, 0.0)
    assert crowded.all()
    assert_kept(limits, made)
    assert np.diff(made).sum() == pytest.approx(900 * len(begins), rel=0.03)
