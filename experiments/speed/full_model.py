"""8×8 gravity, the Sun, the Moon and drag, for jaxosc and for heyoka.

heyoka gets every help that a day's flight allows: the Sun and the Moon are short polynomials in
time, and the pole is held still.
"""

import erfa
import heyoka as hy
import numpy as np
from works import DAY

import jaxosc as jo
from jaxosc.forces import atmosphere

EPOCH = jo.Epoch.parse("2030-03-01")
AXES = erfa.c2i06a(*(EPOCH + DAY / 2).julian("TT"))
AREA, CD, MASS = 2.0, 2.2, 300.0
DEGREE = 8


def forces():
    c, s = np.zeros((2, DEGREE + 1, DEGREE + 1))
    n, m = (index[3:] for index in np.tril_indices(DEGREE + 1))
    c[n, m], s[n, m] = hy.model.get_egm2008_CS()[: len(n)].T
    field = jo.GravityField(hy.model.get_egm2008_mu() / 1e9, hy.model.get_egm2008_a() / 1e3, c, s)
    return [field, jo.ThirdBody("sun"), jo.ThirdBody("moon"), jo.Drag(AREA, CD, MASS)]


def equations():
    """The same physics for heyoka, in the Earth's equatorial `AXES`."""
    angle = erfa.era00(*EPOCH.julian("UTC"))
    x, y, z, *v = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    r, rate, radius = np.array([x, y, z]), float(jo.EARTH.rotation), float(jo.EARTH.radius)
    cos, sin = hy.cos(angle + rate * hy.time), hy.sin(angle + rate * hy.time)
    mu, reference = float(jo.EARTH.mu), hy.model.get_egm2008_a() / 1e3
    fixed = [cos * x + sin * y, cos * y - sin * x, z]
    gx, gy, gz = hy.model.egm2008_acc(fixed, DEGREE, DEGREE, mu=mu, a=reference)
    total = np.array([cos * gx - sin * gy, sin * gx + cos * gy, gz])

    for name, degree in (("sun", 3), ("moon", 5)):
        nodes = np.linspace(0, 1, 25)
        places = jo.body_state(name, EPOCH + DAY * nodes, "earth")[0] @ AXES.T
        indirect = places / np.linalg.norm(places, axis=1, keepdims=True) ** 3
        place, indirect = (
            np.array([horner(column, hy.time / DAY) for column in np.polyfit(nodes, f, degree).T])
            for f in (places, indirect)
        )
        apart, pull = place - r, float(jo.Body.named(name).mu)
        total += apart * (pull * hy.sum([d * d for d in apart]) ** -1.5) - pull * indirect

    distance = hy.sqrt(hy.sum([d * d for d in r]))
    above = atmosphere.geodetic_height(radius, distance, z / distance) - 100
    soft = 0.5 * (above + hy.sqrt(above * above + 400))
    profile = atmosphere.mean_profile(140.0, 140.0, 15.0)
    powers = np.polynomial.chebyshev.cheb2poly(profile[1:])[::-1]
    density = hy.exp(profile[0] * (soft - above) + horner(powers, (soft - 300) / (soft + 300)))
    wind = np.array([v[0] + rate * y, v[1] - rate * x, v[2]])
    total += wind * (-500 * CD * AREA / MASS * density * hy.sqrt(hy.sum([u * u for u in wind])))
    return list(zip([*r, *v], [*v, *total], strict=True))


def horner(powers, x):
    total = float(powers[0])
    for power in powers[1:]:
        total = total * x + float(power)
    return total
