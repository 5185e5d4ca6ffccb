"""Fit the initial state to a day of Ajisai's laser-ranged orbit, through the propagator's Jacobian.

The argument is a folder that holds EGM2008 as gravity/egm2008_20.gfc, and the ILRS orbit
nsgf.orb.ajisai.211220.v00.sp3 as sp3/ajisai_4_days.sp3.
"""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxosc as jo

DAY = 86400.0


def fit(truth, times, forces):
    """The distances from the samples, in metres, before and after Gauss–Newton steps."""

    def misses(state):
        start = jo.Orbit.from_cartesian(jo.EARTH, state[:3], state[3:], epoch=truth.epoch[0])
        flight = jo.propagate(start, times[-1], forces=forces, times=times)
        found = flight.path.orbit.position - truth.position
        return found, found

    state, history = np.concatenate(truth[0].cartesian()), []
    for _ in range(4):
        jacobian, miss = jax.jacfwd(misses, has_aux=True)(state)
        history.append(1e3 * np.linalg.norm(miss, axis=1))
        state = state - np.linalg.lstsq(jacobian.reshape(-1, 6), miss.ravel())[0]
    return history[0], history[-1]


def main(samples):
    gravity = samples / "gravity" / "egm2008_20.gfc"
    others = [jo.ThirdBody("sun"), jo.ThirdBody("moon")]
    light = jo.RadiationPressure(area=3.63, cr=1.0, mass=685.0)  # a sphere of 2.15 m
    models = {
        "J2": ("iers", [jo.J2()]),
        "20×20, Sun, Moon; no Earth orientation": (None, [jo.read_gravity(gravity), *others]),
        "20×20, Sun, Moon": ("iers", [jo.read_gravity(gravity, eop="iers"), *others]),
        "the same and radiation": ("iers", [jo.read_gravity(gravity, eop="iers"), *others, light]),
    }
    print("| forces | worst before the fit, m | rms after, m | worst after, m |\n|---|---|---|---|")
    for name, (eop, forces) in models.items():
        orbit = jo.read_orbits(samples / "sp3" / "ajisai_4_days.sp3", eop=eop)[0].ephemeris.orbit
        times = np.asarray(orbit.epoch - orbit.epoch[0])
        before, after = fit(orbit[times < DAY + 1], times[times < DAY + 1], forces)
        rms = np.sqrt(np.mean(after**2))
        print(f"| {name} | {before.max():.0f} | {rms:.1f} | {after.max():.1f} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
