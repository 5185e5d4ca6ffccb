"""An instant of time, or a batch of them."""

import datetime
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats, is_concrete
from jaxosc.base.errors import InputError
from jaxosc.base.module import Model, number
from jaxosc.base.vector import Scalar
from jaxosc.sky import timescales
from jaxosc.sky.dates import format_tt, parse_tt


class Epoch(Model):
    """An instant. Add seconds to it, or subtract another to get seconds.

    Args:
        tt: TT seconds past J2000 (2000-01-01T12:00:00 TT). It may be an array or a traced value,
            and resolves about 0.1 µs in this century.
    """

    tt: Scalar = number()

    __array_ufunc__ = None  # so that NumPy leaves `seconds + epoch` to __radd__

    @staticmethod
    def parse(text: ArrayLike, scale: str = "UTC") -> "Epoch":
        """From a date such as `"2030-03-01T12:00:00 TDB"`, or a list of them.

        Calendar, day-of-year and Julian (`"JD 2462562.0"`, `"MJD 62561.5"`) dates are read.
        `scale` is UTC, TAI, TT, TDB or GPS, and applies where the text names none.
        """
        dates = np.asarray(text)
        return Epoch(np.reshape([parse_tt(x, scale) for x in dates.astype(str).flat], dates.shape))

    @staticmethod
    def from_julian(jd: ArrayLike, fraction: ArrayLike = 0.0, scale: str = "UTC") -> "Epoch":
        """From the Julian date `jd + fraction`. For a modified one, give `2400000.5, mjd`."""
        return Epoch(timescales.tt_from_julian(jd, fraction, scale))

    def iso(self, scale: str = "UTC", decimals: int = 3) -> Any:
        """ISO 8601 text in `scale`, without the scale's name; for a batch, an array of it."""
        return format_tt(self.tt, scale, decimals)

    def julian(self, scale: str = "UTC") -> tuple[np.ndarray, np.ndarray]:
        """The Julian date in `scale`, in two parts whose sum it is."""
        return timescales.julian(self.tt, scale)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.tt)

    def __getitem__(self, index: Any) -> "Epoch":
        return Epoch(self.tt[index])

    def __add__(self, seconds: Scalar) -> "Epoch":
        return Epoch(self.tt + as_floats("The time added to an epoch", seconds))

    __radd__ = __add__

    @overload
    def __sub__(self, other: "Epoch") -> Scalar: ...
    @overload
    def __sub__(self, other: float) -> "Epoch": ...
    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Epoch):
            return self.tt - other.tt
        return Epoch(self.tt - as_floats("The time taken from an epoch", other))

    def __str__(self) -> str:
        return f"{self.iso()} UTC" if self._printable() else repr(self)

    def __repr__(self) -> str:
        return f"Epoch({self.iso()} UTC)" if self._printable() else f"Epoch(tt={self.tt!r})"

    def _printable(self) -> bool:
        # JAX also builds pytrees whose leaves are not numbers.
        return hasattr(self.tt, "__array__") and is_concrete(self.tt) and np.size(self.tt) <= 6


EpochLike = Epoch | str | datetime.date | np.datetime64 | np.ndarray | Sequence
"""What `as_epoch` takes. It takes astropy's `Time` too."""


@overload
def as_epoch(value: None) -> None: ...
@overload
def as_epoch(value: Any) -> Epoch: ...
def as_epoch(value: Any) -> Epoch | None:
    """An `Epoch` from one, from text, from a `datetime` or a list of these; None stays None."""
    if value is None or isinstance(value, Epoch):
        return value
    if isinstance(value, str | datetime.date | np.datetime64):
        return Epoch(parse_tt(value))
    if isinstance(value, list | tuple) or getattr(value, "dtype", np.dtype(float)).kind in "UMO":
        return Epoch([as_epoch(item).tt for item in value])
    if hasattr(value, "jd1"):  # astropy's Time
        return Epoch.from_julian(value.tt.jd1, value.tt.jd2, "TT")
    raise InputError(
        f"epoch is {value!r}, but it must be a date such as '2030-03-01T00:00:00 UTC', or an "
        "Epoch. For a number, say what it counts: 'JD 2462561.5' or 'MJD 62561'."
    )
