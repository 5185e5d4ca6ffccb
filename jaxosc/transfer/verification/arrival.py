"""The checks of the flown arrival against the target."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxosc.forces.force import prepare
from jaxosc.propagation.averaging.mean import osculating_orbit
from jaxosc.transfer import names
from jaxosc.transfer.motion import Drift, Fixed, Kepler, Slot, gravity, ground_axes, synchronous
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target
from jaxosc.transfer.verification.check import Check
from jaxosc.transfer.verification.elements import cartesian, coast_average, equinoctial, named
from jaxosc.transfer.verification.flight import Flown, Physics, fly

_UNDEFINED = 1e-9  # an e or an i below this leaves the pericentre or the node undefined


class Arrival(NamedTuple):
    """The checks, the flown p, f, g, h, k, L behind them, and the target's if it has all six."""

    checks: list[Check]
    elements: np.ndarray
    goal: np.ndarray | None


def check_arrival(problem: Transfer, physics: Physics, flown: Flown) -> Arrival:
    """Compare the end of a flight with the target of `problem`, which has not been prepared."""
    target, mu = problem.target, float(physics.body.mu)
    t, state = float(flown.times[-1]), flown.states[-1]
    elements = equinoctial(mu, state[:3], state[3:6])
    if target.mean and physics.forces:
        elements = coast_average(physics, state, t)
    if isinstance(target.motion, Slot):
        return _in_slot(problem, target.motion, elements, t)
    if target.motion is None:
        wanted = {name: float(target.values[name]) for name in target.stated}
        checks = _misses(target, named(elements), wanted) + _bounds(target, named(elements))
        return Arrival(checks, elements, None)
    if isinstance(target.motion, Drift):
        goal = _drifted(problem, target.motion, t)
        wanted = {name: float(named(goal)[name]) for name in target.stated}
        return Arrival(_misses(target, named(elements), wanted), elements, goal)
    r, v = _meeting_point(problem, physics, t)
    checks = [
        Check(f"{name}_miss", np.linalg.norm(ours - theirs), allowed, unit)
        for name, ours, theirs, unit in (
            ("position", state[:3], r, "km"),
            ("velocity", state[3:6], v, "km/s"),
        )
        for allowed in [target.tolerance.get(name, names.STATE_TOLERANCE * np.linalg.norm(theirs))]
    ]
    return Arrival(checks, elements, equinoctial(mu, r, v))


def _meeting_point(problem: Transfer, physics: Physics, t: float) -> tuple[np.ndarray, np.ndarray]:
    motion = problem.target.prepare(problem.start, problem.forces, t).motion
    if isinstance(motion, Fixed):
        return np.asarray(motion.orbit.position), np.asarray(motion.orbit.velocity)
    if isinstance(motion, Kepler):
        point_mass = physics._replace(body=dataclasses.replace(physics.body, radius=0.0), forces=())
        state = _coast(point_mass, motion.orbit, float(motion.lead) + t)
        return state[:3], state[3:6]
    assert motion is not None
    return cartesian(float(physics.body.mu), np.array(motion.at(t)))


def _drifted(problem: Transfer, motion: Drift, t: float) -> np.ndarray:
    """The target's mean elements on arrival, from a flight of its own."""
    orbit, lead = motion.placed(problem.start)
    span, forces = float(lead) + t, gravity(problem.forces)
    orbit = osculating_orbit(orbit, forces) if motion.mean else orbit
    physics = Physics(orbit.body, prepare(forces, orbit, span), problem.engine, orbit.epoch)
    return coast_average(physics, _coast(physics, orbit, span), span)


def _coast(physics: Physics, orbit: Any, duration: float) -> np.ndarray:
    state = np.concatenate([orbit.position, orbit.velocity, [1.0]])
    flown = fly(physics, state, np.array([0.0, duration]), np.zeros((2, 3)))
    return flown.states[-1] * (np.nan if flown.fault else 1.0)


def _in_slot(problem: Transfer, slot: Slot, elements: np.ndarray, t: float) -> Arrival:
    start, mu = problem.start, float(problem.body.mu)
    turned = float(problem.body.rotation) * t
    cos, sin = np.cos(turned), np.sin(turned)
    to_ground = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    if (dated := ground_axes(start, t)) is not None:
        to_ground = dated
    r, v = (to_ground @ x for x in cartesian(mu, elements))  # v stays the inertial velocity
    flown = named(equinoctial(mu, r, v)) | {"longitude": np.arctan2(r[1], r[0])}
    wanted = {"a": synchronous(problem.body, problem.forces), "e": 0.0, "i": 0.0}
    if slot.longitude is not None:
        wanted["longitude"] = float(slot.longitude)
    goal = slot.exact(start, problem.forces, np.array([t]))[0]
    return Arrival(_misses(problem.target, flown, wanted), elements, goal)


def _misses(target: Target, flown: dict[str, Any], wanted: dict[str, float]) -> list[Check]:
    checks = []
    for stated, (name, value) in _defined(wanted).items():
        miss = flown["raan"] + flown["argp"] - value if name == "apse" else flown[name] - value
        if stated in (*names.ANGLES, "longitude"):
            miss = (miss + np.pi) % (2 * np.pi) - np.pi
        allowed = _tolerance(target, stated, wanted)
        checks.append(_in_units(f"{stated}_miss", stated, abs(miss), allowed))
    return checks


def _defined(wanted: dict[str, float]) -> dict[str, tuple[str, float]]:
    """For each stated element, the one to compare and its value.

    An angle that counts from the pericentre of a circle, or from the node of an equatorial orbit,
    is counted from further back instead.
    """
    compared = {name: (name, value) for name, value in wanted.items()}
    if wanted.get("e", 1.0) < _UNDEFINED:
        argp = compared.pop("argp", ("", 0.0))[1]
        if "nu" in compared:
            compared["nu"] = ("u", argp + wanted["nu"])
    if wanted.get("i", 1.0) < _UNDEFINED:
        node = compared.pop("raan", ("", 0.0))[1]
        from_x_axis = {"u": "L", "argp": "apse"}
        for stated, (name, value) in compared.items():
            if name in from_x_axis:
                compared[stated] = (from_x_axis[name], node + value)
    return compared


def _bounds(target: Target, flown: dict[str, Any]) -> list[Check]:
    checks = []
    for word, sign, bounds in (("least", -1, target.lower), ("most", 1, target.upper)):
        for name, bound in bounds.items():
            limit = float(bound) + sign * _tolerance(target, name, {name: float(bound)})
            # An open orbit's negative a is beyond every closed one's.
            value = np.inf if name == "a" and flown[name] < 0 < bound else flown[name]
            checks.append(_in_units(f"final_{name}_at_{word}", name, value, limit, floor=sign < 0))
    return checks


def _tolerance(target: Target, name: str, wanted: dict[str, float]) -> float:
    if name in target.tolerance:
        return float(target.tolerance[name])
    if name in names.LENGTHS:
        return names.LENGTH_TOLERANCE * abs(wanted[name])
    if name in ("h", "k"):
        stretch = 1 + wanted.get("h", 0.0) ** 2 + wanted.get("k", 0.0) ** 2
        return names.ANGLE_TOLERANCE * stretch / 2
    if name in names.ANGLES:
        return names.ANGLE_TOLERANCE
    return names.SLOT_TOLERANCE if name == "longitude" else names.ECCENTRICITY_TOLERANCE


def _in_units(label: str, element: str, value: float, limit: float, floor: bool = False) -> Check:
    if element in (*names.ANGLES, "longitude"):
        return Check(label, np.degrees(value), np.degrees(limit), "deg", floor)
    return Check(label, value, limit, "km" if element in names.LENGTHS else "", floor)
