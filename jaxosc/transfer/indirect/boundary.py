"""Pontryagin's boundary-value problem, as equations in some unknowns, with their Jacobian."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.thrust.engine import G0
from jaxosc.transfer.direct import boundary
from jaxosc.transfer.direct.boundary import Terms
from jaxosc.transfer.direct.canonical import CanonicalModel, L
from jaxosc.transfer.direct.stage import Stage
from jaxosc.transfer.indirect.flow import Effort, Steps, flow
from jaxosc.transfer.indirect.hamiltonian import COSTATE, GAINS, ON, STATE, Law

# The unknowns: the first costate, the departure, a multiplier for each condition, and last the
# length in s of each arc.
FIRST_COSTATE, DEPARTURE = slice(0, 8), slice(8, 12)
_DIFFERENCE = 1e-6  # for the curvature of the two ends, which only Newton's matrix needs


class Shot(NamedTuple):
    """One flight from a vector of unknowns, and how far it is from being an extremal.

    Attributes:
        orders: that of the `Law` in each arc. Either one arc is FREE, and the switches are found
            on the way, or ON and OFF take turns, and the switches are among the unknowns.
        residuals: the final costate's, the departure's, the conditions', then one for each arc.
        rows: the size by which each residual is judged.
        end: the last state and costate, and the integrals of `GAINS`.
        variations: the derivatives of `end` in the unknowns.
        cost_slope: the gradient of the final cost in the last state.
    """

    unknowns: np.ndarray
    orders: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    rows: np.ndarray
    start: np.ndarray
    end: np.ndarray
    variations: np.ndarray
    steps: Steps
    cost: float
    cost_slope: np.ndarray
    miss: float

    @property
    def multipliers(self) -> np.ndarray:
        return self.unknowns[DEPARTURE.stop : -len(self.orders)]

    @property
    def lengths(self) -> np.ndarray:
        return self.unknowns[-len(self.orders) :]

    @property
    def residual(self) -> float:
        """The largest residual, those of the costates relative to the costate."""
        return float(np.abs(self.residuals / self.rows).max())


class _Arc(NamedTuple):
    """The end (19,) of an arc, its derivatives in s and along some directions, and the steps."""

    end: np.ndarray
    rates: np.ndarray
    variations: np.ndarray
    record: np.ndarray


class _End(NamedTuple):
    """Values, their Jacobian, and the derivative of that Jacobian along each input."""

    values: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray


def _departure(fixed: tuple, points: Array) -> tuple:
    def state(choice: Array) -> tuple[Array, Array]:
        x = boundary.departure(fixed[0], fixed[1], choice[0], choice[1:])
        return x, x

    return jax.vmap(jax.jacfwd(state, has_aux=True))(points)


def _arrival(fixed: tuple, points: Array, terms: Terms, origin: Array) -> tuple:
    problem, model = fixed

    def rows(x: Array) -> tuple[Array, tuple]:
        values, equal, bound = boundary.conditions(problem, model, terms, x, origin)
        values = jnp.append(values, boundary.final_cost(problem, model, terms, x))
        return values, (values, equal, bound)

    return jax.vmap(jax.jacfwd(rows, has_aux=True))(points)


def _around(point: np.ndarray) -> np.ndarray:
    steps = _DIFFERENCE * np.eye(len(point))
    return point + np.concatenate([0 * steps[:1], steps, -steps])


def _end(values: np.ndarray, slopes: np.ndarray) -> _End:
    above, below = np.split(slopes[1:], 2)
    return _End(values[0], slopes[0], (above - below) / (2 * _DIFFERENCE))


class Boundary:
    """The equations of a stage's problem, flown under `model`."""

    def __init__(self, stage: Stage, model: CanonicalModel) -> None:
        problem, start, self._near = stage.general, stage.start, stage.near
        self._free = np.array([problem.free_departure, *[problem.excess_speed is not None] * 3])
        self._fixed_start = _End(start, np.zeros((8, 4)), np.zeros((4, 8, 4)))
        self._departure = bind(_departure, (problem, model))
        self._arrival = bind(_arrival, (problem, model))
        self._flow = bind(flow, model)
        exhaust_speed = model.engine.isp * G0 / model.speed
        self._mass_flow = float(model.engine.thrust / model.newtons / exhaust_speed)

    def shoot(
        self, terms: Terms, law: Law, effort: Effort, unknowns: np.ndarray, orders: np.ndarray
    ) -> Shot | None:
        """None if the flight does not reach its end."""
        count, arcs = len(unknowns), slice(len(unknowns) - len(orders), None)
        held = slice(DEPARTURE.stop, arcs.start)
        costate, choice, multipliers = (unknowns[i] for i in (FIRST_COSTATE, DEPARTURE, held))
        first = self._first(choice)
        y, varied = np.concatenate([first.values, costate, [0, 0]]), np.zeros((18, count))
        varied[COSTATE, FIRST_COSTATE], varied[STATE, DEPARTURE] = np.eye(8), first.slopes
        residuals, jacobian, records = np.zeros(count), np.zeros((count, count)), []
        for column, order in enumerate(orders, arcs.start):
            ordered, length = law._replace(order=np.asarray(order)), unknowns[column]
            arc = self._arc(ordered, effort, y[:16], length, whole=bool(varied[STATE].any()))
            if arc is None:
                return None
            moved = arc.variations @ varied[16 - arc.variations.shape[1] : 16]
            moved[:, column] = arc.rates
            y, varied = arc.end[:18] + np.append(np.zeros(16), y[GAINS]), moved[:18]
            residuals[column], jacobian[column] = arc.end[-1], moved[-1]
            records.append(arc.record)

        last, equal, bound = self._final(terms, y[STATE], first.values[L])
        weights, values = np.append(multipliers, 1.0), last.values[:-1]
        residuals[:8] = y[COSTATE] - weights @ last.slopes
        jacobian[:8] = varied[COSTATE] - (weights @ last.curvatures).T @ varied[STATE]
        jacobian[:8, held] = -last.slopes[:-1].T
        residuals[DEPARTURE] = np.where(self._free, costate @ first.slopes, choice)
        jacobian[DEPARTURE, FIRST_COSTATE] = first.slopes.T
        jacobian[DEPARTURE, DEPARTURE] = (costate @ first.curvatures).T + np.diag(~self._free)
        # An inequality holds as an equality or has no multiplier, whichever is nearer to true.
        active = equal | (bound & (values < -multipliers))
        residuals[held] = np.where(active, values, multipliers)
        jacobian[held] = active[:, None] * (last.slopes[:-1] @ varied[STATE])
        jacobian[held, held] = np.diag(~active)
        rows = np.full(count, np.abs(costate).max() + 1e-300)
        rows[held] = 1.0
        self._as_switches(residuals[arcs], jacobian[arcs], rows[arcs], unknowns[arcs], orders)
        if not np.isfinite(residuals.sum() + jacobian.sum()):
            return None
        miss = np.where(equal, np.abs(values), np.where(bound, -values, 0.0)).max()
        flight = first.values, y, varied, Steps.unpack(np.concatenate(records))
        cost = last.values[-1], last.slopes[-1]
        return Shot(unknowns, orders, residuals, jacobian, rows, *flight, *cost, miss)

    def _as_switches(
        self,
        values: np.ndarray,
        slopes: np.ndarray,
        rows: np.ndarray,
        lengths: np.ndarray,
        orders: np.ndarray,
    ) -> None:
        """Turn the arcs' Hamiltonians, in place, into conditions that stay apart on short burns.

        H jumps at a switch by the mass flow times the switching function S. So a burn between two
        coasts gets S = 0 at its start, and the mean slope of S over it.
        """
        for arc in reversed(range(1, len(orders))):
            across = arc > 1 and orders[arc - 1] == ON
            length = lengths[arc - 1] if across else 1.0
            values[arc] = (values[arc] - values[arc - 1 - across]) / (self._mass_flow * length)
            slopes[arc] = (slopes[arc] - slopes[arc - 1 - across]) / (self._mass_flow * length)
            slopes[arc, arc - 1 - len(orders)] -= across * values[arc] / length
            rows[arc] /= min(length, 1.0) * min(self._mass_flow, 1.0)

    def _arc(
        self, law: Law, effort: Effort, y: np.ndarray, length: float, whole: bool
    ) -> _Arc | None:
        """Varied along the costate alone or, if `whole`, along the state as well."""
        arc = self._along(law, effort, y, length, np.eye(16, 8, -8))
        if arc is None or not whole:
            return arc
        other = self._along(law, effort, y, length, np.eye(16, 8))
        return other and arc._replace(variations=np.hstack([other.variations, arc.variations]))

    def _along(
        self, law: Law, effort: Effort, y: np.ndarray, left: Any, directions: np.ndarray
    ) -> _Arc | None:
        gains, records = np.zeros(19), []
        while left > 0:
            flown = self._flow(law, effort, y, directions, np.asarray(left))
            if not np.isfinite(flown.end.sum() + flown.variations.sum()):
                return None
            records.append(flown.record[: flown.taken])
            if not flown.left > 0:
                record = np.concatenate(records)
                return _Arc(flown.end + gains, flown.rates, flown.variations, record)
            y, directions, left = flown.end[:16], flown.variations[:16], flown.left
            gains[GAINS] += flown.end[GAINS]
            effort = effort._replace(most_tries=np.asarray(effort.most_tries - flown.tries))
        return None

    def _first(self, choice: np.ndarray) -> _End:
        if not self._free.any():
            return self._fixed_start
        slopes, values = self._departure(_around(choice))
        return _end(values, slopes)

    def _final(self, terms: Terms, x: np.ndarray, origin: Any) -> tuple[_End, Any, Any]:
        slopes, (values, equal, bound) = self._arrival(
            _around(x), self._near(terms, x), np.asarray(origin)
        )
        return _end(values, slopes), equal[0], bound[0]
