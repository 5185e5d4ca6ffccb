"""Pontryagin's control law and the canonical equations, by autodiff of the shared physics.

A point y holds the state (8), its costate (8), and the integrals of ∂H/∂ln(thrust) and
∂H/∂ln(Isp). The engine points along the primer vector, and runs where the switching function is
positive. The independent variable s grows as the true longitude does on a coast.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.gauss import equinoctial
from jaxosc.orbit.elements import Equinoctial
from jaxosc.transfer.few.physics import L, M, Physics, T

STATE, COSTATE, GAINS = slice(0, 8), slice(8, 16), slice(16, 18)
SWITCH, SATURATION, FIRST_GATE = range(3)
OFF, FREE, ON = -1.0, 0.0, 1.0


class Law(NamedTuple):
    """Which throttle minimises the Hamiltonian.

    Attributes:
        smoothing: the range of the switching function over which the throttle opens; 0 makes it
            bang-bang.
        energy: whether the cost is ∫ thrust² dt, which has a throttle of its own.
        order: ON or OFF overrules the switching function, and FREE leaves the engine to it.
    """

    smoothing: Scalar
    energy: Scalar
    order: Scalar


class Instant(NamedTuple):
    """dy/ds, and what goes with it."""

    rates: Float[Array, "18"]
    events: Float[Array, " events"]
    hamiltonian: Scalar
    thrust: STW
    switching: Scalar


class _Aim(NamedTuple):
    direction: STW
    switching: Scalar
    thrust: Scalar
    exhaust_speed: Scalar


def _aim(physics: Physics, y: Array) -> _Aim:
    x, costate = y[STATE], y[COSTATE]
    _, thrust, exhaust_speed = physics._replace(forces=()).surroundings(*physics.view(x), (1, 1))

    def gain(push: STW) -> Array:
        return -_dot(costate, equinoctial.rates(1.0, Equinoctial(*x[:6]), push))

    primer = jax.grad(gain)(STW(0.0, 0.0, 0.0))
    size = jnp.sqrt(Vector(*primer).dot(Vector(*primer)) + 1e-200)
    switching = exhaust_speed * size / x[M] + costate[M]
    return _Aim(primer.times(1 / size), switching, thrust, exhaust_speed)


def _wanted(aim: _Aim) -> Scalar:
    """The throttle of least energy, before its limits."""
    return aim.switching / (2 * aim.exhaust_speed * aim.thrust + 1e-200)


def events(physics: Physics, law: Law, y: Array, aim: _Aim | None = None) -> Array:
    """Functions whose signs say which smooth piece of the equations holds: the switching
    function, the throttle's saturation, the gates, the ends of the coasts, then the kinks."""
    aim = _aim(physics, y) if aim is None else aim
    t, state = physics.view(y[STATE])
    coasts = () if physics.coasts is None else y[T] - physics.coasts.ravel() / physics.time
    return jnp.stack(
        [
            jnp.where(
                law.order == FREE, jnp.where(law.smoothing > 0, ON, aim.switching), law.order
            ),
            jnp.where(law.energy, 1 - _wanted(aim), 1.0),
            *physics.gates(t, state),
            *coasts,
            *physics.edges(t, state),
        ]
    )


def gate_count(physics: Physics) -> int:
    """The number of events, from `FIRST_GATE` on, that may stop the engine."""
    gates = jax.eval_shape(lambda x: physics.gates(*physics.view(x)), jnp.ones(8))
    return len(gates) + (0 if physics.coasts is None else physics.coasts.size)


def lit(physics: Physics, sides: Array) -> Array:
    """Whether the engine may run, where the events are positive as `sides` says."""
    gates = sides[FIRST_GATE : FIRST_GATE + gate_count(physics)]
    if physics.coasts is None:
        return gates.all()
    gates, coasts = gates[: -physics.coasts.size], gates[-physics.coasts.size :].reshape(-1, 2)
    return gates.all() & ~(coasts[:, 0] & ~coasts[:, 1]).any()


def _throttle(law: Law, aim: _Aim, sides: Array) -> tuple[Scalar, Scalar]:
    """The throttle, and the share of the full mass flow that the smoothing takes off the cost."""
    smooth = law.smoothing > 0
    width = jnp.sqrt(aim.switching**2 + jnp.where(smooth, law.smoothing**2, 1.0))
    sharp = sides[SWITCH] * jnp.where(law.energy & sides[SATURATION], _wanted(aim), 1.0)
    return jnp.where(smooth, (1 + aim.switching / width) / 2, sharp), law.smoothing**2 / (2 * width)


def _running_cost(
    law: Law, throttle: Scalar, rebate: Scalar, thrust: Scalar, speed: Scalar
) -> Array:
    return law.energy * (throttle * thrust) ** 2 - rebate * thrust / speed


def engine_term(physics: Physics, law: Law, y: Array, sides: Array) -> Array:
    """What the engine adds to the Hamiltonian while it may run."""
    aim = _aim(physics, y)
    throttle, rebate = _throttle(law, aim, sides)
    running = _running_cost(law, throttle, rebate, aim.thrust, aim.exhaust_speed)
    return running - throttle * aim.switching * aim.thrust / aim.exhaust_speed


def field(physics: Physics, law: Law, y: Array, sides: Array, allowed: Array) -> Instant:
    """The canonical equations on the smooth piece named by `sides`; `allowed` is `lit` there."""
    aim, costate = _aim(physics, y), y[COSTATE]
    throttle, rebate = (allowed * share for share in _throttle(law, aim, sides))

    def hamiltonian(x: tuple, gains: tuple) -> tuple[Array, tuple]:
        trig = sincos(x[L])
        natural, thrust, speed = physics.surroundings(*physics.view(x, trig), gains)
        push = natural.plus(aim.direction.times(throttle * thrust / x[M]))
        flow = throttle * thrust / speed
        rates = (*equinoctial.rates(1.0, Equinoctial(*x[:6]), push, trig), 1.0, -flow)
        slow = x[0] * jnp.sqrt(x[0]) / (1 + x[1] * trig[1] + x[2] * trig[0]) ** 2
        running = _running_cost(law, throttle, rebate, thrust, speed)
        return _dot(costate, rates) + running, (rates, slow)

    gradient = jax.value_and_grad(hamiltonian, argnums=(0, 1), has_aux=True)
    (value, (rates, slow)), (by_state, by_gains) = gradient(tuple(y[STATE]), (1.0, 1.0))
    return Instant(
        slow * jnp.stack([*rates, *(-slope for slope in by_state), *by_gains]),
        events(physics, law, y, aim),
        value,
        aim.direction.times(throttle * aim.thrust),
        aim.switching,
    )


def _dot(costate: Array, rates: tuple) -> Array:
    return sum((costate[i] * rate for i, rate in enumerate(rates) if i), costate[0] * rates[0])
