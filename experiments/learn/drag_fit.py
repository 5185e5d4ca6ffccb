"""Fit a drag coefficient to an ephemeris: `python experiments/learn/drag_fit.py [OEM GRAVITY]`.

With no argument it writes an OEM of a known Cd, with 10 m of noise, and finds that Cd again.
Given NASA's OEM of the ISS and an ICGEM file, it fits the station's.
"""

import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxosc as jo

MASS, AREA = 450_000.0, 1500.0  # kg and m², about the station's: only Cd·A/m can be found
SPAN = 2 * 86400.0


def made_ephemeris(path, cd):
    start = jo.Orbit.from_classical(jo.EARTH, a=6780.0, e=0.001, i=0.9, epoch="2030-03-01")
    times = np.arange(0.0, SPAN, 240.0)
    forces = [jo.J2(), jo.Drag(AREA, cd, MASS)]
    truth = jo.propagate(start, times[-1], forces=forces, times=times).path.orbit
    r, v = truth.cartesian()
    r = r + np.random.default_rng(0).normal(0.0, 0.01, r.shape)
    return jo.write_oem(path, jo.Orbit.from_cartesian(jo.EARTH, r, v, epoch=truth.epoch))


def fit(path, gravity):
    seen = jo.read_orbits(path).only().ephemeris.orbit
    times = np.asarray(seen.epoch - seen.epoch[0])
    seen, times = seen[times < SPAN], times[times < SPAN]

    def residuals(x):
        """The first state is fitted too: an error in it drifts along the track, as drag does."""
        start = jo.Orbit.from_cartesian(jo.EARTH, x[:3], x[3:6], epoch=seen.epoch[0])
        forces = [*gravity, jo.Drag(AREA, cd=x[6], mass=MASS)]
        flown = jo.propagate(start, times[-1], forces=forces, times=times).path.orbit
        misses = (flown.position - seen.position).ravel()
        return misses, misses

    # Gauss–Newton. With seven unknowns and thousands of residuals, forward mode is the cheap one.
    x = np.concatenate([*seen[0].cartesian(), [1.0]])
    for n in range(4):
        jacobian, misses = jax.jacfwd(residuals, has_aux=True)(x)
        noise = np.sqrt(np.mean(misses**2))
        print(f"step {n}: Cd {x[6]:.4f}, rms residual {1e3 * noise:.1f} m an axis")
        inverse = np.linalg.pinv(jacobian)
        x = x - inverse @ misses
    print(f"Cd = {x[6]:.4f} ± {noise * np.linalg.norm(inverse[6]):.4f}, if the residuals are noise")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        fit(sys.argv[1], [jo.read_gravity(sys.argv[2]), jo.ThirdBody("sun"), jo.ThirdBody("moon")])
    else:
        with tempfile.TemporaryDirectory() as folder:
            fit(made_ephemeris(Path(folder) / "made.oem", cd=2.35), [jo.J2()])
