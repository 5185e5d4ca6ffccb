"""The closest approach and the probability of collision, found again on the flown path."""

import numpy as np

from jaxosc.base.types import Json
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.orbit.collision import log_probability
from jaxosc.transfer.constraints.collision import CollisionRisk
from jaxosc.transfer.constraints.constraint import Check
from jaxosc.transfer.leg import Leg
from jaxosc.verification.flight import CartesianFlight, coast

_ITERATIONS = 12
_SAME_TIME = 1e-4  # s: straight motion covers what is left
_LONGEST_MOVE = 0.2  # radians of motion, in one iteration


def check_collision(
    problem: Leg, spacecraft: Spacecraft, flown: CartesianFlight
) -> tuple[list[Check], Json]:
    """The check, and the summary's `collision_probability`: with no thrust, and as flown."""
    if (risk := problem.limit(CollisionRisk)) is None:
        return [], {}
    record: Json = {"threshold": risk.probability, "radius_km": risk.radius}
    unthrusted = coast(spacecraft, flown.states[0, :7], 0.0, float(risk.time))
    for when, flight in (("before", unthrusted), ("after", flown)):
        t, ours, theirs = _closest_approach(risk, spacecraft, flight)
        if flight.fault or not np.isfinite([ours, theirs]).all():
            return [Check("collision_probability", np.nan, risk.probability)], {}
        plane = risk.conjunction(problem.body, ours, theirs).encounter_plane()
        record |= {
            when: np.exp(log_probability(plane.miss, plane.covariance, risk.radius)),
            f"time_{when}_s": t + plane.time,
            f"distance_{when}_km": np.linalg.norm(plane.miss),
            f"miss_{when}_km": plane.miss,
        }
        if when == "before":
            record |= {"covariance_km2": plane.covariance, "relative_speed_km_s": plane.speed}
            record |= {"encounter_revolutions": plane.revolutions}
    check = Check("collision_probability", record["after"], risk.probability)
    return [check], {"collision_probability": record}


def _closest_approach(
    risk: CollisionRisk, spacecraft: Spacecraft, flown: CartesianFlight
) -> tuple[float, np.ndarray, np.ndarray]:
    """Its time and both states, by Newton's method on the range rate. Beyond the end of the flight
    the spacecraft coasts. Over so short a time the other object may feel the same forces."""
    stated, end = float(risk.time), float(flown.times[-1])
    other = np.concatenate([risk.position, risk.velocity, flown.states[0, 6:7]])
    longest = _LONGEST_MOVE * np.linalg.norm(risk.position) / np.linalg.norm(risk.velocity)
    t, move = stated, 0.0
    for _ in range(_ITERATIONS):
        t += move
        theirs = coast(spacecraft, other, stated, t).states[-1, :6]
        if t < end:
            ours = np.concatenate(flown.at(np.array([t])), axis=None)
        else:
            ours = coast(spacecraft, flown.states[-1, :7], end, t).states[-1, :6]
        r, v = np.split(ours - theirs, 2)
        move = float(np.clip(-(r @ v) / (v @ v), -longest, longest))
        if not abs(move) > _SAME_TIME:
            break
    return t, ours, theirs
