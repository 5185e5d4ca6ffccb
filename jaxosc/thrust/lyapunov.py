"""Lyapunov feedback laws: Petropoulos's Q-law, and the law for one element."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import as_floats, is_concrete, require, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import number
from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.gauss.equinoctial import rates
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.ellipse import ELEMENTS, Ellipse
from jaxosc.thrust.feedback import REVERSAL_ARC, FeedbackLaw, delta_v_per_radian

QLAW_ELEMENTS = ("a", "e", "i", "raan", "argp")
"""In the order of the weights."""

_PENALTY_SLOPE = 100.0  # the penalty grows e-fold for each 1% that the pericentre is too low
_LONGITUDES = np.linspace(0, 2 * np.pi, 32, endpoint=False)  # searched for the best and worst rates
_COAST_MARGIN = 1e-2  # of the best rate: keeps a burn at a peak that lies between `_LONGITUDES`


class LyapunovLaw(FeedbackLaw):
    """Thrust in the direction that lowers a Lyapunov function fastest, and coast where the
    effectivity of thrust is low. A subclass gives `goals` and `_lyapunov`."""

    effectivity: Scalar = number(default=None, kw_only=True)
    relative: bool = eqx.field(static=True, default=True, kw_only=True)

    def __check_init__(self) -> None:
        least = self.effectivity
        if least is not None and is_concrete(least):
            rule = "it must be at least 0 and below 1"
            require((least >= 0) & (least < 1), "effectivity", least, rule)

    def _lyapunov(self, state: State, engine: ControlSet) -> tuple[Sequence[Scalar], Scalar]:
        """The gradient of Q / 2 in p, f, g, h, k, and the Lyapunov function Q itself, which is
        the square of an estimate of the Δv to go, in km²/s²."""
        raise NotImplementedError

    def _value_and_gradient(
        self, function: Callable[[Ellipse], Scalar], state: State
    ) -> tuple[Scalar, Sequence[Scalar]]:
        """A function of the ellipse, and its gradient in p, f, g, h, k."""
        slow = tuple(jnp.asarray(x, dtype=float) for x in state.elements[:5])
        return jax.value_and_grad(lambda x: function(self._ellipse(state, x)))(slow)

    def direction(self, t: Scalar, state: State, engine: ControlSet) -> STW:
        gradient, q = self._lyapunov(state, engine)
        ascent = _rate_per_acceleration(gradient, state, state.longitude)
        floor = REVERSAL_ARC**2 * q + self._throttle_band(state, engine) ** 2
        return ascent.times(-jax.lax.rsqrt(sum(x * x for x in ascent) + floor))

    def gates(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        if self.effectivity is None:
            return ()
        gradient, _ = self._lyapunov(state, engine)
        here = _rate_per_acceleration(gradient, state, state.longitude).norm()
        around = _rate_per_acceleration(gradient, state, jnp.asarray(_LONGITUDES)).norm()
        best, worst = around.max(), around.min() if self.relative else 0.0
        # A difference that one radian of thrust would remove is not worth a coast: the engine
        # would chatter.
        margin = delta_v_per_radian(state, engine) + _COAST_MARGIN * (1 - self.effectivity) * best
        return ((here + margin - worst - self.effectivity * (best - worst)) / (best + margin),)

    def edges(self, t: Scalar, state: State, engine: ControlSet) -> tuple[Scalar, ...]:
        if not {"i", "raan", "argp"} & set(self.goals()):
            return ()
        return (self.direction(t, state, engine).w,)


def _rate_per_acceleration(gradient: Sequence[Scalar], state: State, longitude: Scalar) -> STW:
    """A function's rate for a unit S, T and W by Gauss's equations, given its gradient in p, f, g,
    h, k."""
    elements, trig = Equinoctial(*state.elements[:5], longitude), sincos(longitude)

    def rate(stw: STW) -> Scalar:
        found = rates(state.body.mu, elements, stw, trig)
        return jnp.sum(sum(x * y for x, y in zip(gradient, found[:5], strict=True)))

    return jax.grad(rate)(STW(*[jnp.zeros_like(trig[0])] * 3))


class QLaw(LyapunovLaw):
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
            used = np.asarray(self.weights)[..., [x in self.goals() for x in QLAW_ELEMENTS]]
            ok = (np.isfinite(used) & (used > 0)).all(axis=-1)
            require(ok, "weights", self.weights, "those of the target's elements must be positive")
        require_positive("penalty", self.penalty, "no unit", or_zero=True)
        if self.lowest_pericentre is not None:
            require_positive("lowest_pericentre", self.lowest_pericentre, "km from the centre")

    def goals(self) -> dict[str, Scalar]:
        return {x: getattr(self, x) for x in QLAW_ELEMENTS if getattr(self, x) is not None}

    def _lyapunov(self, state: State, engine: ControlSet) -> tuple[Sequence[Scalar], Scalar]:
        here = self._ellipse(state)
        weights = {name: self.weights[QLAW_ELEMENTS.index(name)] for name in here.goals}
        greatest = jnp.max(jnp.stack(list(weights.values())))

        def q(ellipse: Ellipse) -> Scalar:
            # The best rates are differentiated in a, so that a plane is turned high up, but not in
            # e: Q would then fall as e rose to 1, and a large plane change would end in an escape.
            shrink = here.a / ellipse.a
            total = 0.0
            for name, weight in weights.items():
                scale = shrink**2 * _size_scaling(ellipse) if name == "a" else 1.0
                total += weight * scale * (ellipse.miss(name) * here.delta_v_per_unit(name)) ** 2
            return total * shrink * self._penalty_factor(ellipse) / greatest

        square, gradient = self._value_and_gradient(q, state)
        return [x / 2 for x in gradient], square

    def _penalty_factor(self, ellipse: Ellipse) -> Scalar:
        if self.lowest_pericentre is None:
            return 1.0
        depth = 1 - ellipse.pericentre / self.lowest_pericentre
        return 1 + self.penalty * jnp.exp(_PENALTY_SLOPE * depth)


def _size_scaling(ellipse: Ellipse) -> Scalar:
    """Without this factor, Q would also vanish as a grew without bound."""
    return jnp.sqrt(1 + (ellipse.miss("a") / (3 * ellipse.goals["a"])) ** 4)


class ElementLaw(LyapunovLaw):
    """Thrust in the direction that takes one element to its target fastest at each instant,
    whatever that does to the others. Stop the flight with `events=[law.arrival]`.

    Args:
        element: "a", "p", "pericentre", "apocentre" (radii), "e", "i", "raan" or "argp".
        target: its wanted value, in km or radians. An array's shape is the batch.
        effectivity, relative, tolerance: as for `QLaw`.
    """

    element: str = eqx.field(static=True)  # type: ignore[misc]  # those before are keywords
    target: Scalar = number()

    def goals(self) -> dict[str, Scalar]:
        require_choice("element", self.element, ELEMENTS)
        return {self.element: self.target}

    def _lyapunov(self, state: State, engine: ControlSet) -> tuple[Sequence[Scalar], Scalar]:
        name, here = self.element, self._ellipse(state)

        def value(ellipse: Ellipse) -> Scalar:
            if name not in ("pericentre", "apocentre"):
                return getattr(ellipse, name)
            # The apsides swap at e = 0. Round that corner, or the thrust would chatter on it.
            smoothing = self._throttle_band(state, engine) / here.delta_v_per_unit("e")
            e = jnp.sqrt(ellipse.f**2 + ellipse.g**2 + smoothing**2)
            return ellipse.a * (1 - e if name == "pericentre" else 1 + e)

        _, gradient = self._value_and_gradient(value, state)
        cost = here.delta_v_per_unit(name)
        distance = here.miss(name) * cost
        return [distance * cost * x for x in gradient], distance**2
