"""The arguments of `propagate` for any rows of a fleet."""

from typing import Any

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.base.module import Model, number
from jaxosc.base.vector import Scalar
from jaxosc.formats.manoeuvre import require_mass
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate
from jaxosc.scenario import build
from jaxosc.sky.epoch import Epoch
from jaxosc.studies.propagation.fleet import Fleet
from jaxosc.studies.propagation.forcing import Forcing
from jaxosc.studies.propagation.request import Request
from jaxosc.studies.propagation.steering import thrust_of
from jaxosc.thrust.impulse import Impulse

_FORCES_OF = {"area": ("drag", "radiation"), "cd": ("drag",), "cr": ("radiation",)}
_ONE_DAY = 86400.0
_LONGEST = 1e6 * 365.25 * _ONE_DAY


class _Crossing(Model):
    radius: Scalar = number()

    def __call__(self, t: Scalar, state: State) -> Scalar:
        return state.radius / self.radius - 1


class Mission:
    """How a request's fleet is to be flown.

    Attributes:
        durations: (n,) seconds.
        stops: for each event, the status of a flight that it ends.
    """

    def __init__(self, request: Request, fleet: Fleet):
        self.scenario = scenario = request.scenario
        self.fleet, self.section = fleet, scenario.get("propagate", {})
        body = fleet.orbit.body
        inside = np.linalg.norm(fleet.orbit.position, axis=-1) < body.radius * (1 - 1e-12)
        fleet.refuse(inside, f"it starts inside the body, whose radius is {body.radius:.7g} km")
        self.forcing = Forcing(request, fleet)
        if self.section.get("lifetime") not in (None, False) and "drag" not in self.forcing.names:
            raise InputError("A lifetime needs drag: add it to the forces.")
        self.thrust = thrust_of(scenario, body)
        self.impulses = [Impulse(**given) for given in self.section.get("impulses", ())]
        self.engine = build.engine(scenario) if self.thrust or self.impulses else None
        if self.engine is not None:
            fleet.refuse(np.isnan(fleet.spacecraft["mass"]), "an engine needs a mass: give one")
        elif scenario.get("spacecraft.thrust"):
            fleet.notes.append("The engine is idle: [propagate] gives no steering and no thrust.")
        self.weighed = bool(np.isfinite(fleet.spacecraft["mass"][fleet.sound]).all())
        self.formulation = scenario.get("formulation", "equinoctial")
        self.stops: dict[str, Any] = {}
        if hasattr(self.thrust, "arrival"):
            self.stops["ok"] = self.thrust.arrival  # type: ignore[union-attr]
        if (height := self.section.get("stop_height")) is not None:
            self.stops[f"reached a height of {height:g} km"] = _Crossing(body.radius + height)
        self.durations = self._durations()
        self._check_manoeuvres()
        self._note_unused(request.record["inputs"])

    def start(self, rows: Any) -> Orbit:
        whole = self.fleet.orbit
        epoch = None if whole.epoch is None else whole.epoch[rows]
        return Orbit(whole.body, whole.position[rows], whole.velocity[rows], epoch, whole.frame)

    def impulses_of(self, row: int) -> list[Impulse]:
        return [*self.impulses, *self.fleet.entries[row].impulses]

    def arguments(self, rows: Any) -> dict[str, Any]:
        """For an array of rows, or for the one row of an entry, with its manoeuvres."""
        forces, impulses = self.forcing.on(rows), self.impulses
        mass = self.fleet.spacecraft["mass"][rows]
        weighed = self.weighed if np.ndim(rows) else np.isfinite(mass)
        if not np.ndim(rows):
            forces, impulses = [*forces, *self.fleet.entries[rows].burns], self.impulses_of(rows)
        return {
            "forces": forces,
            "thrust": self.thrust,
            "engine": self.engine,
            "mass": mass if weighed else None,
            "impulses": impulses,
            "events": list(self.stops.values()),
            "formulation": self.formulation,
            "tolerance": self.section.get("tolerance"),
        }

    def fly(self, rows: Any, orbit: Orbit, **options: Any) -> Flight:
        """Fly `orbit` in the place of these rows."""
        return propagate(orbit, self.durations[rows], **self.arguments(rows), **options)

    def propulsion(self) -> list[str]:
        """In words, each thing beside the forces that drives the flight."""
        section, found = self.section, []
        if law := section.get("steering"):
            found.append(f"the steering law {law['law'] if isinstance(law, dict) else law}")
        if "profile" in section:
            found.append(f"a profile by {section.get('over', 'time')}")
        found += [f"a constant {key}" for key in ("thrust", "acceleration") if key in section]
        if self.impulses:
            found.append("the scenario's impulses")
        if any(len(x.manoeuvres) > self._idle(row) for row, x in self.fleet.entries.items()):
            found.append("the file's manoeuvres")
        return found

    def _note_unused(self, options: dict[str, Any]) -> None:
        notes = self.fleet.notes
        for name, forces in _FORCES_OF.items():
            if f"spacecraft.{name}" in options and not set(forces) & set(self.forcing.names):
                notes.append(f"--{name} has no effect without the force {' or '.join(forces)}.")
        if "step" in self.section and len(self.fleet) > 1:
            notes.append("step has no effect, since only a single orbit is sampled.")

    def _idle(self, row: int) -> int:
        """How many of a row's manoeuvres fall outside its flight."""
        first, last = sorted((0.0, self.durations[row]))
        manoeuvres = self.fleet.entries[row].manoeuvres
        return sum(m.time >= last or m.time + m.duration < first for m in manoeuvres)

    def _durations(self) -> np.ndarray:
        epoch = self.fleet.orbit.epoch
        if "until" in self.section:
            if epoch is None:
                raise InputError(
                    "until is a date, but these orbits have none. Give a duration, or date them "
                    "with an epoch."
                )
            return np.asarray(Epoch(self.section["until"]) - epoch)
        duration = self.section["duration"] if "duration" in self.section else self._unstated()
        if abs(duration) > _LONGEST:
            raise InputError(f"duration is {duration:g} s, but the limit is a million years.")
        return np.full(len(self.fleet), duration)

    def _unstated(self) -> float:
        if "profile" in self.section and self.section.get("over", "time") == "time":
            return float(self.thrust.knots[-1])  # type: ignore[union-attr]
        if isinstance(planned := self.scenario.get("transfer.duration"), float):
            return planned
        if "ok" in self.stops or "profile" in self.section:
            self.scenario.require("propagate.duration")
        if self.section.get("lifetime"):
            return 0.0
        self.fleet.notes.append("No duration is given, so the flight lasts one day.")
        return _ONE_DAY

    def _check_manoeuvres(self) -> None:
        for row, entry in self.fleet.entries.items():
            require_mass(entry.manoeuvres, entry.spacecraft.get("mass"))
            if (idle := self._idle(row)) and len(self.fleet.notes) < 30:
                self.fleet.notes.append(
                    f"Of the {len(entry.manoeuvres)} manoeuvres of {entry.name}, {idle} fall "
                    "outside the flight."
                )
