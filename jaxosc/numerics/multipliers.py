"""The augmented Lagrangian method, or method of multipliers (Hestenes, Powell; Rockafellar for
inequalities): its formulas, which the direct stage uses, and an optax transformation of them."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxosc.base.errors import InputError
from jaxosc.base.vector import Scalar
from jaxosc.compiler.batching import select

# Penalties are for a cost and a first violation of size 1.
FIRST_PENALTY = 40.0
PENALTY_GROWTH = 4.0
SLOW_RATIO = 0.3  # the penalty grows if the violation keeps more than this share of its size
_LARGEST_PENALTY = 2e3  # a stiffer problem is not minimised in a fixed number of steps


def dot(first: PyTree, second: PyTree) -> Array:
    products = jax.tree.map(lambda x, y: jnp.sum(x * y), first, second)
    return functools.reduce(operator.add, jax.tree.leaves(products))


def norm(residuals: PyTree) -> Array:
    return jnp.sqrt(dot(residuals, residuals))


def inequality_residual(margin: ArrayLike, multiplier: Scalar, penalty: Scalar) -> Array:
    """The residual of `margin` ≥ 0. Where that is inactive, it takes the multiplier to zero."""
    return jnp.minimum(margin, -multiplier / penalty)


def augmentation(multipliers: PyTree, penalty: Scalar, residuals: PyTree) -> Array:
    """What the augmented Lagrangian adds to the cost."""
    return dot(multipliers, residuals) + penalty / 2 * dot(residuals, residuals)


def updated(multipliers: PyTree, penalty: Scalar, residuals: PyTree) -> PyTree:
    """The first-order update, at a minimum of the augmented Lagrangian."""
    return jax.tree.map(lambda old, x: old + penalty * x, multipliers, residuals)


class Evaluation(NamedTuple):
    """The cost and the residuals (of the equalities, of the inequalities) at one point."""

    cost: Float[Array, ""]
    residuals: tuple[Array, Array]


class AugmentedLagrangianState(NamedTuple):
    """The state of `augmented_lagrangian`, which describes its public members."""

    multipliers: tuple[Array, Array]
    violation: Float[Array, ""]
    penalty: Float[Array, ""]
    scale: Float[Array, ""]  # of the cost and the constraints at the start
    earlier_violation: Float[Array, ""]  # at the last update of the multipliers
    updates: Array
    inner: optax.OptState

    def merit(
        self, cost: Scalar, equalities: PyTree = (), inequalities: PyTree = ()
    ) -> tuple[Array, Evaluation]:
        if np.ndim(cost):
            raise InputError(f"cost has shape {np.shape(cost)}, but it must be one number.")
        values = _flat("equalities", equalities, self.multipliers[0])
        margins = _flat("inequalities", inequalities, self.multipliers[1])
        residuals = values, inequality_residual(margins, self.multipliers[1], self.penalty)
        value = cost + augmentation(self.multipliers, self.penalty, residuals)
        return value, Evaluation(jnp.asarray(cost, float), residuals)


def augmented_lagrangian(
    optimizer: optax.GradientTransformation,
    *,
    equalities: int = 0,
    inequalities: int = 0,
    steps: int = 50,
) -> optax.GradientTransformationExtraArgs:
    """An optax optimiser that keeps constraints, by the method of `solve`'s direct stage.

    Its state has a method `merit(cost, equalities, inequalities)`, for constraints that must be
    zero and constraints that must not be negative. That returns the loss to differentiate, and an
    auxiliary value to pass to `update` as `evaluation=`. Give the cost and the constraints in one
    unit, as `Flight.delta_v` and `Transfer.terminal_constraints` are.

    It does not stop by itself. `state.violation` is the norm of the constraints' residuals at the
    last evaluation: check it, as it stays large if they cannot be met. `state.multipliers` holds
    those of the equalities and of the inequalities, for the Lagrangian cost + multipliers ·
    constraints.

    Args:
        optimizer: minimises the loss. It gets the other keywords of `update`, which
            `optax.lbfgs()` needs, and starts afresh whenever the loss changes.
        equalities: the number of constraints that must be zero.
        inequalities: the number that must not be negative.
        steps: the length of a cycle of updates. The first of each changes the multipliers and
            the penalty, and leaves the parameters as they are.
    """
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer is {optimizer!r}, but it must be one such as optax.lbfgs().")
    counts = (("equalities", equalities, 0), ("inequalities", inequalities, 0), ("steps", steps, 2))
    for name, count, least in counts:
        if not isinstance(count, int | np.integer) or count < least:
            raise InputError(f"{name} is {count!r}, but it must be a whole number from {least}.")
    inner = optax.with_extra_args_support(optimizer)

    def init(params: optax.Params) -> AugmentedLagrangianState:
        multipliers = jnp.zeros(equalities), jnp.zeros(inequalities)
        one, unknown = jnp.ones(()), jnp.array(jnp.inf)
        state = multipliers, unknown, one, one, unknown, jnp.array(0), inner.init(params)
        return _strongly_typed(AugmentedLagrangianState(*state))

    def update(
        gradient: optax.Updates,
        state: Any,
        params: optax.Params | None = None,
        *,
        evaluation: Evaluation | None = None,
        **extra: Any,
    ) -> tuple[optax.Updates, AugmentedLagrangianState]:
        if params is None or not isinstance(evaluation, Evaluation):
            raise InputError(
                "update needs the parameters, and the second result of state.merit: "
                "update(gradient, state, params, evaluation=...)."
            )
        state = state._replace(violation=norm(evaluation.residuals))

        def minimise() -> tuple:
            change, later = inner.update(gradient, state.inner, params, **extra)
            return change, state._replace(inner=later)

        def next_cycle() -> tuple:
            later = _next_cycle(state, evaluation)._replace(inner=inner.init(params))
            return jax.tree.map(jnp.zeros_like, gradient), later

        change, later = jax.lax.cond(state.updates % steps == 0, next_cycle, minimise)
        return change, _strongly_typed(later._replace(updates=state.updates + 1))

    return optax.GradientTransformationExtraArgs(init, update)


def _next_cycle(
    state: AugmentedLagrangianState, evaluation: Evaluation
) -> AugmentedLagrangianState:
    size = jnp.maximum(jnp.abs(evaluation.cost), state.violation)
    scale = jnp.where(size > 0, size, 1.0)
    first = state._replace(scale=scale, penalty=FIRST_PENALTY / scale)
    slow = state.violation > SLOW_RATIO * state.earlier_violation
    penalty = state.penalty * jnp.where(slow, PENALTY_GROWTH, 1.0)
    later = state._replace(
        multipliers=updated(state.multipliers, state.penalty, evaluation.residuals),
        penalty=jnp.minimum(penalty, _LARGEST_PENALTY / state.scale),
    )
    return select(state.updates == 0, first, later)._replace(earlier_violation=state.violation)


def _flat(name: str, constraints: PyTree, multipliers: Array) -> Array:
    values = ravel_pytree(constraints)[0].astype(float)
    if len(values) != len(multipliers):
        raise InputError(
            f"There are {len(values)} {name}, but augmented_lagrangian was given "
            f"{name}={len(multipliers)}. Give it {name}={len(values)}."
        )
    return values


def _strongly_typed(state: AugmentedLagrangianState) -> AugmentedLagrangianState:
    """A state whose types changed at the first update would compile the user's step twice."""
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), state)
