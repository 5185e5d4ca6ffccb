"""The built-in orbit raising on four dates, beside two ways of planning that ignore the shadow.

One is Q-law with tuned weights, to within 0.1% of the geostationary orbit. The other flies the
optimum of the shadow-free problem over longitude with the engine off in shadow, and then removes
its miss in the least time. Neither has to reach the slot, as the optimiser does.
"""

import dataclasses

import numpy as np
from cases import DAY, q_law_days

import jaxosc as jo

job = jo.load_scenario("orbit-raising")
anywhere = jo.Target.geostationary()

print("| departure | days | propellant, kg | eclipses | Q-law | tuned | shadow-free steering |")
print("|---" * 7 + "|")
for date in ("2030-03-01", "2030-06-01", "2030-09-01", "2030-12-01"):
    problem = job.replace(start=dataclasses.replace(job.start, epoch=jo.Epoch.parse(date)))
    best = jo.solve(problem, curve=False)
    assert best.converged, best

    plane = best.final.classical()
    goals = {"a": plane.a, "e": 0.0, "i": plane.i, "raan": plane.raan}
    laws = q_law_days(problem, goals, 2 * best.duration)

    lit = [force for force in problem.forces if not isinstance(force, jo.Eclipse)]
    blind = jo.solve(problem.replace(forces=lit), curve=False)
    flight = jo.propagate(
        problem.start,
        2 * blind.duration,
        forces=problem.forces,
        thrust=blind.table.profile(over="longitude"),
        engine=problem.engine,
        mass=problem.mass,
        until_longitude=blind.table.longitudes[-1],
    )
    rest = problem.replace(start=flight.final, mass=flight.mass, target=anywhere)
    mended = jo.solve(rest, method="spiral", curve=False)
    naive = (flight.time + mended.duration) / DAY if mended.converged else np.nan

    days = " | ".join(f"{x:.2f}" for x in (*laws, naive))
    figures = f"{best.duration / DAY:.2f} | {best.propellant:.1f} | {len(best.eclipses)}"
    print(f"| {date} | {figures} | {days} |", flush=True)
