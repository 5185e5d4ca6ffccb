"""The state transition matrix and the parameter Jacobian, by differentiating `propagate`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import is_concrete
from jaxosc.base.errors import InputError
from jaxosc.base.module import batch_shapes
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate
from jaxosc.sensitivity.parameters import Parameters
from jaxosc.sensitivity.quantities import SETS, element_jacobian, element_names, element_values
from jaxosc.sensitivity.reference import Nominal
from jaxosc.sensitivity.throttle import throttle_of_transfer

_MODELS = ("forces", "thrust", "engine", "mass", "impulses")
_MOST_FORWARD = 32  # numbers; for more, six reverse passes cost less than a forward one for each
_WORST_CONDITION = 1e11  # of the elements' scaled Jacobian, beyond which they count as singular


def transition_matrix(
    source: Orbit | TransferResult,
    duration: ArrayLike | None = None,
    *,
    elements: str | Sequence[str] = "cartesian",
    times: ArrayLike | None = None,
    **flight: Any,
) -> Float[Array, "*batch 6 6"]:
    """The derivatives of the final elements (rows) with respect to the first ones (columns).

    It works on batches and under `jit`. A flight that fails gives NaN.

    Args:
        source: the orbit at the start; or a solved transfer, whose throttle is flown by the clock.
        duration: seconds; a transfer has its own.
        elements: "cartesian" (x, y, z, vx, vy, vz), "classical" (a, e, i, raan, argp, nu),
            "equinoctial" (p, f, g, h, k, L), or six names, which may also be u, tau, mean_anomaly,
            pericentre, apocentre or period. Units are km, s and radians.
        times: n seconds since the start. The result is then of shape (*batch, n, 6, 6).
        flight: other keywords of `propagate`.
    """
    names, nominal = element_names(elements), _nominal(source, duration, flight)
    orbit = nominal.orbit
    start = element_jacobian(names, orbit.body.mu, jnp.concatenate(orbit.cartesian(), axis=-1))
    _require_invertible(names, start, orbit)

    def reached(change: Array) -> tuple[Array, Array]:
        position, velocity = orbit.position + change[:3], orbit.velocity + change[3:]
        moved = dataclasses.replace(orbit, position=position, velocity=velocity)
        return _elements(names, propagate(moved, nominal.duration, times=times, **nominal.options))

    matrix, sound = jax.jacfwd(reached, has_aux=True)(jnp.zeros(6))
    if names != SETS["cartesian"]:
        inverse = jnp.linalg.inv(start)
        matrix = matrix @ (inverse if times is None else inverse[..., None, :, :])
    return jnp.where(sound[..., None, None], matrix, jnp.nan)


def parameter_jacobian(
    source: Orbit | TransferResult,
    duration: ArrayLike | None = None,
    *,
    parameters: Sequence[str],
    elements: str | Sequence[str] = "cartesian",
    times: ArrayLike | None = None,
    **flight: Any,
) -> dict[str, Array]:
    """For each parameter, the derivatives of the final elements with respect to it.

    Each is of shape (*batch, elements, *the parameter's own), or (*batch, n, elements, ...) with n
    `times`. The other arguments are those of `transition_matrix`, but any number of `elements`
    may be named. The first position and velocity are held fixed.

    Args:
        parameters: "mass", "duration", or the path to any number of a model: "engine.isp",
            "body.j2", "thrust.stw", "impulses[0].time", "drag.cd", "moon.mu", "forces[2].scale".
            A built-in force has the name that it has in a scenario.
    """
    names, nominal = element_names(elements), _nominal(source, duration, flight)
    models = {name: value for name, value in nominal.options.items() if name in _MODELS}
    numbers = Parameters(models | {"body": nominal.orbit.body, "duration": nominal.duration})
    parameters = [parameters] if isinstance(parameters, str) else list(parameters)
    if not parameters:
        raise InputError(f"parameters is empty. Name some of {', '.join(numbers.shapes)}.")
    for name in parameters:
        numbers.require(name)

    def reached(changes: dict[str, Array]) -> tuple[Array, Array]:
        varied = numbers.replaced({name: numbers[name] + changes[name] for name in changes})
        orbit = dataclasses.replace(nominal.orbit, body=varied.pop("body"))
        seconds = varied.pop("duration")
        return _elements(names, propagate(orbit, seconds, times=times, **nominal.options | varied))

    zeros = {name: jnp.zeros(numbers.shapes[name]) for name in parameters}
    shapes = [*batch_shapes((nominal.orbit, models)), np.shape(nominal.duration)]
    one = times is None and not any([*shapes, np.shape(models.get("mass", 1.0))])
    many = sum(math.prod(zero.shape) for zero in zeros.values()) > _MOST_FORWARD
    found, sound = (jax.jacrev if one and many else jax.jacfwd)(reached, has_aux=True)(zeros)
    return {
        name: jnp.where(sound[(..., *[None] * (1 + zeros[name].ndim))], found[name], jnp.nan)
        for name in parameters
    }


def _nominal(
    source: Orbit | TransferResult, duration: ArrayLike | None, options: dict[str, Any]
) -> Nominal:
    nominal = Nominal.of(source, duration, options)
    if nominal.result is None:
        return nominal
    # At full thrust a table in newtons sits on the engine's limit, where it has no derivative.
    throttle = throttle_of_transfer(nominal.result, nominal.options["engine"], "time", thin=False)
    return nominal._replace(options=nominal.options | {"thrust": throttle})


def _elements(names: tuple[str, ...], flight: Flight) -> tuple[Array, Array]:
    """The elements at the end or along the path, and whether the flight got there."""
    orbit = flight.final if flight.path is None else flight.path.orbit
    state = jnp.concatenate(orbit.cartesian(), axis=-1)
    sound = jnp.isfinite(state).all(axis=-1)
    if flight.path is None:
        sound &= flight.ok | jnp.isfinite(flight.cutoff)
    return element_values(names, orbit.body.mu, state), sound


def _require_invertible(names: tuple[str, ...], start: Array, orbit: Orbit) -> None:
    if len(names) != 6:
        raise InputError(f"elements has {len(names)} names, but a transition matrix needs six.")
    if start.ndim > 2 or not is_concrete((start, orbit)):
        return
    sizes = np.repeat([np.linalg.norm(orbit.position), np.linalg.norm(orbit.velocity)], 3)
    scaled = np.nan_to_num(np.asarray(start) * sizes, posinf=0.0, neginf=0.0)
    lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.cond(scaled / lengths) > _WORST_CONDITION:
        raise InputError(
            f"The elements {', '.join(names)} do not fix the orbit at the start: they overlap, or "
            'are singular there, as the classical ones are at e = 0 and i = 0. Use "equinoctial" '
            'or "cartesian".'
        )
