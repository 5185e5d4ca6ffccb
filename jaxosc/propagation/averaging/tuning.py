"""Flying a steering law to its target, and choosing Q-law's weights for the shortest flight."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.averaging.formulation import Averaged
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate
from jaxosc.propagation.status import Status
from jaxosc.thrust.homing import Homing
from jaxosc.thrust.qlaw import QLaw

_FIRST_RATE = 0.3  # of the weights' logarithms


def fly_to_target(orbit: Orbit, law: Homing, *, horizon: float, **options: Any) -> Flight:
    """Fly until the law arrives, which makes `event` 0, or for `horizon` seconds.

    `options` are those of `propagate`: `engine`, `mass`, `forces`, `formulation` and so on.
    """
    options = {"tolerance": 1e-8} | options  # feedback corrects the integration's errors too
    return propagate(orbit, horizon, thrust=law, events=[law.arrival], **options)


def tune(
    orbit: Orbit, law: QLaw, *, horizon: float, steps: int = 30, forces: Sequence = (), **craft: Any
) -> QLaw:
    """The law with the weights that arrived soonest in `steps` of Adam on the averaged flight.

    `craft` is `engine` and `mass`. This is for one orbit, outside `jit`.
    """

    def log_time(logs: Array) -> tuple[Array, tuple[Array, Array]]:
        trial = dataclasses.replace(law, weights=jnp.exp(logs))
        options = {"formulation": Averaged(order=1), "tolerance": 1e-8, "max_steps": 2000}
        flight = fly_to_target(orbit, trial, horizon=horizon, forces=forces, **options, **craft)
        return jnp.log(flight.time), (flight.time, flight.status)

    optimizer = optax.adam(optax.cosine_decay_schedule(_FIRST_RATE, steps, alpha=0.05), b1=0.6)
    logs = best = jnp.log(jnp.maximum(law.weights, 1e-30))
    memory, least = optimizer.init(logs), np.inf
    for _ in range(steps):
        slope, (time, status) = jax.jacfwd(log_time, has_aux=True)(logs)
        if status != Status.EVENT or not np.isfinite(slope).all():
            if least == np.inf:
                raise InputError(
                    f"The law does not arrive within horizon={horizon} s with its first weights: "
                    f"{Status(int(status)).message}"
                )
            logs = (logs + best) / 2
            continue
        if time < least:
            least, best = float(time), logs
        change, memory = optimizer.update(slope, memory)
        logs = logs + change
    return dataclasses.replace(law, weights=jnp.exp(best))
