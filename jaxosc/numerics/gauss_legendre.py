"""The Gauss–Legendre rule on [0, 1], with the matrices of collocation at its nodes."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre


class Rule(NamedTuple):
    """Each matrix acts on the values of a function at the nodes.

    Attributes:
        series: gives the Legendre coefficients, in 2x − 1, of the polynomial through the values.
        integrals: gives the polynomial's integral from 0 to each node. It is the Butcher matrix
            of Gauss collocation.
    """

    nodes: Float[np.ndarray, " n"]
    weights: Float[np.ndarray, " n"]
    series: Float[np.ndarray, "n n"]
    integrals: Float[np.ndarray, "n n"]


@functools.cache
def gauss_legendre(count: int) -> Rule:
    """The rule of `count` nodes, which is exact for polynomials of degree 2 `count` − 1."""
    x, weights = legendre.leggauss(count)
    series = np.linalg.inv(legendre.legvander(x, count - 1))
    integrals = legendre.legvander(x, count) @ legendre.legint(series, lbnd=-1) / 2
    return Rule((x + 1) / 2, weights / 2, series, integrals)
