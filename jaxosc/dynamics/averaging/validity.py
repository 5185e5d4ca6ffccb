"""Whether averaging holds: all but the place on the orbit must change little in a revolution."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.errors import JaxoscWarning
from jaxosc.base.module import has_user_code
from jaxosc.base.smooth import stop_gradient
from jaxosc.base.vector import Scalar, Vector
from jaxosc.dynamics.averaging.elements import Mean
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces import force
from jaxosc.forces.gravity_field import GravityField
from jaxosc.forces.third_body import ThirdBody
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.thrust import ThrustFunction

_MOST_RATIO = 0.02  # of the perturbation to gravity
_DECAYING = 1.025  # the pericentre, in body radii, below which a decay is in its last revolutions
_MOST_CHANGE = 2.0  # of a force in a revolution, relative to its size
_MOST_SPIN = 0.2  # turns of the body in a revolution, if its gravity depends on the longitude
_LONGITUDES = np.array([0.4, 2.5, 4.6])  # at which a force is probed: spread out, and off the axes


def knot_rate(profile: ThrustProfile) -> Scalar:
    """The table's pieces of nonzero length, per second."""
    widths = jnp.diff(profile.knots)
    return (widths > 0).sum() / jnp.where(widths.sum() > 0, widths.sum(), 1.0)


def invalidity(
    spacecraft: Spacecraft, t: Scalar, mean: Mean, perturbation: Scalar, pieces_per_second: Scalar
) -> Scalar:
    """The worst of the assumptions, as a multiple of its limit. `perturbation` is a ratio to
    gravity, and `pieces_per_second` a thrust table's `knot_rate`."""
    spacecraft, t, mean = stop_gradient((spacecraft, t, mean))
    body, period = spacecraft.body, 2 * jnp.pi / mean.n
    decaying = mean.pericentre(body.mu) < _DECAYING * body.radius
    ratios = [jnp.where(decaying & (mean.f**2 + mean.g**2 < 0.01), 0.0, perturbation / _MOST_RATIO)]
    if pieces_per_second is not None:
        ratios.append(pieces_per_second * period)
    for each in spacecraft.forces:
        if isinstance(each, GravityField) and each.order > 0:
            ratios.append(jnp.abs(body.rotation) / mean.n / _MOST_SPIN)
        elif (
            isinstance(each, ThirdBody) or not isinstance(each, force.Force) or has_user_code(each)
        ):
            floor = 1e-6 * jnp.cbrt(body.mu * mean.n**4)  # a millionth of gravity
            ratios.append(_time_dependence(spacecraft, t, mean, each, floor))
    if isinstance(spacecraft.thrust, ThrustFunction) and spacecraft.engine is not None:
        floor = spacecraft.engine.thrust + 1e-30
        ratios.append(_time_dependence(spacecraft, t, mean, spacecraft.thrust.function, floor))
    return jnp.stack(ratios).max()


def warn_if_invalid(invalidity: np.ndarray) -> None:
    if not (over := np.count_nonzero(invalidity > 1)):
        return
    which = f" for {over} of the {invalidity.size} orbits" if invalidity.ndim else ""
    worst = np.nanmax(invalidity)
    warnings.warn(
        f"Averaging does not hold{which}: a limit is passed {worst:.3g} times over. "
        f"The perturbation must stay under {_MOST_RATIO:.0%} of gravity, and a revolution "
        "must be short beside a third body's, beside the pieces of a thrust table, and beside the "
        'day if gravity depends on the longitude. Use formulation="equinoctial".',
        JaxoscWarning,
        stacklevel=5,
    )


def _time_dependence(
    spacecraft: Spacecraft, t: Scalar, mean: Mean, function: Callable, floor: Scalar
) -> Scalar:
    """How quickly a function `(t, state)` changes with time alone, as a multiple of the limit.
    It is measured against at least `floor`, so that a slow pass through zero does not count."""
    ellipse, share = (mean.p(spacecraft.body.mu), *mean[1:5]), 0.01

    def value(t: Scalar, state: State) -> Vector:
        return Vector(*force.components("A force", function(t, state)))

    def sizes(longitude: Scalar) -> tuple[Scalar, Scalar]:
        state = spacecraft.state(Equinoctial(*ellipse, longitude), mean.mass)
        now, soon = value(t, state), value(t + share * 2 * jnp.pi / mean.n, state)
        return (soon - now).norm(), (soon + now).norm() / 2

    change, size = (x.sum() for x in jax.vmap(sizes)(jnp.asarray(_LONGITUDES)))
    return change / (share * _MOST_CHANGE * (size + floor))
