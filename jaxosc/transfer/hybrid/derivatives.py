"""Derivatives of the optimum, from its costates and multipliers: nothing is solved again.

At an optimum the cost changes with a parameter as the Lagrangian does with the flight held still.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxosc.compiler.compiling import bind
from jaxosc.transfer.conditions import measure, regular_form
from jaxosc.transfer.direct import boundary
from jaxosc.transfer.direct.boundary import ENERGY, FUEL, TIME, Terms
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.direct.stage import Stage
from jaxosc.transfer.motion import Fixed, Kepler
from jaxosc.transfer.names import ANGLES, LENGTHS
from jaxosc.transfer.problem import Transfer


class Optimum(NamedTuple):
    """What the derivatives need of a solution, in the optimiser's units.

    Attributes:
        costates: the cost's gradient in the first state, then in ln(thrust) and ln(Isp).
        multipliers: those of the final conditions.
        origin: the first longitude.
    """

    terms: Terms
    costates: Any
    multipliers: Any
    place: Any
    launch: Any
    origin: Any
    final: Any


def derivatives(stage: Stage, optimum: Optimum) -> dict[str, dict[str, Any]]:
    """The derivatives of the optimised figure, under names that give their units."""
    problem, model, target = stage.problem, stage.model, stage.problem.target
    optimum = optimum._replace(terms=stage.near(optimum.terms, optimum.final))
    # A zero e or i is two conditions, and the optimum has no derivative there.
    stated = [name for name in target.stated if name in target.values]
    zeros = tuple(name for name in stated if name in ("e", "i") and target.values[name] == 0)
    numbers = {
        "mass_kg": problem.mass,
        "start_position_km": problem.start.position,
        "start_velocity_km_s": problem.start.velocity,
    }
    if problem.timing != "free":
        numbers["duration_s"] = np.zeros(())
    if problem.excess_speed is not None:
        numbers["excess_speed_km_s"] = problem.excess_speed
    if isinstance(target.motion, Fixed | Kepler):
        numbers["target_position_km"] = target.motion.orbit.position
        numbers["target_velocity_km_s"] = target.motion.orbit.velocity
    numbers |= {_key("target_", name): target.values[name] for name in stated if name not in zeros}
    slopes = bind(_slopes, (stage.general, model, zeros))(numbers, optimum)
    slopes = {
        "thrust_N": optimum.costates[8] / problem.engine.thrust,
        "isp_s": optimum.costates[9] / problem.engine.isp,
        **{key: slopes[key] for key in numbers},
    }
    name, factor = _figure(stage, optimum)
    slopes = {key: (factor * value).tolist() for key, value in slopes.items()}
    if optimum.terms.objective[FUEL]:  # the cost held the unit of mass, less the final mass
        slopes["mass_kg"] += 1.0
    return {name: slopes}


def _key(prefix: str, name: str) -> str:
    return prefix + name + ("_km" if name in LENGTHS else "_rad" if name in ANGLES else "")


def _figure(stage: Stage, optimum: Optimum) -> tuple[str, float]:
    """The name of what was optimised, and its change for a unit of the cost."""
    problem, model, objective = stage.problem, stage.model, optimum.terms.objective
    if objective[FUEL]:
        return "propellant_kg", model.mass
    if objective[TIME]:
        return "duration_s", model.time
    if objective[ENERGY]:
        return "energy_N2_s", model.newtons**2 * model.time
    if stage.choices.cost is not None:
        return "cost", 1.0
    return _key("final_", problem.objective), float(bind(_element_slope, (problem, model))(optimum))


def _element_slope(fixed: tuple[Transfer, CanonicalModel], optimum: Optimum) -> Any:
    problem, model = fixed
    if problem.objective not in LENGTHS:
        return np.array(-1.0 if problem.maximizing else 1.0)

    def figures(x: Any) -> tuple:
        mean = x if optimum.terms.ripple is None else optimum.terms.ripple.mean(x)
        value = measure(problem.objective, model.elements(mean))
        return value, boundary.final_cost(problem, model, optimum.terms, x)

    value, cost = jax.jvp(figures, (optimum.final,), (np.eye(8)[0],))[1]
    return value / cost


def _slopes(fixed: tuple, numbers: dict, optimum: Optimum) -> dict:
    problem, model, zeros = fixed

    def lagrangian(numbers: dict) -> Any:
        changed, later = _with(problem, numbers, zeros), numbers.get("duration_s", 0.0)
        terms = optimum.terms
        terms = terms._replace(shortest=terms.shortest + later, longest=terms.longest + later)
        start = boundary.departure(changed, model, optimum.place, optimum.launch)
        values, equal, bound = boundary.conditions(
            changed, model, terms, optimum.final, optimum.origin
        )
        cost = boundary.final_cost(changed, model, terms, optimum.final)
        held = (equal | bound) * optimum.multipliers
        return cost + (optimum.costates[:8] * start).sum() + (held * values).sum()

    return jax.grad(lagrangian)(numbers)


def _with(problem: Transfer, numbers: dict, zeros: tuple[str, ...]) -> Transfer:
    places = {
        "mass_kg": lambda p: p.mass,
        "start_position_km": lambda p: p.start.position,
        "start_velocity_km_s": lambda p: p.start.velocity,
        "excess_speed_km_s": lambda p: p.excess_speed,
        "target_position_km": lambda p: p.target.motion.orbit.position,
        "target_velocity_km_s": lambda p: p.target.motion.orbit.velocity,
    }
    for key in places.keys() & numbers.keys():
        problem = eqx.tree_at(places[key], problem, numbers[key])
    target = problem.target
    if target.kind != "elements":
        return problem
    stated = {
        name: np.zeros(()) if name in zeros else numbers[_key("target_", name)]
        for name in target.stated
    }
    with jax.ensure_compile_time_eval():
        values = stated | regular_form(stated)
    if values.keys() != target.values.keys():  # as when two equal apses mean a circle
        values = target.values
    return eqx.tree_at(lambda p: p.target, problem, dataclasses.replace(target, values=values))
