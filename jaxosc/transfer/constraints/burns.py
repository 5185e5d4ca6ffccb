"""Limits on when the engine runs, and for how long.

The optimisers meet these by the way they lay out their burns, so they have checks but no margins.
"""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxosc.base.module import number
from jaxosc.base.vector import Scalar
from jaxosc.numerics.intervals import longest_overlap, union
from jaxosc.transfer.constraints.constraint import Check, Constraint, FlownPath

_ROUNDING = 1e-8  # of the duration: the precision of the times in a saved thrust table


class BurnLimit(Constraint):
    @property
    def limits_path(self) -> bool:
        return False


class Coasts(BurnLimit):
    """The engine is off between each pair of times, in seconds since departure."""

    limit: Float[ArrayLike, "n 2"] = number(ndim=2)

    def check(self, path: FlownPath) -> Check:
        overlap = longest_overlap(path.burns, union(np.asarray(self.limit)))
        return Check("thrust_in_coasts", overlap, _ROUNDING * path.duration, "s")


class ShortestBurn(BurnLimit):
    """Once started, the engine runs for at least so many seconds."""

    limit: Scalar = number()

    def check(self, path: FlownPath) -> Check | None:
        if not len(path.burns):
            return None
        allowed = float(self.limit) - _ROUNDING * path.duration
        return Check(self.key(), np.diff(path.burns).min(), allowed, "s", floor=True)
