"""Solar and geomagnetic activity, which heat the upper atmosphere."""

import warnings
from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.checks import as_floats, is_concrete, require_choice
from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.base.module import Model, changed, number, shared
from jaxosc.base.vector import Scalar
from jaxosc.forces import surroundings
from jaxosc.numerics.intervals import runs
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.dates import format_tt
from jaxosc.sky.epoch import Epoch, EpochLike, as_epoch
from jaxosc.sky.table import ALL_DATES, window
from jaxosc.sky.timescales import DAY

LEVELS = {"low": (65.0, 0.0), "mean": (140.0, 15.0), "high": (250.0, 45.0)}
"""F10.7 and Ap of the named levels."""

LIMITS = {"f107": (60, 400), "f107_mean": (60, 300), "ap": (0, 400)}
_RATIOS = 0.5, 2.0  # of the flux to its mean, between which the models hold
_LONGEST_FLARE = 4.5 * DAY  # a longer gap between normal rows is taken for true high activity

_Column = Float[Array, " rows"]


class _Steady(Model):
    f107: Scalar = number()
    f107_mean: Scalar = number()
    ap: Scalar = number()


class _Doubt(NamedTuple):
    """Spans of TT in which a table's values are not as observed, and what they are there."""

    spans: tuple[tuple[float, float], ...]
    what: str


class _Dated(Model):
    f107: _Column = shared()
    f107_mean: _Column = shared()
    ap: _Column = shared()
    dates: Epoch = shared()
    slopes: Float[Array, "3 rows"] = shared()
    doubts: tuple[_Doubt, ...] = eqx.field(static=True, default=())


class SolarActivity(Model):
    """The indices that drive the atmosphere: steady, or a table by date.

    Steady indices may be arrays, whose shape is the batch. A table is interpolated by monotone
    cubics, and held at its first and last rows beyond its ends, with a warning. In a daily
    table, a flux that a flare has raised past its limits is replaced, with a warning too.

    Args:
        f107: the 10.7 cm solar flux, in solar flux units: 60 to 400, and 0.5 to 2 times its mean.
            In a table, that observed on each date: the atmosphere takes the previous day's.
        ap: the daily geomagnetic index, 0 to 400.
        f107_mean: the flux's 81-day centred mean, 60 to 300; by default taken from `f107`.
        dates: for a table, its increasing dates; each index then has a value a date, or just one.
    """

    _indices: _Steady | _Dated

    def __init__(
        self,
        f107: Scalar,
        ap: Scalar,
        f107_mean: Scalar = None,
        dates: EpochLike | None = None,
    ) -> None:
        given = {"f107": f107, "ap": ap} | ({} if f107_mean is None else {"f107_mean": f107_mean})
        indices = {name: as_floats(name, value) for name, value in given.items()}
        if dates is None:
            self._indices = _Steady(**{"f107_mean": indices["f107"]} | indices)
        else:
            self._indices = _table(as_epoch(dates), indices)
        for name, (low, high) in LIMITS.items():
            if not is_concrete(value := getattr(self._indices, name)):
                continue
            if (bad := np.flatnonzero(~((value >= low) & (value <= high)))).size:
                raise InputError(
                    f"{name} is {np.ravel(value)[bad[0]]:g}{self._on(bad[0])}, but it must be "
                    f"from {low} to {high}."
                )
        if is_concrete((self.f107, self.f107_mean)):
            ratio = np.ravel(np.asarray(self.f107) / np.asarray(self.f107_mean))
            if (bad := np.flatnonzero((ratio < _RATIOS[0]) | (ratio > _RATIOS[1]))).size:
                raise InputError(
                    f"f107 reaches {ratio[bad[0]]:.2f} times f107_mean{self._on(bad[0])}, but the "
                    "models hold only from 0.5 to 2 times. Replace a value that a flare has spoilt "
                    "by its neighbours'."
                )

    def _on(self, row: int) -> str:
        return "" if self.dates is None else f" on {_day(self.dates.tt[row])}"

    f107 = property(lambda self: self._indices.f107)
    f107_mean = property(lambda self: self._indices.f107_mean)
    ap = property(lambda self: self._indices.ap)
    dates = property(lambda self: getattr(self._indices, "dates", None))

    def __repr__(self) -> str:
        if self.dates is not None:
            return f"<SolarActivity at {np.size(self.dates.tt)} dates>"
        return f"SolarActivity(f107={self.f107}, ap={self.ap}, f107_mean={self.f107_mean})"

    def at(self, t: Scalar, state: State) -> tuple[Scalar, Scalar, Scalar]:
        """F10.7, its mean and Ap, `t` seconds after the start."""
        table = self._indices
        if isinstance(table, _Steady):
            return table.f107, table.f107_mean, table.ap
        knots = jnp.asarray(table.dates.tt)
        tt = jnp.clip(surroundings.date(t, state), knots[0], knots[-1])
        i = jnp.clip(jnp.searchsorted(knots, tt, side="right") - 1, 0, len(knots) - 2)
        step = knots[i + 1] - knots[i]
        x = (tt - knots[i]) / step

        def cubic(column: Array, slope: Array) -> Array:
            column, slope = jnp.asarray(column), jnp.asarray(slope)
            rise = column[i + 1] - column[i]
            bend = (step * slope[i] - rise) * (1 - x) - (step * slope[i + 1] - rise) * x
            return (column[i] + x * (rise + (1 - x) * bend)).astype(jnp.result_type(state.radius))

        f107, mean, ap = map(cubic, (table.f107, table.f107_mean, table.ap), table.slopes)
        return f107, mean, ap

    def check(self, orbit: Orbit, duration: Scalar) -> None:
        """Require a date if this is a table, and warn if the flight leaves it."""
        if self.dates is None:
            return
        if orbit.epoch is None:
            raise InputError("The solar activity is a table by date, so the orbit needs an epoch.")
        needed = window(orbit.epoch.tt, duration)
        if needed != ALL_DATES and is_concrete(self.dates):
            ends = np.asarray(self.dates.tt)[[0, -1]]
            if needed[0] < ends[0] or needed[1] > ends[1]:
                warnings.warn(
                    "The flight goes beyond the table of solar activity ({} to {}), whose nearest "
                    "row is used there.".format(*format_tt(ends, decimals=0)),
                    JaxoscWarning,
                    stacklevel=2,
                )
            for spans, what in getattr(self._indices, "doubts", ()):
                if met := [a for a, b in spans if a < needed[1] and needed[0] - DAY < b]:
                    warnings.warn(
                        f"From {_day(max(met[0], needed[0]))}, the flight meets days whose {what}.",
                        JaxoscWarning,
                        stacklevel=2,
                    )


def from_record_of_days(
    tt: np.ndarray, f107: np.ndarray, mean: np.ndarray, ap: np.ndarray, forecast: np.ndarray
) -> SolarActivity:
    """A table from a long record, whose rows (n,) are daily, or monthly in a `forecast`.

    What the models cannot take is mended, and `ap` may be NaN. Only a flight that meets such a row
    is warned of it, since a record of decades has some of each kind.
    """
    flares = _flares(tt, f107, mean)
    flux = np.where(flares, np.interp(tt, tt[~flares], f107[~flares]), f107)
    least, usual_ap = LIMITS["f107"][0], LEVELS["mean"][1]
    raised = [np.where((x > least * 0.75) & (x < least), least, x) for x in (flux, mean)]
    activity = SolarActivity(raised[0], np.nan_to_num(ap, nan=usual_ap), raised[1], Epoch(tt))
    before, after = np.append(tt[0], tt[:-1]), np.append(tt[1:], tt[-1])
    missing = (after - tt > np.where(np.roll(forecast, -1), 62, 1.5) * DAY, tt + DAY / 2, after)
    doubts = []
    for rows, first, last, what in (
        (forecast, before, after, "solar activity is a forecast"),
        (np.isnan(ap), before, after, f"Ap is not given, and is taken to be {usual_ap:g}"),
        (flares, before, after, "F10.7 is taken for a flare, and replaced by its neighbours'"),
        (
            (raised[0] > flux) | (raised[1] > mean),
            *(before, after),
            f"F10.7 is below the models' range, and is raised to {least}",
        ),
        (*missing, "solar activity is missing, and is interpolated"),
    ):
        starts, ends = runs(rows).T
        spans = zip(first[starts].tolist(), last[ends - 1].tolist(), strict=True)
        doubts.append(_Doubt(tuple(spans), what))
    return changed(activity, _indices=changed(activity._indices, doubts=tuple(doubts)))


def as_activity(activity: SolarActivity | str) -> SolarActivity:
    """A `SolarActivity` from one, or from the name of a level."""
    if isinstance(activity, SolarActivity):
        return activity
    require_choice("activity", activity, LEVELS)
    return SolarActivity(*LEVELS[activity])


def msis_indices(activity: SolarActivity, t: Scalar, state: State) -> tuple[Scalar, Scalar, Scalar]:
    """The inputs of NRLMSISE-00: the previous day's F10.7, and this day's mean and Ap."""
    return activity.at(t - DAY, state)[0], *activity.at(t, state)[1:]


def _table(dates: Epoch, indices: dict[str, np.ndarray]) -> _Dated:
    if not is_concrete(dates):
        raise InputError("The dates of a table of solar activity cannot be traced.")
    tt = np.asarray(dates.tt)
    if tt.ndim != 1 or tt.size < 2 or not np.all(np.diff(tt) > 0):
        raise InputError("dates must hold two or more increasing dates.")
    xp: ModuleType = np if is_concrete(indices) else jnp
    for name, value in indices.items():
        if value.shape not in ((), tt.shape):
            raise InputError(f"{name} has shape {value.shape}, but there are {tt.size} dates.")
    columns = {name: xp.broadcast_to(value, tt.shape) for name, value in indices.items()}
    if xp is np:
        mean = columns["f107_mean"] if "f107_mean" in columns else _mean(tt, columns["f107"], np)
        columns["f107"] = _without_flares(tt, columns["f107"], mean)
    if "f107_mean" not in columns:
        columns["f107_mean"] = _mean(tt, columns["f107"], xp)
    # Monotone cubics: each slope is the harmonic mean of its two secants, and zero at the ends.
    rows = xp.stack([columns[name] for name in ("f107", "f107_mean", "ap")])
    secants = xp.pad(xp.diff(rows) / np.diff(tt), ((0, 0), (1, 1)))
    product, total = secants[:, :-1] * secants[:, 1:], secants[:, :-1] + secants[:, 1:]
    slopes = xp.where(product > 0, 2 * product / xp.where(product > 0, total, 1.0), 0.0)
    return _Dated(**columns, dates=dates, slopes=slopes)


def _mean(tt: np.ndarray, f107: np.ndarray, xp: ModuleType) -> np.ndarray:
    """The mean over the 81 days centred on each date."""
    totals = xp.concatenate([xp.zeros(1), xp.cumsum(f107)])
    first, last = np.searchsorted(tt, [tt - 40.5 * DAY, tt + 40.5 * DAY])
    return (totals[last] - totals[first]) / (last - first)


def _flares(tt: np.ndarray, f107: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """A flare during the day's measurement raises it far above what heats the atmosphere."""
    high = f107 > np.minimum(_RATIOS[1] * mean, LIMITS["f107"][1])
    if high.all():
        return ~high
    normal = np.pad(tt[~high], 1, constant_values=(tt[0] - DAY, tt[-1] + DAY))
    after = np.searchsorted(normal, tt)
    return high & (normal[after] - normal[after - 1] < _LONGEST_FLARE)


def _without_flares(tt: np.ndarray, f107: np.ndarray, mean: np.ndarray) -> np.ndarray:
    high = _flares(tt, f107, mean)
    flares = np.flatnonzero(high)
    if not flares.size:
        return f107
    days = ", ".join(f"{_day(tt[n])} ({f107[n]:g})" for n in flares[:5]) + ", ..." * (
        len(flares) > 5
    )
    warnings.warn(
        f"f107 on {days} is taken for a flare, and replaced by its neighbours' values.",
        JaxoscWarning,
        stacklevel=2,
    )
    repaired = np.array(f107)
    repaired[flares] = np.interp(tt[flares], tt[~high], f107[~high])
    return repaired


def _day(tt: Scalar) -> str:
    return format_tt(tt, decimals=0)[:10]
