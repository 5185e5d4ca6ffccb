"""Propagation from one ascending node to the next, and the elements' change in each revolution."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import as_floats, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.smooth import wrap
from jaxosc.dynamics.classical import ApproximateInLatitude, ClassicalInLatitude
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.flight import Flight
from jaxosc.propagation.propagate import propagate

_AT_THE_NODE = 1e-9  # radians
_MOST_PERIODS = 10.0  # the default duration, in first periods for each revolution


class Change(NamedTuple):
    """From each ascending node to the next, in km, s and radians. `t` is the nodal period."""

    raan: Float[Array, "*batch revolutions"]
    i: Float[Array, "*batch revolutions"]
    argp: Float[Array, "*batch revolutions"]
    p: Float[Array, "*batch revolutions"]
    e: Float[Array, "*batch revolutions"]
    a: Float[Array, "*batch revolutions"]
    t: Float[Array, "*batch revolutions"]


class Nodes(NamedTuple):
    """The `change` in each revolution, and the `flight`, whose `path` holds the nodes."""

    change: Change
    flight: Flight


class _Exact(ClassicalInLatitude):
    sampled: ClassVar[str] = "latitude"


class _Approximate(ApproximateInLatitude):
    sampled: ClassVar[str] = "latitude"


_FORMULATIONS = {"latitude": _Exact, "latitude-approximate": _Approximate}


def node_to_node(
    orbit: Orbit,
    revolutions: int = 1,
    *,
    formulation: str = "latitude",
    duration: ArrayLike | None = None,
    **options: Any,
) -> Nodes:
    """Fly whole revolutions between ascending nodes. It works under `jit`, `vmap` and `grad`.

    The count begins at the start if that is on the node, and otherwise at the next node. A
    revolution that is not completed has NaN for its change.

    Args:
        orbit: the osculating orbit at the start, or a batch; neither circular nor equatorial.
        revolutions: how many.
        formulation: "latitude" or "latitude-approximate".
        duration: the most seconds to fly; by default ten first periods for each revolution.
        options: those of `propagate`, such as `forces`, `thrust`, `engine` and `mass`.
    """
    if not isinstance(orbit, Orbit):
        raise InputError(f"orbit is {orbit!r}, but it must be an Orbit: see Orbit.from_classical.")
    if not isinstance(revolutions, int | np.integer) or revolutions < 1:
        raise InputError(
            f"revolutions is {revolutions!r}, but it must be a whole number, 1 or more."
        )
    require_choice("formulation", formulation, _FORMULATIONS)
    for name in {"times", "until_latitude"} & options.keys():
        raise InputError(f"node_to_node takes no {name}: it samples and stops at the nodes.")
    nodes, period = _nodes(jax.lax.stop_gradient(orbit), np.arange(revolutions + 1.0))
    if duration is None:
        require_positive("The orbit's period", period, "s: an open orbit never returns to its node")
        duration = _MOST_PERIODS * (revolutions + 1) * period
    require_positive("duration", as_floats("duration", duration), "s")
    flight = propagate(
        orbit,
        duration,
        times=nodes,
        until_latitude=nodes[..., -1],
        formulation=_FORMULATIONS[formulation](),
        **options,
    )
    return Nodes(_change(flight), flight)


@jax.jit
def _nodes(orbit: Orbit, turns: Array) -> tuple[Array, Array]:
    """The arguments of latitude to sample, and the first period."""
    conic = orbit.classical()
    u = conic.u[..., None]
    nodes = 2 * jnp.pi * (turns + (u > _AT_THE_NODE))
    return jnp.maximum(nodes, u + 1e-14), conic.period


@jax.jit
def _change(flight: Flight) -> Change:
    assert flight.path is not None
    conic = flight.path.orbit.classical()
    raan, i, argp, p, e, a = (jnp.diff(getattr(conic, name)) for name in Change._fields[:-1])
    return Change(wrap(raan), i, wrap(argp), p, e, a, jnp.diff(flight.path.times))
