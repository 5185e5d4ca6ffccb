"""The least effort that gives a wanted mean rate of the elements, found through its costate.

The rates that thrust can give over a revolution form a convex set. So the costate that yields a
wanted rate maximises a concave function, and Newton's method finds it from any start. A rate out
of reach is met in part, at a price that `slack` sets, as in an augmented Lagrangian.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxosc.transfer.averaged.model import (
    SPENT,
    STEERED,
    best_thrust,
)

_MOST_TRIALS = 120
_SETTLED = 1e-13


def least_effort(fixed: tuple[Array, Array], *intervals: Array) -> tuple[Array, ...]:
    """For each interval: the effort, the costate, the Hamiltonian's curvature in it, and the duty.

    Args:
        fixed: the softness of the throttle, and the slack.
        intervals: the rate wanted of the thrust, `Nodes.gain`, `Nodes.weight`, the costate from
            which the slack is counted, and a first guess of the costate.
    """
    return jax.vmap(lambda *one: _solve(*fixed, *one))(*intervals)


def _solve(
    softness: Array,
    slack: Array,
    wanted: Array,
    gain: Array,
    weight: Array,
    anchor: Array,
    guess: Array,
) -> tuple[Array, ...]:
    def expand(costate: Array) -> tuple[Array, ...]:
        best = best_thrust(gain, costate, softness)
        along = (gain * (best.primer / best.size)[:, None]).sum(axis=0)
        rate = jnp.vstack([along, jnp.ones_like(weight)])
        spent, away = weight * best.throttle, costate - anchor[:STEERED]
        value = costate @ wanted[:STEERED] - weight @ best.worth - slack / 2 * away @ away
        slope = wanted[:STEERED] - rate @ spent - slack * away
        # The rate answers the costate by throttling, and by turning the thrust across the primer.
        across = gain - along * (best.primer / best.size)[:, None] / (1 + softness / best.size)
        turning = jnp.einsum("aim,ajm->ij", across * (spent / best.size), across)
        curvature = ((rate * weight * best.steepness) @ rate.T).at[:SPENT, :SPENT].add(turning)
        step = _solve_positive(curvature + slack * jnp.eye(STEERED), slope)
        return value, costate, curvature, spent.sum(), step, step @ slope

    def unsettled(carry: tuple) -> Array:
        (value, *_, gained), length, trials = carry
        return (length * gained > _SETTLED * (1 + jnp.abs(value))) & (trials < _MOST_TRIALS)

    def improve(carry: tuple) -> tuple:
        held, length, trials = carry
        trial = expand(held[1] + length * held[4])
        better = trial[0] >= held[0] + 0.1 * length * held[5]
        held = jax.tree.map(lambda a, b: jnp.where(better, a, b), trial, held)
        # After a success, the next step may go a few times as far as this one went.
        went = length * jnp.linalg.norm(carry[0][4])
        length = jnp.where(better, jnp.minimum(4 * went / jnp.linalg.norm(held[4]), 1), length / 4)
        return held, jnp.where(trials == 0, 1.0, length), trials + 1

    first = (-jnp.inf, guess[:STEERED], jnp.eye(STEERED), 0.0, jnp.zeros(STEERED), 1.0)
    first = jax.tree.map(lambda x: jnp.asarray(x, dtype=weight.dtype), first)
    carry = first, jnp.ones_like(first[5]), 0
    (value, costate, curvature, spent, *_), *_ = jax.lax.while_loop(
        lambda c: unsettled(c) | (c[2] == 0), improve, carry
    )
    rest = wanted[STEERED:]
    value += rest @ (anchor[STEERED:] + rest / (2 * slack))
    costate = jnp.append(costate, anchor[STEERED:] + rest / slack)
    return value, costate, curvature, spent / jnp.maximum(weight.sum(), 1e-300)


def _solve_positive(matrix: Array, right: Array) -> Array:
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrix), True), right)
