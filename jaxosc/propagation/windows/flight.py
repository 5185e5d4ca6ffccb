"""A flight in windows, from its `Problem` to its `Flight`."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.base.module import changed
from jaxosc.base.smooth import stop_gradient
from jaxosc.base.vector import Vector
from jaxosc.compiler.batching import select
from jaxosc.dynamics.formulation import Diagnostics, Variables
from jaxosc.dynamics.status import NEEDS_SECOND_PASS, RUNNING, Status
from jaxosc.numerics.calls import fused_call
from jaxosc.propagation.endpoints import (
    Endpoint,
    as_flight,
    input_status,
    placeholder_orbit,
    prepared,
)
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.problem import Point, Problem, Progress
from jaxosc.propagation.windows import stepper
from jaxosc.propagation.windows.arcs import exhaust_speed
from jaxosc.propagation.windows.sweep import ELEMENTS, Boundary


def fly_in_windows(problem: Problem, frame: str | None) -> tuple[Flight, Diagnostics]:
    """As `integrate`. A flight that the windows cannot finish ends as `NEEDS_SECOND_PASS`."""
    status = input_status(problem)
    running = status == RUNNING

    def encoded() -> tuple:
        ready = prepared(problem, running)[0]
        spacecraft, given = ready.spacecraft, (Vector.of(ready.position), Vector.of(ready.velocity))
        regular = ELEMENTS.can_encode(spacecraft, *given)
        r, v = select(regular, given, placeholder_orbit(problem))
        return ELEMENTS.encode(spacecraft, 0.0, r, v, problem.mass, None), spacecraft.flip, regular

    (longitude, elements), flip, regular = fused_call(encoded)
    problem = changed(problem, spacecraft=changed(problem.spacecraft, flip=stop_gradient(flip)))
    start = Boundary(elements, longitude, problem.mass, jnp.zeros(()))
    last, (finished, steps, diagnostics) = stepper.fly(problem, start, running & regular)

    def decoded() -> tuple[Array, Array]:
        state = ELEMENTS.decode(problem.spacecraft, last.longitude, last.elements, last.mass)
        return state.position, state.velocity

    r, v = map(Vector.of, fused_call(decoded))
    # A NaN in a row that was refused must not reach the gradient of what its batch shares.
    speed, mass = select(running, (exhaust_speed(problem), last.mass), (1.0, 1.0))
    delta_v = speed * jnp.log1p(last.burnt / mass)
    point = Point(None, Variables(None, last.mass, delta_v), 0.0, jnp.asarray(jnp.inf))
    end = Endpoint(r, v, last.elements.t, last.longitude, point)
    status = jnp.where(running, jnp.where(finished, int(Status.OK), NEEDS_SECOND_PASS), status)
    progress = Progress._make([None] * len(Progress._fields))._replace(
        status=status, steps=steps, event=-1, reached_duration=finished, diagnostics=diagnostics
    )
    return as_flight(problem, frame, longitude, end, progress, None)
