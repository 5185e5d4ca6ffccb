"""Write orbits as CSV."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.delimited import csv_text
from jaxosc.formats.text import require_count, write_atomically
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky.dates import format_tt

STATE_COLUMNS = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")


def write_csv(
    path: str | os.PathLike[str], orbit: Orbit, *, names: Sequence[str] | None = None
) -> Path:
    """Write a row for each orbit of a batch, to full precision, as `read_orbits` reads it: name,
    state, osculating elements and, where they are known, epoch, frame and body."""
    count = int(np.prod(orbit.shape))
    require_count(count, "orbits")
    if names is not None and (isinstance(names, str) or len(names) != count):
        raise InputError(f"names must be a list of {count}, one for each orbit.")
    labels = [f"orbit {n + 1}" for n in range(count)] if names is None else list(map(str, names))
    return write_atomically(path, csv_text({"name": labels, **orbit_columns(orbit)}))


def orbit_columns(orbit: Orbit) -> dict[str, np.ndarray | list[str]]:
    """The columns that describe each orbit of a batch, flattened."""
    states = np.concatenate(orbit.cartesian(), axis=-1).reshape(-1, 6)
    c = orbit.classical()
    p, e, *angles = (np.asarray(x, float).ravel() for x in c[:6])
    columns: dict[str, np.ndarray | list[str]]
    columns = dict(zip(STATE_COLUMNS, states.T, strict=True))
    columns |= {"a_km": p / np.where(e == 1, np.nan, (1 - e) * (1 + e)), "e": e}
    columns |= zip(("i_deg", "raan_deg", "argp_deg", "nu_deg"), np.degrees(angles), strict=True)
    if orbit.epoch is not None:
        dates, rows = np.unique(np.broadcast_to(orbit.epoch.tt, orbit.shape), return_inverse=True)
        columns["epoch_utc"] = format_tt(dates)[rows.ravel()]
    for key, value in (("frame", orbit.frame), ("body", orbit.body.name)):
        if value:
            columns[key] = [value] * len(states)
    return columns
