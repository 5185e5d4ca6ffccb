import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxosc import InputError
from jaxosc.formats.units import UNITS, quantity


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("348.795 d", "time", 30135888.0),
        ("2 Days", "time", 172800.0),
        ("1yr", "time", 31557600.0),
        ("330 mN", "force", 0.33),
        ("50 µN", "force", 5e-5),
        ("1.5 AU", "length", 224396806.05),
        ("1.5 au", "length", 224396806.05),
        ("−2e3 m", "length", -2.0),
        ("7_000 KM", "length", 7000.0),
        ("112 m/sec", "speed", 0.112),
        ("0.1 mm/s²", "acceleration", 1e-7),
        ("3.986004418e14 m^3/s^2", "mu", 398600.4418),
        ("2 m**2", "area", 2.0),
        ("1.2 t", "mass", 1200.0),
        (90, "angle", math.pi / 2),
        ("90°", "angle", math.pi / 2),
        ("1 rad", "angle", 1.0),
        ("90 %", "number", 0.9),
        ("12", "mass", 12.0),
    ],
)
def test_a_quantity_is_read_in_the_units_of_the_library(text, dimension, expected):
    assert quantity(text, dimension, "x") == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "dimension", "cause"),
    [
        ("5 kg", "force", "unit of mass"),
        ("5 m", "time", "unit of length"),
        ("330 MN", "force", "not a unit known"),
        ("7 Mm", "length", "not a unit known"),
        ("1,000 kg", "mass", "decimal point"),
        ("0,5 N", "force", "decimal point"),
        ("1 000 kg", "mass", "decimal point"),
        ("1.000.000", "length", "decimal point"),
        ("1 d 2 h", "time", "not a unit known"),
        ("kg", "mass", "must be a number"),
        (True, "mass", "must be a number"),
        (math.nan, "mass", "finite"),
        ("1e999 kg", "mass", "finite"),
        (10**400, "mass", "finite"),
        ("0." + "0" * 100 + "1 kg", "mass", "must be a number"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_cause(text, dimension, cause):
    with pytest.raises(InputError, match=f"^the field is .*{cause}"):
        quantity(text, dimension, "the field")


@given(st.text("0123456789.,eE+-_ kmNs/%°", max_size=12), st.sampled_from(sorted(UNITS)))
def test_any_text_gives_a_finite_number_or_an_input_error(text, dimension):
    try:
        assert math.isfinite(quantity(text, dimension, "x"))
    except InputError as error:
        assert str(error).startswith("x is ")
