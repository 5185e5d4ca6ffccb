"""Check that the optimiser agrees with itself, over launch dates to Mars and Venus.

No fixed duration below the least time may solve, the advice on one that is too short must name the
least time, and more thrust may cost neither time nor propellant. The table is printed as CSV, as
consistency.csv holds it, and the exit status is 1 if a rule is broken. Give row numbers to run
only those.
"""

import csv
import sys

import cases
import numpy as np
from cases import DAY

import jaxosc as jo

LAUNCHES, SPACING = 40, 41 * DAY  # two synodic periods of Mars, and nearly three of Venus
SHARES = (0.98, 0.9, 0.75, 0.55)  # of the least time
STRONGER, SLOWER = 1.25, 1.3
SLACK = 1e-4


def stop_at_the_explanation(stage, fraction, figures):
    """A solve that fails goes on to find the least time, which need be checked only once."""
    if stage == "easier problems":
        raise KeyboardInterrupt


def study(number):
    """One row of the table. A figure is NaN if its solve failed, which breaks its rule."""
    uniform = np.random.default_rng(number).uniform
    planet, epoch = ("mars", "venus")[number % 2], jo.Epoch.parse("2030-01-01") + number * SPACING
    thrust = round(float(np.exp(uniform(np.log(0.12), np.log(0.7)))), 2)
    launcher = round(uniform(0.5, 4.0), 1), round(uniform(10, 60))

    def solve(thrust, progress=None, **options):
        return jo.solve(
            cases.launch(planet, epoch, thrust, *launcher, **options), progress=progress
        )

    def both(figure, **options):
        results = (solve(x, **options) for x in (thrust, STRONGER * thrust))
        return [getattr(x, figure) if x.converged else np.nan for x in results]

    least, hastened = both("duration", minimize="time")
    advised, solved, propellant = np.nan, [], [np.nan, np.nan]
    if np.isfinite(least):
        shorter = [solve(thrust, duration=SHARES[0] * least)]
        shorter += [solve(thrust, stop_at_the_explanation, duration=x * least) for x in SHARES[1:]]
        advised = shorter[0].summary["findings"].get("shortest_duration_s", np.nan)
        solved = [x.duration / DAY for x in shorter if x.converged]
        propellant = both("propellant", duration=SLOWER * least)
    rules = {
        "shorter": not solved,
        "advice": abs(advised / least - 1) < SLACK,
        "time": hastened < least * (1 + SLACK),
        "propellant": propellant[1] < propellant[0] * (1 + SLACK),
    }
    return {
        "row": number,
        "planet": planet,
        "launch": epoch.iso()[:10],
        "thrust_N": thrust,
        "excess_speed_km_s": launcher[0],
        "coast_d": launcher[1],
        "least_time_d": f"{least / DAY:.2f}",
        "advised_d": f"{advised / DAY:.2f}",
        "shorter_that_solve": len(solved),
        "stronger_least_time_d": f"{hastened / DAY:.2f}",
        "propellant_kg": f"{propellant[0]:.2f}",
        "stronger_propellant_kg": f"{propellant[1]:.2f}",
        "broken": " ".join(name for name, kept in rules.items() if not kept),
    }


def main(numbers):
    writer, broken = csv.writer(sys.stdout, lineterminator="\n"), 0
    for count, row in enumerate(map(study, numbers)):
        writer.writerows([row, row.values()] if count == 0 else [row.values()])
        sys.stdout.flush()
        broken += bool(row["broken"])
    print(f"{broken} of {len(numbers)} launches break a rule.", file=sys.stderr)
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main([int(x) for x in sys.argv[1:]] or range(LAUNCHES)))
