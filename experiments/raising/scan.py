"""Scans of 100 orbit raisings, beside the same cells solved each from no guess.

Times are after compilation. The difference is that of the objective, and is negative where the
scan's is the better.
"""

import sys
import time

import numpy as np

import jaxosc as jo
from jaxosc.transfer.averaged.solve import solve_averaged

DAY = 86400.0
ISPS = np.linspace(1500, 3000, 10)
SCANS = {
    "GTO to GEO, least time": (
        "gto-geo",
        {},
        {"thrusts": np.linspace(0.25, 0.5, 10), "isps": ISPS},
    ),
    "the same, least fuel": (
        "gto-geo",
        {"minimize": "fuel", "duration": 200 * DAY},
        {"durations": DAY * np.linspace(150, 240, 10), "isps": ISPS},
    ),
    "to a slot, with J2, Sun, Moon and eclipses": (
        "orbit-raising",
        {},
        {"thrusts": np.linspace(0.4, 0.85, 10), "isps": ISPS},
    ),
}

print("| scan | scan, s | from no guess, s | ratio | solved | difference |\n" + "|---" * 6 + "|")
for title in [list(SCANS)[int(n)] for n in sys.argv[1:]] or SCANS:
    name, changes, axes = SCANS[title]
    problem = jo.load_scenario(name).replace(**changes)
    jo.scan(problem, **{axis: values[:1] for axis, values in axes.items()})
    start = time.perf_counter()
    found = jo.scan(problem, **axes)
    middle = time.perf_counter()
    cold = [solve_averaged(found.problem(index)) for index in np.ndindex(found.status.shape)]
    ours, theirs = middle - start, time.perf_counter() - middle
    figure = "propellant" if changes else "duration"
    apart = getattr(found, figure).ravel() / [getattr(x, figure) for x in cold] - 1
    solved = f"{(found.status == 'solved').sum()}, {sum(x.status == 'optimal' for x in cold)}"
    times = f"{ours:.1f} | {theirs:.1f} | {theirs / ours:.1f}"
    print(
        f"| {title} | {times} | {solved} | {np.nanmin(apart):.0e} to {np.nanmax(apart):.0e} |",
        flush=True,
    )
