"""The works of the gradient loop: a loss of a thrust profile, by jaxosc and by plain diffrax."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import plain
import works

import jaxosc as jo

TOLERANCES = (1e-6, 1e-7, 3e-8, 1e-8, 3e-9, *works.TOLERANCES)
START = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.01, i=0.9)
ELEMENTS = START.equinoctial()


class Work(NamedTuple):
    """The README's example, or a longer one under J2."""

    knots: np.ndarray
    mass: float
    forces: tuple = ()

    def profiles(self, count):
        """Rough, as in the middle of an optimisation, and as strong as the README's optimum."""
        size = (count, len(self.knots), 3)
        return np.random.default_rng(0).normal([0.0, 0.15, 0.0], 0.1, size)

    def ours(self, stw, tolerance=None):
        profile, engine = jo.ThrustProfile(self.knots, stw), jo.Engine(2.0, 2000.0)
        options = {"forces": self.forces, "engine": engine, "mass": self.mass}
        flight = jo.propagate(START, self.knots[-1], thrust=profile, tolerance=tolerance, **options)
        end = flight.final.classical()
        return _miss(end.a, end.e, end.i), flight.final.position

    def theirs(self, stw, tolerance):
        end = plain.profile_flight(ELEMENTS, self.knots, stw, self.mass, self.forces, tolerance)
        e = jnp.hypot(end.f, end.g)
        position = jo.State.from_equinoctial(jo.EARTH, end).position
        return _miss(end.p / (1 - e * e), e, 2 * jnp.arctan2(jnp.hypot(end.h, end.k), 1)), position

    def peer_tolerance(self, stw):
        """The loosest at which every one of a batch ends within 1 cm, its worst error, and the
        true final positions."""
        theirs = jax.jit(jax.vmap(lambda *x: self.theirs(*x)[1], (0, None)))
        truth = np.asarray(theirs(stw, 1e-15))
        tolerance = works.loosest(lambda x: theirs(stw, x), truth, TOLERANCES)
        return tolerance, works.worst(theirs(stw, tolerance), truth), truth


def _miss(a, e, i):
    return (a / 7050.0 - 1) ** 2 + (e - 0.012) ** 2 + (i - 0.902) ** 2


def long_work(revolutions):
    knots = np.linspace(0.0, revolutions * float(START.classical().period), 10 * revolutions)
    return Work(knots, 1000.0, (jo.J2(),))


README = Work(np.linspace(0.0, 20000.0, 25), 100.0)
