import pytest

import jaxosc as jo
from jaxosc.scenario import examples, missions
from jaxosc.scenario.describe import describe
from jaxosc.scenario.read import check_scenario

DAWN = examples.text("dawn")


@pytest.mark.parametrize("name", ["dawn", "tug"])
def test_a_mission_is_the_same_after_it_is_described(name):
    tables = describe(jo.load_scenario(name))
    again = describe(missions.problem(check_scenario(tables, "saved")))
    assert again["encounter"][1]["name"] == tables["encounter"][1]["name"]
    for key in ("spacecraft", "launch", "transfer"):
        assert again[key] == tables[key]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '["300 d", "800 d"]',
            '["800 d", "300 d"]',
            r"line 36: encounter\[1\].when .* out of order",
        ),
        ('["300 d", "800 d"]', '"2000 d"', r"encounter 2 \(Vesta\) must come by day"),
        (
            'stay = "270 d"',
            'kind = "flyby"',
            r"line 40: encounter\[2\]: A flyby of Vesta .* no mass",
        ),
        ('"1.30 kW"', '"0.80 kW"', "not monotonic: its power goes from 0.9 kW in row 2"),
        ('"1.52 mg/s"', '"1.52 mN"', r"table\[3\]\[3\] .* unit of force"),
        ('stay = "270 d"', 'sty = "270 d"', "line 50: Unknown key 'sty'.*Did you mean 'stay'"),
        ('"2012-03-01"', '"2012-13-01"', r"encounter\[2\].when\[2\]"),
        ("[transfer]", "[target]\na = 1e8\n[transfer]", "both target and encounter"),
        ("[transfer]", "[transfer]\nrevolutions = 2", "revolutions: a mission does not take it"),
        ("[launch]", '[launch]\nbody = "mars"', "the start is at earth"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    assert old in DAWN
    (path := tmp_path / "dawn.toml").write_text(DAWN.replace(old, new))
    with pytest.raises(jo.InputError, match=message):
        jo.load_scenario(path)
