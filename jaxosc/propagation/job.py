"""The statement of one flight, and what is carried from step to step."""

from typing import NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxosc.base.module import Model, number, shared
from jaxosc.base.vector import Scalar
from jaxosc.dynamics.formulation import Formulation, Notes, Variables
from jaxosc.dynamics.spacecraft import Event, Spacecraft
from jaxosc.thrust.impulse import Impulse
from jaxosc.thrust.profile import ThrustProfile


class Job(Model):
    """The checked arguments of `propagate`. Numbers may carry batch axes."""

    spacecraft: Spacecraft
    formulation: Formulation
    events: tuple[Event, ...]
    impulses: tuple[Impulse, ...]
    position: Float[Array, "*batch 3"] = number(ndim=1)
    velocity: Float[Array, "*batch 3"] = number(ndim=1)
    duration: Scalar = number()
    mass: Scalar = number()
    until_longitude: Scalar = number()
    until_latitude: Scalar = number()
    times: Float[Array, "*batch samples"] | None = number(ndim=1)
    tolerance: Scalar = number()
    solver: diffrax.AbstractSolver | None = shared()
    max_steps: int = eqx.field(static=True)  # type: ignore[misc]
    mixed: bool = eqx.field(static=True)  # type: ignore[misc]
    # Whether some of `times` may lie on the other side of the start from the duration.
    both_ways: bool = eqx.field(static=True)  # type: ignore[misc]

    @property
    def direction(self) -> Scalar:
        return jnp.where(self.duration < 0, -1.0, 1.0)

    @property
    def profile(self) -> ThrustProfile | None:
        return self.spacecraft.thrust if isinstance(self.spacecraft.thrust, ThrustProfile) else None


class Point(NamedTuple):
    """The part of a flight's progress that has derivatives."""

    s: Scalar
    variables: Variables
    delta_v: Scalar  # beside any that is among the variables
    cutoff: Scalar


class Tally(NamedTuple):
    """The part that has none, and that outlasts a change of formulation."""

    status: Scalar
    attempts: Scalar
    steps: Scalar
    knot: Scalar  # the profile's present piece
    burns: Scalar  # impulses made
    samples: Scalar  # samples taken
    signs: Float[Array, " guards"]
    fresh: Array  # the guards whose zero ended the last step
    event: Scalar
    timed_out: Scalar  # whether it was the duration that ended the flight
    notes: Notes


class Pace(NamedTuple):
    """The memory of the step-size control."""

    limit: Scalar  # the longest step that the error allows
    aim: Scalar  # the length at which a step that ran past a stop is taken again
    strain: Scalar  # rejections since the steps were last of a healthy size
    streak: Scalar  # steps of a whole period in a row
    retries: Scalar  # trials in a row that an edge has spoilt; None where there are no edges
