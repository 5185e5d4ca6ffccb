"""When the flown path is in shadow, found on that path and not taken from the optimiser."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.forces.force import gates
from jaxosc.orbit.state import State
from jaxosc.verification.flight import Flown
from jaxosc.verification.search import negative_stretches

_BLOCK = 1024  # points in one compiled call


def eclipses(spacecraft: Spacecraft, flown: Flown) -> np.ndarray | None:
    """(n, 2) times of entry and exit; None if no force stops the engine anywhere."""
    start = flown.states[0]
    state = State.from_cartesian(
        spacecraft.body, start[:3], start[3:6], mass=1.0, epoch=spacecraft.epoch
    )
    if not jax.eval_shape(lambda: gates(spacecraft.forces, 0.0, state)):
        return None

    lowest_gate = bind(_lowest_gate, spacecraft)

    def light(times: np.ndarray) -> np.ndarray:
        rows = np.column_stack([times, *flown.at(times), flown.mass(times)])
        rows = np.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0)), mode="edge")
        blocks = [lowest_gate(block) for block in rows.reshape(-1, _BLOCK, 8)]
        return np.concatenate(blocks)[: len(times)]

    return negative_stretches(light, flown.survey())


def _lowest_gate(spacecraft: Spacecraft, rows: Array) -> Array:
    def one(row: Array) -> Array:
        body, epoch = spacecraft.body, spacecraft.epoch
        state = State.from_cartesian(body, row[1:4], row[4:7], mass=row[7], epoch=epoch)
        return jnp.stack(gates(spacecraft.forces, row[0], state)).min()

    return jax.vmap(one)(rows)
