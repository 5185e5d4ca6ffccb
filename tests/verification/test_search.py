import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxosc.numerics.intervals import longest_overlap, union
from jaxosc.verification.search import least, negative_stretches

stretches = st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9)), max_size=6).map(
    lambda pairs: union(np.array([(a, a + b) for a, b in pairs], float).reshape(-1, 2))
)


@given(stretches, stretches)
def test_the_longest_overlap_is_that_of_the_best_pair(first, second):
    pairs = [min(a[1], b[1]) - max(a[0], b[0]) for a in first for b in second]
    assert longest_overlap(first, second) == max([0, *pairs])


@given(st.floats(0.01, 9.99))
def test_a_dip_is_found_wherever_it_lies(place):
    def curve(t):
        return (t - place) ** 2 - 1e-6

    times = np.linspace(0, 10, 11)
    assert least(curve, times) == pytest.approx(-1e-6, abs=1e-9)
    np.testing.assert_allclose(
        negative_stretches(curve, times), [[place - 1e-3, place + 1e-3]], 1e-6
    )


def test_stretches_are_cut_at_both_ends():
    found = negative_stretches(lambda t: -np.cos(t), np.linspace(0, 6, 30))
    np.testing.assert_allclose(found, [[0, np.pi / 2], [3 * np.pi / 2, 6]])
