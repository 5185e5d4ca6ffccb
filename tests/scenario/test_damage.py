"""Scenarios that pass the reader but make no sense are refused by the builder, in words."""

import contextlib
import subprocess
import sys
import tomllib
import warnings

from hypothesis import given, settings
from hypothesis import strategies as st

from jaxosc.base.errors import InputError
from jaxosc.scenario import build, examples
from jaxosc.scenario.orbit_keys import START, TARGET
from jaxosc.scenario.read import check_scenario
from jaxosc.scenario.schema import SPACECRAFT, TRANSFER
from jaxosc.transfer.estimate import estimate

SECTIONS = {"start": START, "target": TARGET, "spacecraft": SPACECRAFT, "transfer": TRANSFER}
NUMBERS = st.sampled_from([0, -1, 1, 0.5, 2, 90, 180, 7000, -7000, 1e-300, 1e-9, 1e12, 1e300])
WORDS = st.sampled_from(["mean", "earth", "mars", "drifting", "kepler", "a", "time", "2250-01-01"])
VALUES = NUMBERS | NUMBERS | WORDS | st.lists(NUMBERS, min_size=2, max_size=3) | st.booleans()


@settings(max_examples=600)
@given(data=st.data())
def test_a_changed_example_gives_a_transfer_or_an_input_error(data):
    name = data.draw(st.sampled_from(["gto-geo", "earth-mars", "relocation", "mars-2028"]))
    tables = tomllib.loads(examples.text(name))
    for _ in range(data.draw(st.integers(1, 2))):
        section = data.draw(st.sampled_from(sorted(SECTIONS)))
        table, keys = tables[section], sorted(SECTIONS[section].fields)
        key = data.draw(st.sampled_from(sorted(table) or keys) | st.sampled_from(keys))
        table[key] = data.draw(VALUES)
        if not data.draw(st.integers(0, 5)):
            del table[key]
    if tables["start"].get("elements") == "mean":
        tables.pop("forces", None)  # their conversion takes seconds to compile
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert estimate(build.transfer(check_scenario(tables, "case"))).duration > 0


def test_a_fault_is_reported_before_jax_is_imported(scenario):
    """That import takes most of a second; without it the answer comes at once."""
    program = (
        "import sys; from jaxosc.cli.main import main; "
        "print(main(sys.argv[1:]), 'jax' in sys.modules)"
    )
    path = scenario(top='body = "earth"\nepoch = "2030-03-01"', start="a = 7000\necc = 0.1")
    command = [sys.executable, "-c", program, "transfer", str(path)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["2", "False"]
    assert "Did you mean 'e'?" in run.stderr
