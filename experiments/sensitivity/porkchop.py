"""The built-in 20 × 20 porkchop: its time, its holes, and spot checks against single solves.

It draws docs/figures/porkchop.png. Set JAX_ENABLE_COMPILATION_CACHE=0 to time it from cold.
"""

import time
from pathlib import Path

import numpy as np

import jaxosc as jo

DAY = 86400.0
FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "porkchop.png"
SPOTS = 6


def main():
    began = time.perf_counter()
    found = jo.scan(
        jo.load_scenario("porkchop"),
        origin="earth",
        departures=jo.Epoch.parse("2028-05-01") + 20 * DAY * np.arange(20),
        durations=DAY * np.arange(220, 601, 20),
    )
    print(f"{time.perf_counter() - began:.0f} s: {found.summary['statuses']}", flush=True)
    jo.plot_scan(found).savefig(FIGURE, dpi=80)

    # Whoever reaches Mars can stay with it, so every longer flight is feasible too.
    solved = found.status == "solved"
    holes = np.maximum.accumulate(solved, axis=1) & ~solved
    least = np.fmin.accumulate(found.propellant, axis=1)
    print(f"Holes: {holes.sum()}.")
    print(f"No cell needs over {np.nanmax(found.propellant / least - 1):.2%} more than a shorter.")

    random = np.random.default_rng(0)
    edge = ~solved & np.roll(solved, -1, axis=1)
    spots = [*random.permutation(np.argwhere(solved))[:SPOTS], *np.argwhere(edge)[::7]]
    print("\n| departure | days | scan | single solve | difference |\n|---|---|---|---|---|")
    for row, column in spots:
        single, ours = jo.solve(found.problem((row, column))), found.propellant[row, column]
        cells = [found.summary["axes"]["departure"][row][:10], 220 + 20 * column]
        cells.append(f"{ours:.2f} kg" if solved[row, column] else found.status[row, column])
        cells.append(f"{single.propellant:.2f} kg" if single.converged else single.status)
        cells.append(f"{ours / single.propellant - 1:+.2%}" if solved[row, column] else "")
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print(f"\n{time.perf_counter() - began:.0f} s in all.")


if __name__ == "__main__":
    main()
