"""A spiral as the envelope of its osculating conics: `python experiments/theory/envelope.py`."""

from pathlib import Path

import numpy as np

import jaxosc as jo

if __name__ == "__main__":
    orbit = jo.Orbit.from_classical(jo.EARTH, a=10000.0, e=0.05, i=0.5)
    times = np.linspace(0, 13000, 300)
    thrust = jo.ConstantAcceleration([0.0, 1.5e-4, 0.0])
    flight = jo.propagate(orbit, times[-1], thrust=thrust, times=times)
    figure = jo.plot_conics(flight, count=14)
    figure.savefig(Path(__file__).parents[2] / "docs/figures/envelope.png", dpi=85)
