"""The CPU time of GTO to GEO as the thrust falls, under J2 and eclipses.

The first row includes compilation; run it with JAX_ENABLE_COMPILATION_CACHE=0.
"""

import resource
import time

from cases import DAY

import jaxosc as jo

start = jo.Orbit.from_classical(jo.EARTH, a=24505.9, e=0.725, i=0.123, epoch="2030-03-01")
print("| thrust, N | days | revolutions | rows | first flight, s | in all, s | memory, GB |")
print("|---" * 7 + "|")
for thrust in (0.35, 0.35, 0.1, 0.033):
    problem = jo.Transfer(
        start,
        jo.Target.geostationary(),
        mass=2000.0,
        engine=jo.Engine(thrust, 2000.0),
        forces=[jo.J2(), jo.Eclipse()],
        minimize="time",
    )
    marks, began = {}, time.process_time()

    def note(stage, fraction, figures, marks=marks, began=began):
        marks.setdefault(stage, time.process_time() - began)

    result = jo.solve(problem, progress=note)
    assert result.converged, result
    seconds = f"{marks['osculating correction']:.1f} | {time.process_time() - began:.1f}"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    size = f"{result.duration / DAY:.1f} | {result.revolutions:.0f} | {len(result.table.times):,}"
    print(f"| {thrust} | {size} | {seconds} | {peak:.1f} |", flush=True)
