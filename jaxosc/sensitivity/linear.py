"""The reference trajectory to first order: the transition matrix of each segment, influence
functions by an adjoint sweep, and linear covariance in square-root form."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxosc.base.checks import as_floats
from jaxosc.base.errors import InputError
from jaxosc.base.module import changed
from jaxosc.compiler.compiling import filter_jit, quick_to_compile
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.host import stw_axes
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.sensitivity.budget import (
    ErrorModel,
    GaussMarkovStep,
    by_parameter,
    components,
    execution_errors,
)
from jaxosc.sensitivity.quantities import (
    LINEARISED,
    TIME,
    element_jacobian,
    element_names,
)
from jaxosc.sensitivity.reference import (
    SAME_TIME,
    Nominal,
    ReferenceTrajectory,
    reference_trajectory,
)
from jaxosc.sensitivity.segments import Segment, fly_segment, segment_between, survived, window_rows

_BATCH = 64  # segments in one call, so that a flight of any length takes the same program


class Influence(NamedTuple):
    """Influence functions.

    Attributes:
        times: (n,) seconds since the start.
        names: of the final quantities.
        values: (n, names, 3) the change of each for a Δv of 1 km/s along S, T and W at that time.
            An acceleration's effect is the integral over time of these times it.
    """

    times: np.ndarray
    names: tuple[str, ...]
    values: np.ndarray


def influence(
    source: Orbit | TransferResult,
    duration: ArrayLike | None = None,
    *,
    elements: str | Sequence[str] = "classical",
    times: ArrayLike | None = None,
    replay: str | None = None,
    **flight: Any,
) -> Influence:
    """The change of each final element per unit of S, T or W applied at each instant.

    One adjoint sweep for each element gives all the instants. The push spends no propellant.

    Args:
        source, duration, elements, flight: as for `transition_matrix`, for one flight, and for any
            number of elements.
        times: seconds since the start, in any order; by default 16 a revolution, and at least 64.
        replay: how the plan is flown after the push, as for `dispersion`.
    """
    names, nominal = element_names(elements), Nominal.of(source, duration, flight)
    wanted = None if times is None else _checked_times(times, nominal.duration)
    reference = reference_trajectory(nominal, replay, wanted)
    final = np.asarray(element_jacobian(names, nominal.orbit.body.mu, reference.nodes[-1, :6]))
    matrices = linearise(reference, execution_errors(reference))
    found = adjoint_sweep(reference, matrices, np.pad(final, ((0, 0), (0, LINEARISED - 6))))
    t = reference.nodes[:, TIME]
    if wanted is None:
        return Influence(t, names, found)
    rows = np.interp(wanted, t, range(len(t))).round().astype(int)
    # A replay may end a little before its plan did; an event may end it long before.
    after = (wanted > reference.duration * (1 + SAME_TIME)) & (reference.arrival is not None)
    return Influence(wanted, names, np.where(after[:, None, None], np.nan, found[rows]))


def _checked_times(times: object, duration: float) -> np.ndarray:
    seconds = np.asarray(as_floats("times", times))
    if seconds.ndim != 1 or not seconds.size or not ((seconds >= 0) & (seconds <= duration)).all():
        raise InputError(f"times must be a list of seconds from 0 to the duration, {duration} s.")
    return seconds


def linearise(reference: ReferenceTrajectory, considered: tuple[str, ...]) -> np.ndarray:
    """(segments + 1, 8, 8 + components): the derivatives of each segment's last state with respect
    to its first, and to the consider parameters.

    The last matrix is that of the coast from the plan's end to the nominal time of arrival. It
    leaves the time as it is, to carry the delay.
    """
    count, rows = reference.segments, window_rows(reference, slice(None))
    models = changed(reference, nodes=None, thrust=None)  # their shapes differ from plan to plan

    def batch(first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        segment = segment_between(reference, first, np.minimum(first + 1, count), rows)
        time = np.where(first == count, reference.duration, segment.time)
        segment = segment._replace(time=time, coasting=first == count)
        inputs = models, reference.nodes[first], segment, considered
        found = jax.device_get(_compiled(*inputs, False))
        return found if survived(found[1]).all() else jax.device_get(_compiled(*inputs, True))

    matrices, status = in_chunks(batch, _BATCH, np.arange(count + 1))
    unchanged = slice(TIME if reference.has_free_end else 0, None)
    matrices[-1, unchanged] = np.eye(*matrices.shape[1:])[unchanged]
    sound = survived(status) & np.isfinite(matrices).all(axis=(1, 2))
    if not sound.all():
        when = reference.nodes[np.argmin(sound), TIME]
        raise InputError(
            f"The flight has no derivative after {when:.6g} s. A force or the thrust may have a "
            "square root or a norm at zero there."
        )
    return matrices


def _segment_jacobians(
    reference: ReferenceTrajectory,
    states: Array,
    segment: Segment,
    considered: tuple[str, ...],
    fallback: bool,
) -> tuple[Array, Array]:
    def ends(change: Array) -> tuple[Array, Array]:
        errors = by_parameter(considered, np.ones((len(states), 1)) * change[LINEARISED:])
        moved = states + jnp.append(change[:LINEARISED], 0.0)
        return fly_segment(reference, moved, segment, errors, fallback=fallback)

    zero = jnp.zeros(LINEARISED + sum(map(components, considered)))
    found, status = jax.jacfwd(ends, has_aux=True)(zero)
    return found[:, :LINEARISED], status


_compiled = filter_jit(_segment_jacobians, quick_to_compile)


def adjoint_sweep(
    reference: ReferenceTrajectory, matrices: np.ndarray, final: np.ndarray
) -> np.ndarray:
    """(nodes, outputs, 3): the change of each output for a km/s along S, T and W at a node.
    `final` is (outputs, 8), their derivatives with respect to the last state."""
    adjoints = np.empty((len(matrices), *final.shape))
    for n in reversed(range(len(matrices))):
        adjoints[n] = final = final @ matrices[n, :, :LINEARISED]
    return adjoints[..., 3:6] @ stw_axes(reference.nodes[:, :3], reference.nodes[:, 3:6]).mT


def covariance_factors(
    reference: ReferenceTrajectory, matrices: np.ndarray, errors: ErrorModel
) -> Iterator[np.ndarray]:
    """For each node, and then for the end of the coast, F of shape (processes, 8, 9), where F Fᵀ
    is the covariance of the state that one process causes.

    The process is a ninth state, and QR keeps its factor square. A covariance itself would lose
    the small errors beside the along-track one.
    """
    n = LINEARISED
    factor = np.zeros((len(errors.rates), n + 1, n + 1))
    factor[:, :n, 0], factor[:, n, 0] = errors.on_start, 1.0
    yield factor[:, :n]
    for matrix, seconds in zip(matrices, segment_durations(reference), strict=True):
        step = GaussMarkovStep.over(seconds * errors.rates)
        process = np.pad(factor[:, n], ((0, 0), (0, 2)))  # two more columns, for a and b
        mean, end = step.mean_z[:, None] * process, step.end_z[:, None] * process
        mean[:, -2], mean[:, -1], end[:, -2] = step.mean_a, step.mean_b, step.end_a
        state = (errors.on_considered @ matrix[:, n:].T)[:, :, None] * mean[:, None]
        state[..., :-2] += matrix[:, :n] @ factor[:, :n]
        wide = np.concatenate([state, end[:, None]], axis=1)
        factor = np.swapaxes(np.linalg.qr(wide.swapaxes(1, 2), mode="r"), 1, 2)
        yield factor[:, :n]


def segment_durations(reference: ReferenceTrajectory) -> np.ndarray:
    """The nominal seconds of each segment, and zero for the final coast."""
    return np.diff(reference.nodes[:, TIME], append=reference.duration)
