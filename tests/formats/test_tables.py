import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.formats.delimited import read_table

AU = 149597870.7
HEADER = "name,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s"
PLAIN = f"{HEADER}\nA 1,7000.25,0,-10.5,0,7.5,0.125\nCafé,0,8000.5,0,-7,0,1\n"
STATES = [[7000.25, 0, -10.5, 0, 7.5, 0.125], [0, 8000.5, 0, -7, 0, 1]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN,
    "crlf with a mark": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "windows-1252": PLAIN.encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("7000,25", "7.000,25").replace("8000,5", "8.000,5"),
    "titles and gaps": "Fleet, March\n\n# a remark\n" + PLAIN.replace("\n", "\n,,,,,,\n\n"),
    "upper case": PLAIN.replace(HEADER, HEADER.upper()),
    "units in brackets": PLAIN.replace("_km_s", " (km/s)").replace("_km", " [km]"),
    "units in cells": PLAIN.replace("7000.25", "7000250 m"),
    "a row of units": PLAIN.replace(HEADER, "name,x,y,z,vx,vy,vz\n,km,km,km,km/s,km/s,km/s"),
    "quoted": "".join(f'"{line}"\n'.replace(",", '", "') for line in PLAIN.splitlines()),
    "a line break in a name": PLAIN.replace("A 1", '"A\n1"'),
    "joined files": PLAIN.replace("Café", f"{HEADER}\nCafé"),
    "a footer": PLAIN + "Total,7000.25,8000.5,-10.5,-7,7.5,1.125\nExported today\n",
    "aligned": PLAIN.replace(",", "   "),
    "json": json.dumps(
        [dict(zip(HEADER.split(","), r.split(","), strict=True)) for r in PLAIN.split("\n")[1:3]]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_the_same_however_it_was_saved(read, form):
    catalogue = read(FORMS[form])
    assert catalogue.names == ["A 1", "Café"]
    assert_allclose(np.hstack(catalogue.orbit.cartesian()), STATES, rtol=1e-15)
    assert (catalogue.orbit.epoch, catalogue.orbit.frame) == (None, None)
    assert catalogue.orbit.body.name == "earth"


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("B,NaN,0,0,0,7,0", "x_km is 'NaN'"),
        ("B,,0,0,0,7,0", "x_km is empty"),
        ("B,7000,0,0,7,0", "it has 6 cells, but the header has 7"),
        ("B,7000,5,0,0,0,7,0", "it has 8 cells"),
        ('B,"7,000",0,0,0,7,0', "may mark decimals or thousands"),
        ('B,"7000,0,0,0,7,0', "it has 2 cells"),
        ("B,0,0,0,0,7,0", "position is zero"),
        ("B,1e300,0,0,0,7,0", "out of range"),
        ("B", "it has 1 cells"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_are_read(read, row, reason):
    catalogue = read(PLAIN.replace("Café", f"{row}\nCafé"))
    (problem,) = catalogue.problems()
    assert problem.startswith("B, line 3: ") and reason in problem
    assert_allclose(np.hstack(catalogue.orbit.cartesian())[[0, 2]], STATES)


@pytest.mark.parametrize(
    "text",
    [
        "a_km,e,i_deg,raan_deg,argp_deg,nu_deg\n10000,0.5,90,90,0,270",
        "nu_rad,omega,Omega,inc,ecc,p (m)\n4.71238898038469,0,90,90,0.5,7.5e6",
        "Semi-major axis (km),e,i,RAAN,w,Mean anomaly (°)\n10000,0.5,90,90,0,324.809800294",
    ],
)
def test_elements_under_their_usual_headings(read, text):
    assert_allclose(read(text).only().orbit.position, [0, 0, -7500], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a_km,e,i_deg,raan_deg,argp_deg,nu_deg\n7000,1.5,0,0,0,0", "negative for e > 1"),
        ("a_km,e,i_deg,raan_deg,argp_deg,nu_deg\n-7000,1.5,0,0,0,140", "past the asymptote"),
        ("a_km,e,i_deg,raan_deg,argp_deg,nu_deg\n7000,0,190,0,0,0", "i is 190°"),
        ("a_km;e;i_deg;raan_deg;argp_deg;nu_deg\n7.000;0;0;0;0;0", "decimals or thousands"),
        ("a_km,e,i_deg,raan_deg,argp_dge,nu_deg\n7000,0,0,0,0,0", "lacks argp_deg .is 'argp_dge'"),
        ("a (ft),e,i,raan,argp,nu\n7000,0,0,0,0,0", "is in 'ft'"),
        (f"{HEADER},x_km\nA,1,2,3,4,5,6,7", "say the same thing"),
        ("7000,0,0,0,7.5,0\n", "has no header"),
        (HEADER, "holds no orbits"),
        (f"{HEADER},frame\nA,7000,0,0,0,7,0,TEME", "needs an epoch"),
        (f"{HEADER},epoch\nA,7000,0,0,0,7,0,01/02/2030", "ambiguous"),
        (f"{HEADER},epoch\nA,7000,0,0,0,7,0,47500.5", "spreadsheet's own count"),
        ("<!DOCTYPE html><html></html>", "is a web page"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("  \n", "is empty"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(read, text, message):
    with pytest.raises(jo.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("epoch", "2030-03-14T18:00:00Z"),
        ("Epoch (UTC)", "14 Mar 2030 18:00"),
        ("date", "14.03.2030 18:00"),
        ("date", "3/14/2030 6:00 PM"),
        ("date,time", "2030-03-14,18:00:00"),
        ("time", "2030-073T18:00:00"),
        ("epoch", "2462575.25"),
        ("mjd", "62574.75"),
        ("epoch_tai", "2030-03-14 18:00:37"),
        ("epoch,time_system", "2030-03-14 18:00:18,GPS"),
    ],
)
def test_spellings_of_a_date(read, heading, cell):
    orbit = read(f"{HEADER},{heading}\nA,7000,0,0,0,7,0,{cell}").only().orbit
    assert (orbit.epoch.iso(), orbit.frame) == ("2030-03-14T18:00:00.000", "GCRF")


def test_the_caller_supplies_only_what_the_table_leaves_out(made, read):
    orbit = read(PLAIN, body="sun", frame="icrf", epoch="2030-01-01")[1].orbit
    assert_allclose(orbit.position, [0, 8000.5 * 0.917482062, -8000.5 * 0.397777156], atol=1e-5)
    catalogue = read(made.SAMPLES["states"], epoch="2040-01-01")
    assert (
        catalogue.only().orbit.epoch.iso().startswith("2030") and "not used" in catalogue.notes[0]
    )


def test_equatorial_horizons_vectors_become_ecliptic(made, read):
    assert_allclose(read(made.HORIZONS).only().orbit.position, [0, 1e8, 0], atol=0.1)


@pytest.mark.parametrize("e", [0.5, 1.0, 1.5])
def test_a_comet_is_at_perihelion_at_its_time_of_passage(read, e):
    fields = ["full_name", "epoch", "e", "a", "q", "i", "om", "w", "ma", "tp"]
    row = ["C/1", "2462502.5", e, None, "2", "0", "90", "0", None, "2462502.5"]
    orbit = read(json.dumps({"fields": fields, "data": [row]})).only().orbit
    assert_allclose(orbit.position / AU, [0, 2, 0], atol=1e-12)
    assert_allclose(orbit.velocity[0], -np.sqrt(132712440018 * (1 + e) / (2 * AU)))


def test_a_table_of_plain_numbers(write):
    table = read_table(write("Plan\nT_S;S_N;note\n0;0,5;x\n\n10;1,25;y\n"), ["t_s", "S_N"], ["W_N"])
    assert {k: v.tolist() for k, v in table.items()} == {
        "line": [3, 5],
        "t_s": [0, 10],
        "S_N": [0.5, 1.25],
    }
    with pytest.raises(jo.InputError, match="line 3: S_N is 'x'"):
        read_table(write("t_s,S_N\n0,1\n1,x"), ["t_s", "S_N"])
