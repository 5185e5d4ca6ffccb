"""Units as orbit files and the headings of columns spell them."""

import re

from jaxosc.base.errors import InputError
from jaxosc.formats.units import UNITS, quantity

AU, DAY = UNITS["length"]["AU"], UNITS["time"]["d"]

_CCSDS_ONLY = {
    **{f"km2{per}": {f"km2{per}": 1.0, f"m2{per}": 1e-6} for per in ("", "/s", "/s2")},
    "km3/s2": {"km3/s2": 1.0, "km3/d2": 1 / DAY**2, "au3/d2": AU**3 / DAY**2},
    "rev/day": {"rev/day": 1.0, "rev/d": 1.0},
}
_SPEED = re.compile(r"(km|m|au)(?:per|p)?(s|sec|d|day)(?:-?1)?")  # as in vx_km_s, or kmps


def unit_size(unit: str, like: str) -> float | None:
    """How many of `like` make one `unit`; None if that is unknown or measures something else."""
    unit, like = (re.sub(r"[\s*^_·]", "", x.lower()).replace("²", "2") for x in (unit, like))
    if like in _CCSDS_ONLY:
        return _CCSDS_ONLY[like].get(unit)
    if like == "km/s" and (speed := _SPEED.fullmatch(unit)):
        unit = f"{speed[1]}/{speed[2]}"
    dimension = next(name for name, units in UNITS.items() if like in units)
    try:
        return quantity(f"1 {unit}", dimension, "") / UNITS[dimension][like] if unit else None
    except InputError:
        return None
