"""Flying a steering law to its target, and choosing Q-law's weights for the shortest flight."""

import dataclasses
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.dynamics.averaging.formulation import Averaged
from jaxosc.dynamics.status import Status
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate
from jaxosc.thrust.feedback import FeedbackLaw
from jaxosc.thrust.lyapunov import QLAW_ELEMENTS, QLaw

_LEARNING_RATE = 0.3  # Adam's at first, in the weights' logarithms
_LOG_STEP = 0.1  # of the finite differences: wide, as the time of arrival has integration noise


def fly_to_target(orbit: Orbit, law: FeedbackLaw, *, horizon: float, **options: Any) -> Flight:
    """Fly a `QLaw`, `Edelbaum` or `ElementLaw` until it arrives, or for `horizon` seconds.

    An arrival makes the flight's `event` 0; any `events` of yours count from 1.
    `options` are those of `propagate`: `engine`, `mass`, `forces`, `formulation` and so on.
    """
    options = {"tolerance": 1e-8} | options  # feedback corrects the integration's errors too
    events = options.pop("events", ())
    listed = [law.arrival, *events] if isinstance(events, list | tuple) else events
    return propagate(orbit, horizon, thrust=law, events=listed, **options)


def tune_weights(
    orbit: Orbit,
    law: QLaw,
    *,
    horizon: float,
    steps: int = 8,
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
    options = {"formulation": Averaged(order=1), "tolerance": 1e-8, "max_steps": 2000} | options

    def log_time(logs: np.ndarray) -> float:
        weighted = dataclasses.replace(law, weights=jnp.exp(logs))
        with warnings.catch_warnings(action="ignore", category=JaxoscWarning):
            flight = fly_to_target(orbit, weighted, horizon=horizon, **options)
        return float(np.log(flight.time)) if flight.status == Status.EVENT else np.inf

    rate = optax.cosine_decay_schedule(_LEARNING_RATE, max(steps, 1), alpha=0.2)
    optimizer = optimizer or optax.adam(rate, b1=0.5)
    first, *others = (QLAW_ELEMENTS.index(name) for name in law.goals())
    logs = best = np.log(np.maximum(law.weights, 1e-30))
    state = optimizer.init(logs)
    if (least := (cost := log_time(logs))) == np.inf:
        raise InputError(
            f"With its first weights the law does not arrive within horizon={horizon:g} s. "
            "Allow longer, or give it a wider tolerance."
        )
    for _ in range(steps if others else 0):
        # A few more flights give the slope much sooner than a jvp compiles.
        slope = np.zeros(len(QLAW_ELEMENTS))
        for index in others:
            slope[index] = (
                log_time(logs + _LOG_STEP * np.eye(len(slope))[index]) - cost
            ) / _LOG_STEP
        slope[first] = -slope.sum()  # only the ratios of the weights matter
        if np.isfinite(slope).all():
            change, state = optimizer.update(slope, state, logs)
            logs = logs + np.asarray(change)
        else:
            logs = (logs + best) / 2
        if (cost := log_time(logs)) < least:
            least, best = cost, logs
    return dataclasses.replace(law, weights=jnp.exp(best))
