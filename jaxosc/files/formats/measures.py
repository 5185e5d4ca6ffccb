"""The units that orbit files state."""

import math
import re

AU = 149597870.7
DAY = 86400.0

_LENGTHS = {"km": 1.0, "m": 1e-3, "au": AU}
_TIMES = {"s": 1.0, "sec": 1.0, "d": DAY, "day": DAY}
_FAMILIES = (
    _LENGTHS,
    _TIMES,
    {
        f"{length}{per}{time}{power}": km / seconds
        for length, km in _LENGTHS.items()
        for time, seconds in _TIMES.items()
        for per, power in (("/", ""), ("", ""), ("p", ""), ("per", ""), ("", "-1"))
    },
    {"deg": math.pi / 180, "degree": math.pi / 180, "degrees": math.pi / 180, "°": math.pi / 180}
    | {"rad": 1.0, "radian": 1.0, "radians": 1.0},
    {"kg": 1.0, "g": 1e-3, "t": 1e3},
    *({f"km2{per}": 1.0, f"m2{per}": 1e-6} for per in ("", "/s", "/s2")),
    {"rev/day": 1.0, "rev/d": 1.0},
)


def unit_size(unit: str, like: str) -> float | None:
    """How many of `like` make one `unit`; None if that is unknown or measures something else."""
    unit, like = _plain(unit), _plain(like)
    family = next(sizes for sizes in _FAMILIES if like in sizes)
    return family[unit] / family[like] if unit in family else None


def _plain(unit: str) -> str:
    return re.sub(r"[\s*^_·]", "", unit.lower()).replace("²", "2")
