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

    def integrals_to(self, places: Float[np.ndarray, " m"]) -> Float[np.ndarray, "m n"]:
        """As `integrals`, but up to other places."""
        return _integrals(2 * places - 1, self.series)


@functools.cache
def gauss_legendre(count: int) -> Rule:
    """The rule of `count` nodes, which is exact for polynomials of degree 2 `count` − 1."""
    return _rule(*legendre.leggauss(count))


@functools.cache
def gauss_lobatto(count: int) -> Rule:
    """The rule of `count` nodes with both ends among them, exact for degree 2 `count` − 3."""
    last = legendre.Legendre.basis(count - 1)
    x = np.concatenate([[-1.0], last.deriv().roots().real, [1.0]])
    x[1:-1] -= last.deriv()(x[1:-1]) / last.deriv(2)(x[1:-1])  # Newton's step gives the last digits
    return _rule(x, 2 / (count * (count - 1) * last(x) ** 2))


def _rule(x: np.ndarray, weights: np.ndarray) -> Rule:
    count = len(x)
    series = np.linalg.inv(legendre.legvander(x, count - 1))
    return Rule((x + 1) / 2, weights / 2, series, _integrals(x, series))


def _integrals(x: np.ndarray, series: np.ndarray) -> np.ndarray:
    return legendre.legvander(x, len(series)) @ legendre.legint(series, lbnd=-1) / 2
