"""The slopes of the last steps, from which the next step's sweeps start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxosc.base.vector import Scalar

_DEPTH = 3
_AGAIN = -1


class Memory(NamedTuple):
    """Steps of one whole period have nearly the same slopes, so those are extrapolated.

    Attributes:
        slopes: those of the last steps, the newest first; None for a solver that has none.
        known: how many of them are of whole periods in a row, or −1 if the next step repeats the
            newest.
    """

    slopes: tuple
    known: Scalar

    @staticmethod
    def blank(slopes: Any, periodic: bool) -> "Memory":
        return Memory((slopes,) * (_DEPTH if periodic else 1), jnp.zeros((), int))

    @property
    def repeats(self) -> Scalar:
        return self.known == _AGAIN

    def guess(self, periodic: Scalar) -> Any:
        n = jnp.where(self.repeats, 1, jnp.where(periodic, self.known, 0)).astype(float)
        weights = (n, n * (1 - n) / 2, n * (n - 1) * (n - 2) / 6)

        def extrapolated(*history: Scalar) -> Scalar:
            terms = [w.astype(k.dtype) * k for w, k in zip(weights, history, strict=False)]
            return sum(terms[1:], terms[0])

        return jax.tree.map(extrapolated, *self.slopes)

    def after(self, slopes: Any, periodic: Scalar, again: Scalar) -> "Memory":
        known = jnp.where(periodic, jnp.clip(self.known + 1, 1, len(self.slopes)), 0)
        return Memory((slopes, *self.slopes[:-1]), jnp.where(again, _AGAIN, known))

    def hint(self) -> Any:
        """What a reverse pass saves of a step, in order to take it again in one sweep."""
        return self.slopes[0]

    def recalling(self, hint: Any) -> "Memory":
        return Memory((hint,) * len(self.slopes), jnp.full_like(self.known, _AGAIN))

    def forgetting(self, now: Scalar) -> "Memory":
        return self._replace(known=jnp.where(now, 0, self.known))
