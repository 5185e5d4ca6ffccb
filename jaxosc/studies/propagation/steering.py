"""The thrust that `[propagate]` asks for."""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.delimited import read_table
from jaxosc.scenario.ends import HEIGHTS
from jaxosc.scenario.propagate import ALONG
from jaxosc.scenario.read import Scenario
from jaxosc.sky.body import Body
from jaxosc.thrust.edelbaum import Edelbaum
from jaxosc.thrust.element_law import ELEMENTS, ElementLaw
from jaxosc.thrust.profile import ThrustProfile
from jaxosc.thrust.qlaw import QLaw
from jaxosc.thrust.thrust import AlongVelocity, ConstantAcceleration, Thrust

_STW = ("S_N", "T_N", "W_N")
_LONG_AGO = -1e12  # s
_GOALS = {"qlaw": ("a", "e", "i", "raan", "argp"), "edelbaum": ("a", "i", "raan")}


def thrust_of(scenario: Scenario, body: Body) -> Thrust | None:
    """The thrust, or None for a coast. A law that has a target has an `arrival` event."""
    section = scenario.get("propagate", {})
    if "acceleration" in section:
        return ConstantAcceleration(section["acceleration"])
    key = next((key for key in ("steering", "thrust", "profile") if key in section), None)
    if key is None:
        return None
    scenario.require("spacecraft.thrust")
    with scenario.blaming(f"propagate.{key}"):
        if key == "thrust":
            return ThrustProfile(
                jnp.array([_LONG_AGO]), jnp.array([section[key]]), interpolation="constant"
            )
        if key == "profile":
            return _profile(section[key], section.get("over", "time"))
        options = dict(section[key]) if isinstance(section[key], dict) else {"law": section[key]}
        return _law(options.pop("law"), options, scenario.get("target", {}), float(body.radius))


def _profile(path: str, over: str) -> ThrustProfile:
    from jaxosc.results.transfer import warn_of_changed_thrust  # it imports the optimiser

    warn_of_changed_thrust(Path(path))
    knot = "t_s" if over == "time" else "L_rad"
    table = read_table(path, [knot, *_STW])
    if (falls := np.flatnonzero(np.diff(table[knot]) < 0)).size:
        raise InputError(f"{path}, line {table['line'][falls[0] + 1]}: {knot} falls.")
    rows: tuple[Any, Any] = table[knot], np.column_stack([table[x] for x in _STW])
    return ThrustProfile(*rows, over=over)


def _law(name: str, options: dict[str, Any], target: dict[str, Any], radius: float) -> Thrust:
    if name in ALONG:
        return AlongVelocity(ALONG[name])
    goals: dict[str, Any] = {
        HEIGHTS.get(key, key): value + radius if key in HEIGHTS and type(value) is float else value
        for key, value in target.items()
        if key not in ("tolerance", "elements")
    }
    allowed = _GOALS.get(name, tuple(ELEMENTS))
    if not goals or any(key not in allowed or type(x) is not float for key, x in goals.items()):
        raise InputError(f"the law {name} needs a [target] of values among {', '.join(allowed)}.")
    if name == "element":
        if len(goals) > 1:
            raise InputError(
                "the law element steers one element: keep one in [target], or use qlaw."
            )
        return ElementLaw(*goals.popitem(), **options)
    if name == "edelbaum":
        if not {"a", "i"} <= goals.keys():
            raise InputError("the law edelbaum needs both a and i in [target].")
        return Edelbaum(**goals)
    if "lowest_pericentre_height" in options:
        options["lowest_pericentre"] = radius + options.pop("lowest_pericentre_height")
    return QLaw(**goals, **options)
