"""A result that release 0.1 saved, which every later one must open. Never write it again.

It is 20 minutes of Kepler motion on a circle of 7000 km, from an OPM with 1 km² of variance in z.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxosc as jo

SAVED = Path(__file__).parents[2] / "files" / "saved" / "propagate"
RATE = np.sqrt(398600.4418 / 7000**3)


def test_it_opens_with_its_figures():
    result = jo.load(SAVED)
    assert result.names == ["CIRCLE"] and result.ok.all() and result.final.frame == "GCRF"
    assert result.final.epoch.iso().tolist() == ["2030-01-01T00:20:00.000"]
    assert result.path.times.tolist() == [0, 300, 600, 900, 1200] and result.mass == [100]
    angle = RATE * result.path.times
    circle = 7000 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    assert_allclose(result.path.orbit.position, circle, atol=1e-6)
    assert_allclose(result.final.position, circle[-1:], atol=1e-6)
    assert result.covariances[0][2, 2] == pytest.approx(np.cos(angle[-1]) ** 2)


@given(
    name=st.sampled_from(["result.json", "final.csv", "trajectory.csv", "covariance.csv"]),
    place=st.floats(0, 1),
    width=st.sampled_from([0, 1, 30, 10**6]),
    junk=st.sampled_from([b"", b",", b"\n", b'"', b"x", b"\xff", b"null", b"1e999"]),
)
def test_a_damaged_copy_opens_or_is_refused(tmp_path_factory, name, place, width, junk):
    folder = shutil.copytree(SAVED, tmp_path_factory.mktemp("copy") / "out")
    content = (folder / name).read_bytes()
    at = int(place * len(content))
    (folder / name).write_bytes(content[:at] + junk + content[at + width :])
    try:
        jo.load(folder)
    except jo.InputError as error:
        assert str(folder) in str(error)
