from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo


def moon(t):
    sine, cosine = jnp.sin(2.665315780887e-6 * t), jnp.cos(2.665315780887e-6 * t)
    return 384400 * jnp.array([sine, -(3**0.5) / 2 * cosine, -cosine / 2])


def test_stiefel_and_scheifeles_fifty_revolutions():
    earth = jo.Body(398601.0, 6371.22, 1.08265e-3)
    orbit = jo.Orbit.from_cartesian(earth, [0, -5888.9727, -3400], [10.691338, 0, 0])
    forces = [jo.J2(), jo.ThirdBody(mu=4902.66, position=moon)]
    flight = jo.propagate(orbit, 288.12768941 * 86400, forces=forces)
    published = np.array([-24219.0501159, 227962.1063730, 129753.4424001])
    assert np.linalg.norm(flight.final.position - published) < 1e-3


@pytest.mark.parametrize("r", [[7e3, 1e3, -2e3], [2e4, -3.4e5, -1.9e5], [9e6, 1e6, 0.0]])
def test_no_digits_are_lost_near_or_far(pull, r):
    place = np.asarray(moon(0.0))

    def inverse_square(vector):
        return vector / (vector @ vector).sqrt() ** 3

    s, x = (np.array([Decimal(float(c)) for c in vector]) for vector in (place, r))
    expected = (inverse_square(s - x) - inverse_square(s)).astype(float)
    found = pull(
        jo.ThirdBody(mu=1.0, position=moon), jo.Orbit.from_cartesian(jo.EARTH, r, [0, 1, 0])
    )
    assert np.linalg.norm(found - expected) < 1e-13 * np.linalg.norm(expected)


def test_planets_are_placed_in_the_orbits_own_frame(pull):
    ecliptic = jo.Orbit.from_classical(jo.SUN, 4e8, 0.1, 0.2, 1.0, 2.0, 3.0, epoch="2030-01-01")
    x, y, z = pull(jo.ThirdBody("jupiter"), ecliptic)
    cos, sin = 0.917482062, 0.397777156
    equatorial = pull(jo.ThirdBody("jupiter"), ecliptic.to_frame("ICRF"))
    np.testing.assert_allclose(equatorial, [x, cos * y - sin * z, sin * y + cos * z], rtol=1e-8)
