"""What the osculating flight must meet on arrival, in units of the tolerances."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.host import cartesian
from jaxosc.transfer.averaged.flight import MASS, TIME, TableFlight
from jaxosc.transfer.motion import Drift
from jaxosc.transfer.names import LENGTHS, PHASES, STATE_TOLERANCE
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target, cartesian_checks
from jaxosc.verification.elements import averaging
from jaxosc.verification.target import TargetPath

CANDIDATES = 33

_TOLERANCE = 1e-4  # of a residual, which is below every default
_PHASE_TOLERANCE = 1.7e-4
_SLOT_TOLERANCE = 8e-4
_PUNCTUALITY = 0.05  # seconds


def _conditions(problem: Transfer, elements: Equinoctial, t: Array) -> Array:
    misses = problem.residuals(elements, t, averaged=True)
    return jnp.concatenate([misses, problem.margins(elements, t, averaged=True), t[None]])


def _values(problem: Transfer, longitudes: Array, states: Array) -> Array:
    def one(longitude: Array, y: Array) -> Array:
        return _conditions(problem, Equinoctial._make([*y[:TIME], longitude]), y[TIME])

    return jax.vmap(one)(longitudes, states)


def _slope(problem: Transfer, longitude: Array, y: Array) -> Array:
    return jax.jacfwd(
        lambda y: _conditions(problem, Equinoctial._make([*y[:TIME], longitude]), y[TIME])
    )(y)


class Goal:
    """The target's conditions, those of its bounds that bind, and the duration if that is set."""

    def __init__(
        self,
        problem: Transfer,
        binding: np.ndarray,
        duration: float | None,
        path: TargetPath | None = None,
    ) -> None:
        """`path` is the true one of a drifting target, which `problem` has only averaged."""
        target, self.problem, self.path = problem.target, problem, path
        self._aim_at(target)
        self.conditions = len(target.conditions)
        self.spacecraft = None
        if "mean_target" in problem.features():
            self.spacecraft = Spacecraft(
                problem.body, problem.forces, None, problem.engine, problem.start.epoch
            )
        self.compared: Callable[[np.ndarray], np.ndarray] = lambda elements: elements
        self.tolerances = np.concatenate(
            [_tolerances(problem), np.full(len(binding), _TOLERANCE / 10), [_PUNCTUALITY]]
        )
        self.wanted = np.concatenate(
            [np.zeros(self.conditions), np.full(len(binding), _TOLERANCE / 10), [duration or 0.0]]
        )
        self.used = np.concatenate([np.ones(self.conditions), binding, [bool(duration)]]) > 0

    def residuals(self, longitudes: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(`CANDIDATES`, conditions) of arriving at each of some places."""
        return self._all(longitudes, states)[:, self.used]

    def miss(self, track: TableFlight) -> float:
        """The worst residual at a track's end. A bound found broken binds from now on."""
        longitude, state = track.longitudes[-1], track.states[-1]
        if self.spacecraft is not None:
            r, v = cartesian(float(self.spacecraft.body.mu), np.append(state[:TIME], longitude))
            self.compared = averaging(self.spacecraft, np.array([*r, *v, state[MASS]]), state[TIME])
        self._correct_target(state[TIME])
        values = self._all(np.full(CANDIDATES, longitude), np.tile(state, (CANDIDATES, 1)))[0]
        if np.abs(values[self.used]).max(initial=0.0) < 10 or not self.used[:-1].any():
            self.used[self.conditions : -1] |= values[self.conditions : -1] < -1
        worst = np.abs(values[self.used]).max(initial=0.0)
        return float(worst) if np.isfinite(worst) else np.inf

    def slope(self, longitude: float, state: np.ndarray) -> np.ndarray:
        """The residuals' derivatives in the state. Those of the mean elements differ by J2."""
        (longitude,), (state,) = self._compared(np.array([longitude]), state[None])
        slope = self.slopes(longitude, state)
        return (slope / self.tolerances[:, None])[self.used]

    def _aim_at(self, target: Target) -> None:
        problem = self.problem.unchecked(forces=(), target=target)
        self.values, self.slopes = (bind(x, problem) for x in (_values, _slope))

    def _correct_target(self, t: float) -> None:
        """Remove the error that the target's averaged motion has at this time."""
        target = self.problem.target
        if self.path is None or not isinstance(target.motion, Drift) or not 0 < t < np.inf:
            return
        # Equal means make equal states only if the same forces define both.
        spacecraft = self.spacecraft if cartesian_checks(target) else None
        with np.errstate(all="ignore"):
            elements = self.path.elements(self.path.state(t), t, spacecraft)
        if np.isfinite(elements).all():
            self._aim_at(replace(target, motion=target.motion.through(t, Equinoctial(*elements))))

    def _all(self, longitudes: np.ndarray, states: np.ndarray) -> np.ndarray:
        values = self.values(*self._compared(longitudes, states))
        return (values - self.wanted) / self.tolerances

    def _compared(self, longitudes: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, ...]:
        """In mean elements if the target is, as the coast from the latest arrival showed them."""
        with np.errstate(invalid="ignore"):
            elements = self.compared(np.column_stack([states[:, :TIME], longitudes]))
        return elements[:, 5], np.column_stack([elements[:, :5], states[:, TIME:]])


def _tolerances(problem: Transfer) -> np.ndarray:
    """For each condition, a residual that the verification will surely accept."""
    target, radius = problem.target, float(np.linalg.norm(problem.start.position))
    whole = not target.stated
    general = STATE_TOLERANCE / 4 if whole else _TOLERANCE
    phase = general if whole else _PHASE_TOLERANCE
    if target.kind == "geostationary":
        phase = _SLOT_TOLERANCE
    for name, value in target.tolerance.items():
        size = 1.0
        if name in (*LENGTHS, "position"):
            size = max(radius, abs(float(target.values.get(name, 10 * radius))))
        elif name == "velocity":
            size = 3 * float(np.linalg.norm(problem.start.velocity))
        if name in (*PHASES, "longitude", "position", "velocity"):
            phase = min(phase, float(value) / size)
        if name not in (*PHASES, "longitude"):
            general = min(general, 0.5 * float(value) / size)
    return np.array([phase if name in PHASES else general for name in target.conditions])
