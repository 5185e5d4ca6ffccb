"""Station keeping: a box about the target's slot, or a band of mean height."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxosc.base.checks import is_concrete, require, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.host import stw_axes
from jaxosc.transfer.constraints.constraint import Check, ControlLimit, FlownPath
from jaxosc.transfer.motion import Drift, Kepler, Slot

if TYPE_CHECKING:
    from jaxosc.transfer.target import Target

GROUND = ("longitude", "latitude")
RELATIVE = ("radial", "along_track", "normal", "phase")
ANGLES = (*GROUND, "phase")


class Keep(ControlLimit):
    """Stay near the target's slot, or in a band of height, for the whole of a fixed duration.

    All but `height` are half widths, to either side of the slot.

    Args:
        longitude, latitude: radians on the ground, about a `Target.geostationary` with a longitude.
        height: (lowest, highest) km: the semi-major axis, averaged over a revolution, less the
            body's radius.
        radial, along_track, normal: km from a target that moves, along its own S, T and W.
            The first two follow the curve of its orbit.
        phase: radians ahead of such a target or behind it.
    """

    longitude: Scalar = number(default=None)
    latitude: Scalar = number(default=None)
    height: Float[ArrayLike, "2"] | None = number(ndim=1, default=None)
    radial: Scalar = number(default=None)
    along_track: Scalar = number(default=None)
    normal: Scalar = number(default=None)
    phase: Scalar = number(default=None)

    def __check_init__(self) -> None:
        if not (stated := self._stated()):
            raise InputError(f"keep is empty. Give {', '.join(GROUND + RELATIVE)} or height.")
        for name in (x for x in stated if x != "height"):
            require_positive(f"keep's {name}", stated[name], "radians" if name in ANGLES else "km")
            if name in ANGLES:
                rule = "it must be below π/2 radians (90°)"
                require(stated[name] < np.pi / 2, f"keep's {name}", stated[name], rule)
        if (band := self.height) is not None and is_concrete(band):
            band = np.asarray(band)
            ordered = band.shape == (2,) and 0 < band[0] < band[1] < np.inf
            require(ordered, "keep's height", band, "it must be (lowest, highest), in km")

    def check(self, path: FlownPath) -> Check | None:
        """None: `verification/keeping.py` makes its checks, as it flies the target too."""
        return None

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of each quantity that is kept."""
        ends = {k: x if k == "height" else (-x, x) for k, x in self._stated().items()}
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}

    def fitted(self, target: "Target") -> "Target":
        """The target, which must have a slot if that is kept. Where only the longitude is kept,
        the inclination is left free on arrival too."""
        stated, motion = self._stated(), target.motion
        in_slot = isinstance(motion, Slot) and motion.longitude is not None
        for name in stated:
            if name in GROUND and not in_slot:
                raise InputError(
                    f"keep has a {name}, so the target must be geostationary, with a longitude."
                )
            if name in RELATIVE and not (in_slot or isinstance(motion, Kepler | Drift)):
                raise InputError(
                    f"keep has {name}, so the target must be an orbit that moves, as with "
                    'motion = "drifting", or a geostationary slot.'
                )
        if "longitude" in stated and not {"latitude", "normal"} & set(stated):
            free = {"i": np.asarray(np.pi)} | target.tolerance
            return dataclasses.replace(target, tolerance=free)
        return target

    def _stated(self) -> dict[str, Scalar]:
        values = {x: getattr(self, x) for x in (*GROUND, "height", *RELATIVE)}
        return {name: value for name, value in values.items() if value is not None}


def offsets(position: np.ndarray, slot: np.ndarray) -> dict[str, np.ndarray]:
    """Where (n, 3) positions are from a slot's (n, 6) states, by the names of `Keep`."""
    s, t, w = np.einsum("nij,nj->in", stw_axes(slot[:, :3], slot[:, 3:]), position)
    radius, phase = np.linalg.norm(slot[:, :3], axis=-1), np.arctan2(t, s)
    return {
        "longitude": phase,
        "latitude": np.arctan2(w, np.hypot(s, t)),
        "radial": np.linalg.norm(position, axis=-1) - radius,
        "along_track": radius * phase,
        "normal": w,
        "phase": phase,
    }


def in_units(name: str, value: object) -> tuple[np.ndarray, str]:
    """A kept quantity as it is shown, and its unit."""
    return (np.degrees(np.asarray(value)), "deg") if name in ANGLES else (np.asarray(value), "km")
