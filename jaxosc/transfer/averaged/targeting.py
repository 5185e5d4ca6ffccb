"""The conditions that the osculating flight must meet on arrival, in units of their tolerances."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.orbit.elements import Equinoctial
from jaxosc.transfer.averaged.coast import TargetCoast, osculating_to_mean
from jaxosc.transfer.averaged.flight import TIME, TableFlight
from jaxosc.transfer.averaged.limits import target_only
from jaxosc.transfer.averaged.problem import Solution
from jaxosc.transfer.averaged.settings import AVERAGED
from jaxosc.transfer.motion import Drift
from jaxosc.transfer.names import LENGTHS, PHASES, STATE_TOLERANCE
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target, cartesian_checks

PLACES = 33  # places of arrival in one compiled call


def _conditions(transfer: Transfer, longitude: Array, y: Array) -> Array:
    elements, t = Equinoctial._make([*y[:TIME], longitude]), y[TIME]
    residuals = transfer.residuals(elements, t, averaged=True)
    return jnp.concatenate([residuals, transfer.margins(elements, t, averaged=True), t[None]])


_values = jax.vmap(_conditions, in_axes=(None, 0, 0))
_jacobian = jax.jacfwd(_conditions, argnums=2)


class ArrivalConditions:
    """The target's conditions, those of its bounds that are active, and the time if that is set.

    Args:
        solution: the averaged optimum, whose multipliers say which bounds are active at first.
        arrival: the time of arrival, or None.
        drifting: the target's true motion, if it drifts.
    """

    def __init__(
        self, solution: Solution, arrival: float | None, drifting: TargetCoast | None
    ) -> None:
        self.transfer, self.drifting = solution.problem.transfer, drifting
        target, multipliers = self.transfer.target, solution.path.terminal_multipliers
        self._aim_at(target)
        is_mean = "mean_target" in self.transfer.features()
        self.averaged_as = solution.problem.spacecraft if is_mean else None
        self.to_mean: Callable[[np.ndarray], np.ndarray] = lambda elements: elements
        count, bounds = len(target.conditions), len(target.lower) + len(target.upper)
        self.bounds = slice(count, -1)
        inside = np.full(bounds, AVERAGED.residual_tolerance / 10)  # aim this far inside a bound
        self.tolerances = np.r_[_tolerances(self.transfer), inside, AVERAGED.time_tolerance]
        self.wanted = np.r_[np.zeros(count), inside, arrival or 0.0]
        assert multipliers is not None
        self.active = np.r_[np.ones(count), multipliers[-2 - bounds : -2], bool(arrival)] > 0

    def residuals(self, longitudes: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(`PLACES`, active conditions) of arriving at each of some places."""
        return self._all(longitudes, states)[:, self.active]

    def jacobian(self, longitude: float, state: np.ndarray) -> np.ndarray:
        """The residuals' derivatives in the state, without those of the short-period terms."""
        (longitude,), (state,) = self._compared(np.array([longitude]), state[None])
        return (self._jacobian(longitude, state) / self.tolerances[:, None])[self.active]

    def update(self, flight: TableFlight) -> float:
        """The worst residual at a flight's end. The short-period terms and a drifting target's
        place are taken anew there, and a bound that is broken near the target becomes active."""
        longitude, state = flight.longitudes[-1], flight.states[-1]
        if self.averaged_as is not None:
            self.to_mean = osculating_to_mean(self.averaged_as, longitude, state)
        self._correct_target(state[TIME])
        values = self._all(np.full(PLACES, longitude), np.tile(state, (PLACES, 1)))[0]
        if np.abs(values[self.active]).max(initial=0.0) < 10 or not self.active[:-1].any():
            self.active[self.bounds] |= values[self.bounds] < -1
        worst = np.abs(values[self.active]).max(initial=0.0)
        return float(worst) if np.isfinite(worst) else np.inf

    def _aim_at(self, target: Target) -> None:
        transfer = target_only(self.transfer).unchecked(target=target)
        self._values, self._jacobian = bind(_values, transfer), bind(_jacobian, transfer)

    def _correct_target(self, t: float) -> None:
        """Remove the error that the target's averaged motion has at this time."""
        target = self.transfer.target
        if self.drifting is None or not isinstance(target.motion, Drift) or not 0 < t < np.inf:
            return
        # Equal means make equal states only if the same forces define both.
        averaged_as = self.averaged_as if cartesian_checks(target) else None
        with np.errstate(all="ignore"):
            elements = self.drifting.elements(t, averaged_as)
        if np.isfinite(elements).all():
            self._aim_at(replace(target, motion=target.motion.through(t, Equinoctial(*elements))))

    def _all(self, longitudes: np.ndarray, states: np.ndarray) -> np.ndarray:
        return (self._values(*self._compared(longitudes, states)) - self.wanted) / self.tolerances

    def _compared(self, longitudes: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, ...]:
        """Longitudes and states in mean elements, if the target is."""
        with np.errstate(invalid="ignore"):
            elements = self.to_mean(np.column_stack([states[:, :TIME], longitudes]))
        return elements[:, 5], np.column_stack([elements[:, :5], states[:, TIME:]])


def _tolerances(transfer: Transfer) -> np.ndarray:
    """For each condition, a residual that the verification will surely accept."""
    target, radius = transfer.target, float(np.linalg.norm(transfer.start.position))
    general, phase = AVERAGED.residual_tolerance, AVERAGED.phase_tolerance
    if not target.stated:  # a whole state, whose miss several elements add to
        general = phase = STATE_TOLERANCE / 4
    if target.kind == "geostationary":
        phase = AVERAGED.slot_tolerance
    for name, value in target.tolerance.items():
        size = 1.0  # what the residual is relative to, or more
        if name in (*LENGTHS, "position"):
            size = max(radius, abs(float(target.values.get(name, 10 * radius))))
        elif name == "velocity":
            size = 3 * float(np.linalg.norm(transfer.start.velocity))
        if name in (*PHASES, "longitude", "position", "velocity"):
            phase = min(phase, float(value) / size)
        if name not in (*PHASES, "longitude"):
            general = min(general, 0.5 * float(value) / size)
    return np.array([phase if name in PHASES else general for name in target.conditions])
