"""Fly a batch over one segment each, with errors. Every analysis is made of this one call.

A *consider parameter* is a quantity in error, such as "thrust" or "drag.cd". It is held constant
through a segment.
"""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.checks import is_concrete
from jaxosc.base.module import changed, number
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.dynamics.equinoctial import EquinoctialInLongitude, SlowElements
from jaxosc.dynamics.spacecraft import Event, Spacecraft
from jaxosc.dynamics.status import Status
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.propagate import propagate
from jaxosc.sensitivity import perturbed
from jaxosc.sensitivity.parameters import Parameters, force_labels
from jaxosc.sensitivity.quantities import COLUMN, LONGITUDE, MASS, TIME
from jaxosc.sensitivity.reference import ReferenceTrajectory
from jaxosc.sensitivity.throttle import FAR, ThrottleProfile
from jaxosc.thrust.impulse import Impulse
from jaxosc.thrust.thrust import ConstantAcceleration, Thrust
from jaxosc.transfer.remainder import ShiftedForce

Numbers = np.ndarray | Array


class Segment(NamedTuple):
    """Where a flight stops, and the thrust on the way. Each number may be a batch.

    Attributes:
        time: since the start of the reference trajectory. It may lie in the past, if `coasting`.
        longitude: in a replay by longitude, the segment ends here if that comes first.
        thrust: that of the reference trajectory; of a throttle, only the window that is needed.
        coasting: whether the plan is over, with its thrust, impulses and arrival.
    """

    time: Scalar
    longitude: Scalar
    thrust: Thrust | None
    coasting: Scalar = False


class _ContinuedLongitude(EquinoctialInLongitude):
    """Counts the true longitude on from about `longitude`, rather than from within one turn."""

    longitude: Scalar = number()

    def encode(
        self, spacecraft: Spacecraft, t: Scalar, r: Vector, v: Vector, mass: Scalar, before: object
    ) -> tuple[Scalar, SlowElements]:
        return super().encode(spacecraft, t, r, v, mass, before or (self.longitude, None))


class _EquinoctialOnly(_ContinuedLongitude):
    """The same with no Cartesian fallback, which under `jit` would double the compilation."""

    singular_status: ClassVar[int] = int(Status.SINGULAR)


def segment_between(
    reference: ReferenceTrajectory, first: int | np.ndarray, last: int | np.ndarray, rows: int
) -> Segment:
    """The segment from one node to another, or a batch of them. `rows` is from `window_rows`."""
    time, thrust = reference.nodes[last, TIME], reference.thrust
    if reference.has_free_end:
        open_ended = (reference.replay == "longitude") | (last == reference.segments)
        time = np.where(open_ended, reference.horizon, time)
    if isinstance(thrust, ThrottleProfile):
        thrust = thrust.window(reference.nodes[first, COLUMN[thrust.over]], rows)
    return Segment(time, reference.nodes[last, LONGITUDE], thrust)


def window_rows(reference: ReferenceTrajectory, nodes: np.ndarray | slice) -> int:
    """The rows of the throttle that serve any segment between these nodes."""
    thrust = reference.thrust
    if not isinstance(thrust, ThrottleProfile):
        return 0
    return thrust.window_rows(reference.nodes[nodes, COLUMN[thrust.over]])


def model_parameters(reference: ReferenceTrajectory) -> Parameters:
    """The numbers of the models that may be in error."""
    body = reference.start.body
    return Parameters({"body": body, "engine": reference.engine, "forces": reference.forces})


def fly_segment(
    reference: ReferenceTrajectory,
    states: Numbers,
    segment: Segment,
    errors: Mapping[str, Numbers],
    *,
    fallback: bool = True,
) -> tuple[Scalar, Scalar]:
    """The (n, 9) states at the end of the segment, and the status of each flight.

    Args:
        errors: those of the consider parameters. "pointing" and "acceleration" are (n, 3); the
            others are (n,), as fractions of the nominal value.
        fallback: if False, a flight that needs Cartesian coordinates fails.
    """
    xp = np if is_concrete((states, dict(errors))) else jnp
    begin, count, start = states[:, TIME], len(states), reference.start
    powered = xp.broadcast_to(xp.where(segment.coasting, 0.0, 1.0), (count,))
    numbers = model_parameters(reference)
    factors = {name: 1 + x for name, x in errors.items() if x.ndim == 1}
    varied = {name: numbers[name] * x for name, x in factors.items() if name in numbers.shapes}
    gain = powered * xp.maximum(factors.get("thrust", 1.0), 0.0)
    if reference.engine is not None:  # or its limit would cut off a positive error
        varied["engine.thrust"] = numbers["engine.thrust"] * gain
    models = numbers.replaced(varied)

    labelled = zip(force_labels(reference.forces), models["forces"], strict=True)
    forces: list = [ShiftedForce(x, begin, factors.get(name)) for name, x in labelled]
    if "acceleration" in errors:
        forces.append(perturbed.UnmodelledAcceleration(errors["acceleration"]))
    pointing = errors.get("pointing", np.zeros((count, 3)))
    error = perturbed.ExecutionError(reference.engine, gain, pointing)
    options = dict(reference.settings)
    if reference.arrival is not None:
        arrival = perturbed.ShiftedEvent(reference.arrival, begin, powered)
        options["events"] = [Event(arrival, reference.arrival.direction)]
    if reference.replay == "longitude":
        never = xp.where(segment.time < begin, -FAR, FAR)
        options["until_longitude"] = xp.where(powered > 0, segment.longitude, never)
    flight = propagate(
        Orbit(models["body"], states[:, :3], states[:, 3:6], start.epoch, start.frame),
        segment.time - begin,
        forces=forces,
        thrust=_executed(segment.thrust, error, begin),
        engine=models["engine"] and models["engine"].aged(begin),
        mass=states[:, MASS],
        impulses=[_impulse(x, error, begin - FAR * (1 - powered)) for x in reference.impulses],
        formulation=(_ContinuedLongitude if fallback else _EquinoctialOnly)(states[:, LONGITUDE]),
        **options,
    )
    longitude = flight.longitude
    if reference.replay != "longitude":  # this count outlasts a change of frame near i = 180°
        longitude = states[:, LONGITUDE] + 2 * np.pi * xp.asarray(flight.revolutions)
    time = begin + xp.asarray(flight.time)
    ends = [flight.final.position, flight.final.velocity, flight.mass, time, longitude]
    return xp.column_stack([xp.asarray(x) for x in ends]), flight.status


def survived(status: np.ndarray) -> np.ndarray:
    return np.isin(status, [Status.OK, Status.EVENT, Status.TANK_EMPTY])


def _impulse(impulse: Impulse, error: perturbed.ExecutionError, begin: Scalar) -> Impulse:
    delta_v = error(STW.of(impulse.delta_v)).array()
    return dataclasses.replace(impulse, time=impulse.time - begin, delta_v=delta_v)


def _executed(
    thrust: Thrust | None, error: perturbed.ExecutionError, begin: Scalar
) -> Thrust | None:
    """The thrust with its execution error, on a clock that starts at `begin`."""
    if isinstance(thrust, ConstantAcceleration):
        return ConstantAcceleration(error(STW.of(thrust.stw)).array())
    if isinstance(thrust, ThrottleProfile):
        knots = thrust.knots - begin[:, None] if thrust.over == "time" else thrust.knots
        return changed(thrust, knots=knots, error=error)
    return None if thrust is None else perturbed.ExecutedThrust(thrust, error, begin)
