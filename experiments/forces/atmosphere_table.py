"""Fit the built-in atmosphere to NRLMSISE-00, and print its error at other activities.

With --write, the fit replaces jaxosc/forces/atmosphere.txt. The lines "DNET LOG ERROR" come
from the Fortran model, which fails near 110 km in the greatest storms.
"""

import sys
from pathlib import Path

import numpy as np
import pymsis
from scipy.stats import qmc

from jaxosc.forces import atmosphere

HEIGHTS = np.concatenate(
    [
        np.arange(0, 100, 4.0),
        np.arange(100, 200, 2.5),
        np.geomspace(200, 2500, 50),
        np.geomspace(3000, 1e6, 12),
    ]
)
PLACES = qmc.Sobol(4, seed=1).random(256)


def global_mean(f107, f107_mean, ap):
    """ln of the density at each height, averaged over the year, the day and the sphere."""
    day, second, east, north = np.repeat(PLACES, len(HEIGHTS), axis=0).T
    dates = np.datetime64("2021-01-01") + (86400 * (np.floor(365 * day) + second)).astype("m8[s]")
    where = 360 * east, np.degrees(np.arcsin(2 * north - 1)), np.tile(HEIGHTS, len(PLACES))
    indices = np.full(day.size, f107), np.full(day.size, f107_mean), np.full((day.size, 7), ap)
    density = pymsis.calculate(dates, *where, *indices, version=0)[:, 0]
    return np.log(density.astype(float).reshape(len(PLACES), -1).mean(axis=0))


def activities(count, seed):
    """F10.7, its mean and Ap, crowded toward the quiet values that are most common."""
    mean, excess, storm = qmc.Sobol(3, seed=seed).random(count).T
    mean = 60 * 5**mean
    return np.clip(mean * 2 ** ((2 * excess - 1) ** 3), 60, 400), mean, 400 * storm**4


def fit():
    indices = activities(512, seed=2)
    truth = np.array([global_mean(*row) for row in zip(*indices, strict=True)])
    usable = np.isfinite(truth).all(axis=1)  # the model fails near 110 km in the greatest storms
    by_height = np.linalg.lstsq(atmosphere.activity_terms(*indices)[usable], truth[usable])[0]
    basis = atmosphere.mean_log_density(np.eye(atmosphere.HEIGHT_TERMS), HEIGHTS[:, None])
    weights = np.select([HEIGHTS < 120, HEIGHTS <= 2500], [0.1, 1.0], 0.01)[:, None]
    return np.linalg.lstsq(basis * weights, by_height.T * weights)[0].T


def report():
    cases = {"low": [(65, 65, 0)], "mean": [(140, 140, 15)], "high": [(250, 250, 45)]}
    cases["32 others"] = list(zip(*activities(32, seed=3), strict=True))
    bands = (0, 120), (120, 1000), (1000, 2500)
    print("Worst error of the density, %", *(f"{a}-{b} km" for a, b in bands), sep=" | ")
    for name, rows in cases.items():
        profiles = atmosphere.mean_profile(*np.array(rows, float).T)[:, None]
        truth = np.array([global_mean(*row) for row in rows])
        error = 100 * np.abs(np.expm1(atmosphere.mean_log_density(profiles, HEIGHTS) - truth))
        worst = (np.nanmax(error[:, (a <= HEIGHTS) & (b >= HEIGHTS)]) for a, b in bands)
        print(name, *(f"{x:.1f}" for x in worst), sep=" | ")


if __name__ == "__main__":
    if "--write" in sys.argv:
        header = "Written by experiments/forces/atmosphere_table.py: see atmosphere.py for its use."
        np.savetxt(Path(atmosphere.__file__).with_suffix(".txt"), fit(), "%.6g", header=header)
    report()
