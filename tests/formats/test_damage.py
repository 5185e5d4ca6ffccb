"""Damaged files give a result or a clear error, and nothing else."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxosc as jo

KINDS = [
    *("oem", "opm", "omm", "omm-xml", "omm-json", "omm-csv", "tle", "horizons", "sp3"),
    *("ocm", "stk", "starlink", "mpcorb", "comets", "comets-json", "mpc-orb", "sbdb"),
    *("states", "elements", "small bodies", "gravity"),
]
JUNK = [
    "",
    *" \n\0,;\"'=<>&[]{}#-.²٣é",
    *("0", "-1", "nan", "inf", "1e999", "1e308", "1e-320", "9" * 400, "99999", "9999", "null"),
    *("META_START", "COVARIANCE_START", "$$SOE", "TEME", "ITRF", "SUN", "SSB", "0000-00-00"),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 4), st.integers(0, 10**6), st.sampled_from(JUNK)),
    min_size=1,
    max_size=4,
)


def damaged(text, edits):
    for action, place, junk in edits:
        pieces = re.split((r"(\n)", r"([\s,;<>=\"]+)", "")[min(action // 2 + action % 2, 2)], text)
        at = place % len(pieces)
        pieces[at:] = (
            [pieces[at], "\n", *pieces[at:]] if junk == "\n" else [junk, *pieces[at + 1 :]]
        )[: 1 if action == 4 else None]
        text = "".join(pieces)
    return text


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=120)
@given(edits=EDITS)
def test_a_damaged_file_gives_a_result_or_an_input_error(made, write, kind, edits):
    path = write(damaged(made.SAMPLES.get(kind, made.GFC), edits))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", jo.JaxoscWarning)
        try:
            found = jo.read_gravity(path) if kind == "gravity" else jo.read_orbits(path)
        except jo.InputError as error:
            assert str(path) in str(error) and len(str(error)) < 800
            return
    if kind == "gravity":
        assert np.isfinite(found.c).all()
    else:
        finite = np.isfinite(np.hstack(found.orbit.cartesian())).all(axis=1)
        assert (finite == found.ok).all()
        assert all(re.match(r"line \d+: ", fault) for fault in found.faults.values())


@given(content=st.binary(max_size=200))
def test_noise_is_refused(write, content):
    with pytest.raises(jo.InputError):
        jo.read_orbits(write(content))


def test_a_stray_nul_spoils_one_row_at_most(read):
    text = "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s\n7000,0,0,0,7.5,0\n70\x0000,0,0,0,7.5,0\n"
    assert read(text).ok.tolist() == [True, False]
    with pytest.raises(jo.InputError, match="not a text file"):
        read(text + "\0" * 10)
