import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxosc import InputError
from jaxosc.scenario import examples
from jaxosc.scenario.force_keys import parse_forces
from jaxosc.scenario.read import check_for_transfer, check_scenario, read_scenario

CRAFT = 'thrust = "60 mN"\nisp = "1500 s"\n'


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"spacecraft": CRAFT + "mas = 3"}, "line 5: Unknown key 'mas'.*Did you mean 'mass'"),
        ({"spacecraft": CRAFT + "Mass = 3"}, "Did you mean 'mass'"),
        ({"start": "a = 7000\ninclination = 3"}, "line 8: .*Did you mean 'i'"),
        ({"start": "a = 7000\nforces = []"}, r"move it above the first \[table\]"),
        ({"target": "a = 7200\nduration = 3"}, r"duration is a key of \[transfer\]"),
        ({"transfer": None, "trasnfer": ""}, "Did you mean 'transfer'"),
        (
            {"spacecraft": CRAFT + 'mass = "-5 kg"'},
            "line 5: spacecraft.mass is '-5 kg'.*above zero",
        ),
        ({"spacecraft": CRAFT + "mass = nan"}, "spacecraft.mass is nan.*finite"),
        ({"spacecraft": CRAFT + "mass = 300 kg"}, 'line 5: .*as in "1000 kg"'),
        ({"spacecraft": CRAFT + "mass = “300 kg”"}, "straight quotes"),
        ({"spacecraft": CRAFT + "mass = 300,5"}, "decimal point"),
        ({"spacecraft": CRAFT + "mass = 3\ndry_mass = 4"}, "dry_mass is 4 kg.*less than mass"),
        ({"spacecraft": CRAFT}, "spacecraft.mass is missing"),
        ({"spacecraft": "mass = 3\nthrust = 1"}, "isp is missing"),
        ({"top": 'body = "erth"'}, "line 1: body is 'erth'.*Did you mean 'earth'"),
        ({"top": "body = earth"}, "put text in quotes"),
        ({"top": ""}, "body is missing"),
        ({"top": 'body = "earth"\nepoch = "01/02/2030"'}, "line 2: epoch.*ambiguous"),
        ({"top": 'body = "earth"\nforces = ["j2", "srp"]'}, r"forces\[2\].*mean 'radiation'"),
        ({"top": 'body = "earth"\nforces = ["j2", "zonal"]'}, "counts j2 twice"),
        ({"top": 'forces = [{name = "drag", activty = "low"}]'}, "Did you mean 'activity'"),
        ({"top": 'forces = [{type = "drag"}]'}, "Did you mean 'name' for 'type'"),
        ({"top": 'forces = ["gravity"]'}, "needs an ICGEM file"),
        ({"start": "position = [7000, 0]\nvelocity = [0, 7, 0]"}, "list of 3 values"),
        ({"start": "position = [7000, 0, 0]"}, "position and velocity go together"),
        ({"start": "position = [7000, 0, 0]\nvelocity = [0, 7, 0]\ne = 0"}, "e does not go with"),
        ({"start": "e = 0.1"}, "no size"),
        ({"start": "a = 7000\ne = 1.5"}, "negative for e > 1"),
        ({"start": "a = 7000\nheight = 600"}, "a and height cannot be given together"),
        ({"start": "a = 7000\ni = 181"}, "start.i is 181.*0 to 180"),
        ({"start": 'file = "absent.opm"'}, "no such file"),
        ({"target": "a = 7200\np = 7100\ne = 0.1"}, "at most two"),
        ({"target": "a = {min = 8000, max = 7000}"}, "a min below a max"),
        ({"target": 'a = 7200\ntolerance = {a = "1 deg"}'}, "target.tolerance.a .*unit of angle"),
        ({"target": 'body = "moon"'}, "epoch is missing"),
        ({"target": None}, r"\[target\] is missing"),
        ({"transfer": 'minimize = "time"\nduration = "1 d"'}, "leave duration out"),
        ({"transfer": 'minimise = "time"'}, "Did you mean 'minimize'"),
        ({"transfer": "revolutions = 2.5"}, "whole number"),
        ({"transfer": "coasts = [[5, 2]]"}, r"\[from, to\]"),
        ({"top": "x = " + "[" * 5000}, "nested too deeply"),
    ],
)
def test_a_fault_is_named_with_its_place_and_fix(scenario, sections, message):
    with pytest.raises(InputError, match=f"case.toml.*{message}"):
        check_for_transfer(read_scenario(scenario(**sections)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = examples.text("mars-2028").replace("\n", "\r\n").replace(" kg", "\u00a0kg")
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert read_scenario(tmp_path / "a.toml").values == read_scenario("mars-2028").values


def test_every_spelling_of_a_date_gives_one_epoch(scenario):
    dates = [
        "2030-03-01",
        "2030-03-01T02:00:00+02:00",
        '"2030-060"',
        '"1 Mar 2030 00:01:09.184 TT"',
    ]
    epochs = [read_scenario(scenario(top=f"epoch = {date}")).get("epoch") for date in dates]
    assert epochs == pytest.approx([(2462561.5 - 2451545.0) * 86400 + 69.184] * 4, abs=1e-6)


def test_paths_count_from_the_scenario(scenario, tmp_path):
    (tmp_path / "craft.opm").touch()
    found = read_scenario(scenario(start='file = "craft.opm"')).get("start.file")
    assert found == str((tmp_path / "craft.opm").resolve())


def test_a_misspelt_example_is_suggested():
    with pytest.raises(InputError, match="Did you mean 'earth-mars'"):
        read_scenario("earth_mars")


def test_forces_on_the_command_line():
    assert parse_forces("J2, moon") == [{"name": "j2"}, {"name": "moon"}]
    assert parse_forces("none") == []


@pytest.mark.parametrize("name", examples.names())
def test_each_example_is_described_and_sound(name):
    assert examples.text(name).startswith("# ")
    assert read_scenario(name).values


@settings(max_examples=300)
@given(data=st.data())
def test_damaged_text_gives_a_scenario_or_an_input_error(tmp_path_factory, data):
    text = examples.text(data.draw(st.sampled_from(examples.names()))).encode()
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 12))
    junk = data.draw(st.binary(max_size=3) | st.text('[]{}"=.,-e9\n', max_size=3).map(str.encode))
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(text[:at] + junk + text[at + cut :])
    try:
        check_for_transfer(read_scenario(path))
    except InputError as error:
        assert "damaged.toml" in str(error)
        assert not re.search(r"[\x00-\x1f]", str(error))


VALUES = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=6) | st.dates() | st.times(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["min", "max", "name", "mu"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(data=st.data())
def test_any_value_in_any_place_gives_a_scenario_or_an_input_error(data):
    tables = table = tomllib.loads(examples.text(data.draw(st.sampled_from(examples.names()))))
    key = data.draw(st.sampled_from(sorted(table)))
    while isinstance(table[key], dict) and table[key] and data.draw(st.integers(0, 9)):
        table, key = table[key], data.draw(st.sampled_from(sorted(table[key])))
    table[key] = data.draw(VALUES)
    try:
        check_for_transfer(check_scenario(tables, "case"))
    except InputError as error:
        assert str(error).startswith("case: ")
