"""Solve the built-in Dawn-like mission, print it, and draw docs/figures/dawn.png."""

from pathlib import Path

import numpy as np

import jaxosc as jo

result = jo.solve(jo.load_scenario("dawn"))
print(result)
figure = jo.plot_trajectory(result, view=(-np.pi / 2, np.radians(50)))
figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "dawn.png", dpi=90)
