"""What a solved flight's engine is doing at each sample of its trajectory."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.base.errors import InputError
from jaxosc.compiler.compiling import bind
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.state import State
from jaxosc.planning.result import TransferResult
from jaxosc.sky.body import Body
from jaxosc.thrust.engine import G0
from jaxosc.thrust.thrusters import Thrusters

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
