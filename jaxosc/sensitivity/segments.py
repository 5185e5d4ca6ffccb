"""Fly a batch over one leg each. Every analysis of a course is made of this one call."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import is_concrete
from jaxosc.base.vector import STW
from jaxosc.dynamics.spacecraft import Event
from jaxosc.dynamics.status import Status
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.propagate import propagate
from jaxosc.sensitivity import faults
from jaxosc.sensitivity.parameters import Parameters, force_labels
from jaxosc.sensitivity.reference import LONGITUDE, MASS, TIME, Course
from jaxosc.sensitivity.schedule import Schedule
from jaxosc.thrust.impulse import Impulse
from jaxosc.thrust.thrust import ConstantAcceleration

_NEVER = 1e15


class Goal(NamedTuple):
    """Where each flight's leg ends, and what it reads on the way.

    Attributes:
        time: since the start of the course. It may lie in the past, if `coasting`.
        longitude: in a replay by longitude, the leg ends here if that comes first.
        window: the part of the schedule that the leg needs, if there is one.
        coasting: whether the plan is over, with its thrust, impulses and arrival.
    """

    time: Any
    longitude: Any
    window: tuple[Any, Any] | None
    coasting: Any = False


def goal_of(course: Course, first: Any, last: Any, width: int) -> Goal:
    """The goal of a leg between two stations, or of several legs at once."""
    time = course.stations[last, TIME]
    if course.ends_late:
        open_ended = (course.replay == "longitude") | (last == course.legs)
        time = np.where(open_ended, course.horizon, time)
    window = None
    if isinstance(course.thrust, Schedule):
        window = course.thrust.window(course.marks[first], width)
    return Goal(time, course.stations[last, LONGITUDE], window)


def window_width(course: Course, stations: Any) -> int:
    """The `width` that serves every leg between these stations."""
    return course.thrust.width(course.marks[stations]) if isinstance(course.thrust, Schedule) else 0


def numbers_of(course: Course) -> Parameters:
    """The numbers of the models that may be in error."""
    return Parameters({"body": course.start.body, "engine": course.engine, "forces": course.forces})


def fly(
    course: Course, states: Any, goal: Goal, errors: Mapping[str, Any], *, fallback: bool = True
) -> tuple[Any, Any]:
    """The (n, 9) states at the end of the leg, and the status of each flight.

    Args:
        errors: for each knob, its values, which hold through the leg. "pointing" and
            "acceleration" are (n, 3); the others are (n,), as shares of the nominal value.
        fallback: if False, a flight that needs Cartesian coordinates fails.
    """
    xp: Any = np if is_concrete((states, dict(errors))) else jnp
    begin, count = states[:, TIME], len(states)
    live = xp.broadcast_to(xp.where(goal.coasting, 0.0, 1.0), (count,))
    numbers = numbers_of(course)
    factors = {name: 1 + x for name, x in errors.items() if x.ndim == 1}
    varied = {name: numbers[name] * x for name, x in factors.items() if name in numbers.shapes}
    gain = live * xp.maximum(factors.get("thrust", 1.0), 0.0)
    if course.engine is not None:
        varied["engine.thrust"] = numbers["engine.thrust"] * gain
    models = numbers.replaced(varied)

    labelled = zip(force_labels(course.forces), models["forces"], strict=True)
    forces: list = [faults.LaterForce(force, begin, factors.get(name)) for name, force in labelled]
    if "acceleration" in errors:
        forces.append(faults.Unmodelled(errors["acceleration"]))
    fault = faults.Fault(course.engine, gain, errors.get("pointing", np.zeros((count, 3))))
    options = dict(course.settings)
    if course.arrival is not None:
        later = faults.LaterEvent(course.arrival, begin, live)
        options["events"] = [Event(later, course.arrival.direction)]
    if course.replay == "longitude":
        away = xp.where(goal.time < begin, -_NEVER, _NEVER)
        options["until_longitude"] = xp.where(live > 0, goal.longitude, away)
    start = course.start
    flight = propagate(
        Orbit(models["body"], states[:, :3], states[:, 3:6], start.epoch, start.frame),
        goal.time - begin,
        forces=forces,
        thrust=_thrust(course, goal, fault, begin),
        engine=models["engine"],
        mass=states[:, MASS],
        impulses=[_impulse(x, fault, begin - _NEVER * (1 - live)) for x in course.impulses],
        formulation=(faults.Resumed if fallback else faults.Unaided)(states[:, LONGITUDE]),
        **options,
    )
    longitude = flight.longitude
    if course.replay != "longitude":  # this count outlasts a change of frame near i = 180°
        longitude = states[:, LONGITUDE] + 2 * np.pi * xp.asarray(flight.revolutions)
    time = begin + xp.asarray(flight.time)
    ends = [flight.final.position, flight.final.velocity, flight.mass, time, longitude]
    return xp.column_stack([xp.asarray(x) for x in ends]), flight.status


def survived(status: np.ndarray) -> np.ndarray:
    return np.isin(status, [Status.OK, Status.EVENT, Status.TANK_EMPTY])


def _impulse(impulse: Impulse, fault: faults.Fault, begin: Any) -> Impulse:
    delta_v = fault(STW.of(impulse.delta_v)).array()
    return dataclasses.replace(impulse, time=impulse.time - begin, delta_v=delta_v)


def _thrust(course: Course, goal: Goal, fault: faults.Fault, begin: Any) -> Any:
    thrust = course.thrust
    if isinstance(thrust, ConstantAcceleration):
        return ConstantAcceleration(fault(STW.of(thrust.stw)).array())
    if not isinstance(thrust, Schedule):
        return None if thrust is None else faults.Faulty(thrust, fault, begin)
    assert goal.window is not None
    knots, shares = goal.window
    if thrust.over == "time":
        knots = knots - begin[:, None]
    return faults.Throttle(knots, shares, thrust.over, fault=fault)
