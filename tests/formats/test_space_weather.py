"""CelesTrak's space weather."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc import read_space_weather

# Month, day, Ap and the observed flux: a flare on the 5th, a gap after the 12th, then forecasts.
OBSERVED = [(1, day, day, {5: 700.0, 9: 55.0}.get(day, 100.0 + day)) for day in range(1, 13)]
OBSERVED += [(1, 20, 7, 100.0)]
DAILY, MONTHLY = [(1, day, 8, 90.0) for day in (21, 22, 23)], [(m, 1, "", 80.0) for m in (3, 4)]
DAYS = OBSERVED + DAILY + MONTHLY


def section(name, days, flag):
    lines = [
        f"2030 {month:02} {day:02} 2678  1"
        + (f"{' 10' * 8}  80{'   4' * 8}{ap:4} 0.1 0" if ap else " " * 70)
        + f"  50  71.0{flag:>2}  72.0  73.0{flux:6.1f} 105.0  74.0\n"
        for month, day, ap, flux in days
    ]
    return f"BEGIN {name}\n{''.join(lines)}END {name}\n"


TEXT = (
    "DATATYPE CssiSpaceWeather\nVERSION 1.2\n# yy mm dd\n"
    + section("OBSERVED", OBSERVED, "0")
    + section("DAILY_PREDICTED", DAILY, "")
    + section("MONTHLY_PREDICTED", MONTHLY, "")
    + section("MONTHLY_FIT", [(1, 22, 50, 150.0)], "0")
)
CSV = "DATE,AP1,AP_AVG,F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81\n" + "".join(
    f"2030-{month:02}-{day:02},4,{ap},{flux},71.0,{kind},105.0\n"
    for kind, days in (("OBS", OBSERVED), ("PRD", DAILY), ("PRM", MONTHLY))
    for month, day, ap, flux in days
)
SHEET = CSV.replace(",", ";").replace(".0", ",0").replace("2030-01-0", "2030/1/")


@pytest.mark.parametrize("text", [TEXT, CSV, SHEET], ids=["text", "csv", "sheet"])
def test_the_observed_flux_and_the_daily_ap_are_at_noon(write, text):
    activity = read_space_weather(write(text))
    assert list(activity.dates.iso()) == [f"2030-{m:02}-{d:02}T12:00:00.000" for m, d, *_ in DAYS]
    assert_allclose(activity.f107, [{700: 105, 55: 60}.get(day[3], day[3]) for day in DAYS])
    assert_allclose(activity.ap, [day[2] or 15 for day in DAYS])
    assert_allclose(activity.f107_mean, 105)


@pytest.mark.parametrize("text", [TEXT, CSV], ids=["text", "csv"])
@pytest.mark.parametrize(
    ("date", "causes"),
    [
        ("01-03", []),
        ("01-06", ["flare"]),
        ("01-09", ["raised to 60"]),
        ("01-15", ["missing"]),
        ("01-22", ["forecast"]),
        ("03-10", ["forecast", "Ap is not given"]),
    ],
)
def test_only_a_flight_that_meets_doubtful_days_is_warned(write, text, date, causes):
    orbit = jo.Orbit.from_classical(jo.EARTH, a=6800.0, epoch=f"2030-{date}")
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        jo.Drag(area=1.0, activity=read_space_weather(write(text))).prepare(orbit, 3600.0)
    assert len(found) == len(causes)
    assert all(cause in str(x.message) for cause, x in zip(causes, found, strict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace(" 10 10 10  80", " 10 10  80", 1), "line 5.*not a whole row"),
        (TEXT.replace("2030 01 02", "2030 01 01"), "other values"),
        (TEXT.replace("2030 01 02", "2030 13 02"), "no date"),
        (CSV.replace("F10.7_OBS,", "FLUX,"), "0 columns F10.7_OBS"),
        (CSV.replace("102.0", "0.0"), "f107 is 0 on 2030-01-02"),
        ("name,a_km\nA,7000\n", "must be CelesTrak's"),
    ],
    ids=range(6),
)
def test_a_damaged_file_is_refused(write, text, cause):
    with pytest.raises(jo.InputError, match=cause):
        read_space_weather(write(text))


def test_a_real_file(formats):
    activity = read_space_weather(formats.parent / "samples" / "celestrak_sw_2005_2006.txt")
    assert np.size(activity.f107) == 730 and activity.dates[0].iso().startswith("2005-01-01")
    assert (activity.ap[0], activity.f107[0], activity.f107_mean[0]) == (18, 98.9, 99.5)


def test_a_scenario_names_the_file(write, tmp_path):
    drag = f'{{ name = "drag", activity = {{ file = "{write(TEXT).as_posix()}" }} }}'
    (tmp_path / "weather.toml").write_text(f"""
        body = "earth"
        epoch = "2030-01-02T00:00:00 UTC"
        forces = [{drag}]
        spacecraft = {{ mass = 100, thrust = 0.1, isp = 1500, area = 1 }}
        start = {{ height = 400 }}
        target = {{ height = 410 }}
    """)
    (force,) = jo.load_scenario(tmp_path / "weather.toml").forces
    assert_allclose(force.activity.f107[:3], [101, 102, 103])
