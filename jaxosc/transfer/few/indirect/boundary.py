"""Pontryagin's boundary-value problem, as equations in a vector of unknowns, with their Jacobian."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.transfer.few import ends
from jaxosc.transfer.few.ends import Terms
from jaxosc.transfer.few.indirect.flow import Effort, Flow, flow
from jaxosc.transfer.few.indirect.hamiltonian import COSTATE, STATE, Law
from jaxosc.transfer.few.physics import L, Physics
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.program import bind

# The unknowns: the first costate, the length in s, the departure, then a multiplier a condition.
FIRST_COSTATE, SPAN, DEPARTURE, MULTIPLIERS = slice(0, 8), 8, slice(9, 13), slice(13, None)
_DIFFERENCE = 1e-6  # for the curvature of the two ends, which only Newton's matrix needs


class Shot(NamedTuple):
    """One flight from a vector of unknowns, and how far it is from being an extremal.

    The residuals are the final costate's, the Hamiltonian, the departure's, then the conditions'.
    """

    unknowns: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    start: np.ndarray
    flow: Flow
    cost: float
    miss: float


class _End(NamedTuple):
    """Values, their Jacobian, and the derivative of that Jacobian along each input."""

    values: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray


def _departure(fixed: tuple, points: Array) -> tuple:
    def state(choice: Array) -> tuple[Array, Array]:
        x = ends.departure(*fixed, choice[0], choice[1:])
        return x, x

    return jax.vmap(jax.jacfwd(state, has_aux=True))(points)


def _arrival(fixed: tuple, points: Array, terms: Terms, origin: Array) -> tuple:
    def rows(x: Array) -> tuple[Array, tuple]:
        values, equal, bound = ends.conditions(*fixed, terms, x, origin)
        values = jnp.append(values, ends.final_cost(*fixed, terms, x))
        return values, (values, equal, bound)

    return jax.vmap(jax.jacfwd(rows, has_aux=True))(points)


def _around(point: np.ndarray) -> np.ndarray:
    steps = _DIFFERENCE * np.eye(len(point))
    return point + np.concatenate([0 * steps[:1], steps, -steps])


def _end(values: np.ndarray, slopes: np.ndarray) -> _End:
    above, below = np.split(slopes[1:], 2)
    return _End(values[0], slopes[0], (above - below) / (2 * _DIFFERENCE))


class Boundary:
    """The equations of one prepared problem. `start` is its first state, if that is not free."""

    def __init__(self, problem: Transfer, physics: Physics, start: np.ndarray) -> None:
        self._free = np.array([problem.free_departure, *[problem.excess_speed is not None] * 3])
        self._fixed_start = _End(start, np.zeros((8, 4)), np.zeros((4, 8, 4)))
        self._departure = bind(_departure, (problem, physics))
        self._arrival = bind(_arrival, (problem, physics))
        self._flow = bind(flow, physics)

    def multipliers(self, terms: Terms, shot: Shot, active: np.ndarray) -> np.ndarray:
        """Those of the `active` conditions that best explain a shot's final costate."""
        slopes = self._final(terms, shot.flow.end[STATE], shot.start[L])[0].slopes
        found = np.zeros(len(active))
        wanted = shot.flow.end[COSTATE] - slopes[-1]
        found[active] = np.linalg.lstsq(slopes[:-1][active].T, wanted, rcond=1e-12)[0]
        return found

    def shoot(self, terms: Terms, law: Law, effort: Effort, unknowns: np.ndarray) -> Shot | None:
        """None if the flight does not reach its end."""
        costate, choice, multipliers = (
            unknowns[i] for i in (FIRST_COSTATE, DEPARTURE, MULTIPLIERS)
        )
        first = self._first(choice)
        y, span = np.concatenate([first.values, costate]), np.asarray(unknowns[SPAN])
        flown = self._flow(law, effort, y, np.eye(16, 8, -8), span)
        if not (span > 0 and np.isfinite(flown.end).all() and np.isfinite(flown.variations).all()):
            return None
        # The end's derivatives in the costate, the span and the departure.
        varied = np.column_stack([flown.variations, flown.rates, np.zeros((19, 4))])
        if self._free.any():
            directions = np.pad(first.slopes, ((0, 8), (0, 4)))
            varied[:, DEPARTURE] = self._flow(law, effort, y, directions, span).variations[:, :4]

        last, equal, bound = self._final(terms, flown.end[STATE], first.values[L])
        weights, values = np.append(multipliers, 1.0), last.values[:-1]
        # An inequality holds as an equality or has no multiplier, whichever is nearer to true.
        active = equal | (bound & (values < -multipliers))
        residuals = np.concatenate(
            [
                flown.end[COSTATE] - weights @ last.slopes,
                flown.end[-1:],
                np.where(self._free, costate @ first.slopes, choice),
                np.where(active, values, multipliers),
            ]
        )
        jacobian = np.zeros((len(unknowns), len(unknowns)))
        jacobian[:8, :13] = varied[COSTATE] - (weights @ last.curvatures).T @ varied[STATE]
        jacobian[:8, MULTIPLIERS] = -last.slopes[:-1].T
        jacobian[SPAN, :13] = varied[-1]
        jacobian[DEPARTURE, FIRST_COSTATE] = first.slopes.T
        jacobian[DEPARTURE, DEPARTURE] = (costate @ first.curvatures).T + np.diag(~self._free)
        jacobian[MULTIPLIERS, :13] = active[:, None] * (last.slopes[:-1] @ varied[STATE])
        jacobian[MULTIPLIERS, MULTIPLIERS] = np.diag(~active)
        if not np.isfinite(residuals.sum() + jacobian.sum()):
            return None
        miss = np.where(equal, np.abs(values), np.where(bound, -values, 0.0)).max()
        return Shot(unknowns, residuals, jacobian, first.values, flown, last.values[-1], miss)

    def _first(self, choice: np.ndarray) -> _End:
        if not self._free.any():
            return self._fixed_start
        slopes, values = self._departure(_around(choice))
        return _end(values, slopes)

    def _final(self, terms: Terms, x: np.ndarray, origin: Any) -> tuple[_End, Any, Any]:
        slopes, (values, equal, bound) = self._arrival(_around(x), terms, np.asarray(origin))
        return _end(values, slopes), equal[0], bound[0]
