"""The element files of the Minor Planet Center and of JPL."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

AU = 149597870.7
ANGLES = dict(zip(("i", "raan", "argp"), np.radians([5.0001, 10, 20]), strict=True))
RULE = "----- ---------- ---------- --------- --------- --------- ----------- ----- ----- ------\n"
HEADER = "Epoch      a          e        i         w        Node        M         H    G   Ref\n"
ROW = "62502  1.5000000 0.10000000   5.00010  20.00000  10.00000  30.0000000 15.00  0.15 JPL 4\n"
NUMBR = f" Num   Name   {HEADER}------ ------ {RULE}    99 Rock   {ROW}"
UNNUM = f"Designation {HEADER}----------- {RULE}2029 AB     {ROW}"
EXTENDED = {"Principal_desig": "2029 AB", "Epoch": 2462502.5, "M": 30, "Peri": 20, "Node": 10}
EXTENDED |= {"i": 5.0001, "e": 0.1, "a": 1.5, "Ref": "MPO1", "Semilatus_rectum": 0.74}
TITLE = (
    "THE ORBIT DATABASE\n\nAs of 2030 Jan. 1, in 3 parts.\n\n"
    f"Des'n     H     G   Epoch     M        Peri.      Node       Incl.       e\n{'-' * 160}\n"
)


def test_one_asteroid_in_every_file(made, read):
    right = jo.Orbit.from_classical(
        jo.SUN, a=1.5 * AU, e=0.1, mean_anomaly=np.radians(30), **ANGLES
    )
    numbered = EXTENDED | {"Number": "(99)", "Name": "Rock"}
    for text, scale, keys in (
        (TITLE + made.MPCORB, "TT", ["(99) Rock", "rock", "99", "99 Rock", "00099"]),
        (" ".join(made.MPCORB.split()), "TT", ["Rock"]),
        (made.MPCORB[:103], "TT", ["00099"]),
        (json.dumps([numbered, EXTENDED]), "TT", ["Rock", "99", "2029 AB"]),
        (NUMBR, "TDB", ["Rock", "99", "99 Rock"]),
        (UNNUM, "TDB", ["2029 AB"]),
        (made.sbdb(), "TDB", ["Rock", "99", "2029 AB"]),
    ):
        catalogue = read(text)
        assert catalogue.ok.all()
        for orbit in (catalogue[key].orbit for key in keys):
            assert abs(orbit.epoch - jo.Epoch.parse(f"2030-01-01T00:00:00 {scale}")) < 1e-6
            assert orbit.frame == "ECLIPJ2000" and orbit.body.name == "sun"
            assert_allclose(np.hstack(orbit.cartesian()), np.hstack(right.cartesian()), rtol=1e-12)


@pytest.mark.parametrize(("packed", "date"), [("J9611", "1996-01-01"), ("K01AM", "2001-10-22")])
def test_packed_dates(made, read, packed, date):
    assert read(made.MPCORB.replace("K3011", packed))[0].orbit.epoch.iso("TT")[:10] == date


@pytest.mark.parametrize("kind", ["comets", "comets-json"])
def test_a_comet_is_at_its_epoch(made, read, kind):
    catalogue = read(made.SAMPLES[kind])
    for key in ("999P", "Snowball"):
        c = catalogue[key].orbit.classical()
        found = [c.pericentre / AU, c.e, c.tau / 86400, c.i, c.raan, c.argp]
        assert_allclose(found, [1.35, 0.7, -30.5, *ANGLES.values()], rtol=1e-10)


def test_a_comet_with_no_epoch_is_at_perihelion_by_the_julian_calendar(made, read):
    text = made.COMETS.replace("20300101", " " * 8).replace("2029 12  1.5", "1582 10  4.5")
    catalogue = read(text.replace("0.700000", "1.000000"))
    orbit = catalogue[0].orbit
    assert orbit.epoch.iso("TT") == "1582-10-14T12:00:00.000" and "Julian" in catalogue.notes[0]
    assert_allclose(np.linalg.norm(orbit.position), 1.35 * AU)


def test_a_damaged_line_spoils_no_other(made, read):
    line = made.MPCORB
    damaged = [line.replace("1.5000000", "15.000000"), line[:99] + "\n", line.replace("K3", "K")]
    catalogue = read("".join([*damaged, line, "\n", made.COMETS]))
    assert catalogue.ok.tolist() == [False, False, False, True, True]
    assert "daily motion" in catalogue.faults[0] and "not a whole line" in catalogue.faults[1]
    assert read(NUMBR + NUMBR.splitlines()[-1][:-25]).ok.tolist() == [True, False]


def test_mpc_orb_has_a_state_and_its_covariance(made, read):
    entry, units = read(made.SAMPLES["mpc-orb"])["Rock"], np.repeat([AU, AU / 86400], 3)
    assert entry.orbit.epoch.iso("TT") == "2030-01-01T00:00:00.000"
    assert_allclose(np.hstack(entry.orbit.cartesian()) / units, [1.5, 0, 0, 0, 0.014, 0.001])
    assert_allclose(entry.covariance / np.outer(units, units), 1e-12 * made.SPREAD)


def test_sbdb_answers_may_be_joined_and_rounded_ones_are_warned_of(made, write):
    with pytest.warns(jo.JaxoscWarning, match="full-prec"):
        assert len(jo.read_orbits(write(made.sbdb() + "\n" + made.sbdb(i="5.01")))) == 2


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("sbdb", "J2000", "B1950", "B1950"),
        ("sbdb", '"1.5", "units": null', '"1.5", "units": "km"', "a is in 'km'"),
        ("mpc-orb", "TDT", "UT1", "UT1"),
        ("mpc-orb", "84381.448", "84381.406", "Obliquity"),
        ("mpc-orb", '"Ecliptic"', '"Galactic"', "refsys"),
    ],
)
def test_what_would_change_the_meaning_is_refused_by_name(made, read, kind, old, new, cause):
    with pytest.raises(jo.InputError, match=cause):
        read(made.SAMPLES[kind].replace(old, new))
