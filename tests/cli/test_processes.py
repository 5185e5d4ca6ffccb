"""One command on one CPU device, on four, and as two processes of two over loopback."""

import json
import os
import signal
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo

pytestmark = pytest.mark.slow

COUNT, BROKEN, SECONDS = 203, 77, 30000.0
# It also records the devices that each block of rows was really spread over.
COMMAND = """
import sys
from jaxosc.cli.main import main
import jax

from jaxosc.numerics import sharding

def get(results, real=sharding.to_host):
    spread.update(len(x.sharding.device_set) for x in jax.tree.leaves(results))
    return real(results)

spread, sharding.to_host = {0}, get
status = main()
print("devices", max(spread), file=sys.stderr)
sys.exit(status)
"""
# Process 1 dies when the first 128 rows are done.
DYING = """
import os, sys
from jaxosc.cli.console import Console
from jaxosc.cli.main import main
from jaxosc.studies.propagation import run

run.block_sizes = lambda: [32]
if sys.argv[-1] == "1":
    Console.progress = lambda self, stage, share=None, figures=None: figures and os._exit(9)
sys.exit(main())
"""
# In place of the command's work, it does `first` and then gathers an array that all devices share.
STAND_IN = """
import os, signal, sys, time
from jaxosc.cli import processes, propagate
from jaxosc.cli.main import main

def run(args, console):
    import jax, numpy
    from jaxosc.numerics.distributed import to_host

    number = args.process_id
    {first}
    mesh = jax.sharding.Mesh(jax.devices(), ("rows",))
    rows = jax.NamedSharding(mesh, jax.P("rows"))
    whole = numpy.arange(6.0 * mesh.size).reshape(-1, 3)
    parts = [jax.make_array_from_callback(x.shape, rows, x.__getitem__) for x in (whole, whole > 7)]
    assert [x.tolist() for x in to_host(parts)] == [whole.tolist(), (whole > 7).tolist()]
    console.finish({{"open_files": len(os.listdir("/dev/fd"))}}, "")
    return 0

{setting}
propagate.run = run
sys.exit(main())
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


def together(fleet, devices, *options, code=COMMAND):
    """Run a process for each list of options; their exit statuses, outputs and errors."""
    command = [sys.executable, "-c", code, "propagate", str(fleet), "--json"]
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


@pytest.mark.parametrize("processes", [pytest.param(1, marks=pytest.mark.slow), 2])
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


def stand_ins(fleet, first="", setting="", devices=1, each=None):
    code = STAND_IN.format(first=first, setting=setting)
    return together(fleet, devices, *(each or pair([], [])), code=code)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="it counts open files")
def test_many_devices_need_few_sockets(fleet):
    statuses, outputs, errors = stand_ins(fleet, devices=24)
    assert statuses == [0, 0], errors
    assert all(json.loads(x)["open_files"] < 40 for x in outputs)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_lost_process_gives_a_message(fleet, lost):
    statuses, outputs, errors = stand_ins(fleet, f"if number == {lost}: os._exit(9)")
    assert statuses[1 - lost] == 1 and "was lost" in json.loads(outputs[1 - lost])["error"]
    assert "Traceback" not in errors[1 - lost] and "stack trace" not in errors[1 - lost]


def test_sigterm_to_one_process_interrupts_both(fleet):
    statuses, _, errors = stand_ins(fleet, f"if number: os.kill(os.getpid(), {signal.SIGTERM:d})")
    assert statuses == [130, 130] and "process 1 was interrupted" in errors[0]


@pytest.mark.parametrize("number", [0, 1])
def test_the_wait_for_a_process_that_never_comes_ends_with_a_message(fleet, number):
    alone = [pair([], [])[number]]
    statuses, _, errors = stand_ins(fleet, setting="processes._JOIN_TIMEOUT = 1", each=alone)
    assert statuses == [1] and "did not all reach 127.0.0.1" in errors[0]


def test_the_gpu_is_looked_for_after_joining(fleet):
    statuses, _, errors = stand_ins(fleet, each=pair([], ["--device", "gpu"]))
    assert statuses == [2, 2] and "--device is gpu, but JAX finds none" in errors[1]
    assert "process 1 refused its input" in errors[0]


def test_a_process_that_is_45_s_behind_is_waited_for(fleet):
    assert stand_ins(fleet, "time.sleep(45 * number)")[0] == [0, 0]


def test_the_rows_that_were_finished_outlive_a_lost_process(fleet, on_one_device, tmp_path):
    options = ["--duration", f"{SECONDS} s", "--out", str(tmp_path)]
    statuses, _, errors = together(fleet, 2, *pair(options, options), code=DYING)
    assert statuses == [1, 9] and "What was finished is saved" in errors[0]
    result = jo.load(tmp_path)
    assert (result.ok.sum(), (result.status == "interrupted").sum()) == (128, COUNT - 129)
    assert_allclose(result.final.position[result.ok], on_one_device[result.ok], rtol=0, atol=1e-8)
