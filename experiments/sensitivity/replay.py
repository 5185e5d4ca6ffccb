"""What a 1% thrust bias does to an orbit raising, by how its plan is replayed.

Usage: replay.py [FOLDER], where FOLDER is a saved result of `jaxosc transfer orbit-raising`.
"""

import sys

import numpy as np

import jaxosc as jo


def main():
    result = jo.load(sys.argv[1]) if sys.argv[1:] else jo.solve(jo.load_scenario("orbit-raising"))
    print("| replay | a, km | e | i, ° | along track, km | end of the plan, h | linear in a |")
    print("|---|---|---|---|---|---|---|")
    for replay in ("time", "longitude", "steering"):
        found = jo.dispersion(result, errors={"thrust": 0.01}, replay=replay, samples=60)
        rms = {name: np.sqrt(np.nanmean(np.square(x))) for name, x in found.samples.items()}
        figures = (
            rms["a"],
            rms["e"],
            np.degrees(rms["i"]),
            rms["along_track"],
            rms["delay"] / 3600,
        )
        cells = " | ".join(f"{float(f'{x:.3g}'):,.10g}" for x in figures)
        print(f"| {replay} | {cells} | {'holds' if found.holds['a'] else 'fails'} |", flush=True)


if __name__ == "__main__":
    main()
