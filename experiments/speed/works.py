"""The works that the speed benchmarks time. Units are km and s."""

import numpy as np

import jaxosc as jo

DAY = 86400.0
PUSH = (0.0, 2e-7, 0.0)
LIMIT = 1e-5  # the worst error of position allowed: 1 cm


def reference_orbits(count=2048, most_e=0.02, **dating):
    rng = np.random.default_rng(0)
    e, angles = rng.uniform(0, most_e, count), rng.uniform(0, 2 * np.pi, (3, count))
    a, i = rng.uniform(6900, 7600, count) / (1 - e), np.radians(rng.uniform(0, 100, count))
    return jo.Orbit.from_classical(jo.EARTH, a, e, i, *angles, **dating)


def states_of(orbits):
    return np.concatenate([np.asarray(x) for x in orbits.cartesian()], axis=-1)


def fly(orbits, push=PUSH, **settings):
    """The public call: a day under J2 and a constant acceleration."""
    thrust = None if push is None else jo.ConstantAcceleration(push)
    return jo.propagate(orbits, DAY, forces=[jo.J2()], thrust=thrust, **settings)


def worst(found, truth):
    return float(np.linalg.norm(found[..., :3] - truth[..., :3], axis=-1).max())
