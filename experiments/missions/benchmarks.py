"""Solve the published missions, each in a fresh process with no cache, and print a table.

    python experiments/missions/benchmarks.py [CASE ...]

"legs" gives GTOC4's first 5, 10, 25 and 50 legs. "tour" searches for the sequence, which takes
a quarter of an hour, so it runs only when named. The GTOC4 cases need the public tables.
"""

import os
import resource
import subprocess
import sys
import time

BEGAN = time.perf_counter()
CASES = {
    "jupiter": ("earth_mars_jupiter", ()),
    "bennu": ("earth_bennu_earth", ()),
    **{f"legs-{n}": ("gtoc4", (n,)) for n in (5, 10, 25, 50)},
    "tour": ("gtoc4_tour", ()),
}


def solve(name):
    import cases

    import jaxosc as jo

    maker, arguments = CASES[name]
    result = jo.solve(getattr(cases, maker)(*arguments))
    usage = resource.getrusage(resource.RUSAGE_SELF)
    times = f"{time.perf_counter() - BEGAN:6.0f} s ({usage.ru_utime + usage.ru_stime:.0f} CPU s)"
    figures = f"{len(result.encounters):2} encounters {result.final_mass:10.3f} kg"
    print(
        f"{name:8} {result.status:9} {figures} {times} {usage.ru_maxrss / 2**20:.2f} GiB",
        flush=True,
    )
    if name == "tour":
        print(result)
    return int(not result.converged)


def main(names):
    wanted = [x for x in CASES if x.split("-")[0] in (names or ["jupiter", "bennu", "legs"])]
    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    runs = (subprocess.run([sys.executable, __file__, "--one", x], env=settings) for x in wanted)
    return max(run.returncode for run in runs)


if __name__ == "__main__":
    sys.exit(solve(sys.argv[2]) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:]))
