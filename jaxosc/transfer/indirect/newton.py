"""Damped Newton's method on the shooting function, within a budget of integrations.

It runs on the host because the unknowns change in number: an arc that shrinks to nothing is
dropped from the switching structure.
"""

from collections.abc import Callable

import numpy as np

from jaxosc.transfer.direct.boundary import ENERGY, Specification
from jaxosc.transfer.direct.control import TURN
from jaxosc.transfer.direct.iterate import Iterate
from jaxosc.transfer.indirect.hamiltonian import FREE, OFF, ControlLaw
from jaxosc.transfer.indirect.integrator import StepControl
from jaxosc.transfer.indirect.settings import INDIRECT
from jaxosc.transfer.indirect.shooting import (
    DEPARTURE,
    INITIAL_COSTATE,
    ShootingFunction,
    ShootingIterate,
)

_ONE_ARC = np.array([FREE])


class Newton:
    """Solves the boundary-value problem of one candidate.

    Args:
        budget: the integrations left.
        report: is given the miss of each.
        for_table: whether to integrate closely enough for the thrust table.

    Attributes:
        cutoff: the share of the greatest singular value below which a direction is not moved in.
    """

    def __init__(
        self,
        function: ShootingFunction,
        spec: Specification,
        budget: int,
        report: Callable[[float], None] = lambda _: None,
        for_table: bool = False,
    ) -> None:
        self.spec, self.budget, self.cutoff = spec, budget, INDIRECT.cutoff
        self._function, self._report, self._for_table = function, report, for_table

    def evaluate(
        self, unknowns: np.ndarray, smoothing: float = 0.0, modes: np.ndarray = _ONE_ARC
    ) -> ShootingIterate | None:
        """None if the integration fails, or the budget is spent."""
        if self.budget <= 0:
            return None
        self.budget -= 1
        tries = INDIRECT.most_tries + INDIRECT.tries_per_turn * unknowns[-len(modes) :].sum() / TURN
        tolerance = INDIRECT.smoothed_tolerance if smoothing else INDIRECT.bang_bang_tolerance
        limits = tolerance, INDIRECT.longest_step, tries
        if self._for_table:
            limits = INDIRECT.table_tolerance, INDIRECT.table_step, tries * INDIRECT.table_tries
        stepping = StepControl(*(np.asarray(float(x)) for x in limits))
        energy = np.asarray(self.spec.objective[ENERGY] > 0)
        law = ControlLaw(np.asarray(float(smoothing)), energy, FREE)
        iterate = self._function(self.spec, law, stepping, unknowns, modes)
        self._report(np.inf if iterate is None else iterate.miss)
        return iterate

    def evaluate_arcs(
        self, head: np.ndarray, lengths: np.ndarray, modes: np.ndarray
    ) -> ShootingIterate | None:
        """`head` is the unknowns before the arcs' lengths. Adjacent arcs of one mode are joined."""
        lengths, modes = lengths[lengths > 0], modes[lengths > 0]
        firsts = np.flatnonzero(np.diff(modes, prepend=0))
        return self.evaluate(np.append(head, np.add.reduceat(lengths, firsts)), 0.0, modes[firsts])

    def solve(
        self,
        iterate: ShootingIterate | None,
        tolerance: float = INDIRECT.tolerance,
        iterations: int = INDIRECT.iterations,
        *,
        smoothing: float = 0.0,
        least_damping: float = INDIRECT.least_damping,
    ) -> ShootingIterate | None:
        """The extremal, or None. A step is accepted by Deuflhard's natural monotonicity test: the
        next correction by the same Jacobian must be shorter."""
        damping, attainable = 1.0, max(INDIRECT.noise, 10 * tolerance)
        for _ in range(iterations):
            if iterate is None or iterate.residual < tolerance:
                return iterate
            scale, modes = _scale(iterate), iterate.modes
            inverse = inverse_jacobian(iterate, self.cutoff)
            change = -inverse @ iterate.residuals
            size = np.linalg.norm(change / scale)
            longest = min(1.0, INDIRECT.longest_correction / size)
            damping = min(INDIRECT.damping_factor * damping, longest)
            shares = 1 + damping * change[-len(modes) :] / iterate.lengths
            if len(modes) > 1 and shares.min() < INDIRECT.least_arc_share:
                arc = int(np.argmin(shares))
                shortest = INDIRECT.vanishing_arc * scale[arc - len(modes)] * damping / longest
                if iterate.lengths[arc] < shortest + 1e-6:
                    merged = np.where(np.arange(len(modes)) == arc, -modes, modes)
                    head, damping = iterate.unknowns[: -len(modes)], 1.0
                    iterate = self.evaluate_arcs(head, iterate.lengths, merged)
                    continue
                longest = damping = damping * ((1 - INDIRECT.least_arc_share) / (1 - shares[arc]))
            while True:
                trial = self.evaluate(iterate.unknowns + damping * change, smoothing, modes)
                after = (
                    np.inf if trial is None else np.linalg.norm(inverse @ trial.residuals / scale)
                )
                if after <= (1 - damping / 4) * size:
                    break
                damping /= INDIRECT.damping_factor
                if iterate.residual < attainable:
                    return iterate
                if damping < least_damping * longest or self.budget <= 0:
                    return None
            iterate = trial
        return iterate if iterate is not None and iterate.residual < attainable else None


def unknowns_from(direct: Iterate) -> np.ndarray:
    """The unknowns, but for the lengths of the arcs, as the direct stage's adjoint gives them."""
    control, metrics = direct.control, direct.metrics
    multipliers = direct.multipliers * metrics.cost_scale
    departure = np.append(control.departure_shift, control.launch)
    return np.concatenate([metrics.costates[:8], departure, multipliers])


def inverse_jacobian(iterate: ShootingIterate, cutoff: float = INDIRECT.cutoff) -> np.ndarray:
    """A pseudo-inverse, since a symmetry of the problem may leave an unknown undetermined."""
    scale = _scale(iterate)
    matrix = iterate.jacobian * scale
    rows = np.maximum(np.abs(matrix).max(axis=1), 1e-6 * iterate.scales)
    return scale[:, None] * np.linalg.pinv(matrix / rows[:, None], rcond=cutoff) / rows


def _scale(iterate: ShootingIterate) -> np.ndarray:
    """The size of each unknown."""
    sizes, modes = np.abs(iterate.unknowns), iterate.modes
    scale = np.maximum(sizes, sizes[INITIAL_COSTATE].max())
    scale[DEPARTURE] = 1.0
    burn = iterate.lengths[modes != OFF].max(initial=1e-9)
    scale[-len(modes) :] = np.where(modes == OFF, 1.0, min(burn, 1.0))
    return scale
