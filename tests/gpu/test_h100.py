"""The programs that an H100 would run. They need the CUDA wheels of `experiments/gpu/h100.py`."""

import importlib.util
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pytest

SCRIPT = Path(__file__).parents[2] / "experiments" / "gpu" / "h100.py"
NAMES = ["gradient", "averaged", "optimiser", "monte_carlo", "forces", "gravity", "reference"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("jax_cuda12_plugin"), reason="no CUDA wheels"),
]


class Part(NamedTuple):
    kind: str
    launches: int
    copies: int
    read: int
    written: int
    inside: list

    @property
    def loops(self):
        return [Part(*x) for x in self.inside if x[0] == "while"]


@pytest.fixture(scope="module")
def programs():
    def compile_one(name):
        run = subprocess.run(
            [sys.executable, SCRIPT, "--json", name], capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr[-3000:]
        return json.loads(run.stdout)

    with ThreadPoolExecutor(2) as threads:
        return dict(zip(NAMES, threads.map(compile_one, NAMES), strict=True))


def step_and_sweep(program):
    (step,) = Part(*program["parts"]).loops
    return step, step.loops[0]


@pytest.mark.parametrize("name", NAMES)
def test_it_compiles_with_no_call_of_the_host_and_fits_its_share_of_the_memory(programs, name):
    assert not [x for x in programs[name]["calls"] if "callback" in x]
    assert 0 < programs[name]["memory"] < 2**31  # an eighth of the 16 GiB that are assumed


def test_launches_and_bytes_of_the_reference_work(programs):
    step, sweep = step_and_sweep(programs["reference"])
    slopes = 6 * 24 * 8 * programs["reference"]["rows"]
    assert step.launches <= 13 and sweep.launches <= 4 and step.copies == 0
    # A sweep writes the elements at the nodes, the slopes, and three more numbers a node.
    assert slopes < sweep.written < 2.4 * slopes and sweep.read < 3.7 * slopes
    # A step reads five revolutions of slopes, and writes a guess and one revolution.
    assert 2 * slopes < step.written < 3.2 * slopes and 5 * slopes < step.read < 8.4 * slopes


@pytest.mark.parametrize("name", ["reference", "gravity", "forces", "monte_carlo"])
def test_a_sweep_holds_no_loop_and_no_loop_waits_for_the_host(programs, name):
    assert not step_and_sweep(programs[name])[1].inside
    assert programs[name]["host_loops"] == 0
