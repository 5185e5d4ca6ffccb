"""A year of averaged propagation beside the osculating one: CPU time, and the final error.

Both run at their defaults, after compilation. The error is against the osculating equations at a
tolerance of 1e-14.
"""

import time

import jax
import numpy as np

import jaxosc as jo

YEAR = 365.25 * 86400
ORBITS = {
    "700 km, 98°": (7078.0, 0.001, 98.2),
    "450 km, 52°": (6828.0, 0.001, 51.6),
    "GTO": (24505.9, 0.725, 7.05),
    "20,200 km, 55°": (26560.0, 0.01, 55.0),
}
CASES = [
    ("J2", [jo.J2()], ("700 km, 98°", "GTO")),
    ("J2, drag", [jo.J2(), jo.Drag(1.0, mass=200.0)], ("700 km, 98°", "450 km, 52°")),
    (
        "J2, Sun, Moon",
        [jo.J2(), jo.ThirdBody("sun"), jo.ThirdBody("moon")],
        ("700 km, 98°", "20,200 km, 55°"),
    ),
]


def timed(orbit, **options):
    best = np.inf
    for _ in range(6):
        began = time.process_time()
        flight = jax.block_until_ready(jo.propagate(orbit, YEAR, **options))
        best = min(best, time.process_time() - began)
    assert flight.ok.all(), flight
    return flight.final, best


print(
    "| orbit | forces | osculating, ms | averaged, ms | ratio | error in a, m | in position, km |"
)
print("|---" * 7 + "|")
for label, forces, names in CASES:
    for name in names:
        a, e, i = ORBITS[name]
        orbit = jo.Orbit.from_classical(jo.EARTH, a, e, np.radians(i), 1, 2, 3, epoch="2030-03-01")
        exact = jo.propagate(orbit, YEAR, forces=forces, tolerance=1e-14).final
        _, slow = timed(orbit, forces=forces)
        final, quick = timed(orbit, forces=forces, formulation="averaged")
        size = 1e3 * abs(final.mean([jo.J2()]).a - exact.mean([jo.J2()]).a)
        place = np.linalg.norm(final.position - exact.position)
        times = f"{1e3 * slow:.0f} | {1e3 * quick:.1f} | {slow / quick:.0f}"
        print(f"| {name} | {label} | {times} | {size:.2g} | {place:.2g} |", flush=True)

rng = np.random.default_rng(0)
e, angles = rng.uniform(0, 0.02, 1000), rng.uniform(0, 2 * np.pi, (3, 1000))
a, i = rng.uniform(6900, 7600, 1000) / (1 - e), np.radians(rng.uniform(0, 100, 1000))
orbits = jo.Orbit.from_classical(jo.EARTH, a, e, i, *angles)
(_, slow), (_, quick) = (
    timed(orbits, forces=[jo.J2()], formulation=x) for x in ("equinoctial", "averaged")
)
print(f"\n1,000 low orbits under J2: {slow:.2f} s osculating, {quick:.3f} s averaged")
