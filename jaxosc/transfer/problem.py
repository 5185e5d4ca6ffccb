"""The statement of a transfer."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.checks import as_floats, require, require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import changed
from jaxosc.forces.force import prepare, stops_engine
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.body import Body
from jaxosc.sky.names import default_frame, is_inertial
from jaxosc.thrust.engine import Engine
from jaxosc.transfer.conditions import measure, residual
from jaxosc.transfer.geometry import check_ballistic, check_reach, check_start, check_target
from jaxosc.transfer.motion import mean_elements
from jaxosc.transfer.names import COSTS, LENGTHS, OPTIMISABLE
from jaxosc.transfer.target import Target, cartesian_checks, shown

_LIMITS = (
    "revolutions",
    "excess_speed",
    "coasts",
    "lowest_radius",
    "lowest_pericentre",
    "highest_apocentre",
    "shortest_burn",
)


class Transfer(eqx.Module):
    """A low-thrust transfer to be optimised. Units are km, s, kg and radians.

    Args:
        start: the osculating orbit at departure. For a transfer that follows a solved one, give
            its `final` orbit and `final_mass`.
        target: a `Target`, or an `Orbit` whose position and velocity are to be reached.
        mass: the mass at departure.
        engine: the `Engine`, with its dry mass, solar power and duty cycle.
        minimize: "fuel" (the default), "time", "energy" (∫ thrust² dt) or a final element.
        maximize: a final element, such as "a", in place of `minimize`.
        duration: a number fixes it, `(shortest, longest)` bounds it, and None leaves it free.
        forces: as for `propagate`. With `Eclipse` among them the engine is off in shadow.
        revolutions: the number of whole turns of true longitude; chosen by the solver if None.
        free_departure: whether the solver may choose where on the start orbit to leave from.
        excess_speed: the most speed that a launcher adds at departure, in a free direction.
        coasts: `(from, to)` times since departure during which the engine must be off.
        lowest_radius: the distance from the centre never to go below; the surface if None.
        lowest_pericentre: a floor on the osculating pericentre radius throughout.
        highest_apocentre: a ceiling on the osculating apocentre radius throughout.
        shortest_burn: the least time for which the engine may run.
    """

    start: Orbit
    target: Target
    mass: Any
    engine: Engine
    forces: tuple
    objective: str = eqx.field(static=True)
    """"fuel", "time", "energy" or an element's name."""
    maximizing: bool = eqx.field(static=True)
    timing: str = eqx.field(static=True)
    """"fixed", "bounded" or "free"."""
    shortest: Any
    longest: Any
    """With `shortest`, the range of the duration: equal if it is fixed, 0 and ∞ if it is free."""
    free_departure: bool = eqx.field(static=True)
    revolutions: Any
    excess_speed: Any
    coasts: Any
    lowest_radius: Any
    lowest_pericentre: Any
    highest_apocentre: Any
    shortest_burn: Any

    def __init__(
        self,
        start: Orbit,
        target: Target | Orbit,
        *,
        mass: ArrayLike,
        engine: Engine,
        minimize: str | None = None,
        maximize: str | None = None,
        duration: ArrayLike | tuple[ArrayLike | None, ArrayLike] | None = None,
        forces: Sequence[Callable] = (),
        revolutions: ArrayLike | None = None,
        free_departure: bool = False,
        excess_speed: ArrayLike | None = None,
        coasts: Any = None,
        lowest_radius: ArrayLike | None = None,
        lowest_pericentre: ArrayLike | None = None,
        highest_apocentre: ArrayLike | None = None,
        shortest_burn: ArrayLike | None = None,
    ) -> None:
        for name, value, kind in (("start", start, Orbit), ("engine", engine, Engine)):
            if not isinstance(value, kind):
                raise InputError(f"{name} is {value!r}, but it must be an {kind.__name__}.")
        self.start, self.engine = start, engine
        if start.frame is not None and not is_inertial(start.frame):
            self.start = start.to_frame(default_frame(start.body))
        self.target = target if isinstance(target, Target) else Target.state(target)
        self.forces = (forces,) if callable(forces) else tuple(forces)
        self.mass = _positive("mass", mass, "kg")
        self.objective, self.maximizing = _objective(minimize, maximize)
        self.timing, self.shortest, self.longest = _duration(duration)
        self.free_departure = bool(free_departure)
        self.revolutions = _revolutions(revolutions)
        self.coasts = _coasts(coasts)
        self.excess_speed = _positive("excess_speed", excess_speed, "km/s")
        self.lowest_radius = _positive("lowest_radius", lowest_radius, "km")
        self.lowest_pericentre = _positive("lowest_pericentre", lowest_pericentre, "km")
        self.highest_apocentre = _positive("highest_apocentre", highest_apocentre, "km")
        self.shortest_burn = _positive("shortest_burn", shortest_burn, "s")
        self._check()

    @property
    def body(self) -> Body:
        return self.start.body

    @property
    def duration(self) -> Any:
        """The duration if it is fixed, or else None."""
        return self.longest if self.timing == "fixed" else None

    def replace(self, **changes: Any) -> "Transfer":
        """A copy with other values for some of the constructor's arguments."""
        stated = {name: getattr(self, name) for name in ("start", "target", "mass", "engine")}
        stated |= {name: getattr(self, name) for name in ("forces", "free_departure", *_LIMITS)}
        if not {"minimize", "maximize"} & set(changes):
            stated["maximize" if self.maximizing else "minimize"] = self.objective
        bounds = (self.shortest, self.longest)
        stated["duration"] = bounds if self.timing == "bounded" else self.duration
        return Transfer(**stated | changes)

    def features(self) -> frozenset[str]:
        """The names of the options in use. A method must honour each, or refuse the problem."""
        target = self.target
        used = {name: getattr(self, name) is not None for name in _LIMITS} | {
            self.objective if self.objective in COSTS else "element": True,
            f"{self.timing}_duration": True,
            "free_departure": self.free_departure,
            "phase": target.has_phase,
            "moving_target": target.moves,
            "mean_target": target.mean and bool(self.forces),
            "target_bounds": bool(target.lower or target.upper),
            "eclipse": any(map(stops_engine, self.forces)),
            "solar_power": self.engine.power is not None,
        }
        return frozenset(name for name, in_use in used.items() if in_use)

    def prepare(self, horizon: ArrayLike) -> "Transfer":
        """The problem with the tables of its forces and target made, for `horizon` seconds."""
        forces = tuple(prepare(self.forces, self.start, horizon))
        target = self.target.prepare(self.start, forces, horizon)
        if self.timing != "free":
            check_reach(target, self.longest, horizon)
        return self.unchecked(forces=forces, target=target)

    def unchecked(self, **fields: Any) -> "Transfer":
        """For the optimisers: a copy with other values in some fields, which are not checked."""
        return changed(self, **fields)

    def residuals(
        self, elements: Equinoctial, t: ArrayLike, *, averaged: bool = False, phase: bool = True
    ) -> Float[Array, " conditions"]:
        """Dimensionless errors of arriving on `elements` at time `t`: zero on the target.

        Args:
            averaged: whether `elements` are mean already. Otherwise they are osculating, and are
                converted if the target is mean.
            phase: False leaves out the last residual, if it is on the place along the orbit.
        """
        return self.target.residuals(self._compared(elements, t, averaged), t, phase=phase)

    def margins(
        self, elements: Equinoctial, t: ArrayLike, *, averaged: bool = False
    ) -> Float[Array, " bounds"]:
        """Dimensionless distances inside the target's bounds: none may be negative on arrival."""
        return self.target.margins(self._compared(elements, t, averaged))

    def apse_margins(self, elements: Equinoctial) -> Float[Array, " limits"]:
        """Dimensionless distances inside the limits on the apses, at one instant."""
        margins = []
        if self.lowest_pericentre is not None:
            margins.append(residual("pericentre", elements, {"pericentre": self.lowest_pericentre}))
        if self.highest_apocentre is not None:
            margins.append(-residual("apocentre", elements, {"apocentre": self.highest_apocentre}))
        return jnp.array(margins, dtype=float)

    def element_cost(self, elements: Equinoctial, t: ArrayLike, *, averaged: bool = False) -> Array:
        """For an objective that is an element: a dimensionless cost, to be made least."""
        elements = self._compared(elements, t, averaged)
        if self.objective in LENGTHS:
            scale = jax.lax.stop_gradient(self.start.equinoctial().p)
            value = residual(self.objective, elements, {self.objective: scale})
        else:
            value = measure(self.objective, elements)
        return -value if self.maximizing else value

    def __repr__(self) -> str:
        aim = f"{'maximize' if self.maximizing else 'minimize'} {self.objective}"
        forces = ", ".join(getattr(f, "__name__", type(f).__name__) for f in self.forces)
        times = {"fixed": f" in {shown(self.longest)} s", "free": ""}
        within = times.get(self.timing, f" in {shown(self.shortest)} to {shown(self.longest)} s")
        engine = f"{shown(self.engine.thrust)} N at {shown(self.engine.isp)} s"
        return (
            f"<Transfer of {shown(self.mass)} kg, {engine}: {aim}{within}\n"
            f"  from {self.start!r}\n  to {self.target!r}\n  forces: {forces or 'none'}>"
        )

    def _compared(self, elements: Equinoctial, t: ArrayLike, averaged: bool) -> Equinoctial:
        if averaged or not (self.target.mean and self.forces):
            return elements
        return mean_elements(self.start, self.forces, elements, t, self.mass)

    def _check(self) -> None:
        if np.ndim(self.start.position) != 1:
            raise InputError("start is a batch of orbits. State one transfer, and vmap over that.")
        dry, rule = self.engine.dry_mass, "it must exceed the engine's dry mass"
        require(self.mass > dry, "mass", self.mass, rule)
        require_positive("The engine's thrust", self.engine.thrust, "N")
        target = self.target
        if self.objective == "time" and self.timing == "fixed":
            raise InputError(
                'minimize is "time", but the duration is fixed. Leave it out, or give a range.'
            )
        if self.objective in target.stated or (self.objective not in COSTS and not self._open()):
            raise InputError(f"The target fixes {self.objective}, so it cannot be optimised too.")
        if self.objective in COSTS and not (target.conditions or target.lower or target.upper):
            raise InputError("The target is empty. Give a state or at least one element.")
        floor = None if self.free_departure else self.lowest_radius
        apses = self.lowest_pericentre, self.highest_apocentre
        check_start(self.start, floor, *(apses if self.excess_speed is None else (None, None)))
        check_target(target, self.start)
        check_ballistic(target, self.forces)

    def _open(self) -> bool:
        return self.target.kind == "elements" or (
            self.target.kind == "drifting" and not cartesian_checks(self.target)
        )


def path_limits(problem: Transfer) -> str:
    """The limits on the path that were set, in words, for advice; "" if there are none."""
    names = ("lowest_radius", "lowest_pericentre", "highest_apocentre")
    return " or ".join(x.replace("_", " ") for x in names if getattr(problem, x) is not None)


def _positive(name: str, value: Any, unit: str) -> Any:
    if value is None and name != "mass":
        return None
    value = as_floats(name, value)
    require_positive(name, value, unit)
    return value


def _objective(minimize: str | None, maximize: str | None) -> tuple[str, bool]:
    if maximize is None:
        minimize = "fuel" if minimize is None else minimize
        require_choice("minimize", minimize, (*COSTS, *OPTIMISABLE))
        return minimize, False
    if minimize is not None:
        raise InputError(f"minimize is {minimize!r} and maximize is {maximize!r}. Give only one.")
    require_choice("maximize", maximize, OPTIMISABLE)
    return maximize, True


def _duration(duration: Any) -> tuple[str, Any, Any]:
    if duration is None:
        return "free", np.array(0.0), np.array(np.inf)
    if not isinstance(duration, (tuple, list)):
        fixed = _positive("duration", duration, "s")
        return "fixed", fixed, fixed
    if len(duration) != 2 or duration[1] is None:
        raise InputError(f"duration is {duration}, but a range must be (shortest, longest).")
    shortest = as_floats("The shortest duration", 0.0 if duration[0] is None else duration[0])
    longest = _positive("The longest duration", duration[1], "s")
    rule = "it must be from zero up to the longest"
    require((shortest >= 0) & (shortest < longest), "The shortest duration", shortest, rule)
    return "bounded", shortest, longest


def _revolutions(count: Any) -> Any:
    if count is None:
        return None
    count = as_floats("revolutions", count)
    require((count >= 0) & (count % 1 == 0), "revolutions", count, "it must be a whole number")
    return count


def _coasts(coasts: Any) -> Any:
    if coasts is None or len(coasts) == 0:
        return None
    coasts = as_floats("coasts", coasts, last=2).reshape(-1, 2)
    ordered = ((coasts[:, 0] >= 0) & (coasts[:, 1] > coasts[:, 0])).all()
    require(ordered, "coasts", coasts, "each must be (from, to) in seconds, with 0 ≤ from < to")
    return coasts
