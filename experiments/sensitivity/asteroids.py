"""The first 100 near-Earth asteroids of a small-body table, ranked by propellant.

Usage: asteroids.py TABLE [FOLDER], with a table such as that of the fourth GTOC competition.
"""

import itertools
import sys
import time

import numpy as np

import jaxosc as jo

YEAR = 365.25 * 86400.0


def main():
    targets = {x.name: x.orbit for x in itertools.islice(jo.read_orbits(sys.argv[1]), 100)}
    epoch = jo.Epoch.parse("2030-01-01")
    start = jo.Orbit.from_cartesian(jo.SUN, *jo.body_state("earth", epoch, "sun"), epoch=epoch)
    craft = {"mass": 1000.0, "engine": jo.Engine(0.4, 3000.0), "duration": 3 * YEAR}
    problem = jo.Transfer(start, jo.Target.planet("mars"), **craft)
    began = time.process_time()
    found = jo.scan(
        problem,
        targets=targets,
        origin="earth",
        departures=epoch + YEAR / 2 * np.arange(3),
        out=sys.argv[2] if sys.argv[2:] else None,
    )
    print(found)
    reached = (found.status == "solved").any(axis=1).sum()
    print(f"\n{reached} of {len(targets)} reached, in {time.process_time() - began:.0f} CPU s.")


if __name__ == "__main__":
    main()
