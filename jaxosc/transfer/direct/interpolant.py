"""The dense output of the thrust along an integration, from which its `ThrustTable` is made."""

from typing import NamedTuple

import numpy as np

from jaxosc.numerics.gauss_legendre import gauss_legendre
from jaxosc.numerics.intervals import midpoints
from jaxosc.transfer.direct.canonical import CanonicalModel, L, T
from jaxosc.transfer.table import ThrustTable, tabulate

_SLIVER = 1e-10  # of the duration; a shorter step is left to its neighbours
_STEADY = 0.9  # the least thrust over the greatest, in a step whose thrust is steady


class ThrustInterpolant(NamedTuple):
    """A polynomial in time for each integration step, in canonical units.

    Attributes:
        times: (steps, samples).
        differences: Newton's divided differences of S, T, W, L and the size of the thrust. The
            size is NaN in a step where it is not steady.
        arcs: numbers the runs of steps within which the thrust does not jump.
    """

    times: np.ndarray
    differences: np.ndarray
    arcs: np.ndarray
    end: float

    @staticmethod
    def of(states: np.ndarray, thrust: np.ndarray, kinds: np.ndarray) -> "ThrustInterpolant":
        """From (steps, samples) of each. The thrust may jump where the step's kind changes."""
        times, longitudes = states[..., T], states[..., L]
        end = times[-1, -1]
        kept = times[:, -1] - times[:, 0] > _SLIVER * end
        times, kinds = times[kept], kinds[kept]
        sizes = np.linalg.norm(thrust, axis=-1)
        sizes[~(sizes.min(axis=1) > _STEADY * sizes.max(axis=1))] = np.nan
        differences = np.dstack([thrust, longitudes, sizes])[kept]
        for order in range(1, times.shape[1]):
            spans = (times[:, order:] - times[:, :-order])[..., None]
            differences[:, order:] = np.diff(differences[:, order - 1 :], axis=1) / spans
        arcs = np.cumsum(np.append(0, kinds[1:] != kinds[:-1]))
        return ThrustInterpolant(times, differences, arcs, end)

    def at(self, arc: np.ndarray, t: np.ndarray) -> np.ndarray:
        """(n, 4) S, T, W and L at times within the given arcs."""
        step = np.searchsorted(self.times[:, 0], t, side="right") - 1
        first, beyond = (np.searchsorted(self.arcs, arc, side=side) for side in ("left", "right"))
        step = np.clip(step, first, beyond - 1)
        since, total = t[:, None] - self.times[step], self.differences[step, -1]
        for order in reversed(range(self.times.shape[1] - 1)):
            total = total * since[:, order, None] + self.differences[step, order]
        # A polynomial through a turning vector may pass outside it, and so beyond the engine.
        stretch = total[:, 4:] / (np.linalg.norm(total[:, :3], axis=1, keepdims=True) + 1e-300)
        return np.column_stack([total[:, :3] * np.nan_to_num(stretch, nan=1.0), total[:, 3]])

    def energy(self) -> float:
        """∫ thrust² dt."""
        rule, widths = gauss_legendre(4), self.times[:, -1:] - self.times[:, :1]
        t = self.times[:, :1] + widths * rule.nodes
        thrust = self.at(np.repeat(self.arcs, len(rule.nodes)), t.ravel())[:, :3]
        return float((thrust**2).sum(axis=1) @ (widths * rule.weights).ravel())

    def table(self, model: CanonicalModel, tolerance: float) -> ThrustTable:
        """Rows whose straight lines stray by `tolerance` of the thrust, and not at all on average.

        A chord always passes inside a turning vector, and over many revolutions that loss adds
        up. So each row is moved outward, by less than `tolerance`, to give the true impulse.
        """
        edges = np.append(self.times[np.diff(self.arcs, prepend=-1) > 0, 0], self.end)
        edges[0] = 0.0

        def sample(arc: np.ndarray, t: np.ndarray) -> tuple:
            values = self.at(arc, t)
            return t, values[:, :3], values[:, 3]

        rows = tabulate(sample, edges, tolerance=tolerance)
        widths, middles = np.diff(rows.times), midpoints(rows.times)
        arc = np.clip(np.searchsorted(edges, middles, side="right") - 1, 0, self.arcs[-1])
        bulge = self.at(arc, middles)[:, :3] - midpoints(rows.stw)
        lost = np.pad(2 / 3 * bulge * widths[:, None], ((1, 1), (0, 0)))
        widths = np.pad(widths, 1)
        stw = rows.stw + (lost[1:] + lost[:-1]) / (widths[1:] + widths[:-1] + 1e-300)[:, None]
        return ThrustTable(rows.times * model.time, stw * model.newtons, rows.longitudes)
