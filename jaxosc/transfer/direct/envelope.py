"""Derivatives of the direct stage's optimum in the numbers of its problem.

By the envelope theorem, the optimal cost has the derivatives of the Lagrangian with the control
and the multipliers held fixed. That takes one adjoint flight, whatever the number of parameters.
It says nothing of how the control moves, so a figure that the cost does not determine gets NaN.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxosc.base.errors import InputError
from jaxosc.base.vector import Scalar
from jaxosc.transfer.direct.boundary import Specification
from jaxosc.transfer.direct.canonical import CanonicalModel
from jaxosc.transfer.direct.iterate import Iterate
from jaxosc.transfer.direct.settings import DIRECT
from jaxosc.transfer.direct.transcription import Step, Transcription, evaluate
from jaxosc.transfer.problem import Transfer


class Solution(NamedTuple):
    """A local solve at its end."""

    spec: Specification
    iterate: Iterate
    converged: Array


class Figures(NamedTuple):
    """In kg, s and km/s."""

    final_mass: Scalar
    propellant: Scalar
    duration: Scalar
    delta_v: Scalar


@eqx.filter_custom_jvp
def with_derivatives(
    problem: Transfer, solution: Solution, figures: Figures, others: PyTree
) -> tuple[Figures, PyTree]:
    """The `figures` of the solution, as functions of the problem; and `others`, whose derivatives
    are not known."""
    return figures, others


@with_derivatives.def_jvp
def _jvp(primals: tuple, tangents: tuple) -> tuple:
    problem, solution, figures, others = _first_order_only(primals)
    if problem.objective not in ("fuel", "time"):
        raise InputError(
            f"The objective is {problem.objective!r}, but optimise has derivatives only for the "
            "least fuel or the least time. Use the derivatives of solve's result."
        )
    moving = jax.tree.map(lambda _, change: change is not None, problem, tangents[0])
    varied, fixed = eqx.partition(problem, moving)
    changes = jax.tree.leaves(tangents[0])

    def along(gradient: PyTree) -> Array:
        return sum(map(jnp.vdot, jax.tree.leaves(gradient), changes), jnp.zeros(()))

    # The flight has only a reverse mode, so the gradient is taken first.
    slope = jax.grad(lambda x: _lagrangian(eqx.combine(x, fixed), solution))(varied)
    # A least time may be that of a transfer of fixed duration, whose multipliers are not its own.
    known = (
        solution.converged & (solution.spec.objective == Specification.of(problem).objective).all()
    )
    cost = along(slope) * jnp.where(known, 1.0, jnp.nan)

    def deduced(varied: Transfer, cost: Array) -> Figures:
        return _figures(eqx.combine(varied, fixed), solution, cost)

    value = figures.final_mass if problem.objective == "fuel" else figures.duration
    given = jax.tree.unflatten(jax.tree.structure(varied), changes)
    rates = jax.jvp(deduced, (varied, value), (given, cost))[1]
    return (figures, others), (
        rates,
        jax.tree.map(lambda x: jnp.full_like(x, jnp.nan) * cost, others),
    )


def _lagrangian(problem: Transfer, solution: Solution) -> Array:
    """In kg or s: stationary at the final mass of a least fuel, or at a least time."""
    model, iterate = CanonicalModel.of(problem), solution.iterate
    spec = Specification.of(problem)._replace(turns=solution.spec.turns)
    trial = evaluate(
        Transcription(problem, model), spec, iterate.control, Step.zero(iterate.control)
    )
    values, equality, inequality = trial.conditions
    constraints = jnp.sum(iterate.multipliers * jnp.where(equality | inequality, values, 0.0))
    constraints += jnp.sum(iterate.path_multipliers * trial.margins)
    value = trial.cost + iterate.metrics.cost_scale * constraints
    return (1 - value) * model.mass if problem.objective == "fuel" else value * model.time


def _figures(problem: Transfer, solution: Solution, optimum: Array) -> Figures:
    """The figures that follow from the `optimum` final mass or duration, and NaN for the rest."""
    model, engine, unknown = CanonicalModel.of(problem), problem.engine, jnp.nan * optimum
    _, state = model.view(solution.iterate.metrics.final)
    constant = engine.is_constant(problem.body.name)
    if problem.objective == "fuel":
        mass = optimum
        duration = problem.longest if problem.timing == "fixed" else unknown
    else:
        mass, duration = unknown, optimum
        if constant and not {"eclipse", "coasts"} & problem.features():
            always_on = solution.iterate.metrics.mean_throttle > DIRECT.always_on
            flow = engine.mass_rate(engine.available(state), state)
            mass = problem.mass + flow * duration * jnp.where(always_on, 1.0, jnp.nan)
    delta_v = engine.exhaust_speed(state) * jnp.log(problem.mass / mass) if constant else unknown
    return Figures(mass, problem.mass - mass, duration, delta_v)


@eqx.filter_custom_jvp
def _first_order_only(tree: PyTree) -> PyTree:
    return tree


@_first_order_only.def_jvp
def _refuse(primals: tuple, tangents: tuple) -> tuple:
    raise InputError(
        "optimise has only first derivatives. For the second, take differences of the first."
    )
