"""The flown path of a transfer, sampled for tables, plots and ephemerides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxosc.orbit.host import equinoctial, named
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.flight import CartesianFlight

_SPACING = 0.1  # radians of motion between samples
_FEWEST = 400
_FEWEST_IN_AN_ARC = 8  # so that each segment of an OEM can declare degree 7
_RESOLUTION = 1e-3  # s: samples closer than this would share a date in an ephemeris


@dataclass(frozen=True, repr=False)
class Trajectory:
    """The verification flight at n rising times, with a sample on every jump of the thrust.

    A mission has two at the time of each encounter, as the velocity and the mass may jump there.

    Attributes:
        times: (n,) seconds since departure.
        position: (n, 3) km, in the frame of the start.
        velocity: (n, 3) km/s.
        mass: (n,) kg.
        thrust: (n, 3) S, T, W in newtons; at a jump, the later value.
        mu: the central body's, km³/s².
    """

    times: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    mass: np.ndarray
    thrust: np.ndarray
    mu: float

    @staticmethod
    def sample(
        flown: CartesianFlight, table: ThrustTable, mu: float, fewest: int = _FEWEST
    ) -> "Trajectory":
        (begin, end), jumps = flown.times[[0, -1]], table.jumps()
        edges = np.unique(np.concatenate([[begin], jumps[(jumps > begin) & (jumps < end)], [end]]))
        even = flown.sample_times(_SPACING, fewest)
        in_even = np.interp(edges, even, np.arange(len(even)))
        pieces = np.maximum(np.ceil(np.diff(in_even)), _FEWEST_IN_AN_ARC - 1)
        pieces = np.clip(np.diff(edges) // _RESOLUTION, 1, pieces)
        rows = np.append(0, np.cumsum(pieces)).astype(int)
        times = np.interp(np.interp(np.arange(rows[-1] + 1), rows, in_even), range(len(even)), even)
        times[rows] = edges
        position, velocity = flown.at(times)
        position[-1], velocity[-1] = flown.states[-1, :3], flown.states[-1, 3:6]
        return Trajectory(times, position, velocity, flown.mass(times), table.at(times), mu)

    @staticmethod
    def of_parts(flown: CartesianFlight, table: ThrustTable, mu: float) -> "Trajectory":
        """Of a mission, whose flight has a step of no length at each encounter."""
        parts = []
        for part in flown.parts():
            share = np.ptp(part.times) / max(np.ptp(flown.times), 1e-300)
            sampled = Trajectory.sample(part, table, mu, 2 + int(share * _FEWEST))
            parts.append((sampled.times, sampled.position, sampled.velocity, sampled.mass))
        times, r, v, mass = map(np.concatenate, zip(*parts, strict=True))
        return Trajectory(times, r, v, mass, table.at(times), mu)

    @cached_property
    def elements(self) -> dict[str, np.ndarray]:
        """Osculating a, e, i, raan, argp, nu, u, p, f, g, h, k, pericentre, apocentre and the
        unwrapped L, each (n,), in km and radians."""
        elements = named(equinoctial(self.mu, self.position, self.velocity))
        wrapped = {name: elements[name] % (2 * np.pi) for name in ("raan", "argp", "nu", "u")}
        longitude = np.unwrap(elements["L"])
        return elements | wrapped | {"L": longitude + 2 * np.pi * (longitude[0] < -1e-13)}

    def time_below(self, radius: float) -> float:
        """Seconds spent closer to the centre than `radius` km."""
        from scipy.interpolate import CubicHermiteSpline

        times, rows = np.unique(self.times, return_index=True)
        if len(times) < 2:
            return 0.0
        distance = np.linalg.norm(self.position[rows], axis=-1)
        radial_speed = np.vecdot(self.position[rows], self.velocity[rows]) / distance
        height = CubicHermiteSpline(times, distance - radius, radial_speed)
        crossings = height.roots(extrapolate=False)
        edges = np.union1d(self.times[[0, -1]], crossings[np.isfinite(crossings)])
        return float(np.diff(edges)[height((edges[1:] + edges[:-1]) / 2) < 0].sum())

    def __repr__(self) -> str:
        return f"<Trajectory of {len(self.times)} samples over {self.times[-1]:.6g} s>"
