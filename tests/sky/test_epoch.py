import datetime

import jax
import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.sky.epoch import as_epoch

pytestmark = pytest.mark.filterwarnings("error")
SCALES = ["UTC", "TAI", "TT", "TDB", "GPS"]


def test_the_instant_after_a_leap_second():
    midnight = jo.Epoch(488980868.184)
    assert midnight.iso() == "2015-07-01T00:00:00.000"
    assert (midnight - 0.5).iso() == "2015-06-30T23:59:60.500"
    assert midnight - jo.Epoch.parse("2015-06-30T23:59:60") == pytest.approx(1, abs=1e-6)
    assert midnight - jo.Epoch.parse("2015-06-30") == pytest.approx(86401, abs=1e-6)


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB"])
@pytest.mark.parametrize("text", ["1975-02-03T04:05:06.7", "2016-12-31T12:00:00", "2024-04-04"])
def test_scales_agree_with_astropy(text, scale):
    expected = (Time(text, scale=scale.lower()).tt - Time("J2000", scale="tt")).sec
    assert jo.Epoch.parse(text, scale).tt == pytest.approx(expected, abs=1e-6)


def test_gps_time_began_level_with_utc_and_is_now_18_seconds_ahead():
    assert jo.Epoch.parse("1980-01-06 GPS").iso() == "1980-01-06T00:00:00.000"
    assert jo.Epoch.parse("2023-08-27").iso("GPS") == "2023-08-27T00:00:18.000"


def test_no_later_leap_second_is_assumed_and_none_is_warned_of():
    assert jo.Epoch.parse("2080-01-01").iso("TT") == "2080-01-01T00:01:09.184"


@pytest.mark.parametrize(
    "date",
    [
        "2030-03-01T12:00:00Z",
        " 2030-03-01  12:00 utc ",
        "2030/3/1 12:00:00,0",
        "2030-060T12:00:00",
        "2030-Mar-01 12:00",
        "1 March 2030 12:00",
        "March 1, 2030 12:00",
        "20300301T120000",
        "2030-03-01T14:30:00+02:30",
        "2030-03-01T12:01:09.184 TT",
        "JD 2462562.0",
        "MJD 62561.5",
        datetime.datetime(2030, 3, 1, 12),
        datetime.datetime(2030, 3, 1, 7, tzinfo=datetime.timezone(datetime.timedelta(hours=-5))),
        np.datetime64("2030-03-01T12"),
        Time("2030-03-01T12:00:37", scale="tai"),
    ],
    ids=str,
)
def test_spellings_of_one_date(date):
    assert as_epoch(date).tt == pytest.approx(11017 * 86400 + 69.184, abs=1e-6)


@pytest.mark.parametrize(
    ("date", "cause"),
    [
        ("01/03/2030", "ambiguous"),
        ("2030-02-29", "no such day"),
        ("2030-366", "no day 366"),
        ("2016-06-30T23:59:60", "leap second"),
        ("2015-06-30T23:59:60 TT", "leap second"),
        ("2030-03-01T25:00", "hour"),
        ("2030-03-01 UT1", "time scale"),
        ("2030-03-01T00:00+01:00 TT", "time zone"),
        ("MJD 2462562", "mixed up"),
        ("JD 62561.5", "mixed up"),
        ("soon", "not a date"),
        (2462562.0, "say what it counts"),
    ],
)
def test_bad_dates_name_their_cause(date, cause):
    with pytest.raises(jo.InputError, match=cause):
        as_epoch(date)


@given(st.floats(-8e8, 3e9), st.sampled_from(SCALES))
def test_text_and_julian_dates_round_trip(tt, scale):
    epoch = jo.Epoch(tt)
    assert abs(jo.Epoch.parse(epoch.iso(scale, 7), scale) - epoch) < 2e-6
    assert abs(jo.Epoch.from_julian(*epoch.julian(scale), scale) - epoch) < 2e-6


@given(st.text("0123456789-:T. /+JDMZ", max_size=30))
def test_any_text_is_a_date_or_a_clear_error(text):
    try:
        assert np.isfinite(jo.Epoch.parse(text).tt)
    except jo.InputError as error:
        assert str(error).endswith((".", "?"))


def test_batches_and_tracing():
    epochs = jo.Epoch.parse(["2030-01-01", "2030-01-02"])
    assert list((np.array([60.0, 0.0]) + epochs).iso(decimals=0)) == [
        "2030-01-01T00:01:00",
        "2030-01-02T00:00:00",
    ]
    assert jax.jit(lambda a, b: (a + 5.0) - b)(epochs[1], epochs[0]) == pytest.approx(86405)


@pytest.mark.parametrize(
    "date",
    [
        *("1971-12-31T23:59:59.000", "1971-12-31T23:59:60.050", "1971-12-31T12:00:00.000"),
        *("1961-07-31T23:59:59.900", "1965-06-30T18:00:00.000", "1965-06-29T18:00:00.000"),
    ],
)
def test_a_day_with_a_fractional_step_of_utc_is_printed_as_read(date):
    assert jo.Epoch.parse(date).iso() == date
