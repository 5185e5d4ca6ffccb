"""The decision variables of the direct stage: a bounded thrust, constant on each mesh interval.

The variables z and the smoothing ε are those of `thrust/bounded.py`.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxosc.base.vector import AnyArray, Scalar
from jaxosc.numerics.intervals import interpolate, midpoints
from jaxosc.thrust.bounded import throttle, variables

TURN = 2 * math.pi


class MeshControl(NamedTuple):
    """All that the direct stage chooses. It is no thrust history until it has been flown, as the
    thrust in newtons depends on the state.

    Attributes:
        knots: (N + 1,) true longitudes, from departure to arrival.
        z: (N, 3) the free variables of the thrust between them.
        smoothing: ε.
        departure_shift, launch: as for `boundary.departure`.
        steering: the tuned parameters of a steering law, which then replaces `z`; or None.
        mask: (N,) 1 where the engine may run and 0 where not; negative leaves it to the gates.
        intervals: the number in use. The rest are padding with no width and no thrust, so that
            one compiled program serves meshes of every size up to N.
    """

    knots: AnyArray
    z: AnyArray
    smoothing: Scalar
    departure_shift: Scalar
    launch: AnyArray
    steering: PyTree
    mask: AnyArray
    intervals: Scalar

    @property
    def span(self) -> Scalar:
        """The true longitude covered."""
        return self.knots[-1] - self.knots[0]

    @property
    def used(self) -> AnyArray:
        """(N,) whether each interval is in use."""
        return np.arange(len(self.z)) < self.intervals

    @property
    def u(self) -> AnyArray:
        """(N, 3) the thrust, as a fraction of the engine's."""
        return throttle(self.z, self.smoothing)[0]

    def resized(self, size: int) -> "MeshControl":
        """The same control in NumPy arrays of `size` intervals, padding included."""
        knots = np.pad(self.knots[: size + 1], (0, max(size - len(self.z), 0)), mode="edge")
        z, mask = resized(self.z, size), resized(self.mask, size)
        return self._replace(knots=knots, z=z, mask=mask)

    def resampled(self, knots: AnyArray, intervals: Scalar) -> "MeshControl":
        """The control on another mesh, which may span more or fewer revolutions.

        Each new interval takes the thrust from the same place on the orbit, in the revolution
        that was as far through the transfer.
        """
        xp = knots.__array_namespace__()
        first, last, middles = self.knots[0], self.knots[-1], midpoints(knots)
        stretched = first + (middles - knots[0]) * self.span / (knots[-1] - knots[0])
        source = middles + TURN * xp.round((stretched - middles) / TURN)
        source = source - TURN * (source > last) + TURN * (source < first)
        source = xp.where(self.span > TURN, source, stretched)
        source = xp.minimum(source, midpoints(self.knots)[self.intervals - 1])
        u = interpolate(source, midpoints(self.knots), self.u)
        z = variables(u, self.smoothing) * (np.arange(len(u)) < intervals)[:, None]
        mask = -np.ones(len(u))
        return self._replace(knots=knots, z=z, mask=mask, intervals=xp.asarray(intervals))


def even_knots(first: Scalar, span: Scalar, intervals: Scalar, size: int | None = None) -> AnyArray:
    """The knots of so many equal intervals, then of empty ones up to `size`."""
    shares = np.arange((intervals if size is None else size) + 1) / intervals
    return first + span * shares.__array_namespace__().minimum(shares, 1.0)


def resized(rows: AnyArray, size: int) -> np.ndarray:
    """`rows` cut to `size`, or filled up with zeros."""
    return np.concatenate([rows[:size], np.zeros((max(size - len(rows), 0), *rows.shape[1:]))])
