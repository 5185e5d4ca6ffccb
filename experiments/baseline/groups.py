"""Measure one group for `baseline.py`: `groups.py GROUP [TEXT …]` prints a line of JSON a case."""

import contextlib
import functools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path
from unittest import mock

GROUP, *ONLY = sys.argv[1:]
del sys.argv[1:]  # benchmark.py reads them when it is imported
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # before JAX starts
# Both folders have a cases.py, which is why each group has a process of its own.
_FOLDERS = ("raising" if GROUP in ("many", "raisings") else "transfers", "speed")
sys.path += [str(Path(__file__).resolve().parents[1] / folder) for folder in _FOLDERS]

# ruff: noqa: E402
import cases
import jax
import numpy as np
import waits
import works
from scipy.integrate import solve_ivp

import jaxosc as jo

# An extremal meets Pontryagin's conditions to rounding, and the published masses are held to
# 0.005% of the propellant. Any other optimum depends on a mesh, to about 0.1%.
EXTREMAL_MARGIN, MESH_MARGIN = 1e-4, 1e-3
# The built-in transfers that are not among the published cases.
JOBS = ("orbit-raising", "constellation-1", "constellation-2", "constellation-3", "deorbit")
JOBS += ("relocation", "mars-2028", "thrust-errors")
# One seed of each kind of problem, then more of the first kind, which is compiled by then.
TRANSFER_SEEDS, RAISING_SEEDS = (0, 1, 2, 6, 12, 18), (0, 1)
WITHOUT_PEER = ("mixed", "gradient")  # the rows of benchmark.py that race jaxosc against itself


def clocks():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.process_time() + sum(children[:2]), time.perf_counter()])


def timed(run):
    """What `run` returns, and its CPU and wall seconds."""
    began = clocks()
    return jax.block_until_ready(run()), clocks() - began


def seconds(pair):
    return {clock: float(f"{x:.4g}") for clock, x in zip(("cpu", "wall"), pair, strict=True)}


def calibration():
    """The least time of a flight in SciPy. Like tracing and compiling, it is scalar work."""

    def kepler(t, y):
        return np.concatenate([y[2:], -y[:2] / np.linalg.norm(y[:2]) ** 3])

    def fly():
        solve_ivp(kepler, (0, 100), [1, 0, 0, 1.1], "DOP853", rtol=1e-12, atol=1e-12)

    return np.min([timed(fly)[1] for _ in range(7)], axis=0)


def solving(name, problem, again=False, **options):
    """`problem` is a function that makes it. The optimum is in kg, s or km."""
    problem = problem()
    solve = functools.partial(jo.solve, problem, **options)
    result, first = timed(solve)
    costs = {"fuel": result.propellant, "time": result.duration}
    cost = costs.get(problem.objective) or getattr(result.final.classical(), problem.objective)
    method = result.summary["method"]
    figures = {
        "result": f"{result.status}, {method}",
        "objective": result.summary["objective"],
        "optima": [float(cost) if result.converged else None],
        "margin": EXTREMAL_MARGIN if method.endswith("indirect") else MESH_MARGIN,
        "first": seconds(first),
    }
    yield name, figures | ({"again": seconds(timed(solve)[1])} if again else {})


def few():
    import published

    for name, problem, *_ in published.CASES:
        yield name, solving(name, lambda x=problem: x, again=True)


def many():
    for name, problem in cases.published().items():
        yield name, solving(name, lambda x=problem: x, method="spiral", curve=False)


def jobs():
    for name in JOBS:
        yield name, solving(name, functools.partial(jo.load_scenario, name))


def random():
    for seed in TRANSFER_SEEDS:
        name = f"transfer {seed}"
        yield name, solving(name, lambda x=seed: cases.random_transfer(x)[0], again=True)


def raisings():
    for seed in RAISING_SEEDS:
        name = f"raising {seed}"
        yield name, solving(name, functools.partial(cases.random_raising, seed), curve=False)


def scanning(name):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxosc", "scan", name, "-q", "--verify", "0"]
        _, first = timed(lambda: subprocess.check_output([*command, "--out", folder]))
        result = jo.load(folder)
    solved = result.status.ravel() == "solved"
    figures = {
        "result": f"{solved.sum()} of {solved.size} cells solved",
        "objective": result.summary["objective"],
        "optima": np.where(solved, result.objective.ravel(), None).tolist(),
        "margin": MESH_MARGIN,
    }
    yield name, figures | {"first": seconds(first)}


def scans():
    for name in ("porkchop", "asteroids"):
        yield name, scanning(name)


def racing(benchmark, row):
    """Run a row of the benchmark, with a race that reads both clocks."""
    figures = {}

    def race(*runs, rounds=5):
        best = np.min([[timed(run)[1] for run in runs] for _ in range(rounds + 1)][1:], axis=0)
        figures["again"] = seconds(best[0])
        if row.__name__ not in WITHOUT_PEER:
            figures["peer"] = seconds(best[1:].min(axis=0))
        return best[:, 1]

    def show(work, ours, theirs, peer, errors="", unit=None):
        figures["result"] = f"{theirs / ours:.3g} times as fast as {peer}; {errors}"

    with mock.patch.multiple(benchmark, race=race, show=show):
        row()
    if figures:  # the catalogue's row needs its file
        yield row.__name__, figures


def speed():
    import benchmark

    for row in benchmark.ROWS:
        if row is not benchmark.dopri8:  # which is the reference work again
            yield row.__name__, racing(benchmark, row)


def waiting(rows):
    """The wall time is the wait; the CPU time is that of the whole process, with its imports."""
    began = clocks()
    for name, wall in rows:
        yield name, {"first": seconds([(clocks() - began)[0], wall])}
        began = clocks()


def first_waits():
    yield "first calls", waiting(waits.first_calls())
    yield "commands", waiting(waits.commands())


def setup():
    """The code, the date, the processor and the libraries."""
    command = ["git", "-C", Path(jo.__file__).parent, "describe", "--always", "--dirty"]
    commit = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    python, date = sys.version.split()[0], time.strftime("%Y-%m-%d")
    return f"jaxosc {jo.__version__} {commit}; {date}; {works.versions()}, Python {python}"


def main():
    """A group gives each case's name, and a generator that measures it only if it is run."""
    groups = {x.__name__: x for x in (few, many, jobs, random, raisings, scans, speed)}
    say, stamp = functools.partial(print, file=sys.stdout, flush=True), setup()
    with contextlib.redirect_stdout(sys.stderr):
        for name, rows in (groups | {"waits": first_waits})[GROUP]():
            if ONLY and not any(text in name for text in ONLY):
                continue
            try:
                for row, figures in rows:
                    beside = {"peer": seconds(calibration()), "setup": stamp}
                    say(json.dumps([row, beside | figures]))
            except Exception as error:
                traceback.print_exc()
                say(json.dumps([name, {"error": type(error).__name__}]))


if __name__ == "__main__":
    main()
