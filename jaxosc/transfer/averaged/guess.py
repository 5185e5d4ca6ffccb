"""A first path, straight from the start to the target's nearest orbit, and the units it sets."""

from typing import NamedTuple

import numpy as np

from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.transfer.averaged.limits import arrival, follows_phase
from jaxosc.transfer.averaged.model import (
    APSE,
    CHUNK,
    LEAD,
    NODE,
    SPENT,
    VARIABLES,
    Scales,
    exhaust_speed,
    full_thrust,
    has_shadows,
    turning_rates,
)
from jaxosc.transfer.averaged.optimise import Path, interpolate
from jaxosc.transfer.problem import Transfer

_SHARES = np.linspace(0, 1, CHUNK + 1)
_ASKEW = np.array([0.0, 0.8, 0.6, 0.96, 0.28])  # off the symmetric orbits, where slopes vanish


class Sketch(NamedTuple):
    """A path in the variables' own units, and rough figures for it."""

    duration: float
    values: np.ndarray
    delta_v: float
    lag: float | None
    """As in `Question`. None if the phase is free, or cheap enough to be left until later."""


def sketch(
    problem: Transfer, spacecraft: Spacecraft, scales: Scales, duration: float | None
) -> Sketch:
    """The straight path for a duration or, with None, for about the least in which it can be flown.

    `scales` has units of one.
    """
    if duration is not None:
        return _straight(problem, spacecraft, scales, duration)
    duration = 2 * np.pi / np.exp(3 * scales.origin[0])
    for _ in range(40):
        found = _straight(problem, spacecraft, scales, duration)
        needed = burn_time(spacecraft, scales, found.delta_v) / (
            0.85 if has_shadows(spacecraft) else 1.0
        )
        if needed < 1.05 * duration:
            break
        duration = min(needed, max(1.25 * duration, 0.1 * needed))
    return found


def burn_time(spacecraft: Spacecraft, scales: Scales, delta_v: float) -> float:
    """How long the engine takes to give `delta_v`."""
    return float(
        -np.expm1(-delta_v / exhaust_speed(spacecraft))
        * scales.mass
        * exhaust_speed(spacecraft)
        / full_thrust(spacecraft)
    )


def scaled(spacecraft: Spacecraft, scales: Scales, found: Sketch) -> tuple[Scales, Path]:
    """Units in which the sketch is of size one, and the sketch as a path in them."""
    n = np.exp(3 * scales.origin[0])
    speed = np.cbrt(spacecraft.body.mu * n) * np.exp(found.values[:, 0].mean())
    delta_v = max(found.delta_v, 1e-6 * speed)
    unit = np.full(VARIABLES, delta_v / speed)
    unit[SPENT] = delta_v
    unit[[NODE, APSE]] *= 1 + 2 * np.abs(found.values[-1, [NODE, APSE]]).max()
    unit[LEAD] *= 1 + n * found.duration * np.exp(3 * found.values[:, 0]).mean()
    scales = scales._replace(
        unit=unit,
        duration=np.asarray(found.duration),
        phased=np.asarray(float(found.lag is not None)),
    )
    return scales, Path(_SHARES, found.values / unit, 0.0, np.zeros((CHUNK, VARIABLES)))


def as_sketch(scales: Scales, path: Path) -> Sketch:
    """A solved path, as a first path for a similar transfer."""
    values = interpolate(_SHARES, path.shares, path.values) * scales.unit
    return Sketch(path.duration(scales), values, float(values[-1, SPENT]), None)


def adapted(straight: Sketch, known: Sketch, duration: float | None) -> Sketch:
    """A known path in place of a straight one, and in its duration if that is given."""
    values = known.values.copy()
    values[:, NODE:] *= (duration or known.duration) / known.duration
    values[:, LEAD] = straight.values[:, LEAD]
    return Sketch(duration or known.duration, values, known.delta_v, straight.lag)


def _straight(problem: Transfer, spacecraft: Spacecraft, scales: Scales, duration: float) -> Sketch:
    scales = scales._replace(duration=np.asarray(duration))
    mu, origin = problem.body.mu, scales.origin
    values = np.zeros((len(_SHARES), VARIABLES))
    for _ in range(2 if scales.oblateness else 1):
        end = _nearest(problem, spacecraft, scales, values[-1])
        values = _joined(mu, scales, end)
    speed = np.cbrt(mu * np.exp(3 * (origin[0] + values[:, 0])))
    spent = _spent(origin + values, speed)

    # A node is often cheaper to move by drifting at another height than by thrust.
    first, last = complex(*origin[3:5]), complex(*origin[3:5] + end[3:5])
    turn, drift = np.angle(last * first.conjugate()), abs(values[-1, NODE])
    if drift and min(abs(first), abs(last)) > 0.02:
        level = last * np.exp(-1j * turn) - first
        other = _joined(mu, scales, np.array([*end[:3], level.real, level.imag]))
        other[:, NODE] += turn * _SHARES
        waiting = _spent(origin + other, speed)
        detour = 4 * speed.mean() * abs(turn) / (7 * drift)
        if waiting[-1] + detour < spent[-1]:
            values, spent = other, waiting + max(detour - waiting[-1], 0.0) * _SHARES

    lag = None
    if follows_phase(problem):
        ahead = arrival(problem, spacecraft, scales)(np.append(values[-1], 0.0)).lag[0][0]
        price = 4 * speed.mean() / (3 * (values[-1, LEAD] + np.exp(3 * origin[0]) * duration))
        if price * np.pi > 0.5 * spent[-1]:
            lag = 2 * np.pi * np.round(ahead / (2 * np.pi))
            values[:, LEAD] += (lag - ahead) * _SHARES
            spent = spent + price * abs(lag - ahead) * _SHARES
    if problem.objective not in ("time", "fuel"):
        spent = (
            spent + 0.5 * min(full_thrust(spacecraft) / scales.mass * duration, speed[0]) * _SHARES
        )
    values[:, SPENT] = spent
    values[:, LEAD] *= lag is not None
    values[:, 1:5] += 1e-3 * spent[-1] / speed[0] * np.outer(np.sin(np.pi * _SHARES), _ASKEW[1:])
    return Sketch(duration, values, float(spent[-1]), lag)


def _nearest(
    problem: Transfer, spacecraft: Spacecraft, scales: Scales, last: np.ndarray
) -> np.ndarray:
    """The least change of the elements that meets the target, once the axes have turned."""
    point, judge = np.append(last, 0.0), arrival(problem, spacecraft, scales)
    point[:SPENT] = 1e-6 * _ASKEW
    for _ in range(40):
        found = judge(point)
        outside = found.margins[0] < 0
        miss = np.append(found.misses[0], found.margins[0][outside])
        if not np.abs(miss).max(initial=0.0) > 1e-8:
            break
        slope = np.vstack([found.misses[1], found.margins[1][outside]])[:, :SPENT]
        step = -np.linalg.lstsq(slope, miss, rcond=1e-12)[0]
        room = 1 - np.hypot(*scales.origin[1:3] + point[1:3])
        reach = max(np.abs(step).max() / 0.3, np.hypot(*step[1:3]) / (0.7 * room), 1.0)
        point[:SPENT] += step / reach
    return point[:SPENT]


def _joined(mu: float, scales: Scales, end: np.ndarray) -> np.ndarray:
    """The variables along the way to a change `end` of the elements, with no Δv filled in."""
    origin, values = scales.origin, np.zeros((len(_SHARES), VARIABLES))
    values[:, 0] = np.log1p(np.expm1(end[0]) * _SHARES)
    values[:, 1:SPENT] = np.outer(_SHARES, end[1:SPENT])
    size, f, g, h, k = (origin + (values[1:] + values[:-1]) / 2).T[:SPENT]
    n = np.exp(3 * size)
    turning = turning_rates(mu, scales.oblateness, n, f * f + g * g, h * h + k * k)
    rates = np.column_stack([*turning, n - np.exp(3 * origin[0])])
    values[1:, NODE:] = np.cumsum(rates, axis=0) * scales.duration / CHUNK
    return values


def _spent(x: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """The Δv along a path, from what each element alone costs on a near-circular orbit."""
    size, f, g, h, k = np.diff(x[:, :SPENT], axis=0).T
    tilt = np.pi * np.hypot(h, k) / (1 + x[1:, 3] ** 2 + x[1:, 4] ** 2)
    steps = speed[1:] * np.sqrt(size**2 + 0.42 * (f * f + g * g) + tilt**2)
    return np.append(0.0, np.cumsum(steps))
