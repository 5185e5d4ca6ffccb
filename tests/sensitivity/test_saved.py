"""Saved results and their pages."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxosc as jo

SAVED = Path(__file__).parents[1] / "files" / "saved"


def test_a_dispersion_comes_back_as_it_was(spread, tmp_path):
    found = spread[0]
    loaded = jo.load(found.save(tmp_path))
    assert (loaded.linear, loaded.budget, loaded.holds) == (found.linear, found.budget, found.holds)
    assert repr(loaded) == repr(found)
    pairs = [(loaded.covariance, found.covariance), (loaded.samples["i"], found.samples["i"])]
    pairs += zip(loaded.history, found.history, strict=True)
    for theirs, ours in [*pairs, (loaded.influence.values, found.influence.values)]:
        np.testing.assert_allclose(theirs, ours, rtol=1e-14)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 3
    assert "thrust bias" in page


def test_missed_thrust_comes_back_as_it_was(outages, tmp_path):
    loaded = jo.load(outages.save(tmp_path / "out"))
    np.testing.assert_array_equal(loaded.extra_propellant, outages.extra_propellant)
    assert repr(loaded) == repr(outages)
    assert len((tmp_path / "out" / "missed_thrust.csv").read_text().splitlines()) == 1 + 4 * 2
    assert "limited by time" in jo.write_report(loaded, tmp_path / "page.html").read_text()


def test_results_of_the_first_release_open():
    found, outages = jo.load(SAVED / "sensitivity"), jo.load(SAVED / "missed_thrust")
    assert found.budget["thrust bias"]["a"] == pytest.approx(0.6, rel=5e-3)
    assert found.samples["a"].shape == (10,)
    assert found.missed_thrust.miss["a"].shape == (2, 1)
    assert outages.limit[-1] == "none"
    assert len(jo.plot_influence(found, ["a", "mass", "i"]).axes) == 3


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("samples.csv", lambda text: text[: len(text) // 2]),
        ("history.csv", lambda text: text.replace("t_s", "t")),
        ("influence.csv", lambda text: text.replace("0.0,", "zero,", 1)),
        ("result.json", lambda text: text.replace('"budget"', '"lines"')),
    ],
)
def test_damage_is_named(tmp_path, name, damage):
    shutil.copytree(SAVED / "sensitivity", tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(damage((tmp_path / name).read_text()))
    with pytest.raises(jo.InputError, match=f"{name} is damaged"):
        jo.load(tmp_path)
