"""The course to first order: each leg's matrix, the adjoint sweep, and linear covariance."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.compiler.compiling import filter_jit, quick_to_compile
from jaxosc.sensitivity import segments
from jaxosc.sensitivity.errors import STATE, Errors, by_knob
from jaxosc.sensitivity.miss import local_axes
from jaxosc.sensitivity.reference import TIME, Course

_BLOCK = 64  # legs in one call, so that a flight of any length takes the same program


def linearise(course: Course, knobs: Mapping[str, int]) -> np.ndarray:
    """(legs + 1, 8, 8 + inputs): how each leg's end moves with its start and with the knobs.

    The legs are differentiated in batches. The last matrix is that of the coast from the plan's
    end to the nominal time of arrival; its row of time is left to carry the delay.
    """
    count, size = course.legs, STATE + sum(knobs.values())
    width = segments.window_width(course, slice(None))
    blocks = []
    for begin in range(0, count + 1, _BLOCK):
        first = np.minimum(begin + np.arange(_BLOCK), count)  # padded with more coasts
        coasting = first == count
        goal = segments.goal_of(course, first, np.minimum(first + 1, count), width)
        goal = goal._replace(time=np.where(coasting, course.duration, goal.time), coasting=coasting)
        inputs = course.without_tables(), course.stations[first], goal, tuple(knobs.items())
        block = jax.device_get(_compiled(*inputs, False))
        if not segments.survived(block[1]).all():
            block = jax.device_get(_compiled(*inputs, True))
        blocks.append(block)
    matrices, status = (np.concatenate(parts)[: count + 1] for parts in zip(*blocks, strict=True))
    matrices[-1] = matrices[-1] if course.ends_late else np.eye(STATE, size)
    matrices[-1, TIME] = np.eye(STATE, size)[TIME]
    sound = segments.survived(status) & np.isfinite(matrices).all(axis=(1, 2))
    if not sound.all():
        when = course.stations[np.argmin(sound), TIME]
        raise InputError(
            f"The flight has no derivative after {when:.6g} s. A force or the thrust may have a "
            "square root or a norm at zero there."
        )
    return matrices


def _slopes(
    course: Course, states: Any, goal: segments.Goal, knobs: tuple, fallback: bool
) -> tuple[jax.Array, jax.Array]:
    size = STATE + sum(width for _, width in knobs)

    def ends(change: jax.Array) -> tuple[jax.Array, jax.Array]:
        errors = by_knob(dict(knobs), np.ones((len(states), 1)) * change[STATE:])
        moved = states + jnp.append(change[:STATE], 0.0)
        return segments.fly(course, moved, goal, errors, fallback=fallback)

    found, status = jax.jacfwd(ends, has_aux=True)(jnp.zeros(size))
    return found[:, :STATE], status


_compiled = filter_jit(_slopes, quick_to_compile)


def influence_on(course: Course, matrices: np.ndarray, final: np.ndarray) -> np.ndarray:
    """(stations, outputs, 3): the change of each output for a km/s along S, T and W at a station.

    `final` is (outputs, 8), their derivatives with respect to the last state. Each row is an
    adjoint, and is swept back once.
    """
    adjoints = np.empty((len(matrices), *final.shape))
    for n in reversed(range(len(matrices))):
        adjoints[n] = final = final @ matrices[n, :, :STATE]
    return adjoints[..., 3:6] @ local_axes(course.stations).transpose(0, 2, 1)


def spreads(course: Course, matrices: np.ndarray, errors: Errors) -> Iterator[np.ndarray]:
    """For each station, and then for the end of the coast, F of shape (channels, 8, 9), where
    F Fᵀ is the covariance of the state that the channel causes.

    Factors are carried because a covariance itself would lose the small errors beside the
    along-track one.
    """
    factor = np.zeros((len(errors.rates), STATE + 1, STATE + 1))
    factor[:, :STATE, 0], factor[:, STATE, 0] = errors.at_start, 1.0
    yield factor[:, :STATE]
    for matrix, seconds in zip(matrices, leg_times(course), strict=True):
        step, pushes = errors.step(seconds), errors.on_knobs @ matrix[:, STATE:].T
        process = np.pad(factor[:, STATE], ((0, 0), (0, 2)))
        mean, after = step.carried[:, None] * process, step.kept[:, None] * process
        mean[:, -2], mean[:, -1], after[:, -2] = step.first, step.second, step.fresh
        state = pushes[:, :, None] * mean[:, None]
        state[..., :-2] += matrix[:, :STATE] @ factor[:, :STATE]
        wide = np.concatenate([state, after[:, None]], axis=1)
        factor = np.swapaxes(np.linalg.qr(wide.swapaxes(1, 2), mode="r"), 1, 2)
        yield factor[:, :STATE]


def leg_times(course: Course) -> np.ndarray:
    """The nominal seconds of each leg, and of the coast, which has none."""
    return np.diff(course.stations[:, TIME], append=course.duration)
