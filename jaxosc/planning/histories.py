"""What a solved flight's engine and targets are doing at each sample of its trajectory."""

import contextlib
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.errors import InputError
from jaxosc.compiler.compiling import bind
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.host import cartesian, equinoctial, named
from jaxosc.orbit.state import State
from jaxosc.planning.result import TransferResult
from jaxosc.sky.body import Body
from jaxosc.thrust.engine import G0
from jaxosc.thrust.thrusters import Thrusters
from jaxosc.transfer.mission import Mission
from jaxosc.transfer.motion import Followed
from jaxosc.transfer.objects import Objects, with_last_date

_CHUNK = 1024  # samples in one compiled call
_POWER_COLUMNS = ("power_kW", "used_kW", "thrusters", "level", "isp_s")


def power_history(result: TransferResult) -> dict[str, np.ndarray]:
    """For `Thrusters`: the power that is there for them and that they use, how many run, the level
    of each (the row of its table, or else its share of the highest power), and the Isp."""
    engine, path = None, result.trajectory
    with contextlib.suppress(InputError):  # a problem that held code was not saved
        engine = result.problem.engine
    if not isinstance(engine, Thrusters):
        return {}
    settings = bind(_settings, (engine, result.departure.body))
    supplied, count, each, isp = in_chunks(
        settings, _CHUNK, path.times, path.position, path.velocity
    )
    if engine.table is None:
        level = each / engine.power_range[1]
    else:
        level = np.interp(each, engine.table[:, 0], np.arange(1, len(engine.table) + 1))
    on = path.thrust.any(axis=1)
    columns = supplied, on * count * each, on * count, on * level, isp
    return dict(zip(_POWER_COLUMNS, columns, strict=True))


def _settings(fixed: tuple[Thrusters, Body], *samples: Array) -> list[Array]:
    def one(t: Array, r: Array, v: Array) -> list[Array]:
        engine, state = fixed[0].aged(t), State.from_cartesian(fixed[1], r, v)
        found = engine.supplied(state), *engine.setting(state), engine.exhaust_speed(state) / G0
        return list(map(jnp.asarray, found))

    return jax.vmap(one)(*samples)


def relative_motion(result: TransferResult, rows: np.ndarray) -> list[dict[str, np.ndarray]]:
    """For each leg of a mission that ends at an object in motion, at those `rows` of the trajectory
    that are on it: the time, the range, and the lead in argument of latitude and in node."""
    mission, path = result.problem, result.trajectory
    assert isinstance(mission, Mission)
    mission = with_last_date(mission.launched(result.summary["launch"]["wait_s"]))
    found, begin, objects = [], 0.0, None
    for n, record in enumerate(result.encounters):
        own = rows[
            (path.times[rows] >= begin) & (rows <= np.searchsorted(path.times, record["time_s"]))
        ]
        target, times, begin = mission.encounters[n].target, path.times[own], record["leave_s"]
        if not target.moves or not len(own):
            continue
        if isinstance(target.motion, Followed) and target.motion.source is not None:
            with warnings.catch_warnings(action="ignore"):  # only the arrival has to be exact
                r, v = np.hsplit(target.motion.source.states(mission.start, times), 2)
        else:
            objects = objects or Objects(mission)
            r, v = cartesian(path.mu, objects.at(n + 1, times)[0])
        theirs, ours = named(equinoctial(path.mu, r, v)), path.elements
        leads = {x: (ours[x][own] - theirs[x] + np.pi) % (2 * np.pi) - np.pi for x in ("u", "raan")}
        distance = np.linalg.norm(path.position[own] - r, axis=1)
        found.append({"leg": np.array(n + 1), "times": times, "range": distance, **leads})
    return found
