"""The predictor of the Picard iteration: a first guess at a step's slopes, from the last steps."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxosc.base.vector import Scalar
from jaxosc.compiler.once import once
from jaxosc.compiler.updates import write_row
from jaxosc.numerics.tapes import packed, read_row, unpacked

_DEPTH = 5  # steps remembered; four or six are no quicker
_REPEAT = -1


class Predictor(eqx.Module):
    """Steps of one whole period have nearly the same slopes, so those are extrapolated.

    Under J2 each step remembered makes the guess 40 times better, until one iteration is enough.
    A step of any other length starts from zero slopes.

    Attributes:
        ring: the `packed` slopes of the last steps; None for a solver that has none.
        newest: the place of the newest in the ring.
        periods: how many of them are of whole periods in a row, or −1 if the next step repeats the
            newest.
        like: the structure and the shapes of a step's slopes.
    """

    ring: Array | None
    newest: Scalar
    periods: Scalar
    like: tuple = eqx.field(static=True)

    @staticmethod
    def empty(slopes: PyTree, periodic: bool) -> "Predictor":
        depth, zero = _DEPTH if periodic else 1, jnp.zeros((), int)
        leaves, structure = jax.tree.flatten(jax.eval_shape(lambda: slopes))
        ring = None if slopes is None else jnp.stack([packed(slopes, leaves[0].dtype)] * depth)
        return Predictor(ring, zero, zero, (structure, tuple(leaves)))

    @property
    def depth(self) -> int:
        return 1 if self.ring is None else len(self.ring)

    @property
    def repeats(self) -> Scalar:
        return self.periods == _REPEAT

    def guess(self, periodic: Scalar) -> PyTree:
        """The polynomial through the stored slopes, one period on. Its weights are binomial."""
        n = jnp.where(self.repeats, 1, jnp.where(periodic, self.periods, 0)).astype(float)
        by_age = [n]
        for k in range(1, self.depth):
            by_age.append(by_age[-1] * (k - n) * (1 / (k + 1)))
        ages = (jax.lax.rem(self.newest + self.depth - k, self.depth) for k in range(self.depth))
        weights = once([jax.lax.select_n(age, *by_age) for age in ages])

        def extrapolated(*ring: Array) -> Array:
            terms = [w.astype(k.dtype) * k for w, k in zip(weights, ring, strict=True)]
            return sum(terms[1:], terms[0])

        if self.ring is None:
            return None
        like = jax.tree.unflatten(*self.like)
        return jax.tree.map(extrapolated, *(unpacked(x, like) for x in self.ring))

    def after(self, slopes: PyTree, periodic: Scalar, repeat: Scalar) -> "Predictor":
        """With a step's slopes added. If `repeat`, the next step is the same one."""
        periods = jnp.where(periodic, jnp.clip(self.periods + 1, 1, self.depth), 0)
        newest = jax.lax.rem(self.newest + 1, self.depth)
        ring = jax.tree.map(lambda x: write_row(x, newest, packed(slopes, x.dtype)), self.ring)
        return Predictor(ring, newest, jnp.where(repeat, _REPEAT, periods), self.like)

    def last(self) -> PyTree:
        """The newest slopes. The adjoint saves them, to take that step again in one iteration."""
        return jax.tree.map(lambda ring: read_row(ring, self.newest), self.ring)

    def repeating(self, last: PyTree) -> "Predictor":
        """The predictor for a step that is taken again, and whose slopes were `last`."""
        ring = jax.tree.map(lambda old, k: jnp.broadcast_to(k, old.shape), self.ring, last)
        return Predictor(ring, self.newest, jnp.full_like(self.periods, _REPEAT), self.like)

    def at_step(self, count: Scalar) -> "Predictor":
        """The same predictor, if `count` steps have been added. A loop need then not carry both."""
        return Predictor(self.ring, jax.lax.rem(count, self.depth), self.periods, self.like)

    def reset_if(self, now: Scalar) -> "Predictor":
        return Predictor(self.ring, self.newest, jnp.where(now, 0, self.periods), self.like)
