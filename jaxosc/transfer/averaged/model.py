"""The variables of the averaged transfer, and what the natural forces do to them.

There are nine variables, each scaled to change by about one over the transfer:

    0      a third of the logarithm of the mean motion
    1 - 4  mean f, g, h, k, on axes that precess with the apse and the node as J2 turns them
    5      the Δv spent
    6, 7   the angles through which the axes of the node and of the apse have precessed
    8      the phase: the mean longitude's lead over a Kepler coast on the initial mean orbit

On the precessing axes a path is nearly straight however often the node goes round, so a few dozen
intervals describe it. A *point* is these nine and the logarithm of the scaled duration. The
independent variable is the *fraction* of the duration that has passed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.module import changed
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import Scalar
from jaxosc.compiler.compiling import bind
from jaxosc.compiler.once import once
from jaxosc.dynamics.averaging.elements import Mean, precession, rotated
from jaxosc.dynamics.averaging.equations import mean_rates
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces import force
from jaxosc.forces.eclipse import accelerates
from jaxosc.numerics.chunks import in_chunks
from jaxosc.thrust.engine import G0, Engine
from jaxosc.transfer.averaged.settings import AVERAGED

DELTA_V, NODE, APSE, PHASE, LOG_DURATION = 5, 6, 7, 8, 9
ELEMENTS, CONTROLLED, VARIABLES = 5, 6, 9  # counts: thrust moves the elements and the Δv directly

CHUNK = 32  # intervals in one compiled call, and in the coarsest mesh


def engine_of(spacecraft: Spacecraft) -> Engine:
    """The engine, which `AveragedSolver.prepare` has reduced to a constant thrust and Isp."""
    assert isinstance(spacecraft.engine, Engine)
    return spacecraft.engine


def full_thrust(spacecraft: Spacecraft) -> Scalar:
    """The engine's thrust in kg km/s², which over a mass is an acceleration."""
    return 1e-3 * engine_of(spacecraft).thrust


def exhaust_speed(spacecraft: Spacecraft) -> Scalar:
    return engine_of(spacecraft).isp * G0


def has_shadows(spacecraft: Spacecraft) -> bool:
    return any(map(force.stops_engine, spacecraft.forces))


# Each compiled program is given only the parts of the spacecraft that it uses, so that transfers
# which differ in the other parts share it.


def without_shadows(spacecraft: Spacecraft) -> Spacecraft:
    """With only the forces that accelerate it, and no imposed coasts."""
    return changed(spacecraft, forces=tuple(filter(accelerates, spacecraft.forces)), coasts=None)


def without_perturbations(spacecraft: Spacecraft) -> Spacecraft:
    """With only the forces that stop the engine."""
    shadows = tuple(filter(force.stops_engine, spacecraft.forces))
    return changed(spacecraft, forces=shadows, epoch=spacecraft.epoch if shadows else None)


def engine_only(spacecraft: Spacecraft) -> Spacecraft:
    return Spacecraft(spacecraft.body, engine=spacecraft.engine)


def dated(spacecraft: Spacecraft) -> Spacecraft:
    """With only what a function of the time and the state can see."""
    return changed(engine_only(spacecraft), epoch=spacecraft.epoch)


class Scales(NamedTuple):
    """What turns scaled variables into km, s, kg and radians. The fields are arrays, so that other
    values need no other program.

    Attributes:
        origin, unit: a variable is origin + unit × its scaled value.
        mass: at departure.
        duration: the unit of the duration.
        oblateness: 1.5 J2 R², or zero if no force holds J2.
        phased: one if the phase is followed, and zero if it is of no concern.
    """

    origin: Float[np.ndarray, "9"]
    unit: Float[np.ndarray, "9"]
    mass: Float[np.ndarray, ""]
    duration: Float[np.ndarray, ""]
    oblateness: Float[np.ndarray, ""]
    phased: Float[np.ndarray, ""]

    @property
    def first_mean_motion(self) -> float:
        return np.exp(3 * self.origin[0])


def mean_at(
    spacecraft: Spacecraft, scales: Scales, point: Array, fraction: Scalar
) -> tuple[Mean, Scalar]:
    """The mean elements on inertial axes, and the time."""
    x = scales.origin + scales.unit * point[:VARIABLES]
    t = fraction * scales.duration * jnp.exp(point[LOG_DURATION])
    shape, plane = rotated(x[1], x[2], sincos(x[APSE])), rotated(x[3], x[4], sincos(x[NODE]))
    longitude = x[PHASE] + jnp.exp(3 * scales.origin[0]) * t
    mass = scales.mass * jnp.exp(-x[DELTA_V] / exhaust_speed(spacecraft))
    return Mean(jnp.exp(3 * x[0]), *shape, *plane, longitude, mass, x[DELTA_V]), t


def on_precessing_axes(scales: Scales, point: Array, rates: list[Scalar]) -> Array:
    """Inertial rates of the five elements, as rates of the scaled variables."""
    apse, node = (once(sincos(-scales.unit[i] * point[i])) for i in (APSE, NODE))
    parts = (rates[0], *rotated(rates[1], rates[2], apse), *rotated(rates[3], rates[4], node))
    return jnp.stack(jnp.broadcast_arrays(*parts)) / scales.unit[0]


class Perturbations:
    """The secular rates that the natural forces give, less the precession of the axes.

    They are small beside the thrust's. Their derivatives are finite differences, since a gradient
    of the force models would take several times longer to compile.

    Args:
        fractions: the middles of the mesh's intervals.
        varied: the entries of a point in which derivatives are wanted.
    """

    def __init__(
        self, spacecraft: Spacecraft, scales: Scales, fractions: np.ndarray, varied: list[int]
    ) -> None:
        self.fractions, self.varied, spacecraft = fractions, varied, without_shadows(spacecraft)
        self.program = bind(_secular_rates, (spacecraft, scales)) if spacecraft.forces else None
        self.latest: tuple[np.ndarray, ...] | None = None

    def at(self, points: np.ndarray) -> list[np.ndarray]:
        """(n, 9) rates per unit fraction, and (n,) the mean longitude's rate less n, in rad/s."""
        if self.program is None:
            return [np.zeros((len(points), VARIABLES)), np.zeros(len(points))]
        return in_chunks(self.program, CHUNK, points, self.fractions)

    def derivatives(self, points: np.ndarray, fresh: bool) -> tuple[np.ndarray, np.ndarray]:
        """(n, 9, 10) first derivatives, and second ones in each variable alone. Unless they must
        be `fresh`, they are extrapolated from the latest points if those are near."""
        moved = np.inf if self.latest is None else np.abs(points - self.latest[0]).max()
        if self.latest is None or fresh or moved > AVERAGED.perturbation_reuse:
            self.latest = (points, *self._differences(points))
        there, first, second = self.latest
        return first + second * (points - there)[:, None], second

    def _differences(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.zeros((2, len(points), VARIABLES, points.shape[1]))
        here, step = self.at(points)[0], AVERAGED.perturbation_step
        for index in self.varied if self.program else ():
            offset = step * np.eye(points.shape[1])[index]
            behind = ahead = self.at(points + offset)[0] - here
            # Drag bends sharply with the height, and the Moon's pull with the date.
            if index in (0, 1, 2, LOG_DURATION):
                behind = here - self.at(points - offset)[0]
            first[..., index] = (ahead + behind) / (2 * step)
            second[..., index] = (ahead - behind) / step**2
        return first, second


def _secular_rates(
    fixed: tuple[Spacecraft, Scales], points: Array, fractions: Array
) -> tuple[Array, Array]:
    spacecraft, scales = fixed

    def one(point: Array, fraction: Array) -> tuple[Array, Array]:
        mean, t = once(mean_at(spacecraft, scales, point, fraction))
        n, f, g, h, k, *_ = mean
        rate, mu = mean_rates(spacecraft, t, mean), spacecraft.body.mu
        node, apse = precession(mu, scales.oblateness, n, f * f + g * g, h * h + k * k)
        left = [rate.f + apse * g, rate.g - apse * f, rate.h + node * k, rate.k - node * h]
        phase = scales.phased * (rate.longitude - n) / scales.unit[PHASE]
        elements = on_precessing_axes(scales, point, [rate.n / (3 * n), *left])
        rates = jnp.concatenate([elements, jnp.zeros(3), phase[None]])
        return rates * scales.duration * jnp.exp(point[LOG_DURATION]), rate.longitude - n

    return jax.vmap(one)(points, fractions)
