"""A `Transfer` as the tables of a scenario, for a saved result."""

import dataclasses
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.sgp4 import Sgp4
from jaxosc.scenario.models import engine_entry, force_entry
from jaxosc.scenario.schema import HEIGHT_LIMITS
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.names import is_inertial
from jaxosc.transfer.motion import Drift, Fixed, Followed, Kepler, Planet, Slot
from jaxosc.transfer.names import ANGLES
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.source import Source
from jaxosc.transfer.target import Target


def describe(problem: Transfer) -> dict[str, Any]:
    """Raises `InputError` if a part of the problem is a user's own function."""
    if problem.constraints:
        raise InputError("a constraint is code")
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
        "target": _target(problem.target, problem.forces),
        "transfer": {
            "maximize" if problem.maximizing else "minimize": problem.objective,
            "duration": durations.get(problem.timing),
            "free_departure": problem.free_departure,
            **{key: np.asarray(getattr(problem, key)).tolist() for key in limits},
        },
    }
    return _without_none(tables)


def _target(target: Target, forces: tuple) -> dict[str, Any]:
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
    elif isinstance(motion, Followed):
        table = _source(motion.source) | {"match": list(target.stated) or None}
    elif isinstance(motion, Drift):
        table = _orbit(motion.orbit) | {"motion": "drifting", "match": list(target.stated)}
        table["ballistic"] = motion.ballistic_under(forces)
    else:
        table = {name: _value(name, target.values[name]) for name in target.stated}
        for name in target.lower | target.upper:
            ends = {"min": target.lower.get(name), "max": target.upper.get(name)}
            table[name] = {end: _value(name, value) for end, value in ends.items()}
    if motion.mean if isinstance(motion, Drift) else target.mean:
        table["elements"] = "mean"
    return table | {"tolerance": {k: _value(k, x) for k, x in target.tolerance.items()} or None}


def _source(source: Source | None) -> dict[str, Any]:
    """An element set is written out, since a catalogue's file is soon replaced."""
    assert source is not None, "the problem has been prepared"
    table, track = {"name": source.name, "motion": source.model}, source.track
    if not isinstance(track, Sgp4):
        if track.path is None:
            raise InputError("the target's ephemeris cannot be read again from its path alone")
        return table | {"file": str(track.path)}
    elements = {key: _value(key, x) for key, x in dataclasses.asdict(track).items()}
    elements["mean_motion"] = f"{track.mean_motion!r} rad/s"
    return table | {"epoch": _date(Epoch(elements.pop("epoch"))), "sgp4": elements}


def _date(epoch: Epoch) -> str:
    return f"{epoch.iso('TT', 9)} TT"


def _orbit(orbit: Orbit) -> dict[str, Any]:
    return {
        "position": np.asarray(orbit.position).tolist(),
        "velocity": np.asarray(orbit.velocity).tolist(),
        "epoch": None if orbit.epoch is None else _date(orbit.epoch),
        "frame": orbit.frame,
    }


def _value(name: str, value: Any) -> Any:
    if value is None:
        return None
    is_angle = name in (*ANGLES, "longitude", "mean_anomaly")
    return f"{float(value)!r} rad" if is_angle else float(value)


def _without_none(tables: Any) -> Any:
    if not isinstance(tables, dict):
        return tables
    return {key: _without_none(value) for key, value in tables.items() if value is not None}
