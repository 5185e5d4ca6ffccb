"""Lifetimes from the averaged equations, beside osculating flights down to the same 120 km."""

import numpy as np

import jaxosc as jo

DAY, RADIUS = 86400.0, float(jo.EARTH.radius)
CASES = [  # the heights of the apses, the inclination, and the solar activity
    (250, 250, 51.6, "mean"),
    (350, 350, 87.9, "low"),
    (350, 350, 87.9, "high"),
    (500, 500, 97.4, "mean"),
    (250, 1500, 28.5, "mean"),
    (150, 35786, 7.0, "mean"),
]


def reentry(t, state):
    return state.radius - RADIUS - 120.0


print("| heights, km | inclination | activity | averaged, d | osculating, d | difference |")
print("|---" * 6 + "|")
for low, high, i, activity in CASES:
    a, e = RADIUS + (low + high) / 2, (high - low) / (2 * RADIUS + low + high)
    orbit = jo.Orbit.from_classical(jo.EARTH, a, e, np.radians(i), 1, 2, 3, epoch="2030-03-01")
    forces = [jo.J2(), jo.Drag(2.0, activity=activity)]
    life = jo.lifetime(orbit, forces, mass=150.0, sensitivity=False).time
    flight = jo.propagate(orbit, 2 * life, forces=forces, mass=150.0, events=[reentry])
    assert flight.event == 0, flight
    days = f"{life / DAY:.2f} | {flight.time / DAY:.2f} | {life / flight.time - 1:+.2%}"
    print(f"| {low} × {high} | {i}° | {activity} | {days} |", flush=True)
