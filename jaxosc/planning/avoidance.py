"""The transfer that avoids a collision."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxosc.base.checks import as_floats, require_positive
from jaxosc.base.errors import InputError
from jaxosc.orbit.conjunction import Conjunction
from jaxosc.orbit.orbit import Orbit
from jaxosc.thrust.control_set import ControlSet
from jaxosc.transfer.constraints.collision import CollisionRisk
from jaxosc.transfer.constraints.constraint import Constraint
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target
from jaxosc.verification.flight import coast
from jaxosc.verification.verify import spacecraft_for

_BACK_IN_SLOT = {"position": 2e-3, "velocity": 2e-6}  # km and km/s
_MOST_REVOLUTIONS = 5000  # more would be slow even to fly back


def avoidance(
    conjunction: Conjunction,
    *,
    lead: float,
    mass: float,
    engine: ControlSet,
    probability: float = 1e-6,
    return_within: float | None = None,
    forces: Sequence[Callable] = (),
    constraints: Sequence[Constraint | Callable] = (),
    **limits: Any,
) -> Transfer:
    """The `Transfer` of least propellant that lowers a probability of collision to a threshold.

    It starts on the primary's path, which is flown back from the conjunction under the `forces`.

    Args:
        lead: seconds from the start to the closest approach.
        mass: kg.
        return_within: seconds after the closest approach by which to be back on the path that it
            would have flown, to 2 m and 2 mm/s. With None the flight ends at the closest approach.
        constraints, limits: further arguments of `Transfer`, such as `coasts`.
    """
    if not isinstance(conjunction, Conjunction) or conjunction.shape:
        raise InputError(
            f"conjunction is {conjunction!r}, but it must be one Conjunction. Loop over a batch."
        )
    for name, seconds in (("lead", lead), ("return_within", return_within)):
        if name == "lead" or seconds is not None:
            require_positive(name, as_floats(name, seconds), "s")
    conjunction.probability()  # which refuses one that has none, and warns of a slow one
    ours, lead = conjunction.primary, float(lead)
    duration, body = lead + float(return_within or 0.0), ours.body
    turns = duration * np.sqrt(body.mu / np.linalg.norm(ours.position) ** 3) / (2 * np.pi)
    if turns > _MOST_REVOLUTIONS:
        raise InputError(
            f"lead and return_within make about {turns:.0f} revolutions. Check the unit."
        )
    epoch = None if ours.epoch is None else ours.epoch + -lead
    covariance = conjunction.primary_covariance + conjunction.secondary_covariance
    other = conjunction.secondary.cartesian()
    risk = CollisionRisk(lead, *other, covariance, conjunction.radius, probability)
    problem = Transfer(
        Orbit(body, ours.position, ours.velocity, epoch, ours.frame),
        Target.elements(e=(None, 1.0)),  # any closed orbit
        mass=mass,
        engine=engine,
        duration=duration,
        forces=forces,
        constraints=[risk, *(constraints or ())],
    )
    spacecraft = spacecraft_for(problem, duration)

    def on_path(t: float) -> Orbit:
        flown = coast(spacecraft, np.concatenate([*ours.cartesian(), [mass]]), lead, t)
        if flown.fault:
            raise InputError(f"The primary cannot be flown from the conjunction: {flown.fault}.")
        r, v = np.split(flown.states[-1, :6], 2)
        return Orbit(body, r, v, None if epoch is None or t else epoch, ours.frame)

    if return_within is not None:
        limits["target"] = Target.state(on_path(duration), tolerance=_BACK_IN_SLOT)
    return problem.replace(start=on_path(0.0), **limits)
