"""When each orbit re-enters, if it is left alone where its flight ended."""

import contextlib
from typing import Any

import numpy as np

from jaxosc.studies.propagation.mission import Mission
from jaxosc.studies.propagation.outcome import INTERRUPTED, Outcome, Progress, chunks

_DRIVEN = ("table", "nrlmsis")  # the atmospheres that follow solar activity
_HORIZON, _HEIGHT = 100 * 365.25 * 86400, 120.0


def lifetime_options(asked: Any, drag: dict[str, Any]) -> tuple[dict, dict[str, dict]]:
    """The keywords of `lifetime` and, by the name of each activity, its changes to the drag."""
    options: dict[str, Any] = {"horizon": _HORIZON, "height": _HEIGHT} | (
        {} if asked is True else asked
    )
    usual = drag.get("activity", "mean") if drag.get("atmosphere", "table") in _DRIVEN else None
    levels = {x: {"activity": x} for x in options.pop("activity", ())}
    return options, levels or {usual if isinstance(usual, str) else "given": {}}


def add_lifetimes(mission: Mission, outcome: Outcome, progress: Progress) -> dict[str, Any]:
    """Fill `outcome.lifetimes`, if they are asked for, and return their part of the summary.

    An interrupt keeps the flights, and the lifetimes that are found by then.
    """
    asked = mission.section.get("lifetime")
    if asked in (None, False) or INTERRUPTED in outcome.statuses:
        return {}
    from jaxosc.propagation.lifetime import lifetime

    drag = mission.forcing.entries[mission.forcing.names.index("drag")]
    options, levels = lifetime_options(asked, drag)
    rows = np.flatnonzero(np.isfinite(outcome.states).all(axis=1))
    masses, done = np.nan_to_num(outcome.figures["mass"], nan=1.0), 0
    outcome.lifetimes = {x: np.full((len(mission.fleet), 2), np.nan) for x in levels}
    with contextlib.suppress(KeyboardInterrupt):
        for changes, found in zip(levels.values(), outcome.lifetimes.values(), strict=True):
            for some, orbit, count in chunks(rows, lambda x: outcome.orbit(mission.fleet.orbit, x)):
                progress("lifetime", done / (len(levels) * len(rows)))
                forces = mission.forcing.on(some, **changes)
                decay: Any = lifetime(orbit, forces, mass=masses[some], **options)
                found[some[:count]] = np.column_stack([decay.time, decay.sensitivity])[:count]
                done += count
    unknown = {x: int(np.isnan(found[:, 0]).sum()) for x, found in outcome.lifetimes.items()}
    reentered = {x: int(np.isfinite(found[:, 0]).sum()) for x, found in outcome.lifetimes.items()}
    figures = {"height_km": options["height"], "horizon_s": options["horizon"]}
    counts = {"reentered": reentered, "unknown": unknown}
    return {"lifetime": figures | {"activity": list(levels)} | counts}
