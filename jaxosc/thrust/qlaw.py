"""Petropoulos's Q-law."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import as_floats, is_concrete, require, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.ellipse import Ellipse
from jaxosc.thrust.homing import Descent

NAMES = ("a", "e", "i", "raan", "argp")
"""The elements, in the order of the weights."""

_PENALTY_SLOPE = 100.0


class QLaw(Descent):
    """Feedback to any subset of a, e, i, raan and argp, by Petropoulos's Q-law.

    The thrust lowers Q = (1 + penalty P) Σ weight (miss / best rate)² as fast as it can. Stop the
    flight with `events=[law.arrival]`. Any number may be an array, whose shape is the batch.

    Args:
        a, e, i, raan, argp: the target, in km and radians. Those left out are free.
        weights: of shape (*batch, 5), one for each element in that order. Only their ratios matter.
        lowest_pericentre: a radius in km. P = exp(100 (1 − pericentre / this)) steers away from it.
        penalty: the weight of P.
        effectivity: from 0 to below 1. The engine is off where Q would fall slower than this
            fraction of the way from the worst rate on the orbit to the best. None never coasts.
        relative: if False, that fraction is of the best rate alone.
        tolerance: the miss at which `arrival` is zero.
    """

    a: Scalar = number(default=None)
    e: Scalar = number(default=None)
    i: Scalar = number(default=None)
    raan: Scalar = number(default=None)
    argp: Scalar = number(default=None)
    weights: Float[Array, "*batch 5"] = number(ndim=1, default=(1.0,) * 5, kw_only=True)
    lowest_pericentre: Scalar = number(default=None, kw_only=True)
    penalty: Scalar = number(default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        if not self.goals():
            raise InputError("QLaw has no target: give at least one of a, e, i, raan and argp.")
        if is_concrete(as_floats("weights", self.weights, last=5)):
            used = np.asarray(self.weights)[..., [x in self.goals() for x in NAMES]]
            ok = (np.isfinite(used) & (used > 0)).all(axis=-1)
            require(ok, "weights", self.weights, "those of the target's elements must be positive")
        require_positive("penalty", self.penalty, "no unit", or_zero=True)
        if self.lowest_pericentre is not None:
            require_positive("lowest_pericentre", self.lowest_pericentre, "km from the centre")

    def goals(self) -> dict[str, Scalar]:
        return {x: getattr(self, x) for x in NAMES if getattr(self, x) is not None}

    def _slope(self, state: State, engine: ControlSet) -> tuple[Sequence[Scalar], Scalar]:
        here = self._ellipse(state)
        weights = {name: self.weights[NAMES.index(name)] for name in here.goals}
        greatest = jnp.max(jnp.stack(list(weights.values())))

        def q(ellipse: Ellipse) -> Scalar:
            # The best rates follow a, so that a plane is turned high up, but not the shape. If they
            # did, Q would fall as e rose to 1, and a large plane change would end in an escape.
            shrink = here.a / ellipse.a
            total = 0.0
            for name, weight in weights.items():
                scale = shrink**2 * _restraint(ellipse) if name == "a" else 1.0
                total += weight * scale * (ellipse.miss(name) * here.cost(name)) ** 2
            return total * shrink * self._barrier(ellipse) / greatest

        square, gradient = self._differentiated(q, state)
        return [x / 2 for x in gradient], square

    def _barrier(self, ellipse: Ellipse) -> Scalar:
        if self.lowest_pericentre is None:
            return 1.0
        depth = 1 - ellipse.pericentre / self.lowest_pericentre
        return 1 + self.penalty * jnp.exp(_PENALTY_SLOPE * depth)


def _restraint(ellipse: Ellipse) -> Scalar:
    """Without this factor, Q would also vanish as a grew without bound."""
    return jnp.sqrt(1 + (ellipse.miss("a") / (3 * ellipse.goals["a"])) ** 4)
