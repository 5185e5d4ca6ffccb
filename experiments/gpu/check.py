"""Check a GPU against the CPU, and time it: `python experiments/gpu/check.py [--small]`.

It holds the GPU's states, gradients and dispersions against the CPU's. Then it times each work at
several sizes, beside all the host's cores and beside plain diffrax on the same GPU, and prints a
table. It exits with 1 if any result differs, fails or runs out of time. A scan's optima take a GPU
many minutes, so there they are checked only by name: `check.py porkchop --seconds 2000`.

With no GPU, one CPU device stands in for it, and runs the programs that a GPU is given.
Every run has a process of its own. All compile at once, and are then timed one at a time.
"""

import argparse
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[2]
SECONDS = 460  # for the whole check
# Bytes read and written for each orbit: by the reference work's 15 steps and about 34 sweeps, as
# `h100.py` counts them, and by the copy of `jobs.py`.
MOVED, COPIED = 430_000, 2 * 8 * 512


class Work(NamedTuple):
    """`sizes` begins with the small one. `error` of two results may be at most `limit`."""

    title: str
    sizes: tuple[int, ...]
    error: Callable
    limit: float
    has_peer: bool = False


def distance(found, true):
    return np.linalg.norm(found - true, axis=-1).max()


def of_largest(found, true):
    return np.abs(found - true).max() / np.abs(true).max()


def relative(found, true):
    """NaN, which fails, unless both solve the same cells and solve some."""
    solved = np.isfinite(found) | np.isfinite(true)
    return np.abs(found / true - 1)[solved].max() if solved.any() else np.nan


WORKS = {
    "reference": Work("reference work, orbits", (64, 1024, 16384, 262144), distance, 2e-5, True),
    "gradient": Work("the README's gradient, profiles", (3, 16, 256, 4096), of_largest, 1e-5, True),
    "full_model": Work("8×8 gravity, Sun, Moon and drag, orbits", (64, 512, 16384), distance, 2e-5),
    "monte_carlo": Work("Monte Carlo, samples", (64, 1000, 10_000, 100_000), relative, 1e-5),
    "porkchop": Work("porkchop, cells", (4, 100), relative, 2e-3),
}


class Run:
    """One process of `jobs.py`. An answer is None if it has failed."""

    def __init__(self, work, size, side, settings):
        script = Path(__file__).with_name("jobs.py")
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        self.process = subprocess.Popen(
            [sys.executable, script, work, str(size), side],
            env=os.environ | settings | {"PYTHONPATH": paths},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self._answers = open(self.process.stdout.fileno(), "rb", closefd=False)  # noqa: SIM115

    def answer(self):
        try:
            return pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            return None

    def seconds(self):
        try:
            self.process.stdin.write(b"\n")
        except OSError:
            return None
        return self.answer()


def device_name():
    """That of the first GPU, or None."""
    code = "import jax; print(jax.devices('gpu')[0].device_kind)"
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.strip()


def cell(seconds, ours=None):
    if seconds is None:
        return "failed"
    return f"{seconds:.3g} s" + (f" ({seconds / ours:.2g} ×)" if ours else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", metavar="WORK", help=f"some of {', '.join(WORKS)}")
    parser.add_argument("--small", action="store_true", help="one small size of each work")
    parser.add_argument(
        "--seconds", type=float, default=SECONDS, help="the limit on the whole check"
    )
    options = parser.parse_args()
    if unknown := set(options.works) - set(WORKS):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(WORKS)}")

    host = {"JAX_PLATFORMS": "cpu"}
    device = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}  # many processes share it
    if not (name := device_name()):
        device = host | {"JAX_NUM_CPU_DEVICES": "1", "JAXOSC_FUSION": "gpu"}
    # A stand-in leaves out the full model, whose forces the tests already give it.
    chosen = options.works or set(WORKS) - {"porkchop" if name else "full_model"}
    sides = {"device": device, "host": host, "peer": device}
    rows = {
        (key, size): {x: Run(key, size, x, sides[x]) for x in sides if work.has_peer or x != "peer"}
        for key, work in WORKS.items()
        if key in chosen
        for size in (work.sizes[:1] if options.small else work.sizes[1:])
    }
    runs = [run for row in rows.values() for run in row.values()]
    extra = {}
    if sizes := [size for key, size in rows if key == "reference"]:
        extra["core"] = Run("reference", sizes[0], "core", host | {"JAX_NUM_CPU_DEVICES": "1"})
        extra["copy"] = Run("copy", sizes[-1], "device", device)
        runs += extra.values()

    def stop():
        for run in runs:
            run.process.kill()

    # Those that are ready are timed even if others never are.
    results = {}
    late = threading.Timer(
        0.7 * options.seconds, lambda: [x.process.kill() for x in runs if x not in results]
    )
    try:
        readers = [
            threading.Thread(target=lambda x=x: results.update({x: x.answer()})) for x in runs
        ]
        for thread in (late, over := threading.Timer(options.seconds, stop), *readers):
            thread.daemon = True
            thread.start()
        for reader in readers:
            reader.join()
        print(
            f"{name or 'No GPU: one CPU device stands in'}; the host has {os.cpu_count()} cores.\n"
        )
        print("| work | size | device | host's cores | diffrax on the device | difference | |")
        print("|---" * 7 + "|")
        references = {name: run.seconds() for name, run in extra.items()}
        times = {key: {x: run.seconds() for x, run in row.items()} for key, row in rows.items()}
        passed = [report(*key, row, times[key], results) for key, row in rows.items()]
        if extra:
            passed.append(summarise(sizes, times["reference", sizes[-1]]["device"], **references))
        over.cancel()
    finally:
        stop()
    return 0 if all(passed) else 1


def summarise(sizes, seconds, core, copy):
    """The largest reference work beside one core, and beside a plain copy."""
    if None in (seconds, core, copy):
        return False
    share = copy / seconds * MOVED / COPIED
    ratio = core / sizes[0] / (seconds / sizes[-1])
    print(f"\nThe reference work runs at {ratio:.3g} times one core,", end=" ")
    print(f"and at about {share:.0%} of the bandwidth of a copy on the device.")
    return True


def report(key, size, row, seconds, results):
    """Print one row. Whether it passes."""
    work = WORKS[key]
    true, others = results[row["host"]], [results[row[x]] for x in row if x != "host"]
    missing = true is None or any(x is None for x in others)
    error = np.nan if missing else np.max([work.error(x, true) for x in others])
    passes, ours = error <= work.limit and None not in seconds.values(), seconds["device"]
    peer = cell(seconds["peer"], ours) if work.has_peer else ""
    cells = work.title, f"{size:,}", cell(ours), cell(seconds["host"], ours), peer, f"{error:.0e}"
    print(f"| {' | '.join(cells)} | {'passes' if passes else 'FAILS'} |", flush=True)
    return passes


if __name__ == "__main__":
    sys.exit(main())
