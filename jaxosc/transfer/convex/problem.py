"""A mission in canonical units, with the compiled programs that every solve of it shares."""

import copy
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.vector import Vector
from jaxosc.compiler.compiling import bind
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.elements import Equinoctial, cartesian_to_equinoctial, equinoctial_to_cartesian
from jaxosc.thrust.engine import G0
from jaxosc.transfer.averaged.rests import BurnLimits
from jaxosc.transfer.constraints.attitude import PointingLimit, SlewRate
from jaxosc.transfer.convex.segments import Options, Segments
from jaxosc.transfer.convex.settings import CONVEX
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.mission import Mission, Windows
from jaxosc.transfer.names import STATE_TOLERANCE
from jaxosc.transfer.objects import Objects

_CHUNK = 16  # ends of legs in one compiled call


class Problem:
    """Times count from the start's epoch.

    Attributes:
        acceleration, exhaust: the engine's rated values at departure.
        tolerance: the least miss allowed at any encounter, as a share of the radius or the speed.
        reserve: what is kept inside a limit on a relative velocity, for the errors of flying it.
        tank: the multiple of the propellant that may be used, or None for no limit. With the least
            fuel none is needed, as a tank that is too small shows in the optimum.
        searched: the mission within whose dates the first guesses lie.
        slew_rate: infinite if there is no limit.
        edges: for the two margins of each pointing limit, whether it is in force.
        tick: called after each iteration, to report progress.
    """

    def __init__(
        self, mission: Mission, tick: Callable[[], None] = lambda: None, tank: float | None = None
    ) -> None:
        self.tank = 1.0 if mission.minimize == "time" else tank
        self.mission, self.objects, self.tick = mission, Objects(mission), tick
        whole, engine = self.objects.whole, mission.engine
        model = CanonicalModel.of(whole.unchecked(coasts=None))
        self.model = CanonicalModel(model.spacecraft, *map(np.asarray, model[1:]))
        self.time, self.speed = float(model.time), float(model.speed)
        self.legs, self.searched = len(mission.encounters), mission
        self.windows = Windows(*(x / self.time for x in mission.windows()))
        turns, shadows = whole.limit(SlewRate) is not None, "eclipse" in whole.features()
        options = Options(whole.limits_of(PointingLimit), whole.running_cost, turns, shadows)
        self.segments = Segments(self.model, whole.path_constraints(), options)
        self._stated = mission.whole.limits_of(PointingLimit)
        self._take_limits()
        self.acceleration = float(engine.thrust * engine.duty / model.newtons)
        self.exhaust = float(engine.isp * G0 / self.speed)
        self._units = np.array([float(model.length), 1, 1, 1, 1, 1])
        self._ends = bind(_ends, ())
        sizes = {"position": 2 * self._units[0], "velocity": 2 * self.speed}
        stated = (x.target.tolerance for x in mission.encounters)
        shares = [float(x[name]) / sizes[name] for x in stated for name in sizes if name in x]
        self.tolerance = min([STATE_TOLERANCE, *shares])
        self.reserve = CONVEX.reserve_share * self.tolerance

    def eased(self, mission: Mission) -> "Problem":
        """For the same mission with fewer `ControlLimit`s. It shares the compiled programs."""
        other = copy.copy(self)
        other.mission = mission
        other._take_limits()
        return other

    def _take_limits(self) -> None:
        whole = self.mission.whole
        slew, self.burn_limits = whole.limit(SlewRate), BurnLimits.of(whole)
        self.shortest_burn = 0.0 if whole.shortest_burn is None else float(whole.shortest_burn)
        if self.shortest_burn and self.burn_limits is None:
            self.burn_limits = BurnLimits(np.inf, 0.0, np.inf)
        self.slew_rate = np.inf if slew is None else float(slew.limit) * self.time
        kept = [any(x is y for y in whole.limits_of(PointingLimit)) for x in self._stated]
        angles = np.reshape([x.angles() for x in self._stated], (-1, 2))
        self.edges = ((angles > 0) & (angles < np.pi)).ravel() & np.repeat(kept, 2).astype(bool)

    @property
    def defect_unit(self) -> float:
        """The acceleration against which a defect is weighed."""
        return min(self.acceleration, CONVEX.greatest_acceleration)

    def canonical(self, elements: np.ndarray) -> np.ndarray:
        """From (..., 6) elements with p in km."""
        return elements / self._units

    def object_at(self, number: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Objects.at`."""
        elements, rates = self.objects.at(number, times * self.time)
        return self.canonical(elements), self.canonical(rates) * self.time

    def ends(self, numbers: np.ndarray, times: np.ndarray, excess: np.ndarray) -> list[np.ndarray]:
        """(n, 6) the elements of a flight that is at an object with an `excess` velocity, and their
        (n, 6, 4) derivatives in the time and that velocity."""
        goals = np.empty((2, len(times), 6))
        for number in np.unique(numbers):
            goals[:, numbers == number] = self.object_at(number, times[numbers == number])
        return in_chunks(self._ends, _CHUNK, *goals, excess)

    @functools.cache  # noqa: B019
    def arrival(self, n: int) -> Callable:
        """For a target that is not an object's own state: from the elements and the time, its
        residuals and its margins, and their Jacobian."""
        leg = self.objects.whole.unchecked(target=self.objects.targets[n + 1])
        return bind(_arrival, (leg, np.append(self._units, self.time)))


def _ends(_: tuple, goals: Array, rates: Array, excess: Array) -> tuple[Array, Array]:
    def elements(changes: Array, goal: Array, rate: Array) -> tuple[Array, Array]:
        r, v = equinoctial_to_cartesian(1.0, Equinoctial(*(goal + rate * changes[0])))
        found = jnp.stack(cartesian_to_equinoctial(1.0, r, v + Vector.of(changes[1:])))
        return found, found

    changes = jnp.pad(excess, ((0, 0), (1, 0)))
    return jax.vmap(jax.jacfwd(elements, has_aux=True))(changes, goals, rates)[::-1]


def _arrival(fixed: tuple[Leg, Array], inputs: Array) -> tuple[Array, Array]:
    leg, units = fixed

    def misses(inputs: Array) -> tuple[Array, Array]:
        *elements, t = inputs * units
        found = leg.residuals(Equinoctial(*elements), t), -leg.margins(Equinoctial(*elements), t)
        return jnp.concatenate(found), jnp.concatenate(found)

    return jax.jacfwd(misses, has_aux=True)(inputs)[::-1]
