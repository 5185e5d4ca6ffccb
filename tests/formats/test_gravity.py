import pytest
from numpy.testing import assert_allclose

import jaxosc as jo


def test_a_trend_counts_from_its_own_date(made, write):
    field = jo.read_gravity(write(made.GFC), epoch="2020-01-01T12:00:00 TT")
    assert_allclose(field.c[2, 0], -4.8e-4 + 1e-8, rtol=1e-12)
    assert_allclose([field.mu, field.radius, field.s[2, 2]], [398600.4415, 6378.1363, -1.4e-6])


def test_unnormalised_terms_are_normalised(made, write):
    field = jo.read_gravity(write("norm unnormalized\n" + made.GFC))
    assert_allclose([field.c[2, 0], field.c[2, 2]], [-4.8e-4 / 5**0.5, 2.4e-6 * (12 / 5) ** 0.5])


@pytest.mark.parametrize(
    ("old", "new", "degree", "message"),
    [
        ("", "", 3, "degree 3 is asked for, but the file goes to 2"),
        ("max_degree 2", "max_degree 2190", 2190, "the limit is 360"),
        ("max_degree 2", "max_degree 4", None, "no row below gives degree 3"),
        ("gfc 2 1", "gfc 2 2", None, "line 11: this term is already given at line 10"),
        ("2.4e-6", "2,4e-6", None, "line 11: C is '2,4e-6'"),
        ("", "", 2.5, "degree is 2.5"),
    ],
)
def test_a_fault_is_named(made, write, old, new, degree, message):
    with pytest.raises(jo.InputError, match=message):
        jo.read_gravity(write(made.GFC.replace(old, new)), degree)
