"""Edelbaum's steering law, between circular orbits."""

import jax
import jax.numpy as jnp

from jaxosc.base.module import number
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.homing import REVERSAL, Homing

_GREATEST_SWEEP = 3.0  # at π, a plane change of 114.6°, the law would leave for infinity


class Edelbaum(Homing):
    """Edelbaum's law, which changes the size and the plane of a near-circular orbit together.

    The yaw is constant in a revolution and changes sign at the antinodes. It is worked out afresh
    from the present orbit, so the law recovers from eclipses and perturbations. It spends
    Δv² = v₀² − 2 v₀ v₁ cos(π θ / 2) + v₁² for planes θ apart, and does not control e. Stop the
    flight with `events=[law.arrival]`. Any number may be an array, whose shape is the batch.

    Args:
        a: the target's radius, km.
        i: its inclination, radians.
        raan: its node, radians; free if left out.
        tolerance: as for `QLaw`.
    """

    a: Scalar = number()
    i: Scalar = number()
    raan: Scalar = number(default=None)

    def goals(self) -> dict[str, Scalar]:
        return {"a": self.a, "i": self.i} | ({} if self.raan is None else {"raan": self.raan})

    def direction(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        mu, pole = state.body.mu, self._pole(state)
        speed, wanted = jnp.sqrt(mu / self._ellipse(state).a), jnp.sqrt(mu / self.a)
        lean = -state.transverse.dot(pole)
        sine = jnp.sqrt(lean**2 + state.radial.dot(pole) ** 2 + 1e-24)
        sweep = jnp.minimum(jnp.pi / 2 * jnp.arctan2(sine, state.normal.dot(pole)), _GREATEST_SWEEP)
        floor = self._band(state, engine) * jnp.pi / 2
        blur = (floor / speed) ** 2
        # The sign of `lean`, which becomes `lean / sine` as the planes close.
        side = lean / sine * jnp.sqrt((sine**2 + blur) / (lean**2 + (REVERSAL * sine) ** 2 + blur))
        to_go = STW(0.0, speed - wanted * jnp.cos(sweep), wanted * jnp.sin(sweep) * side)
        return to_go.times(jax.lax.rsqrt(to_go.t**2 + to_go.w**2 + floor**2))

    def edges(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        return (state.transverse.dot(self._pole(state)),)

    def _pole(self, state: State) -> Vector:
        """The target plane's normal."""
        raan = self._ellipse(state).raan if self.raan is None else self.raan
        sin_i = jnp.sin(self.i)
        return Vector(sin_i * jnp.sin(raan), -sin_i * jnp.cos(raan), jnp.cos(self.i))
