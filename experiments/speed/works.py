"""The works that the speed benchmarks time, and how they are timed. Units are km and s."""

import os
import re
import time
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np

import jaxosc as jo

DAY = 86400.0
PUSH = (0.0, 2e-7, 0.0)
LIMIT = 1e-5  # the worst error of position allowed: 1 cm
TOLERANCES = (1e-9, 1e-10, 3e-11, 1e-11, 3e-12, 1e-12, 3e-13, 1e-13, 3e-14, 1e-14, 1e-15)


def reference_orbits(count=2048, most_e=0.02, **dating):
    rng = np.random.default_rng(0)
    e, angles = rng.uniform(0, most_e, count), rng.uniform(0, 2 * np.pi, (3, count))
    a, i = rng.uniform(6900, 7600, count) / (1 - e), np.radians(rng.uniform(0, 100, count))
    return jo.Orbit.from_classical(jo.EARTH, a, e, i, *angles, **dating)


def states_of(orbits):
    return np.concatenate([np.asarray(x) for x in orbits.cartesian()], axis=-1)


def fly(orbits, push=PUSH, **settings):
    """The public call: a day under J2 and a constant acceleration."""
    thrust = None if push is None else jo.ConstantAcceleration(push)
    return jo.propagate(orbits, DAY, forces=[jo.J2()], thrust=thrust, **settings)


def worst(found, truth):
    return float(np.linalg.norm(found[..., :3] - truth[..., :3], axis=-1).max())


def race(*runs, rounds=5):
    """The best wall time of each function, in seconds, run in turn after one run to compile."""
    times = np.empty((rounds + 1, len(runs)))
    for row in times:
        for n, run in enumerate(runs):
            start = time.perf_counter()
            jax.block_until_ready(run())
            row[n] = time.perf_counter() - start
    return times[1:].min(axis=0)


def loosest(run, truth, tolerances=TOLERANCES):
    """The first of `tolerances` at which every position of `run(tolerance)` is within the limit."""
    for tolerance in tolerances:
        if worst(run(tolerance), truth) < LIMIT:
            return tolerance
    raise RuntimeError("The peer does not reach the limit.")


def versions():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{x} {version(x)}" for x in ("jax", "diffrax", "heyoka", "scipy"))
    return f"{len(os.sched_getaffinity(0))} core(s) of {model and model[1]}; {libraries}"
