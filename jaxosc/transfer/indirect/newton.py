"""Newton's method on Pontryagin's conditions, within a budget of flights."""

from collections.abc import Callable

import numpy as np

from jaxosc.transfer.direct.boundary import ENERGY, Terms
from jaxosc.transfer.direct.iterate import TURN
from jaxosc.transfer.indirect.boundary import DEPARTURE, FIRST_COSTATE, Boundary, Shot
from jaxosc.transfer.indirect.flow import Effort
from jaxosc.transfer.indirect.hamiltonian import FREE, OFF, Law

ONE_ARC = np.array([FREE])
_NOISE = 1e-9  # a residual that the integration's own error may leave
_LONGEST = 0.7  # Newton's step, in the scales of the unknowns


class Newton:
    """Solves the equations of one candidate. `report` is given the miss of each flight.

    Args:
        step: the longest step of an integration as close as rounding allows; None for an
            ordinary one.
    """

    def __init__(
        self,
        boundary: Boundary,
        terms: Terms,
        flights: int,
        report: Callable[[float], None] = lambda _: None,
        step: float | None = None,
    ) -> None:
        self.terms, self.flights = terms, flights
        self._boundary, self._report, self._step = boundary, report, step

    def shoot(
        self, unknowns: np.ndarray, smoothing: float = 0.0, orders: np.ndarray = ONE_ARC
    ) -> Shot | None:
        """None if the flight fails, or the budget is spent."""
        if self.flights <= 0:
            return None
        self.flights -= 1
        tolerance = 1e-13 if self._step else 1e-8 if smoothing else 1e-10
        tries = (400 + 200 * unknowns[-len(orders) :].sum() / TURN) * (5 if self._step else 1)
        effort = Effort(*(np.asarray(float(x)) for x in (tolerance, self._step or 0.6, tries)))
        energy = self.terms.objective[ENERGY] > 0
        law = Law(np.asarray(float(smoothing)), np.asarray(energy), FREE)
        shot = self._boundary.shoot(self.terms, law, effort, unknowns, orders)
        self._report(np.inf if shot is None else shot.miss)
        return shot

    def solve(
        self,
        shot: Shot | None,
        tolerance: float,
        iterations: int,
        *,
        smoothing: float = 0.0,
        least: float = 0.01,
    ) -> Shot | None:
        """Damped by Deuflhard's test, that the next correction by the same matrix be shorter, but
        by no more than `least`. An arc that shrinks to nothing is dropped."""
        damping = 1.0
        for _ in range(iterations):
            if shot is None or shot.residual < tolerance:
                return shot
            scale = _scale(shot)
            inverse = _inverse(shot)
            change = -inverse @ shot.residuals
            size = np.linalg.norm(change / scale)
            longest = min(1.0, _LONGEST / size)
            damping = min(3 * damping, longest)
            shares = 1 + damping * change[-len(shot.orders) :] / shot.lengths
            if len(shares) > 1 and shares.min() < 0.2:
                arc = int(np.argmin(shares))
                if shot.lengths[arc] < 0.05 * scale[arc - len(shares)] * damping / longest + 1e-6:
                    shot, damping = self._without(shot, arc), 1.0
                    continue
                damping *= 0.8 / (1 - shares[arc])
                longest = damping
            while True:
                trial = self.shoot(shot.unknowns + damping * change, smoothing, shot.orders)
                after = (
                    np.inf if trial is None else np.linalg.norm(inverse @ trial.residuals / scale)
                )
                if after <= (1 - damping / 4) * size:
                    break
                damping /= 3
                if _close(shot, tolerance) or damping < least * longest or self.flights <= 0:
                    return shot if _close(shot, tolerance) else None
            shot = trial
        return shot if shot is not None and _close(shot, tolerance) else None

    def _without(self, shot: Shot, arc: int) -> Shot | None:
        """The shot with one arc given over to its neighbours."""
        orders = shot.orders.copy()
        orders[arc] *= -1
        return self.scheduled(shot.unknowns[: -len(orders)], shot.lengths, orders)

    def scheduled(self, head: np.ndarray, lengths: np.ndarray, orders: np.ndarray) -> Shot | None:
        """The shot of the unknowns `head` and some arcs, of which like neighbours are joined."""
        lengths, orders = lengths[lengths > 0], orders[lengths > 0]
        firsts = np.flatnonzero(np.diff(orders, prepend=0))
        return self.shoot(np.append(head, np.add.reduceat(lengths, firsts)), 0.0, orders[firsts])


def along_smoothing(shot: Shot) -> np.ndarray:
    """The derivative of an extremal's unknowns in ln(smoothing).

    It needs no flight: to scale the smoothing, the costates and the cost alike changes nothing.
    """
    scaled, by_cost = shot.unknowns.copy(), np.zeros_like(shot.unknowns)
    scaled[DEPARTURE], scaled[-1], by_cost[:8] = 0.0, 0.0, shot.cost_slope
    return scaled - _inverse(shot) @ by_cost


def _close(shot: Shot, tolerance: float) -> bool:
    """Whether only the noise of the integration can be what keeps a shot from the tolerance."""
    return shot.residual < max(_NOISE, 10 * tolerance)


def _inverse(shot: Shot) -> np.ndarray:
    """A pseudo-inverse, since a symmetry of the problem may leave an unknown undetermined."""
    scale = _scale(shot)
    matrix = shot.jacobian * scale
    rows = np.maximum(np.abs(matrix).max(axis=1), 1e-6 * shot.rows)
    return scale[:, None] * np.linalg.pinv(matrix / rows[:, None], rcond=1e-12) / rows


def _scale(shot: Shot) -> np.ndarray:
    """The size of each unknown."""
    scale = np.maximum(np.abs(shot.unknowns), np.abs(shot.unknowns[FIRST_COSTATE]).max())
    scale[DEPARTURE] = 1.0
    burn = shot.lengths[shot.orders != OFF].max(initial=1e-9)
    scale[-len(shot.orders) :] = np.where(shot.orders == OFF, 1.0, min(burn, 1.0))
    return scale
