"""Sets of arcs against point sampling, and the gathering of burns against what it must keep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxosc.numerics import intervals
from jaxosc.transfer.averaged.burns import in_whole_turns

ARCS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=5).map(
    lambda pairs: np.array(pairs, dtype=float).reshape(-1, 2)
)
POINTS = np.arange(-1, 21) + 0.5


def sampled(pairs):
    return ((pairs[:, :1] < POINTS) & (pairs[:, 1:] > POINTS)).any(axis=0)


@given(ARCS, ARCS)
def test_a_difference_holds_the_right_points(first, second):
    left, wanted = (
        intervals.without(intervals.union(first), intervals.union(second)),
        sampled(first) & ~sampled(second),
    )
    assert (intervals.inside(left, POINTS) == wanted).all()
    np.testing.assert_allclose(intervals.covered(left, POINTS + 0.5), np.cumsum(wanted))


@given(st.floats(1, 5), st.floats(0.004, 0.5))
def test_an_arc_between_two_grid_points_is_found(middle, half):
    found = intervals.negative(lambda x: np.cos(half) - np.cos(x - middle), np.linspace(0, 6, 47))
    np.testing.assert_allclose(found, [[middle - half, middle + half]], atol=1e-6)


@given(st.integers(50, 900), st.floats(0.1, 0.9), st.floats(0.1, 0.9))
def test_long_burns_keep_the_thrust_and_its_mean_time(count, first, last):
    duty, turns = np.linspace(first, last, count), np.arange(count)
    gathered = in_whole_turns(duty, np.ones(count, bool))
    assert gathered.sum() == pytest.approx(duty.sum(), abs=0.9)
    assert turns @ gathered / gathered.sum() == pytest.approx(turns @ duty / duty.sum(), abs=4)
    assert np.count_nonzero(np.diff(gathered > 0, prepend=False, append=False)) <= 2 * 15
