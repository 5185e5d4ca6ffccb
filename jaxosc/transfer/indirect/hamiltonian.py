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
from jaxosc.orbit.state import State
from jaxosc.transfer.direct.canonical import CanonicalModel, L, M, T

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
    primer: STW
    direction: STW
    switching: Scalar
    thrust: Scalar
    exhaust_speed: Scalar


def _aim(model: CanonicalModel, y: Array) -> _Aim:
    x, costate = y[STATE], y[COSTATE]
    state = model.view(x)[1]
    thrust, exhaust_speed = _engine(model, state)

    def gain(push: STW) -> Array:
        return -_dot(costate, equinoctial.rates(1.0, Equinoctial(*x[:6]), push))

    primer = jax.grad(gain)(STW(0.0, 0.0, 0.0))
    direction = model.engine.best_control(primer, state)
    switching = exhaust_speed * Vector(*primer).dot(Vector(*direction)) / x[M] + costate[M]
    return _Aim(primer, direction, switching, thrust, exhaust_speed)


def _engine(model: CanonicalModel, state: State) -> tuple[Scalar, Scalar]:
    """The available thrust and the exhaust speed, in canonical units."""
    engine = model.engine
    return engine.available(state) * (1 / model.newtons), engine.exhaust_speed(state) * (
        1 / model.speed
    )


def _wanted(aim: _Aim) -> Scalar:
    """The throttle of least energy, before its limits."""
    return aim.switching / (2 * aim.exhaust_speed * aim.thrust + 1e-200)


def events(model: CanonicalModel, law: Law, y: Array, aim: _Aim | None = None) -> Array:
    """Functions whose signs say which smooth piece of the equations holds: the switching
    function, the throttle's saturation, the gates, the ends of the coasts, then the kinks."""
    aim = _aim(model, y) if aim is None else aim
    t, state = model.view(y[STATE])
    coasts = () if model.coasts is None else y[T] - model.coasts.ravel() / model.time
    return jnp.stack(
        [
            jnp.where(
                law.order == FREE, jnp.where(law.smoothing > 0, ON, aim.switching), law.order
            ),
            jnp.where(law.energy, 1 - _wanted(aim), 1.0),
            *model.gates(t, state),
            *coasts,
            *model.edges(t, state),
        ]
    )


def gate_count(model: CanonicalModel) -> int:
    """The number of events, from `FIRST_GATE` on, that may stop the engine."""
    gates = jax.eval_shape(lambda x: model.gates(*model.view(x)), jnp.ones(8))
    return len(gates) + (0 if model.coasts is None else model.coasts.size)


def lit(model: CanonicalModel, sides: Array) -> Array:
    """Whether the engine may run, where the events are positive as `sides` says."""
    gates = sides[FIRST_GATE : FIRST_GATE + gate_count(model)]
    if model.coasts is None:
        return gates.all()
    gates, coasts = gates[: -model.coasts.size], gates[-model.coasts.size :].reshape(-1, 2)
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


def engine_term(model: CanonicalModel, law: Law, y: Array, sides: Array) -> Array:
    """What the engine adds to the Hamiltonian while it may run."""
    aim = _aim(model, y)
    throttle, rebate = _throttle(law, aim, sides)
    running = _running_cost(law, throttle, rebate, aim.thrust, aim.exhaust_speed)
    return running - throttle * aim.switching * aim.thrust / aim.exhaust_speed


def field(model: CanonicalModel, law: Law, y: Array, sides: Array, allowed: Array) -> Instant:
    """The canonical equations on the smooth piece named by `sides`; `allowed` is `lit` there."""
    aim, costate = _aim(model, y), y[COSTATE]
    throttle, rebate = (allowed * share for share in _throttle(law, aim, sides))

    def hamiltonian(x: tuple, gains: tuple) -> tuple[Array, tuple]:
        trig = sincos(x[L])
        t, state = model.view(x, trig)
        # The best direction is found again here, since its cone may turn with the state.
        control = model.engine.best_control(aim.primer, state).times(throttle)
        push, mass_rate = model.forcing(
            t, state, model.engine.command(control, throttle, state), gains
        )
        rates = (*equinoctial.rates(1.0, Equinoctial(*x[:6]), push, trig), 1.0, mass_rate)
        thrust, speed = (gain * x for gain, x in zip(gains, _engine(model, state), strict=True))
        slow = x[0] * jnp.sqrt(x[0]) / (1 + x[1] * trig[1] + x[2] * trig[0]) ** 2
        running = _running_cost(law, throttle, rebate, thrust, speed)
        return _dot(costate, rates) + running, (rates, slow)

    gradient = jax.value_and_grad(hamiltonian, argnums=(0, 1), has_aux=True)
    (value, (rates, slow)), (by_state, by_gains) = gradient(tuple(y[STATE]), (1.0, 1.0))
    return Instant(
        slow * jnp.stack([*rates, *(-slope for slope in by_state), *by_gains]),
        events(model, law, y, aim),
        value,
        aim.direction.times(throttle * aim.thrust),
        aim.switching,
    )


def _dot(costate: Array, rates: tuple) -> Array:
    return sum((costate[i] * rate for i, rate in enumerate(rates) if i), costate[0] * rates[0])
