"""The predictor of the Picard iteration: a first guess at a step's slopes, from the last steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxosc.base.vector import Scalar
from jaxosc.compiler.once import once

_DEPTH = 5  # steps remembered; four or six are no quicker
_REPEAT = -1


class Predictor(NamedTuple):
    """Steps of one whole period have nearly the same slopes, so those are extrapolated.

    Under J2 each step remembered makes the guess 40 times better, until one iteration is enough.
    A step of any other length starts from zero slopes.

    Attributes:
        slopes: a ring buffer of those of the last steps; None for a solver that has none.
        newest: the place of the newest in the ring.
        periods: how many of them are of whole periods in a row, or −1 if the next step repeats the
            newest.
    """

    slopes: PyTree
    newest: Scalar
    periods: Scalar

    @staticmethod
    def empty(slopes: PyTree, periodic: bool) -> "Predictor":
        depth, zero = _DEPTH if periodic else 1, jnp.zeros((), int)
        return Predictor(jax.tree.map(lambda k: jnp.stack([k] * depth), slopes), zero, zero)

    @property
    def depth(self) -> int:
        return max(map(len, jax.tree.leaves(self.slopes)), default=1)

    @property
    def repeats(self) -> Scalar:
        return self.periods == _REPEAT

    def guess(self, periodic: Scalar) -> PyTree:
        """The polynomial through the stored slopes, one period on. Its weights are binomial."""
        n = jnp.where(self.repeats, 1, jnp.where(periodic, self.periods, 0)).astype(float)
        age = (self.newest - np.arange(self.depth)) % self.depth
        weights = -jnp.ones(self.depth)
        for k in range(self.depth):
            weights *= jnp.where(k <= age, (k - n) * (1 / (k + 1)), 1.0)
        weights = once(weights)

        def extrapolated(ring: Scalar) -> Scalar:
            terms = [w * k for w, k in zip(weights.astype(ring.dtype), ring, strict=True)]
            return sum(terms[1:], terms[0])

        return jax.tree.map(extrapolated, self.slopes)

    def after(self, slopes: PyTree, periodic: Scalar, repeat: Scalar) -> "Predictor":
        """With a step's slopes added. If `repeat`, the next step is the same one."""
        periods = jnp.where(periodic, jnp.clip(self.periods + 1, 1, self.depth), 0)
        newest = (self.newest + 1) % self.depth

        def renewed(ring: Scalar, k: Scalar) -> Scalar:
            return jax.lax.dynamic_update_index_in_dim(ring, k.astype(ring.dtype), newest, 0)

        ring = jax.tree.map(renewed, self.slopes, slopes)
        return Predictor(ring, newest, jnp.where(repeat, _REPEAT, periods))

    def last(self) -> PyTree:
        """The newest slopes. The adjoint saves them, to take that step again in one iteration."""
        return jax.tree.map(
            lambda ring: jax.lax.dynamic_index_in_dim(ring, self.newest, keepdims=False),
            self.slopes,
        )

    def repeating(self, last: PyTree) -> "Predictor":
        """The predictor for a step that is taken again, and whose slopes were `last`."""
        ring = jax.tree.map(lambda old, k: jnp.broadcast_to(k, old.shape), self.slopes, last)
        return Predictor(ring, self.newest, jnp.full_like(self.periods, _REPEAT))

    def reset_if(self, now: Scalar) -> "Predictor":
        return self._replace(periods=jnp.where(now, 0, self.periods))
