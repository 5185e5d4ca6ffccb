"""Checks that a transfer's two ends lie where its limits allow. Traced numbers are let through."""

from typing import Any

import numpy as np

from jaxosc.base.checks import is_concrete, require
from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.motion import Drift, Fixed
from jaxosc.transfer.target import Target

_ROUNDING = 1 + 1e-9
_STEEPEST = 179.9  # degrees; equinoctial elements are singular at 180


def check_start(start: Orbit, floor: Any, pericentre: Any, apocentre: Any) -> None:
    """Require a start outside the body and within the limits, of which any may be None."""
    if not is_concrete(start):
        return
    r, v, body = np.asarray(start.position), np.asarray(start.velocity), start.body
    radius, normal = np.linalg.norm(r), np.cross(r, v)
    _require_outside("The start's radius", radius, start)
    momentum = np.linalg.norm(normal)
    require(momentum > 0, "The start's angular momentum", momentum, "it must not be zero")
    tilt = np.degrees(np.arccos(np.clip(normal[2] / momentum, -1, 1)))
    rule = f"it must be below {_STEEPEST}: state the transfer in a frame turned half a turn about x"
    require(tilt < _STEEPEST, "The start's inclination in degrees", tilt, rule)
    if np.ndim(body.mu):
        return
    p, e = momentum**2 / body.mu, np.linalg.norm(np.cross(v, normal) / body.mu - r / radius)
    for name, limit, value in (
        ("lowest_radius", floor, radius),
        ("lowest_pericentre", pericentre, p / (1 + e)),
    ):
        if limit is not None:
            rule = f"the start is already below it, at {value:.9g} km"
            require(limit <= value * _ROUNDING, name, limit, rule)
    if apocentre is not None:
        value = p / (1 - e) if e < 1 else np.inf
        rule = f"the start is already above it, at {value:.9g} km"
        require(apocentre * _ROUNDING >= value, "highest_apocentre", apocentre, rule)


def check_target(target: Target, start: Orbit) -> None:
    """Require a target that is not inside the body, as a height mistaken for a radius is."""
    if not is_concrete((target, start.body)):
        return
    if isinstance(target.motion, Fixed):
        radius = np.linalg.norm(target.motion.orbit.position, axis=-1)
        _require_outside("The target's radius", radius, start)
    for name in ("a", "apocentre"):
        size = target.values.get(name, target.upper.get(name))
        if size is not None and np.all(size > 0):
            _require_outside(f"The target's {name}", size, start)


def check_ballistic(target: Target, forces: tuple) -> None:
    """Require that a Cd·A/m given for the target is used."""
    motion = target.motion
    if not isinstance(motion, Drift) or motion.ballistic is None or not is_concrete(motion):
        return
    if motion.samples is None and motion.ballistic > 0 and motion.ballistic_under(forces) is None:
        raise InputError("The target has a ballistic coefficient, but no drag is among the forces.")


def check_reach(target: Target, longest: Any, horizon: Any) -> None:
    """Require that a prepared target is still in orbit, and in its ephemeris, on arrival."""
    samples = target.motion.samples if isinstance(target.motion, Drift) else None
    if samples is None or not is_concrete((samples.last, longest, horizon)):
        return
    if samples.last * _ROUNDING < min(longest, horizon):
        raise InputError(
            f"The target re-enters, or its ephemeris ends, about {samples.last / 86400:.4g} d "
            f"after the departure, but the transfer may take {longest / 86400:.4g} d. Shorten it."
        )


def _require_outside(field: str, radius: Any, start: Orbit) -> None:
    rule = (
        f"it must be outside the body, whose radius is {start.body.radius} km (it is not a height)"
    )
    require(radius > start.body.radius, field, radius, rule)
