"""The slopes of the last steps, from which the next step's sweeps start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxosc.base.vector import Scalar
from jaxosc.compiler.once import once

_DEPTH = 5
_AGAIN = -1


class Memory(NamedTuple):
    """Steps of one whole period have nearly the same slopes, so those are extrapolated.

    Under J2 each step remembered makes the guess 40 times better, until one sweep is enough.

    Attributes:
        slopes: a ring of those of the last steps; None for a solver that has none.
        newest: the place of the newest in the ring.
        known: how many of them are of whole periods in a row, or −1 if the next step repeats the
            newest.
    """

    slopes: Any
    newest: Scalar
    known: Scalar

    @staticmethod
    def blank(slopes: Any, periodic: bool) -> "Memory":
        depth, zero = _DEPTH if periodic else 1, jnp.zeros((), int)
        return Memory(jax.tree.map(lambda k: jnp.stack([k] * depth), slopes), zero, zero)

    @property
    def depth(self) -> int:
        return max(map(len, jax.tree.leaves(self.slopes)), default=1)

    @property
    def repeats(self) -> Scalar:
        return self.known == _AGAIN

    def guess(self, periodic: Scalar) -> Any:
        """The polynomial through the known slopes, one period on. Its weights are binomial."""
        n = jnp.where(self.repeats, 1, jnp.where(periodic, self.known, 0)).astype(float)
        age = (self.newest - np.arange(self.depth)) % self.depth
        weights = -jnp.ones(self.depth)
        for k in range(self.depth):
            weights *= jnp.where(k <= age, (k - n) * (1 / (k + 1)), 1.0)
        weights = once(weights)

        def extrapolated(ring: Scalar) -> Scalar:
            terms = [w * k for w, k in zip(weights.astype(ring.dtype), ring, strict=True)]
            return sum(terms[1:], terms[0])

        return jax.tree.map(extrapolated, self.slopes)

    def after(self, slopes: Any, periodic: Scalar, again: Scalar) -> "Memory":
        known = jnp.where(periodic, jnp.clip(self.known + 1, 1, self.depth), 0)
        newest = (self.newest + 1) % self.depth

        def renewed(ring: Scalar, k: Scalar) -> Scalar:
            return jax.lax.dynamic_update_index_in_dim(ring, k.astype(ring.dtype), newest, 0)

        ring = jax.tree.map(renewed, self.slopes, slopes)
        return Memory(ring, newest, jnp.where(again, _AGAIN, known))

    def hint(self) -> Any:
        """What a reverse pass saves of a step, in order to take it again in one sweep."""
        return jax.tree.map(
            lambda ring: jax.lax.dynamic_index_in_dim(ring, self.newest, keepdims=False),
            self.slopes,
        )

    def recalling(self, hint: Any) -> "Memory":
        ring = jax.tree.map(lambda old, k: jnp.broadcast_to(k, old.shape), self.slopes, hint)
        return Memory(ring, self.newest, jnp.full_like(self.known, _AGAIN))

    def forgetting(self, now: Scalar) -> "Memory":
        return self._replace(known=jnp.where(now, 0, self.known))
