"""A `Transfer` as the tables of a scenario that needs no other file, for a saved result."""

from typing import Any

import numpy as np

from jaxosc.files.scenario.models import engine_entry, force_entry
from jaxosc.files.scenario.schema import HEIGHT_LIMITS
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.names import is_inertial
from jaxosc.transfer.motion import Drift, Fixed, Kepler, Planet, Slot
from jaxosc.transfer.names import ANGLES
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target


def describe(problem: Transfer) -> dict[str, Any]:
    """Raises `InputError` if a part of the problem is a user's own function."""
    body, start = problem.body, _orbit(problem.start)
    limits = ("revolutions", "excess_speed", "coasts", *HEIGHT_LIMITS.values(), "shortest_burn")
    durations = {
        "fixed": float(problem.longest),
        "bounded": {"min": float(problem.shortest), "max": float(problem.longest)},
    }
    tables = {
        "body": {
            "name": body.name or None,
            **{key: float(getattr(body, key)) for key in ("mu", "radius", "j2")},
            "rotation": f"{float(body.rotation)!r} rad/s",
        },
        "epoch": start.pop("epoch"),
        "frame": start.pop("frame"),
        "forces": [force_entry(force) for force in problem.forces],
        "spacecraft": {"mass": float(problem.mass), **engine_entry(problem.engine)},
        "start": start,
        "target": _target(problem.target),
        "transfer": {
            "maximize" if problem.maximizing else "minimize": problem.objective,
            "duration": durations.get(problem.timing),
            "free_departure": problem.free_departure,
            **{key: np.asarray(getattr(problem, key)).tolist() for key in limits},
        },
    }
    return _without_none(tables)


def _target(target: Target) -> dict[str, Any]:
    motion = target.motion
    table: dict[str, Any]
    if isinstance(motion, Planet):
        table = {"body": motion.name, "ephemeris": motion.ephemeris}
    elif isinstance(motion, Slot):
        table = {"orbit": "geostationary", "longitude": _value("longitude", motion.longitude)}
    elif isinstance(motion, Fixed):
        orbit = motion.orbit
        table = _orbit(orbit if is_inertial(orbit.frame) else orbit.to_frame("ICRF"))
        table["epoch"] = None
    elif isinstance(motion, Kepler):
        table = _orbit(motion.orbit) | {"motion": "kepler"}
    elif isinstance(motion, Drift):
        table = _orbit(motion.orbit) | {"motion": "drifting", "match": list(target.stated)}
    else:
        table = {name: _value(name, target.values[name]) for name in target.stated}
        for name in target.lower | target.upper:
            ends = {"min": target.lower.get(name), "max": target.upper.get(name)}
            table[name] = {end: _value(name, value) for end, value in ends.items()}
    if motion.mean if isinstance(motion, Drift) else target.mean:
        table["elements"] = "mean"
    return table | {"tolerance": {k: _value(k, x) for k, x in target.tolerance.items()} or None}


def _orbit(orbit: Orbit) -> dict[str, Any]:
    return {
        "position": np.asarray(orbit.position).tolist(),
        "velocity": np.asarray(orbit.velocity).tolist(),
        "epoch": None if orbit.epoch is None else f"{orbit.epoch.iso('TT', 9)} TT",
        "frame": orbit.frame,
    }


def _value(name: str, value: Any) -> Any:
    if value is None:
        return None
    return f"{float(value)!r} rad" if name in (*ANGLES, "longitude") else float(value)


def _without_none(tables: Any) -> Any:
    if not isinstance(tables, dict):
        return tables
    return {key: _without_none(value) for key, value in tables.items() if value is not None}
