"""One command on one CPU device, on four, and as two processes of two over loopback."""

import json
import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

COUNT, BROKEN, SECONDS = 203, 77, 30000.0
# It also records the devices that each block of rows was really spread over.
COMMAND = """
import sys
from jaxosc.cli.main import main
import jax

def get(results, real=jax.device_get):
    arrays = [x for x in jax.tree.leaves(results) if isinstance(x, jax.Array)]
    spread.update(len(x.sharding.device_set) for x in arrays)
    return real(results)

spread, jax.device_get = {0}, get
status = main()
print("devices", max(spread), file=sys.stderr)
sys.exit(status)
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A count that no number of devices divides, of unequal work, with one row that is broken."""
    e, i, *angles = np.random.default_rng(0).uniform(0, [0.7, 160, 360, 360, 360], (COUNT, 5)).T
    table = np.column_stack([7000 / (1 - e), e, i, *angles])
    table[BROKEN, 1] = -1
    path = tmp_path_factory.mktemp("fleet") / "fleet.csv"
    np.savetxt(path, table, delimiter=",", header="a_km,e,i_deg,raan_deg,argp_deg,nu_deg")
    return path


@pytest.fixture(scope="module")
def on_one_device(fleet):
    with pytest.warns(jo.JaxoscWarning, match="1 of the 203"):
        start = jo.read_orbits(fleet).orbit
    with jax.default_device(jax.devices()[0]):
        return np.asarray(jo.propagate(start, SECONDS, forces=[jo.J2()]).final.position)


def together(fleet, devices, *options):
    """Run a process for each list of options; their exit statuses, outputs and errors."""
    command = [sys.executable, "-c", COMMAND, "propagate", str(fleet), "--json"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    environment["XDG_CACHE_HOME"] = str(fleet.parent / "cache")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    running = [subprocess.Popen([*command, *x], env=environment, **pipes) for x in options]
    try:
        printed = [process.communicate(timeout=600) for process in running]
    finally:
        for process in running:
            process.kill()
    return [process.returncode for process in running], *zip(*printed, strict=True)


def pair(*options):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "2"]
    return [[*own, *shared, "--process-id", str(n)] for n, own in enumerate(options)]


@pytest.mark.parametrize("processes", [1, 2])
def test_the_result_does_not_depend_on_the_devices(fleet, on_one_device, tmp_path, processes):
    options = ["--duration", f"{SECONDS} s", "--out", str(tmp_path)]
    each = [options] if processes == 1 else pair(options, options)
    statuses, outputs, errors = together(fleet, 4 // processes, *each)
    assert statuses == [0] * processes, errors
    assert all("devices 4" in said for said in errors)
    assert json.loads(outputs[0])["ok"] == COUNT - 1 and not any(outputs[1:])
    result = jo.load(tmp_path)
    assert np.flatnonzero(~result.ok).tolist() == [BROKEN]
    assert_allclose(result.final.position, on_one_device, rtol=0, atol=1e-8)


def test_processes_that_are_given_different_work_all_stop(fleet, tmp_path):
    each = pair(*(["--duration", f"{n} h", "--out", str(tmp_path / "out")] for n in (1, 2)))
    statuses, _, errors = together(fleet, 1, *each)
    assert statuses == [2, 2] and all("different inputs" in said for said in errors)
    assert not (tmp_path / "out").exists()
