"""A formulation from any six independent first integrals, by the basic operation of `gauss/`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxosc.base.checks import is_concrete, known
from jaxosc.base.errors import InputError
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.compiler.compiling import filter_jit
from jaxosc.dynamics.cartesian import Coordinates, Cowell
from jaxosc.dynamics.classical import TOLERANCE_SHARE
from jaxosc.dynamics.formulation import Formulation
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.dynamics.status import RUNNING
from jaxosc.gauss.basic import Integral, basic_operation
from jaxosc.gauss.kepler import coast
from jaxosc.numerics.roots import newton
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State

_CHORD_STEPS = 10
_LEAST_INDEPENDENCE = 1e-6  # the sine of the angle between a gradient and the other five
_MOST_DRIFT = 1e-8  # of the terms of an integral's rate along Kepler motion

Six = Float[Array, "6"]


class IntegralValues(NamedTuple):
    """The integrals' values, and the time and state at the step's start, near which they are
    inverted."""

    values: tuple[Scalar, ...]
    t: Scalar
    start: Coordinates


class FirstIntegrals(Formulation):
    """The Gauss equations of your own six elements, for the `formulation` of `propagate`.

    Their rates come from the basic operation, and the state from inverting them numerically,
    so this is far slower than a built-in formulation. Where the six stop being independent, the
    flight ends with `Status.SINGULAR`.

    Args:
        integrals: a JAX function `F(t, r, v)` of the seconds since the start, a position in km and
            a velocity in km/s. It returns six numbers, in an array, tuple or dictionary, that are
            constant along Kepler motion. They must be smooth, but that an angle may jump by 2π.
    """

    integrals: Integral

    def __check_init__(self) -> None:
        if not callable(self.integrals):
            raise InputError(
                f"integrals is {self.integrals!r}, but it must be a function (t, r, v)."
            )

    def check(self, orbit: Orbit) -> None:
        count = jax.eval_shape(self._values, 0.0, jnp.ones(6)).size
        if count != 6:
            raise InputError(f"integrals returned {count} numbers, but a system needs exactly six.")
        if orbit.shape or not is_concrete((self, orbit)):
            return
        drift = known(_drift(self, orbit.body.mu, np.concatenate([orbit.position, orbit.velocity])))
        if drift is not None and (drift > _MOST_DRIFT).any():
            raise InputError(
                f"Value {np.argmax(drift > _MOST_DRIFT) + 1} of the six integrals changes along "
                "Kepler motion, so it is not a first integral. Check its μ; and for an angle that "
                "grows, such as the mean anomaly M, give M − nt."
            )

    def can_encode(self, spacecraft: Spacecraft, r: Vector, v: Vector) -> Scalar:
        return self._independent(spacecraft, self.encode(spacecraft, 0.0, r, v, None, None)[1])

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: PyTree
    ) -> tuple[Scalar, IntegralValues]:
        earlier = None if before is None else (before[0], before[1].start)
        _, start = Cowell().encode(spacecraft, t, r, v, mass, earlier)
        return t, IntegralValues(tuple(self._values(t, _packed(start))), t, start)

    def state(self, spacecraft: Spacecraft, node: Scalar, y: IntegralValues, mass: Scalar) -> State:
        return Cowell().state(spacecraft, node, self._coordinates(spacecraft, node, y), mass)

    def rates(
        self, spacecraft: Spacecraft, node: Scalar, y: IntegralValues, state: State, stw: STW
    ) -> tuple:
        # The same integrals, on the branch that they were on at the step's start.
        def continued(t: Array, r: Array, v: Array) -> Six:
            return self._values(y.t, coast(spacecraft.body.mu, jnp.concatenate([r, v]), y.t - t))

        rates = basic_operation(continued, node, state.position, state.velocity, stw)
        return jax.tree.map(jnp.zeros_like, y)._replace(values=tuple(rates)), 1.0

    def true_longitude(self, spacecraft: Spacecraft, s: Scalar, y: IntegralValues) -> Scalar:
        return Cowell().true_longitude(spacecraft, s, self._coordinates(spacecraft, s, y))

    def rectify(self, spacecraft: Spacecraft, s: Scalar, y: IntegralValues) -> IntegralValues:
        r, v, _ = self._coordinates(spacecraft, s, y)
        return self.encode(spacecraft, s, r, v, None, (s, y))[1]

    def error_scale(self, spacecraft: Spacecraft, s: Scalar, y: IntegralValues) -> IntegralValues:
        scales = TOLERANCE_SHARE * self._value_scales(spacecraft, y)
        return jax.tree.map(jnp.ones_like, y)._replace(values=tuple(scales))

    def max_step(
        self, spacecraft: Spacecraft, s: Scalar, y: IntegralValues, direction: Scalar, decay: Scalar
    ) -> Scalar:
        return Cowell().max_step(spacecraft, s, y.start, direction, decay)

    def status(
        self, spacecraft: Spacecraft, s: Scalar, y: IntegralValues, perturbation: Scalar
    ) -> Scalar:
        return jnp.where(self._independent(spacecraft, y), RUNNING, self.singular_status)

    def _independent(self, spacecraft: Spacecraft, y: IntegralValues) -> Scalar:
        gradient_norms = jnp.linalg.norm(self._gradients(spacecraft, y), axis=1)
        return jnp.all(self._value_scales(spacecraft, y) > _LEAST_INDEPENDENCE * gradient_norms)

    def _value_scales(self, spacecraft: Spacecraft, y: IntegralValues) -> Six:
        """The change of each integral that moves the state by about its own size."""
        return 1 / jnp.linalg.norm(jnp.linalg.inv(self._gradients(spacecraft, y)), axis=0)

    def _values(self, t: Scalar, x: Six) -> Six:
        return ravel_pytree(self.integrals(t, x[:3], x[3:]))[0]

    def _gradients(self, spacecraft: Spacecraft, y: IntegralValues) -> Float[Array, "6 6"]:
        """Of the integrals at the step's start, per radius and per speed."""
        sizes = _packed(Cowell().error_scale(spacecraft, y.t, y.start))
        return jax.jacfwd(self._values, 1)(y.t, _packed(y.start)) * sizes

    def _coordinates(self, spacecraft: Spacecraft, t: Scalar, y: IntegralValues) -> Coordinates:
        """The Kepler motion that has these values, at time `t`."""
        sizes = _packed(Cowell().error_scale(spacecraft, y.t, y.start))
        near, sizes = jax.lax.stop_gradient((_packed(y.start), sizes))
        first = _invert(self, y.t, jnp.stack(y.values), near, sizes)
        x = coast(spacecraft.body.mu, first, t - y.t)
        return Coordinates(Vector(*x[:3]), Vector(*x[3:]), y.start.last_L)


def _packed(coordinates: Coordinates) -> Six:
    return jnp.stack([*coordinates.r, *coordinates.v])


def _invert(system: FirstIntegrals, t: Scalar, values: Six, near: Six, sizes: Six) -> Six:
    """The state at `t`, close to `near`, at which the integrals have these values; else NaN."""

    def with_value(x: Six) -> tuple[Six, Six]:
        found = system._values(t, x)
        return found, found

    slopes, there = jax.lax.stop_gradient(jax.jacfwd(with_value, has_aux=True)(near))
    inverse, steepness = jnp.linalg.inv(slopes), jnp.abs(slopes) @ sizes
    moved = jax.lax.stop_gradient(jnp.abs(values - there))

    def miss(x: Six) -> Six:
        error = system._values(t, x) - values
        # An integral too flat to have changed by π between two near states is a wrapped angle.
        flat = steepness * jnp.max(jnp.abs(x - near) / sizes) + moved < 1
        return error - jnp.where(flat, 2 * jnp.pi * jnp.round(error / (2 * jnp.pi)), 0.0)

    def chord(miss: Callable, x: Six) -> Six:
        x, change = newton(lambda x: inverse @ miss(x), x, _CHORD_STEPS)
        settled = jnp.max(jnp.abs(change) / sizes) < jnp.finfo(x.dtype).eps ** 0.7
        return jnp.where(settled, x, jnp.nan)

    return jax.lax.custom_root(
        miss, near, chord, lambda slope, y: jnp.linalg.solve(jax.jacfwd(slope)(y), y)
    )


@filter_jit
def _drift(system: FirstIntegrals, mu: Scalar, x: Six) -> Six:
    """Each integral's rate along Kepler motion, relative to its terms. It is the larger at two
    points, as a rate may vanish at one by symmetry."""

    def at(t: Scalar) -> Six:
        here = coast(mu, x, t)
        by_time, by_state = jax.jacfwd(system._values, (0, 1))(t, here)
        flow = jnp.concatenate([here[3:], -mu * here[:3] / jnp.linalg.norm(here[:3]) ** 3])
        sizes = jnp.repeat(jnp.linalg.norm(flow.reshape(2, 3), axis=1), 3)
        return jnp.abs(by_time + by_state @ flow) / (jnp.abs(by_time) + jnp.abs(by_state) @ sizes)

    radius = jnp.linalg.norm(x[:3])
    time_scale = radius / jnp.sqrt(x[3:] @ x[3:] + mu / radius)
    return jax.vmap(at)(jnp.array([0.0, 0.5]) * time_scale).max(axis=0)
