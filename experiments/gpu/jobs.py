"""The works of `check.py`. Each process runs one, at one size, on JAX's default platform.

It compiles and runs the work, says so, and waits for its turn to be timed.
"""

import contextlib
import os
import pickle
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "speed"))

import jaxosc as jo  # isort: skip
import jax
import numpy as np
import plain
import profiles
import works

COMPARED = 256  # rows of a result
SECONDS = 1.0  # a work is repeated for about so long


def reference(size, peer):
    orbits = works.reference_orbits(size)
    if not peer:
        return lambda: works.fly(orbits).final.position
    few, elements = orbits[:COMPARED], orbits.equinoctial()
    truth = np.asarray(works.fly(few, tolerance=1e-14).final.position)
    tolerance = works.loosest(lambda x: plain.dopri8(elements, x)[:COMPARED], truth)
    return lambda: plain.dopri8(elements, tolerance)


def full_model(size, peer):
    c, s = np.tril(1e-7 * np.random.default_rng(0).normal(size=(2, 9, 9)))
    c[:2], s[:2], s[:, 0], c[2, 0] = 0.0, 0.0, 0.0, -4.8e-4
    field = jo.GravityField(398600.4418, 6378.137, c, s)
    forces = [field, jo.ThirdBody("sun"), jo.ThirdBody("moon"), jo.Drag(2.0)]
    orbits = works.reference_orbits(size, epoch="2030-03-01T00:00:00 UTC")
    return lambda: jo.propagate(orbits, works.DAY, forces=forces, mass=300.0).final.position


def copy(size, peer):
    numbers, moved = jax.numpy.zeros(512 * size), jax.jit(lambda x: x + 1)
    return lambda: moved(numbers)


def gradient(size, peer):
    work, stw = profiles.README, profiles.README.profiles(size)
    if peer:
        slopes = jax.jit(jax.vmap(jax.grad(lambda *x: work.theirs(*x)[0]), (0, None)))
        tolerance = work.peer_tolerance(stw)[0]
        return lambda: slopes(stw, tolerance)
    slopes = jax.jit(jax.grad(lambda stw: work.ours(stw)[0].sum()))
    mesh = jax.make_mesh((jax.device_count(),), ("rows",), (jax.sharding.AxisType.Auto,))
    shared = jax.device_count() > 1 and size % jax.device_count() == 0

    def run():
        with jax.set_mesh(mesh) if shared else contextlib.nullcontext():
            return slopes(stw)

    return run


def monte_carlo(size, peer):
    craft = {"thrust": jo.AlongVelocity(), "engine": jo.Engine(0.5, 2000.0), "mass": 1000.0}
    errors = {"thrust": 0.01, "pointing": 0.01, "position": 0.1}

    def run():
        found = jo.dispersion(
            profiles.START,
            works.DAY,
            errors=errors,
            samples=size,
            seed=0,
            forces=[jo.J2()],
            **craft,
        )
        return np.array([found.sampled[x] for x in ("radial", "along_track", "normal", "mass")])

    return run


def porkchop(size, peer):
    problem, steps = jo.load_scenario("porkchop"), np.linspace(0, 1, round(size**0.5))
    grid = {
        "departures": jo.Epoch.parse("2028-09-01") + 200 * works.DAY * steps,
        "durations": works.DAY * (400 + 200 * steps),
    }
    return lambda: jo.scan(problem, origin="earth", **grid).propellant.ravel()


def main(work, size, peer):
    answers, sys.stdout = sys.stdout.buffer, sys.stderr

    def answer(value):
        pickle.dump(value, answers)
        answers.flush()

    if peer == "core" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    if peer == "device":  # even for work that is small
        jax.config.update("jax_default_device", jax.default_backend())
    run = globals()[work](int(size), peer == "peer")
    answer(np.asarray(run()[:COMPARED]))
    if not sys.stdin.readline():
        return
    times = []
    while sum(times) < SECONDS:
        start = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - start)
    answer(min(times))
    os._exit(0)  # its teardown would disturb the next timing


if __name__ == "__main__":
    main(*sys.argv[1:])
