"""`interface.txt` pins the public interface. Add only names and optional arguments to it."""

import dataclasses
import inspect
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import jaxosc

API = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_api.py"))


def interface():
    for name in sorted(jaxosc.__all__):
        value = getattr(jaxosc, name)
        plain = not callable(value) or (inspect.isclass(value) and issubclass(value, int))
        yield name if plain or name in API["RESULTS"] else name + API["signature"](value)
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            yield from (f"{name}.{x.name}" for x in fields if API["is_public"](value, x.name))
            yield from (f"{name}.{call}" for call, _ in API["members"](value))


def test_the_names_and_signatures_are_the_pinned_ones():
    pinned = Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()
    assert list(interface()) == pinned


def test_everything_public_is_documented_and_nothing_else_is_exported():
    assert all(getattr(jaxosc, name).__doc__ for name in jaxosc.__all__)
    assert {name for name in dir(jaxosc) if not name.startswith("_")} == set(jaxosc.__all__)
    assert Path(jaxosc.__file__).with_name("py.typed").exists()


def started(code, **settings):
    plain = {name: x for name, x in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=plain | settings, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("imports", ["jax, jaxosc", "jaxosc, jax"])
def test_importing_turns_on_float64_and_keeps_the_users_device_count(imports):
    code = f"import {imports}; print(jax.numpy.ones(1).dtype, jax.device_count('cpu'))"
    done = started(code, XLA_FLAGS="--xla_force_host_platform_device_count=3")
    assert (done.stdout.split(), done.stderr) == (["float64", "3"], "")


def test_importing_changes_no_child_process_and_heeds_a_containers_quota():
    code = """
import builtins, io, os, sys
before = dict(os.environ)
import jaxosc
assert "jax" not in sys.modules and os.environ == before

def fake(real, files):
    return lambda path, *rest, **more: files[path]() if path in files else real(path, *rest, **more)

quota = {"/sys/fs/cgroup/cpu.max": lambda: io.StringIO("250000 100000")}
builtins.open, os.path.exists = fake(open, quota), fake(os.path.exists, quota)
os.cpu_count, os.sched_getaffinity = lambda: 64, lambda _: set(range(64))
import jax
print(jax.numpy.ones(1).dtype, jax.device_count("cpu"), any("JAX_" in x for x in os.environ))
"""
    assert started(code).stdout.split() == ["float64", "3", "False"]


def test_float32_is_never_silent_and_is_as_good_as_it_says():
    code = """
import jaxosc as jo, numpy as np
orbit = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.01, i=0.9)
flight = jo.propagate(orbit, 15 * 2 * np.pi * np.sqrt(7000**3 / 398600.4418))
miss = np.linalg.norm(flight.final.position - orbit.position)
print(flight.ok, flight.final.position.dtype, miss)
"""
    done = started(code, JAX_ENABLE_X64="0")
    ok, dtype, miss = done.stdout.split()
    assert "about 1 km" in done.stderr
    assert (ok, dtype) == ("True", "float32") and float(miss) < 2


if __name__ == "__main__":
    print("\n".join(interface()))
