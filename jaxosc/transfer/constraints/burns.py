"""Limits on when the engine runs, and for how long.

The optimisers meet these by the way they lay out their burns, so they have checks but no margins.
"""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxosc.base.checks import require, require_positive
from jaxosc.base.module import number
from jaxosc.base.vector import Scalar
from jaxosc.numerics.intervals import longest_overlap, union
from jaxosc.sky.timescales import DAY
from jaxosc.transfer.constraints.constraint import Check, ControlLimit, FlownPath

_ROUNDING = 1e-8  # of the duration: the precision of the times in a saved thrust table


class Coasts(ControlLimit):
    """The engine is off between each pair of times, in seconds since departure."""

    limit: Float[ArrayLike, "n 2"] = number(ndim=2)

    def check(self, path: FlownPath) -> Check:
        overlap = longest_overlap(path.burns, union(np.asarray(self.limit)))
        return Check("thrust_in_coasts", overlap, _ROUNDING * path.duration, "s")


class ShortestBurn(ControlLimit):
    """Once started, the engine runs for at least so many seconds."""

    limit: Scalar = number()

    def check(self, path: FlownPath) -> Check | None:
        if not len(path.burns):
            return None
        allowed = float(self.limit) - _ROUNDING * path.duration
        return Check(self.key(), np.diff(path.burns).min(), allowed, "s", floor=True)


class LongestBurn(ControlLimit):
    """The engine runs for at most `limit` seconds at a time. Give a `ShortestRest` with it."""

    limit: Scalar = number()

    def __check_init__(self) -> None:
        require_positive("longest_burn", self.limit, "s")

    def check(self, path: FlownPath) -> Check:
        allowed = float(self.limit) + _ROUNDING * path.duration
        return Check(self.key(), np.diff(path.burns).max(initial=0.0), allowed, "s")


class ShortestRest(ControlLimit):
    """Once stopped, the engine stays off for at least `limit` seconds."""

    limit: Scalar = number()

    def __check_init__(self) -> None:
        require_positive("shortest_rest", self.limit, "s")

    def check(self, path: FlownPath) -> Check | None:
        if len(path.burns) < 2:
            return None
        rests = path.burns[1:, 0] - path.burns[:-1, 1]
        allowed = float(self.limit) - _ROUNDING * path.duration
        return Check(self.key(), rests.min(), allowed, "s", floor=True)


class StartsPerDay(ControlLimit):
    """The engine starts at most `limit` times in any 24 hours."""

    limit: Scalar = number()

    def __check_init__(self) -> None:
        whole = (self.limit >= 1) & (self.limit % 1 == 0)
        require(whole, "starts_per_day", self.limit, "it must be a whole number, 1 or more")

    def check(self, path: FlownPath) -> Check:
        starts = path.burns[:, 0]
        ends = np.searchsorted(starts, starts + DAY - _ROUNDING * path.duration)
        return Check(self.key(), np.max(ends - np.arange(len(starts)), initial=0), self.limit)
