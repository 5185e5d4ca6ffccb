"""J2's turn of the node and the pericentre in a revolution, against the first-order closed forms.

python experiments/theory/j2_drift.py
"""

from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import jaxosc as jo
from jaxosc.report.figure import GREY, panels

A, E, ARGP = 7500.0, 0.1, 1.0
INCLINATIONS = np.linspace(1.5, 178.5, 60)
YEAR = 365.2421897 * 86400


def main() -> None:
    earth, cos = jo.EARTH, np.cos(np.radians(INCLINATIONS))
    orbit = jo.Orbit.from_classical(earth, A, E, np.radians(INCLINATIONS), argp=ARGP, nu=-ARGP)
    change, _ = jo.node_to_node(orbit, forces=[jo.J2()])
    node, apse, period = (np.asarray(x)[:, 0] for x in (change.raan, change.argp, change.t))
    turn = 3 * np.pi * earth.j2 * (earth.radius / (A * (1 - E * E))) ** 2
    closed = {"node": -turn * cos, "pericentre": turn * (5 * cos**2 - 1) / 2}

    figure, grid = panels(1, 2, height=3.2)
    for axes, (name, wanted), found in zip(grid, closed.items(), (node, apse), strict=True):
        axes.plot(INCLINATIONS, np.degrees(wanted), label="closed form")
        axes.plot(INCLINATIONS[::2], np.degrees(found[::2]), ".", label="node to node")
        axes.set(xlabel="inclination, degrees", xticks=range(0, 181, 30))
        axes.set_ylabel(f"turn of the {name}, degrees a revolution")
        worst = np.abs(found - wanted).max() / np.abs(wanted).max()
        print(f"{name}: worst difference {worst:.2%} of the largest turn")
    grid[0].legend(frameon=False, fontsize=9)

    kepler = 2 * np.pi * np.sqrt(A**3 / earth.mu)
    special = (
        ("sun-synchronous", node - 2 * np.pi * period / YEAR, [-2 * np.pi * kepler / YEAR / turn]),
        ("critical", apse, [0.2**0.5, -(0.2**0.5)]),
    )
    for axes, (name, excess, cosines) in zip(grid, special, strict=True):
        roots = CubicSpline(INCLINATIONS, excess).roots(extrapolate=False)
        for root, wanted in zip(roots, np.degrees(np.arccos(cosines)), strict=True):
            print(f"{name}: {root:.3f}°, closed form {wanted:.3f}°")
            axes.axvline(root, color=GREY, linewidth=0.8, linestyle=":")
            place = axes.get_xaxis_transform()
            axes.text(root, 1.01, f"{name} {root:.2f}°", transform=place, ha="center", fontsize=9)
    figure.savefig(Path(__file__).parents[2] / "docs/figures/j2-drift.png")


if __name__ == "__main__":
    main()
