"""Ladders of limits on seeded random transfers of few revolutions: `few_revolutions.py [COUNT]`.

Each transfer is solved freely, and then under each limit at three levels. A tighter level must not
be cheaper, and one that fails must have no tighter one that solves.
"""

import itertools
import sys
import time

import numpy as np

import jaxosc as jo

AU, DAY, DEGREE = 149597870.7, 86400.0, np.pi / 180
SAME = 1e-4  # of the cost


def transfer(seed):
    """To a random orbit about the Sun; every third for the least time."""
    rng = np.random.default_rng(seed)
    start = jo.Orbit.from_classical(jo.SUN, a=AU, e=0.02, nu=rng.uniform(0, 6.28))
    size = rng.choice([rng.uniform(0.7, 0.85), rng.uniform(1.2, 1.6)])
    target = jo.Target.elements(a=size * AU, e=rng.uniform(0.02, 0.2), i=rng.uniform(1, 5) * DEGREE)
    aim = {"duration": rng.uniform(400, 700) * DAY} if seed % 3 else {"minimize": "time"}
    return jo.Transfer(start, target, mass=1000.0, engine=jo.Engine(0.35, 2500.0), **aim)


LADDERS = {
    "slew rate": [[jo.SlewRate(x * DEGREE / DAY)] for x in (2.0, 1.0, 0.5)],
    "Sun angle": [[jo.SunAngle((90 - x) * DEGREE, (90 + x) * DEGREE)] for x in (40, 15, 3)],
    "burns": [[jo.LongestBurn(x * DAY), jo.ShortestRest(4 * DAY)] for x in (60, 25, 8)],
}


def cost(problem):
    result = jo.solve(problem, curve=False)
    spent = result.duration / DAY if problem.objective == "time" else result.propellant
    return spent if result.converged else np.inf


def main(count=6):
    solved, reversed_, seconds = 0, 0, []
    for seed in range(int(count)):
        problem = transfer(seed)
        free = cost(problem)
        for name, levels in LADDERS.items():
            costs = [free]
            for limits in levels:
                start = time.process_time()
                costs.append(cost(problem.replace(constraints=limits)))
                seconds.append(time.process_time() - start)
            solved += np.isfinite(costs[1:]).sum()
            reversed_ += sum(b < a * (1 - SAME) for a, b in itertools.pairwise(costs))
            print(seed, problem.objective, name, *(f"{x:.3f}" for x in costs), flush=True)
    print(f"{solved} of {len(seconds)} solved; {reversed_} cheaper than the level before;", end=" ")
    print(f"a median of {np.median(seconds):.1f} CPU s, and {max(seconds):.0f} at most")


if __name__ == "__main__":
    main(*sys.argv[1:])
