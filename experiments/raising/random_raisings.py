"""Thirty seeded raisings under J2 and eclipses: how many verify, and at what cost."""

import time

import numpy as np
from cases import DAY, random_raising

import jaxosc as jo

rows = []
for seed in range(30):
    problem, began = random_raising(seed), time.process_time()
    result = jo.solve(problem, curve=False)
    seconds = time.process_time() - began
    # A season starts or ends in flight if some revolutions have an eclipse and some have none.
    seasonal = 0 < len(result.eclipses) < result.revolutions - 3
    gap = result.summary["verification"]["optimality"].get("cost_above_averaged", np.nan)
    rows.append((result.converged, seasonal, result.revolutions, gap, seconds))
    print(
        f"{seed:2} {result.status:13} {result.duration / DAY:6.1f} d {result.revolutions:5.0f} "
        f"revolutions {len(result.eclipses):4} eclipses {gap:+.2%} {seconds:5.1f} s",
        flush=True,
    )
solved, seasonal, revolutions, gaps, seconds = np.array(rows, dtype=float).T
print(
    f"{solved.sum():.0f} of {len(rows)} verify; {solved @ seasonal:.0f} of {seasonal.sum():.0f} "
    f"with a season's edge; {revolutions.min():.0f} to {revolutions.max():.0f} revolutions; "
    f"at most {np.nanmax(gaps):.2%} above averaged; median {np.median(seconds):.1f} CPU s"
)
