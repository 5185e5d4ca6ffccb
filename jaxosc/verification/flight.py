"""Newton's equations in Cartesian coordinates, by Dormand and Prince's 8(7) method.

Only the force models are shared with the propagator and the optimisers. The table is flown as
written: nothing is cut to the engine's limit, and no gate turns the engine off.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.vector import STW, Vector
from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import components
from jaxosc.orbit.state import State
from jaxosc.sky.body import Body

_TABLEAU = diffrax.Dopri8.tableau
_STAGES = len(_TABLEAU.b_sol)
_COUPLING = np.array(
    [[*row, *[0.0] * (_STAGES - len(row))] for row in [[], *map(list, _TABLEAU.a_lower)]]
)
_NODES = np.append(0.0, _TABLEAU.c)

_TOLERANCE = 1e-13
_LONGEST_STEP = 0.1  # radians of motion, so that a quintic between steps is good to 1e-10
_BLOCK = 4096  # steps in one compiled call; its shapes never depend on the table
_MOST_STEPS = 20_000_000
_POWER_SLACK = 1e-4  # of the power at 1 AU, in finding that it is below the cut-off


@dataclass(frozen=True)
class Flown:
    """A flight at the ends of its n steps.

    Attributes:
        times: (n + 1,) seconds.
        states: (n + 1, 8) position, velocity, mass and Δv.
        accelerations: (n, 2, 3) at the two ends of each step, which differ across a jump.
        thrust: (n, 2, 3) S, T, W in newtons there.
        available: (n, 2) the most that the engine could give there.
        fault: why the flight stopped early, or "".
    """

    times: np.ndarray
    states: np.ndarray
    accelerations: np.ndarray
    thrust: np.ndarray
    available: np.ndarray
    fault: str

    def at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Position and velocity, (m, 3) each, at any times, by Hermite's quintic."""
        step = np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, len(self.times) - 2)
        h = np.maximum(self.times[step + 1] - self.times[step], 1e-300)[:, None]
        s = (t - self.times[step])[:, None] / h
        before, after = self.states[step], self.states[step + 1]
        r0, v0, r1, v1 = before[:, :3], before[:, 3:6], after[:, :3], after[:, 3:6]
        a0, a1 = self.accelerations[step, 0], self.accelerations[step, 1]
        c3 = (r1 - r0) / h - v0 - h * a0 / 2
        c4 = v1 - v0 - h * a0 - 3 * c3
        c5 = h * (a1 - a0) / 2 - 3 * c3 - 3 * c4
        bend = c3 + (s - 1) * (c4 + (s - 1) * c5)
        slope = 3 * bend + s * (c4 + 2 * (s - 1) * c5)
        return r0 + h * s * (v0 + s * (h * a0 / 2 + s * bend)), v0 + s * (h * a0 + s * slope)

    def mass(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, self.times, self.states[:, 6])

    def survey(self, angle: float = 0.05, fewest: int = 16) -> np.ndarray:
        """Times from end to end, between which the motion is at most `angle` times the radius."""
        r, v = (np.linalg.norm(self.states[:, part], axis=-1) for part in (slice(3), slice(3, 6)))
        rate = v / r
        swept = np.append(0.0, np.cumsum(np.diff(self.times) * (rate[1:] + rate[:-1]) / 2))
        marks = np.linspace(0, swept[-1], max(int(swept[-1] / angle) + 2, fewest))
        return np.interp(marks, swept, self.times)


def fly(
    spacecraft: Spacecraft,
    state: np.ndarray,
    times: np.ndarray,
    stw: np.ndarray,
    report: Callable[[float], None] = lambda _: None,
) -> Flown:
    """Fly from `state` (position, velocity, mass) through rows of time and thrust.

    Steps end on every row. A coast may run backward in time.
    """
    rows = np.column_stack([times, stw])
    lasting = np.diff(times) != 0
    segments = np.stack([rows[:-1][lasting], rows[1:][lasting]], axis=1)
    t, y, h = np.asarray(times[0], dtype=float), np.append(state, 0.0), np.asarray(np.inf)
    records = [np.concatenate([[t], y, np.zeros(14)])[None]]
    fault, first, advance = "", 0, bind(_advance, spacecraft)
    while first < len(segments) and not fault:
        block = segments[first : first + _BLOCK]
        padded = np.pad(block, ((0, _BLOCK - len(block)), (0, 0), (0, 0)), mode="edge")
        t, y, h, done, count, record = advance(padded, np.asarray(len(block)), t, y, h)
        records.append(record[:count])
        first += int(done)
        fault = _fault(spacecraft.body, y, count, len(records))
        report(float((t - times[0]) / (times[-1] - times[0])))
    steps = np.concatenate(records if len(records) > 1 and len(records[1]) else records[:1] * 2)
    sides = steps[1:, 9:].reshape(-1, 2, 7)
    return Flown(steps[:, 0], steps[:, 1:9], sides[..., :3], sides[..., 3:6], sides[..., 6], fault)


def _fault(body: Body, y: np.ndarray, steps: np.ndarray, blocks: int) -> str:
    if np.linalg.norm(y[:3]) < body.radius:
        return "it hit the surface"
    if steps == 0:
        return "its equations became singular, as when the mass or the angular momentum is gone"
    return f"it needs over {_MOST_STEPS:,} steps" if blocks * _BLOCK > _MOST_STEPS else ""


def _advance(spacecraft: Spacecraft, segments: Any, count: Any, t: Any, y: Any, h: Any) -> tuple:
    """Take up to a block of steps through the first `count` segments of the table."""

    def running(carry: tuple) -> Array:
        _, y, h, segment, steps, _ = carry
        clear = _norm(y[:3]) >= spacecraft.body.radius
        return (segment < count) & (steps < _BLOCK) & clear & (h > 1e-12 * _pace(spacecraft, y))

    def attempt(carry: tuple) -> tuple:
        t, y, h, segment, steps, record = carry
        ends = segments[segment]
        h, left = jnp.minimum(h, _LONGEST_STEP * _pace(spacecraft, y)), ends[1, 0] - t
        arrives = jnp.abs(left) <= h
        later = jnp.where(arrives, ends[1, 0], t + jnp.sign(left) * h)
        after, error, sides = _step(spacecraft, ends, t, later - t, y)
        good = (error <= 1) & (after[6] > 0) & (later != t)
        growth = jnp.clip(0.8 * error ** (-1 / 8), 0.2, jnp.where(good, 5.0, 0.5))
        wanted = jnp.abs(later - t) * jnp.where(jnp.isnan(growth), 0.2, growth)
        return (
            jnp.where(good, later, t),
            jnp.where(good, after, y),
            jnp.where(good & arrives, jnp.maximum(h, wanted), wanted),
            segment + (good & arrives),
            steps + good,
            _set_row(record, steps, jnp.concatenate([later[None], after, sides.ravel()])),
        )

    return jax.lax.while_loop(running, attempt, (t, y, h, 0, 0, jnp.zeros((_BLOCK, 23))))


def _pace(spacecraft: Spacecraft, y: Array) -> Array:
    """The time that the spacecraft takes to move by about its distance from the centre."""
    radius = _norm(y[:3])
    return radius / jnp.maximum(_norm(y[3:6]), jnp.sqrt(spacecraft.body.mu / radius))


def _step(spacecraft: Spacecraft, ends: Array, t: Array, h: Array, y: Array) -> tuple[Array, ...]:
    """The state after one step, its error over the tolerance, and what acted at its two ends."""

    def stage(i: Any, slopes: Array) -> Array:
        into = h * jnp.asarray(_NODES)[i]
        share = (t - ends[0, 0] + into) / (ends[1, 0] - ends[0, 0])
        stw = ends[0, 1:] + share * (ends[1, 1:] - ends[0, 1:])
        trial = y + h * _combine(jnp.asarray(_COUPLING)[i], slopes)
        return _set_row(slopes, i, _rates(spacecraft, t + into, trial, stw))

    slopes = jax.lax.fori_loop(0, _STAGES, stage, jnp.zeros((_STAGES, 12)))
    after, error = y + h * _combine(_TABLEAU.b_sol, slopes), h * _combine(_TABLEAU.b_error, slopes)
    radius = _norm(y[:3])
    relative = (_norm(error[:3]) + _norm(error[3:6]) * _pace(spacecraft, y)) / radius
    relative += jnp.abs(error[6]) / y[6]
    sides = jnp.stack([slopes[0], slopes[-1]])  # the last stage is at the step's end
    return after, relative / _TOLERANCE, jnp.concatenate([sides[:, 3:6], sides[:, 8:]], axis=1)


def _combine(weights: Any, slopes: Array) -> Array:
    return (weights[:, None] * slopes[:, :8]).sum(axis=0)


def _rates(spacecraft: Spacecraft, t: Array, y: Array, stw: Array) -> Array:
    """The rates of the state, then the thrust and the most that the engine could give."""
    body, forces, epoch = spacecraft.body, spacecraft.forces, spacecraft.epoch
    engine = spacecraft.engine
    assert engine is not None
    r, v, mass = Vector.of(y[:3]), Vector.of(y[3:6]), y[6]
    state = State.from_cartesian(body, r, v, mass=mass, epoch=epoch)
    radial, normal = r / r.norm(), r.cross(v) / r.cross(v).norm()
    transverse = normal.cross(radial)
    total = radial * (-body.mu / r.dot(r))
    pushes = [components("A force", force(t, state)) for force in forces]
    for push in (*pushes, STW.of(stw * 1e-3 / mass)):
        if isinstance(push, STW):
            push = radial * push.s + transverse * push.t + normal * push.w
        total += push
    size, available = 1e-3 * _norm(stw), engine.available(state)
    for gate in engine.gates(t, state):
        available = jnp.where(gate > -_POWER_SLACK, available, 0.0)
    flow = -size / engine.exhaust_speed(state)
    return jnp.stack([*v, *total, flow, size / mass, *stw, available])


def _set_row(rows: Array, index: Any, row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, index, 0)


def _norm(vector: Array) -> Array:
    return jnp.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
