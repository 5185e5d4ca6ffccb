import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo


@pytest.mark.parametrize("kind", ["omm", "omm-xml", "omm-json", "omm-csv"])
def test_each_encoding_of_an_omm_gives_the_state_of_its_tle(made, read, kind):
    tle, omm = (read(made.SAMPLES[key]).only() for key in ("tle", kind))
    assert omm.name == tle.name == "PROBE"
    assert_allclose(omm.orbit.position, tle.orbit.position, atol=1e-6, rtol=0)
    assert omm.orbit.epoch.iso() == "2024-04-09T12:00:00.000"


def test_mean_elements_are_not_taken_as_osculating(made, read):
    catalogue = read(made.SAMPLES["tle"])
    mean_a = (made.MU / (15.2 * 2 * np.pi / 86400) ** 2) ** (1 / 3)
    assert 3 < catalogue.only().orbit.classical().a - mean_a < 9
    assert "SGP4" in catalogue.notes[0]


def test_catalogue_numbers_and_pasted_spaces(made, read):
    text = made.element_set("T0000") + made.element_set(" 4859")
    for catalogue in (read(text), read(text.replace(" ", "\u00a0"))):
        assert catalogue.names == ["270000", "4859"] and catalogue.ok.all()
        assert catalogue["T0000"].name == "270000"


@pytest.mark.parametrize(
    ("damage", "line", "reason"),
    [
        (lambda s: s.replace("51.6", "52.6"), 6, "checksum"),
        (lambda s: s[:100] + "\n", 6, "69"),
        (lambda s: s[:70], 5, "line 2 of the element set is missing"),
        (lambda s: s[70:], 5, "line 1 of the element set is missing"),
        (lambda s: s.replace("  51.6", " 51.6"), 6, "spaces"),
    ],
)
def test_a_damaged_set_is_named_and_the_rest_are_read(made, read, damage, line, reason):
    good = made.element_set()
    catalogue = read(f"A\n{good}B\n{damage(good)}C\n{good}")
    assert catalogue.names == ["A", "B", "C"] and catalogue.ok.tolist() == [True, False, True]
    (problem,) = catalogue.problems()
    assert problem.startswith(f"B, line {line}: ") and reason in problem
    assert np.isnan(catalogue.orbit.position[1]).all()
    assert [entry.name for entry in catalogue] == ["A", "C"]
    with pytest.raises(jo.InputError, match=f"B, line {line}"):
        catalogue["b"]


def test_a_decayed_object_is_reported_with_a_warning(made, write):
    text = f"UP\n{made.element_set()}DOWN\n{made.element_set(motion='17.50000000')}"
    with pytest.warns(jo.JaxoscWarning, match="1 of the 2 .* DOWN, line 5: it has decayed"):
        jo.read_orbits(write(text))


def test_other_theories_are_refused(made, read):
    with pytest.raises(jo.InputError, match="MEAN_ELEMENT_THEORY is 'DSST'"):
        read(made.SAMPLES["omm"] + "MEAN_ELEMENT_THEORY = DSST\n")


def test_one_broken_json_object_spoils_no_other(made, read):
    rows = [json.dumps({**made.OMM, "OBJECT_NAME": name}) for name in "ABC"]
    rows[1] = rows[1].replace("15.2", "15..2")
    catalogue = read("[\n" + ",\n".join(rows) + "\n]")
    assert catalogue.ok.tolist() == [True, False, True]
    assert catalogue.problems()[0].startswith("B, line 3: the JSON is broken")


def test_choosing_an_entry(made, read):
    catalogue = read(f"DEB\n{made.element_set('00001')}DEB\n{made.element_set('00002')}")
    assert catalogue["2"].name == catalogue[-1].name == "DEB"
    for choose, message in (
        (lambda: catalogue["deb"], "2 entries answer to 'deb', at lines 2, 5"),
        (lambda: catalogue["DEBS"], "Did you mean 'DEB'"),
        (catalogue.only, "holds 2 orbits"),
    ):
        with pytest.raises(jo.InputError, match=message):
            choose()
