"""The elements that the direct stage integrates, with the true longitude as the variable."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.dynamics.spacecraft import Trig
from jaxosc.gauss import classical, equinoctial
from jaxosc.orbit.elements import Classical, Equinoctial, classical_to_equinoctial
from jaxosc.transfer.conditions import measure
from jaxosc.transfer.direct.canonical import L, M, T


class Formulation(NamedTuple):
    """The vector y of five elements, the time and the mass, which stands for the state x.

    Attributes:
        enter: x -> y.
        leave: (y, L) -> x, as a tuple.
        rates: (y, L, (sin L, cos L), acceleration) -> the six rates, and that of L.
    """

    enter: Callable[[Array], Array]
    leave: Callable[[Array, Scalar], tuple]
    rates: Callable[[Array, Scalar, Trig, STW], tuple[tuple, Scalar]]


def _equinoctial_rates(y: Array, longitude: Scalar, trig: Trig, stw: STW) -> tuple[tuple, Scalar]:
    rates = equinoctial.rates(1.0, Equinoctial(y[0], y[1], y[2], y[3], y[4], longitude), stw, trig)
    return (*rates[:5], 1.0), rates.L


def _enter_classical(x: Array) -> Array:
    elements = Equinoctial(*x[:6])
    raan, i, argp, e = (measure(name, elements) for name in ("raan", "i", "argp", "e"))
    return jnp.stack([raan, i, argp, x[0], e, x[T], x[M]])


def _leave_classical(y: Array, longitude: Scalar) -> tuple:
    raan, i, argp, p, e, t, mass = y
    elements = classical_to_equinoctial(Classical(p, e, i, raan, argp, 0.0, 1.0))
    return (*elements[:5], longitude, t, mass)


def _classical_rates(y: Array, longitude: Scalar, trig: Trig, stw: STW) -> tuple[tuple, Scalar]:
    # With an angle as the independent variable, the time is carried along in place of τ.
    elements = classical.OsculatingElements(*y[:6])
    nu = longitude - elements.raan - elements.argp
    rates = classical.rates_at(1.0, elements, nu, stw)
    kepler = (1 + elements.e * sincos(nu)[1]) ** 2 / (elements.p * jnp.sqrt(elements.p))
    return (*rates[:5], 1.0), kepler + (1 - sincos(elements.i)[1]) * rates.raan


FORMULATIONS = {
    "equinoctial": Formulation(
        lambda x: jnp.concatenate([x[:L], x[T:]]),
        lambda y, longitude: (y[0], y[1], y[2], y[3], y[4], longitude, y[5], y[6]),
        _equinoctial_rates,
    ),
    "classical": Formulation(_enter_classical, _leave_classical, _classical_rates),
}
