"""The nominal flight as it is replayed, cut into legs at stations."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

from jaxosc.base.checks import is_concrete, require, require_choice
from jaxosc.base.errors import InputError
from jaxosc.base.module import batch_shapes
from jaxosc.dynamics.spacecraft import Event
from jaxosc.dynamics.status import Status
from jaxosc.forces.force import prepare
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate
from jaxosc.sensitivity import schedule
from jaxosc.sensitivity.nominal import Nominal
from jaxosc.sensitivity.schedule import Schedule, Survey
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.qlaw import QLaw
from jaxosc.thrust.thrust import ConstantAcceleration, Thrust, as_thrust

REPLAYS = ("time", "longitude", "steering")
MASS, TIME, LONGITUDE = 6, 7, 8
"""The columns of a state, after its position and velocity."""

_MANY_REVOLUTIONS = 10
_LEGS_A_TURN, _SURVEY_A_TURN = 16, 64
_FEWEST_LEGS, _MOST_LEGS = 63, 2**15 - 1
_PATIENCE = 3.0  # times the nominal duration: how long a flight may take to end its plan
_NUDGE = 1e-10  # of the duration
_FLIPS_AT = np.cos(np.radians(170))
_UNSUPPORTED = ("times", "until_longitude", "until_latitude", "formulation")


class Course(eqx.Module):
    """What every leg shares, and the nominal state at the ends of each.

    Attributes:
        start: the nominal orbit at t = 0.
        replay: one of `REPLAYS`. By longitude, a leg ends at a longitude, and otherwise at a time.
        stations: (legs + 1, 9) position, velocity, mass, time and unwrapped true longitude.
        forces: prepared for the whole flight.
        arrival: the event that ends the last leg, if one ended the nominal flight.
        weighed: whether the flight was given a mass. If not, its states hold 1 kg.
        settings: other keywords for `propagate`.
    """

    start: Orbit
    replay: str
    stations: np.ndarray
    forces: tuple
    thrust: Thrust | Schedule | None
    engine: Any
    impulses: tuple
    arrival: Event | None
    weighed: bool
    settings: dict[str, Any]

    @property
    def legs(self) -> int:
        return len(self.stations) - 1

    @property
    def duration(self) -> float:
        return float(self.stations[-1, TIME])

    @property
    def horizon(self) -> float:
        """The time by which a flight must have ended its plan."""
        return _PATIENCE * self.duration

    @property
    def marks(self) -> np.ndarray:
        """The time or the longitude of each station, whichever the plan is read by."""
        return self.stations[:, LONGITUDE if self.replay == "longitude" else TIME]

    def without_tables(self) -> "Course":
        """What a leg reads of the course, which is alike in shape for a flight of any length."""
        none, thrust = np.zeros(0), self.thrust
        thrust = Schedule(thrust.over, none, none) if isinstance(thrust, Schedule) else thrust
        return dataclasses.replace(self, stations=none, thrust=thrust)

    @property
    def thrusts(self) -> bool:
        """Whether there is any thrust or impulse to be in error."""
        return self.thrust is not None or bool(self.impulses)

    @property
    def ends_late(self) -> bool:
        """Whether a flight with errors ends its plan at another time than the nominal one."""
        return self.replay == "longitude" or self.arrival is not None


def chart(nominal: Nominal, replay: Any, times: np.ndarray | None = None) -> Course:
    """Fly the nominal flight as `replay` says. Stations are evenly spread, or at `times`."""
    _require_one(nominal)
    orbit, duration, options = nominal.orbit, float(nominal.duration), dict(nominal.options)
    thrust = options["thrust"] = as_thrust(options.get("thrust"))
    replay = _chosen(nominal, thrust, replay)
    table: Schedule | None = None
    if replay == "steering" and isinstance(thrust, ThrustProfile):
        law = options["thrust"] = _steering_for(nominal)
        if hasattr(law, "arrival"):
            options["events"], duration = [law.arrival], _PATIENCE * duration
    elif replay != "steering" and thrust is not None and not _steady(thrust):
        table, end = _schedule(nominal, options, replay)
        options |= {"thrust": table.whole(), "events": ()}
        duration = end[0]
        if replay == "longitude":
            options["until_longitude"], duration = end[1], _PATIENCE * duration

    flight, survey = _surveyed(orbit, duration, options, _LEGS_A_TURN, times)
    stations = np.column_stack([*survey[2:], *survey[:2]])
    # A sample holds what comes after an impulse, and the first leg makes that impulse itself.
    stations[0, :TIME] = [*orbit.position, *orbit.velocity, options.get("mass", 1.0)]
    if replay == "longitude":
        _require_one_longitude(survey)
    arrival = options["events"][int(flight.event)] if flight.event >= 0 else None
    used = ("forces", "thrust", "engine", "mass", "impulses", "events", "until_longitude")
    return Course(
        orbit,
        replay,
        stations,
        prepare(options.get("forces", ()), orbit, flight.time),
        table or options["thrust"],
        options.get("engine"),
        tuple(options.get("impulses", ())),
        arrival if isinstance(arrival, Event | None) else Event(arrival),
        flight.mass is not None,
        {name: value for name, value in options.items() if name not in used},
    )


def _require_one(nominal: Nominal) -> None:
    options = nominal.options
    for name in set(_UNSUPPORTED) & set(options):
        raise InputError(f"{name} cannot be given here. Leave it out.")
    if not is_concrete((nominal.orbit, nominal.duration, options)):
        raise InputError("This analysis cannot be traced. Under jit, use transition_matrix.")
    shapes = [np.shape(nominal.duration), np.shape(options.get("mass", 1.0))]
    if any(shapes := shapes + batch_shapes((nominal.orbit, options))):
        raise InputError(f"The flight is a batch of shape {max(shapes)}, but it must be just one.")
    require(nominal.duration > 0, "duration", nominal.duration, "it must be above zero")


def _steady(thrust: Thrust | None) -> bool:
    return thrust is None or isinstance(thrust, ConstantAcceleration)


def _chosen(nominal: Nominal, thrust: Thrust | None, replay: Any) -> str:
    if replay is not None:
        require_choice("replay", replay, REPLAYS)
    if _steady(thrust):  # there is nothing to read by longitude
        return "time"
    if replay is not None or not isinstance(thrust, ThrustProfile):
        return replay or "steering"
    turns = _turns(nominal.orbit, nominal.duration)
    if nominal.result is not None:
        turns = nominal.result.revolutions
    return "longitude" if turns > _MANY_REVOLUTIONS else thrust.over


def _turns(orbit: Orbit, duration: float) -> float:
    return float(duration / orbit.classical().period)


def _steering_for(nominal: Nominal) -> Any:
    """The law that a transfer was solved with, or else a Q-law to its final a, e and i."""
    if nominal.result is None:
        raise InputError('replay is "steering", but the thrust is a table. Give a law as thrust=.')
    if nominal.result.steering is not None:
        return nominal.result.steering
    if nominal.result.final.classical().e >= 1 or nominal.orbit.classical().e >= 1:
        raise InputError('replay is "steering", but no built-in law flies an open orbit.')
    final = nominal.result.final.classical()
    return QLaw(a=final.a, e=final.e, i=final.i, tolerance=1e-3)


def _schedule(nominal: Nominal, options: dict[str, Any], over: str) -> tuple[Schedule, Any]:
    """The plan as a table, and the time and the longitude at which it ends."""
    orbit, thrust = nominal.orbit, options["thrust"]
    engine: Any = options.get("engine")  # without one, the first flight says so
    if nominal.result is not None:
        table, path = schedule.planned(nominal.result, engine, over), nominal.result.trajectory
        rule = f"the transfer lasts {nominal.result.duration} s"
        require(nominal.duration <= nominal.result.duration, "duration", nominal.duration, rule)
        if over == "longitude" and _flip(path.position[0], path.velocity[0]) < 0:
            raise InputError('An orbit above 170° of inclination needs replay="time".')
        longitude = np.interp(nominal.duration, path.times, path.elements["L"])
        return table, (float(nominal.duration), longitude)
    _, survey = _surveyed(orbit, float(nominal.duration), options, _SURVEY_A_TURN)
    if isinstance(thrust, ThrustProfile):
        table = schedule.of_profile(thrust, orbit.body, engine, survey, over)
    else:
        r, v = survey.position[0], survey.velocity[0]
        start = State.from_cartesian(orbit.body, r, v, epoch=orbit.epoch, flip=_flip(r, v))
        table = schedule.of_law(thrust, start, engine, survey, over)
    return table, (survey.times[-1], survey.longitudes[-1])


def _surveyed(
    orbit: Orbit, duration: float, options: dict, density: int, times: np.ndarray | None = None
) -> tuple[Flight, Survey]:
    """The flight at `times`, or at samples spread evenly in the mean of time and longitude."""

    def count(turns: float) -> int:
        return int(np.clip(density * turns, _FEWEST_LEGS, _MOST_LEGS * density // _LEGS_A_TURN))

    stops_early = "until_longitude" in options or options.get("events")
    size = count(_turns(orbit, duration) / (_PATIENCE if stops_early else 1))
    wanted = np.linspace(0, duration, size) if times is None else np.union1d(0.0, times)
    for _ in range(3 if times is None else 1):
        wanted = _before_impulses(wanted, options.get("impulses", ()), _NUDGE * duration)
        size = 1 << (max(size, len(wanted)) - 1).bit_length()  # few sizes, so few programs
        padded = np.pad(np.minimum(wanted, duration), (0, size - len(wanted)))
        flight = propagate(orbit, duration, times=padded, **options)
        survey = _survey_of(flight, wanted)
        turned = survey.longitudes - survey.longitudes[0]
        progress = survey.times / survey.times[-1] + turned / max(turned[-1], 1e-300)
        even = np.linspace(0, progress[-1], count(float(flight.revolutions)), endpoint=False)
        wanted = np.interp(even, progress, survey.times)
    return flight, survey


def _before_impulses(times: np.ndarray, impulses: Any, margin: float) -> np.ndarray:
    """The times, with none so near an impulse that both legs, or neither, would make it."""
    for impulse in impulses:
        near = (np.abs(times - impulse.time) < margin) & (times > margin)
        times = np.where(near, impulse.time - margin, times)
    return np.unique(times)


def _survey_of(flight: Flight, times: np.ndarray) -> Survey:
    if not (flight.ok or flight.status == Status.TANK_EMPTY) or not flight.time > 0:
        raise InputError(f"The flight fails even without errors. {flight.message}")
    path = flight.path
    assert path is not None
    if flight.mass is None:  # nothing then reads the mass
        flight, path = _weighted(flight), _weighted(path, len(path.times))
    before = np.flatnonzero(times < float(flight.time) * (1 - 1e-12))
    columns = (
        (path.times, flight.time),
        (path.longitude, flight.longitude),
        (path.orbit.position, flight.final.position),
        (path.orbit.velocity, flight.final.velocity),
        (path.mass, flight.mass),
    )
    return Survey(*(np.concatenate([np.asarray(x)[before], [end]]) for x, end in columns))


def _weighted(record: Any, *shape: int) -> Any:
    return dataclasses.replace(record, mass=np.ones(shape))


def _flip(r: np.ndarray, v: np.ndarray) -> Any:
    """−1 where `propagate` would count longitudes in the frame turned half a turn about x."""
    normal = np.cross(r, v)
    return np.where(normal[..., 2] < _FLIPS_AT * np.linalg.norm(normal, axis=-1), -1.0, 1.0)


def _require_one_longitude(survey: Survey) -> None:
    if np.ptp(_flip(survey.position, survey.velocity)):
        raise InputError('An orbit that passes 170° of inclination needs replay="time".')
