"""Flying a steering law to its target, and choosing Q-law's weights for the shortest flight."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import optax

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.averaging.formulation import Averaged
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate
from jaxosc.propagation.status import Status
from jaxosc.thrust.homing import Homing
from jaxosc.thrust.qlaw import QLaw

_FIRST_RATE = 0.3  # of the weights' logarithms
_NUDGE = 0.01
_MOST_STEPS = 2000


def fly_to_target(orbit: Orbit, law: Homing, *, horizon: float, **options: Any) -> Flight:
    """Fly a `QLaw`, `Edelbaum` or `ElementLaw` until it arrives, or for `horizon` seconds.

    An arrival makes the flight's `event` 0.
    `options` are those of `propagate`: `engine`, `mass`, `forces`, `formulation` and so on.
    """
    options = {"tolerance": 1e-8} | options  # feedback corrects the integration's errors too
    return propagate(orbit, horizon, thrust=law, events=[law.arrival], **options)


def tune_weights(
    orbit: Orbit,
    law: QLaw,
    *,
    horizon: float,
    steps: int = 20,
    optimizer: optax.GradientTransformation | None = None,
    **options: Any,
) -> QLaw:
    """The law with the weights that arrived soonest in the averaged equations.

    This is for one orbit, outside `jit`.

    Args:
        horizon: the longest time to fly, in seconds.
        steps: of the optimiser, on the logarithms of the weights.
        optimizer: by default Adam, at a falling rate.
        options: `engine`, `mass` and `forces`, as for `propagate`.
    """
    if not isinstance(law, QLaw) or np.ndim(law.weights) > 1 or orbit.shape:
        raise InputError("tune_weights takes one orbit and one QLaw: tune each of a batch in turn.")
    options = {"formulation": Averaged(order=1), "max_steps": _MOST_STEPS} | options
    rate = optax.cosine_decay_schedule(_FIRST_RATE, max(steps, 1), alpha=0.1)
    optimizer = optimizer or optax.adam(rate, b1=0.5)
    # A batch of nudged flights gives the slope several times sooner than a tangent compiles.
    nudges = _NUDGE * np.vstack([np.zeros(5), np.eye(5)])
    logs = best = np.log(np.maximum(law.weights, 1e-30))
    memory, least = optimizer.init(logs), np.inf
    for _ in range(steps + 1):
        trials = dataclasses.replace(law, weights=np.exp(logs + nudges))
        with warnings.catch_warnings(action="ignore", category=JaxoscWarning):
            flight = fly_to_target(orbit, trials, horizon=horizon, **options)
        if (flight.status != Status.EVENT).any():
            if least == np.inf:
                raise InputError(
                    f"With its first weights the law does not arrive within horizon={horizon:g} s. "
                    "Allow longer, or give it a wider tolerance."
                )
            logs = (logs + best) / 2
            continue
        cost, *nudged = np.log(flight.time)
        if cost < least:
            least, best = cost, logs
        change, memory = optimizer.update((np.array(nudged) - cost) / _NUDGE, memory, logs)
        logs = logs + np.asarray(change)
    return dataclasses.replace(law, weights=np.exp(best))
