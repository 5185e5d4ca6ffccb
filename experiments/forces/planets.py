"""The worst distance of the default planets from DE440: `python experiments/forces/planets.py`."""

import numpy as np

import jaxosc as jo

DATES = jo.Epoch.parse("2000-01-01") + 86400.0 * np.arange(0, 50 * 365.25, 9.1)
BODIES = ("moon", "earth", "mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune")

if __name__ == "__main__":
    worst = []
    for name in BODIES:
        center = "earth" if name == "moon" else "sun"
        ours, theirs = (jo.body_state(name, DATES, center, ephemeris=x)[0] for x in (None, "de440"))
        worst.append(float(f"{np.linalg.norm(ours - theirs, axis=1).max():.2g}"))
    print("| |", " | ".join(name.title() for name in BODIES), "|")
    print("|---" * (len(BODIES) + 1) + "|")
    print("| km |", " | ".join(f"{x:,.0f}" for x in worst), "|")
