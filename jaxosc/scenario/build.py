"""The objects that a scenario states."""

import dataclasses
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.dynamics.averaging.mean import osculating_orbit
from jaxosc.forces.force import prepare
from jaxosc.orbit.orbit import Orbit
from jaxosc.scenario import ends, orbits
from jaxosc.scenario.aim import duration, target_of
from jaxosc.scenario.models import engine_of, force_list
from jaxosc.scenario.read import Scenario, check_for_transfer, read_scenario
from jaxosc.scenario.schema import HEIGHT_LIMITS
from jaxosc.sky.body import Body
from jaxosc.sky.ephemeris import body_state
from jaxosc.sky.epoch import Epoch
from jaxosc.sky.frames import frame_of
from jaxosc.sky.names import BODY_NAMES, default_frame, is_inertial
from jaxosc.thrust.engine import Engine
from jaxosc.transfer.motion import Slot
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.target import Target

__all__ = ["body", "engine", "force_list", "forces", "mass", "start", "target", "transfer"]

_SAME_DATE = 1e-6  # s
_AS_GIVEN = ("minimize", "maximize", "revolutions", "free_departure", "excess_speed", "coasts")


def load_scenario(source: str | os.PathLike[str]) -> Transfer:
    """The transfer that a scenario file states, or the built-in scenario of that name."""
    return transfer(read_scenario(source))


def body(scenario: Scenario) -> Body:
    """The central body: the scenario's, or else that of the file or the result it starts from."""
    stated = stated_body(scenario)
    if stated is None and ends.way(scenario.get("start", {})) in ("file", "result"):
        return _origin(scenario)[0].body
    scenario.require("body")
    assert stated is not None
    return stated


def start(scenario: Scenario) -> Orbit:
    """The osculating orbit at departure, in an inertial frame."""
    scenario.require("start")
    orbit, _ = _origin(scenario)
    with scenario.blaming("start"):
        epoch = _epoch(scenario)
        orbit = orbits.in_frame(orbit, _frame(scenario, orbit, epoch))
        if orbit.epoch is None and epoch is not None:
            frame = orbit.frame or default_frame(orbit.body)
            orbit = dataclasses.replace(orbit, epoch=epoch, frame=frame)
        if scenario.get("start.elements") == "mean":
            orbit = osculating_orbit(orbit, forces(scenario), mass(scenario))
        return orbit if epoch is None else _coasted(scenario, orbit, epoch)


def mass(scenario: Scenario) -> float | None:
    """The spacecraft's, or else that in the file or the result it starts from, if any."""
    stated = scenario.get("spacecraft.mass")
    if stated is None and ends.way(scenario.get("start", {})) in ("file", "result"):
        return _origin(scenario)[1]
    return stated


def engine(scenario: Scenario) -> Engine | None:
    spacecraft = scenario.get("spacecraft", {})
    if "thrust" not in spacecraft:
        return None
    dry_mass = spacecraft.get("dry_mass", 0.0)
    if "propellant" in spacecraft:
        dry_mass = _required_mass(scenario) - spacecraft["propellant"]
    with scenario.blaming("spacecraft"):
        return engine_of(spacecraft, dry_mass)


def forces(scenario: Scenario) -> list[Callable]:
    entries, epoch = scenario.get("forces", []), _epoch(scenario)
    from_file = ends.way(scenario.get("start", {})) in ("file", "result")
    if epoch is None and from_file and any("file" in entry for entry in entries):
        epoch = _origin(scenario)[0].epoch
    with scenario.blaming("forces"):
        spacecraft, ephemeris = scenario.get("spacecraft"), scenario.get("ephemeris")
        return force_list(entries, spacecraft, epoch=epoch, ephemeris=ephemeris)


def target(scenario: Scenario, departure: Orbit | None = None) -> Target:
    """`departure` is the scenario's `start`, if that has been built already."""
    scenario.require("target")
    departure = start(scenario) if departure is None else departure
    with scenario.blaming("target"):
        return target_of(scenario, departure)


def transfer(scenario: Scenario) -> Transfer:
    check_for_transfer(scenario)
    departure, acting, stated = start(scenario), forces(scenario), scenario.get("transfer", {})
    keys = (*_AS_GIVEN, *HEIGHT_LIMITS.values(), "shortest_burn")
    options = {key: stated[key] for key in keys if key in stated}
    for height, radius in HEIGHT_LIMITS.items():
        if height in stated:
            options[radius] = stated[height] + float(departure.body.radius)
    with scenario.blaming("forces"):
        prepare(acting, departure, 0.0)
    goal, motor = target(scenario, departure), engine(scenario)
    assert motor is not None
    with scenario.blaming():
        options |= {"mass": _required_mass(scenario), "duration": duration(scenario, departure)}
        return Transfer(departure, goal, engine=motor, forces=acting, **options)


def solver_options(scenario: Scenario) -> dict[str, Any]:
    """The keywords of `solve` that the scenario gives."""
    from jaxosc.results.transfer import load_transfer

    stated = scenario.get("transfer", {})
    options = {key: stated[key] for key in ("method", "indirect") if key in stated}
    if scenario.get("formulation", "equinoctial") != "equinoctial":
        options["formulation"] = scenario.get("formulation")
    if "warm_start" in stated:
        with scenario.blaming("transfer.warm_start"):
            options["warm_start"] = load_transfer(stated["warm_start"])
    return options


def stated_body(scenario: Scenario) -> Body | None:
    stated = scenario.get("body")
    if not isinstance(stated, dict):
        return None if stated is None else Body.named(stated)
    if stated.get("name") in BODY_NAMES:
        return dataclasses.replace(Body.named(stated["name"]), **stated)
    return Body(**stated)


def _epoch(scenario: Scenario) -> Epoch | None:
    return None if scenario.get("epoch") is None else Epoch(scenario.get("epoch"))


def _frame(scenario: Scenario, origin: Orbit, epoch: Epoch | None) -> str | None:
    """The frame of the results: that of the target's single elements, if they name one."""
    frame, table = scenario.get("frame", scenario.get("start.frame")), scenario.get("target", {})
    if ends.way(table) == "elements" and not ends.moves(table):
        frame = table.get("frame", frame)
    if frame is None:
        return None
    frame = frame_of(frame, origin.body, origin.epoch if epoch is None else epoch)
    return frame if is_inertial(frame) else default_frame(origin.body)


def _required_mass(scenario: Scenario) -> float:
    found = mass(scenario)
    if found is None:
        scenario.require("spacecraft.mass")
    assert found is not None
    return found


def _origin(scenario: Scenario) -> tuple[Orbit, float | None]:
    """The start as its source has it, at that source's date; and the mass there, if known."""
    table, epoch = scenario.get("start"), _epoch(scenario)
    way, frame = ends.way(table), table.get("frame", scenario.get("frame"))
    with scenario.blaming("start"):
        if way == "result":
            return _after(table["result"], stated_body(scenario))
        if way == "file":
            entry = orbits.file_entry(table, stated_body(scenario), frame, epoch)
            orbit = entry.orbit
            if entry.ephemeris is not None and epoch is not None:
                orbit = entry.ephemeris.at(epoch)
            return orbit, entry.spacecraft.get("mass")
        centre = body(scenario)
        if way == "body":
            return _planet(scenario, centre, epoch), None
        if way == "geostationary":
            return _on_station(scenario, centre, epoch), None
        return orbits.stated_orbit(table, centre, epoch, frame), None


def _after(folder: str, stated: Body | None) -> tuple[Orbit, float]:
    from jaxosc.results.transfer import load_transfer

    result = load_transfer(folder)
    orbit = result.final
    if stated is not None and stated.name != orbit.body.name:
        about = orbit.body.name or "an unnamed body"
        raise InputError(f"the transfer in {folder} is about {about}. Leave body out.")
    if not result.converged:
        note = f"The transfer in {folder}, which this starts from, did not reach its target."
        warnings.warn(note, JaxoscWarning, stacklevel=2)
    return dataclasses.replace(orbit, body=stated or orbit.body), result.final_mass


def _planet(scenario: Scenario, centre: Body, epoch: Epoch | None) -> Orbit:
    name = scenario.get("start.body")
    if epoch is None or centre.name not in BODY_NAMES or centre.name == name:
        raise InputError(f'leaving from {name} needs an epoch, and another body, such as "sun".')
    ephemeris = scenario.get("start.ephemeris", scenario.get("ephemeris"))
    r, v = body_state(name, epoch, centre.name, ephemeris=ephemeris)
    return Orbit.from_cartesian(centre, r, v, epoch=epoch)


def _on_station(scenario: Scenario, centre: Body, epoch: Epoch | None) -> Orbit:
    clock = Orbit.from_cartesian(centre, [1.0, 0, 0], [0, 1.0, 0], epoch=epoch)
    slot = Slot(scenario.get("start.longitude"))
    elements = slot.exact(clock, tuple(forces(scenario)), np.zeros(1))[0]
    return Orbit.from_equinoctial(centre, *elements, epoch=epoch, frame=clock.frame)


def _coasted(scenario: Scenario, orbit: Orbit, epoch: Epoch) -> Orbit:
    """An orbit of another date, flown to the scenario's under its forces."""
    from jaxosc.propagation.propagate import propagate

    assert orbit.epoch is not None
    wait = float(epoch - orbit.epoch)
    if abs(wait) > _SAME_DATE:
        flight = propagate(orbit, wait, forces=forces(scenario), mass=mass(scenario))
        if not flight.ok:
            raise InputError(f"the orbit of {orbit.epoch} cannot be flown as far as {epoch}.")
        orbit = flight.final
    return dataclasses.replace(orbit, epoch=epoch)
