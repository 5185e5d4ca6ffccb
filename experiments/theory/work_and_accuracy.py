"""CPU time against error for every formulation and for Cartesian integration.

Each flies 64 orbits for 20 revolutions under J2 and a thrust in S, T and W, at each tolerance. The
error is the worst final position's, against heyoka in extended precision.

    JAX_NUM_CPU_DEVICES=1 python experiments/theory/work_and_accuracy.py
"""

import time
import warnings
from pathlib import Path
from typing import Any

import diffrax
import heyoka
import jax
import numpy as np

import jaxosc as jo
from jaxosc.report.figure import GREY, panels

MU, RADIUS, J2 = (float(x) for x in (jo.EARTH.mu, jo.EARTH.radius, jo.EARTH.j2))
STW = (1e-8, 2e-8, -3e-8)
COUNT, CM = 64, 1e-5
ECCENTRICITIES = (0.01, 0.7)
TOLERANCES = 10.0 ** -np.arange(5, 14)
METHODS: dict[str, dict[str, Any]] = {
    "equinoctial": {},
    "latitude": {"formulation": "latitude"},
    "classical": {"formulation": "classical"},
    "latitude-approximate": {"formulation": "latitude-approximate"},
    "Cartesian, collocation": {"formulation": "cartesian"},
    "Cartesian, Dopri8": {"formulation": "cartesian", "solver": diffrax.Dopri8()},
}


def orbits(e: float) -> jo.Orbit:
    i, raan, argp, nu = np.random.default_rng(0).uniform(0.2, [2.9, 6, 6, 6], (COUNT, 4)).T
    return jo.Orbit.from_classical(jo.EARTH, 7200 / (1 - e), e, i, raan, argp, nu)


def reference(orbit: jo.Orbit, duration: float) -> np.ndarray:
    x = np.array(heyoka.make_vars("x", "y", "z", "vx", "vy", "vz"))
    r, v, h = x[:3], x[3:], np.cross(x[:3], x[3:])
    radius = heyoka.sqrt(r @ r)
    radial, normal = r / radius, h / heyoka.sqrt(h @ h)
    oblate = (np.array([1.0, 1.0, 3.0]) - 5.0 * radial[2] ** 2) * (1.5 * J2 * RADIUS**2 / (r @ r))
    pull = radial * (1.0 + oblate) * (-MU / (r @ r))
    push = radial * STW[0] + np.cross(normal, radial) * STW[1] + normal * STW[2]
    equations = list(zip(x, [*v, *(pull + push)], strict=True))
    long = np.longdouble
    taylor = heyoka.taylor_adaptive(equations, np.ones(6, long), fp_type=long, compact_mode=True)
    ends = []
    for state in np.hstack(orbit.cartesian()):
        taylor.time, taylor.state[:] = long(0), state
        taylor.propagate_until(long(duration))
        ends.append(taylor.state[:3].astype(float))
    return np.array(ends)


def measure(orbit: jo.Orbit, duration: float, truth: np.ndarray, **options: Any) -> list[float]:
    """The worst error in km, and the best CPU time for an orbit in ms."""
    seconds: list[float] = []
    while not seconds or (len(seconds) < 5 and seconds[-1] < 0.1):
        began = time.process_time()
        flight = jo.propagate(
            orbit, duration, forces=[jo.J2()], thrust=jo.ConstantAcceleration(STW), **options
        )
        jax.block_until_ready(flight)
        seconds.append(time.process_time() - began)
    error = np.linalg.norm(flight.final.position - truth, axis=1).max()
    return [error if flight.ok.all() else np.nan, 1e3 * min(seconds) / COUNT]


def main() -> None:
    warnings.simplefilter("ignore", jo.JaxoscWarning)
    print(f"JAX {jax.__version__}; CPU ms an orbit, at the loosest tolerance that keeps 1 cm")
    figure, grid = panels(1, 2, height=4.2)
    for axes, e in zip(grid, ECCENTRICITIES, strict=True):
        orbit = orbits(e)
        duration = 20 * float(orbit.classical().period[0])
        truth = reference(orbit, duration)
        for name, options in METHODS.items():
            tolerances = TOLERANCES[::3] if "approximate" in name else TOLERANCES
            measure(orbit, 1.0, truth, tolerance=TOLERANCES[0], **options)  # to compile
            rows = [measure(orbit, duration, truth, tolerance=x, **options) for x in tolerances]
            error, cost = np.array(rows).T
            axes.loglog(1e3 * error, cost, "o-", markersize=3, linewidth=1, label=name)
            good = np.flatnonzero(error < CM)
            needs = f"{cost[good[0]]:.3g} at {tolerances[good[0]]:g}" if len(good) else "never"
            print(f"e = {e:<5}{name:30}{needs:18}least error {1e3 * np.nanmin(error):.2g} m")
        axes.axvline(1e3 * CM, color=GREY, linewidth=0.8, linestyle=":")
        axes.set(xlabel=f"worst error at e = {e}, m", ylabel="CPU time an orbit, ms")
    figure.subplots_adjust(top=0.86)
    figure.legend(handles=grid[0].lines[:-1], loc="upper center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[2] / "docs/figures/work-and-accuracy.png")


if __name__ == "__main__":
    main()
