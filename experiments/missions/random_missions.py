"""Solve random missions that are feasible by construction, and test that more freedom never costs.

    python experiments/missions/random_missions.py [FIRST LAST] [--freedoms]

With --freedoms each is solved again with windows three times as wide, and with an optional flyby of
a planet that the mission's own flight does not pass.
"""

import argparse
import sys
import time

from cases import random_mission

import jaxosc as jo

SAME = 1e-4  # of the propellant


def main(seeds, freedoms):
    solved = costlier = worse = 0
    for seed in seeds:
        (mission, flown), began = random_mission(seed), time.perf_counter()
        result = jo.solve(mission)
        solved += result.converged
        costlier += result.converged and result.final_mass < flown
        kinds = "".join(x.kind[0] for x in mission.encounters)
        line = (
            f"{seed:3} {kinds:4} {result.status:14} {result.final_mass:8.3f} kg, flown {flown:8.3f}"
        )
        line += f" {time.perf_counter() - began:5.1f} s"
        if freedoms and result.converged:
            flyby = jo.Encounter("mars", "flyby", optional=True)
            freer = (
                random_mission(seed, 3.0)[0],
                mission.replace(encounters=[flyby, *mission.encounters]),
            )
            for other in map(jo.solve, freer):
                lost = result.final_mass - other.final_mass
                bad = not other.converged or lost > SAME * result.propellant
                worse, line = worse + bad, f"{line} {-lost:+8.3f}{' WORSE' * bad}"
        print(line, flush=True)
    print(f"{solved} of {len(seeds)} solved; {costlier} cost more than their own flight.")
    if freedoms:
        print(f"{worse} are worse with more freedom.")
    return int(solved < 0.9 * len(seeds) or costlier or worse)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[0, 30])
    parser.add_argument("--freedoms", action="store_true")
    args = parser.parse_args()
    sys.exit(main(range(*args.seeds), args.freedoms))
