"""A conjunction's margin, the sides on which to pass it, and the cost against the warning time.

The misses whose probability is too high are a convex set, so the spacecraft must cross one of its
tangents. By linear theory the cheapest way to cross a given one is to thrust along the primer
vector where that is longest, so all the tangents can be compared.
"""

from typing import NamedTuple

import numpy as np

from jaxosc.orbit.collision import log_probability, probability_contour
from jaxosc.orbit.conjunction import EncounterPlane
from jaxosc.sky.body import Body
from jaxosc.transfer.constraints.collision import CollisionRisk
from jaxosc.transfer.schedule.burns import Rules
from jaxosc.transfer.schedule.flight import Craft, Flight
from jaxosc.transfer.schedule.margins import Rows, at_fixed_time
from jaxosc.transfer.schedule.settings import SCHEDULE
from jaxosc.transfer.schedule.step import Linear

_WARNINGS = 40  # times on the curve of the cost


class Tangent(NamedTuple):
    """The half plane in which `normal` · miss ≥ `offset`, km."""

    normal: np.ndarray
    offset: float


class Survey(NamedTuple):
    """By linear theory, with no return and no limit on the burns' lengths or number.

    Attributes:
        sides: the best tangent on each side, the cheaper first.
        warnings, costs: canonical times before the encounter at which the thrust may begin, and
            the least Δv over the unit; infinite if the engine cannot give it.
    """

    sides: list[Tangent]
    warnings: np.ndarray
    costs: np.ndarray


class Encounter:
    def __init__(self, risk: CollisionRisk, body: Body, craft: Craft) -> None:
        self._risk, self._body, self._craft = risk, body, craft
        self._time = float(risk.time) / craft.time
        self._aim = float(risk.probability) * (1 - SCHEDULE.probability_reserve)

    def is_safe(self, flight: Flight) -> bool:
        state = np.repeat(flight.at(np.array([self._time])), 7, axis=0)
        plane = self._plane(state)
        return self._log_probability(plane.miss, plane)[0] <= np.log(self._risk.probability)

    def rows(self, flight: Flight, side: Tangent | None) -> Rows:
        """Beyond a tangent or, with none, beyond the contour itself."""

        def distance(states: np.ndarray) -> np.ndarray:
            """Nearly Mahalanobis's, and so nearly linear: its excess over the threshold's, and
            what half of the reserve is worth."""
            plane = self._plane(states)
            peak = self._log_probability(0 * plane.miss, plane)[0]
            levels = np.log([self._aim, (self._aim + self._risk.probability) / 2])
            aim, worst = np.sqrt(2 * np.maximum(peak - levels, [1e-12, 0]))
            now = np.sqrt(2 * np.maximum(peak - self._log_probability(plane.miss, plane), 0))
            return np.column_stack([now - aim, 0 * now + aim - worst])

        if side is None:
            (value, tolerance), gradient = at_fixed_time(flight, self._time, distance)
        else:
            miss, slopes = at_fixed_time(flight, self._time, lambda x: self._plane(x).miss)
            value, gradient = side.normal @ miss - side.offset, side.normal[None] @ slopes
            tolerance = 1e-3 * side.offset
        key = self._risk.key()
        return Rows.of(flight, self._time, np.array([value]), gradient[:1], tolerance, True, key)

    def survey(self, linear: Linear, rules: Rules) -> Survey:
        flight, schedule = linear.flight, linear.flight.schedule
        miss, slopes = at_fixed_time(flight, self._time, lambda x: self._plane(x).miss)
        normals, offsets = self._tangents(flight)
        primers = np.einsum("ai,nij->anj", normals, _influence(linear, self._time, slopes))
        gains = np.linalg.norm(_within_cones(primers, flight, rules), axis=-1)
        order = np.argsort(-gains, axis=1)
        gains, needed = np.take_along_axis(gains, order, 1), offsets - normals @ miss

        def costs(first: float) -> np.ndarray:
            """Of each tangent, with thrust from this time on."""
            most = linear.reach * np.diff(np.clip(schedule.times, first, self._time))[order, 0]
            earlier = np.cumsum(most * gains, axis=1) - most * gains
            used = np.clip((needed[:, None] - earlier) / np.maximum(gains, 1e-300), 0, most)
            return np.where(np.vecdot(most, gains) >= needed, used.sum(axis=1), np.inf)

        # Where the engine is too weak, a side is the better the less it falls short.
        whole = costs(0.0)
        reached = np.vecdot(linear.reach * schedule.lengths[order], gains)
        ranks = np.lexsort((needed / np.maximum(reached, 1e-300), whole))
        apart = np.abs((ranks - ranks[0] + len(ranks) // 2) % len(ranks) - len(ranks) // 2)
        best = ranks[0], ranks[np.argmax(apart > len(ranks) * 0.45)]
        warnings = self._time * np.arange(1, _WARNINGS + 1) / _WARNINGS
        curve = np.array([costs(self._time - x).min() for x in warnings])
        return Survey([Tangent(normals[n], offsets[n]) for n in best], warnings, curve)

    def _tangents(self, flight: Flight) -> tuple[np.ndarray, np.ndarray]:
        plane = self._plane(np.repeat(flight.at(np.array([self._time])), 7, axis=0))
        variances, turn = np.linalg.eigh(plane.covariance[0])
        contour = probability_contour(np.sqrt(variances), float(self._risk.radius), self._aim)
        assert contour is not None, "the encounter is not safe"
        chords = np.roll(contour[:-1], -1, axis=0) - np.roll(contour[:-1], 1, axis=0)
        normals = chords[:, ::-1] * [1, -1] / np.linalg.norm(chords, axis=1, keepdims=True)
        return normals @ turn.T, np.vecdot(normals, contour[:-1])

    def _plane(self, states: np.ndarray) -> EncounterPlane:
        """Always of seven states, so that it compiles once."""
        plane = self._risk.conjunction(self._body, self._craft.cartesian(states)).encounter_plane()
        return EncounterPlane(*map(np.asarray, plane))

    def _log_probability(self, miss: np.ndarray, plane: EncounterPlane) -> np.ndarray:
        return np.asarray(log_probability(miss, plane.covariance, float(self._risk.radius)))


def _influence(linear: Linear, time: float, slopes: np.ndarray) -> np.ndarray:
    """(pieces, 2, 3) km of the miss for a unit of Δv, by the adjoint of the linear model."""
    place = Rows.of(linear.flight, time, np.zeros(1), slopes, 0, 0, "")
    node, share = place.node[0], place.share[0]
    adjoints = np.zeros((len(linear.defects), 2, 6))  # at the end of each segment
    adjoints[node] = share * slopes
    for n in range(node - 1, -1, -1):
        adjoints[n] = (
            adjoints[n + 1] @ linear.transitions[n + 1] + (n == node - 1) * (1 - share) * slopes
        )
    return linear.unit * adjoints[linear.segments] @ linear.effects


def _within_cones(primers: np.ndarray, flight: Flight, rules: Rules) -> np.ndarray:
    """Projected onto each range of angles in turn, which is exact for one."""
    if not rules.pointing:
        return primers
    t = flight.schedule.times.mean(axis=1)
    axes = flight.craft.read(t, flight.at(t)).axes
    for column, least, most in rules.pointing:
        along = np.vecdot(primers, axes[:, column])[..., None]
        across = primers - along * axes[:, column]
        size = np.maximum(np.linalg.norm(across, axis=-1, keepdims=True), 1e-300)
        angle = np.clip(np.arctan2(size, along), least, most)
        edge = np.cos(angle) * axes[:, column] + np.sin(angle) * across / size
        primers = edge * np.maximum(np.vecdot(edge, primers), 0)[..., None]
    return primers
