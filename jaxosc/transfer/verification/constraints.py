"""The checks of what must hold on the way: the departure, the clock, the engine and the path."""

from collections.abc import Iterator

import numpy as np

from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.table import ThrustTable
from jaxosc.transfer.verification.check import Check
from jaxosc.transfer.verification.elements import cartesian, equinoctial, longitude_in_plane, named
from jaxosc.transfer.verification.flight import Flown
from jaxosc.transfer.verification.search import least, longest_overlap, merged

# What each limit is eased by. An optimum lies on its limits, and a table is only so fine.
_ROUNDING = 1e-8
_THRUST = 1e-6
_SOLAR_THRUST = 1e-4  # the limit then bends between rows
_MASS = 1e-7  # of the mass at departure
_DISTANCE = 1e-5
_REVOLUTIONS = 1e-3
_SHADOW_EDGE = 2.0  # s; a penumbra lasts 8 s or more


def check_departure(problem: Transfer, flown: Flown) -> Iterator[Check]:
    """That the flight leaves from the start, but for the freedoms which the problem gives."""
    mu, state = float(problem.body.mu), flown.states[0]
    r, v = np.asarray(problem.start.position), np.asarray(problem.start.velocity)
    if problem.free_departure:
        elements = equinoctial(mu, r, v)
        r, v = cartesian(mu, np.append(elements[:5], longitude_in_plane(elements, state[:3])))
    offset, kick = np.linalg.norm(state[:3] - r), np.linalg.norm(state[3:6] - v)
    if offset or kick or problem.free_departure or problem.excess_speed is not None:
        excess = 0.0 if problem.excess_speed is None else float(problem.excess_speed)
        yield Check("departure_offset", offset, _ROUNDING * np.linalg.norm(r), "km")
        yield Check("excess_speed", kick, excess + _ROUNDING * np.linalg.norm(v), "km/s")


def check_clock(problem: Transfer, table: ThrustTable, flown: Flown) -> Iterator[Check]:
    """That the whole table was flown, in the time and the revolutions allowed."""
    shortest, longest = float(problem.shortest), float(problem.longest)
    yield Check("time_not_flown", table.duration - flown.times[-1], 0.0, "s")
    if problem.timing == "fixed":
        yield Check("duration_miss", abs(table.duration - longest), _ROUNDING * longest, "s")
    elif problem.timing == "bounded":
        yield Check("duration_at_least", table.duration, shortest * (1 - _ROUNDING), "s", True)
        yield Check("duration_at_most", table.duration, longest * (1 + _ROUNDING), "s")
    if problem.revolutions is not None:
        whole, turns = float(problem.revolutions), revolutions(problem, flown)
        yield Check("revolutions_at_least", turns, whole - _REVOLUTIONS, floor=True)
        yield Check("revolutions_at_most", turns, whole + 1 + _REVOLUTIONS)


def check_engine(
    problem: Transfer, table: ThrustTable, flown: Flown, eclipses: np.ndarray | None
) -> Iterator[Check]:
    """That the engine can give this thrust, at these times, on the propellant that there is."""
    engine, burns = problem.engine, table.burns()
    asked, available = np.linalg.norm(flown.thrust, axis=-1).ravel(), flown.available.ravel()
    slack = (_THRUST if engine.power is None else _SOLAR_THRUST) * float(engine.thrust)
    worst = np.argmax(np.where(asked > 0, asked - available, -np.inf))
    yield Check("thrust", asked[worst], available[worst] + slack, "N")
    lightest = max(float(engine.dry_mass - _MASS * problem.mass), 0.0)
    yield Check("final_mass", flown.states[-1, 6], lightest, "kg", floor=True)
    if eclipses is not None:
        yield Check("thrust_in_shadow", longest_overlap(burns, eclipses), _SHADOW_EDGE, "s")
    if problem.coasts is not None:
        overlap = longest_overlap(burns, merged(np.asarray(problem.coasts)))
        yield Check("thrust_in_coasts", overlap, _ROUNDING * table.duration, "s")
    if problem.shortest_burn is not None and len(burns):
        allowed = float(problem.shortest_burn) - _ROUNDING * table.duration
        yield Check("shortest_burn", np.diff(burns).min(), allowed, "s", floor=True)


def check_path(problem: Transfer, flown: Flown) -> Iterator[Check]:
    """That the radius and the apses keep within their limits, between steps too."""
    mu, times = float(problem.body.mu), flown.survey()

    def apse(name: str, t: np.ndarray) -> np.ndarray:
        return named(equinoctial(mu, *flown.at(t)))[name]

    floor = float(problem.body.radius)
    if problem.lowest_radius is not None:
        floor = max(floor, float(problem.lowest_radius) * (1 - _DISTANCE))
    lowest = least(lambda t: np.linalg.norm(flown.at(t)[0], axis=-1), times)
    yield Check("lowest_radius", lowest, floor, "km", floor=True)
    if problem.lowest_pericentre is not None:
        lowest = least(lambda t: apse("pericentre", t), times)
        floor = float(problem.lowest_pericentre) * (1 - _DISTANCE)
        yield Check("lowest_pericentre", lowest, floor, "km", floor=True)
    if problem.highest_apocentre is not None:
        highest = -least(lambda t: -apse("apocentre", t), times)
        yield Check("highest_apocentre", highest, problem.highest_apocentre * (1 + _DISTANCE), "km")


def revolutions(problem: Transfer, flown: Flown) -> float:
    """The change of true longitude over 2π."""
    elements = equinoctial(float(problem.body.mu), *flown.at(flown.survey()))
    longitude = np.unwrap(elements[:, 5])
    return float(longitude[-1] - longitude[0]) / (2 * np.pi)
