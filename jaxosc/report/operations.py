"""The sections for station keeping and collision avoidance: the box, the encounter, the burns."""

import numpy as np
from matplotlib.axes import Axes

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.planning.figures import burn_table
from jaxosc.planning.result import TransferResult
from jaxosc.report.conjunction import CAPTION, plot_encounter
from jaxosc.report.figure import ARC_COLOURS, COLOURS, KEY, TITLE, Plot, Style, log_axis, panels
from jaxosc.report.page import Page
from jaxosc.report.track import time_unit
from jaxosc.transfer.constraints.keep import GROUND

_TITLES = {
    "longitude": "longitude east of the slot",
    "latitude": "latitude",
    "height": "mean height",
    "radial": "above the slot",
    "along_track": "ahead of the slot",
    "normal": "out of the slot's plane",
    "phase": "phase ahead of the slot",
}
_LIMIT: Style = {"color": COLOURS[1], "linestyle": "--", "linewidth": 1.0}


def add_operations(page: Page, result: TransferResult) -> None:
    """Each section that the result has data for."""
    summary = result.summary
    if kept := summary.get("keeping"):
        page.section("Station keeping")
        caption = "The least and the greatest value in each part of the flight, within the limits."
        page.figure(plot_keeping(kept, result.duration), caption)
        if (box := plot_box(result)) is not None:
            page.figure(box, "The path over the ground, from the slot.")
    if chance := summary.get("collision_probability"):
        page.section("Conjunction")
        miss, after = chance["miss_before_km"], chance["miss_after_km"]
        shape = chance["covariance_km2"], chance["radius_km"]
        after = after if summary["engine"]["starts"] else None
        chances = {
            "threshold": chance["threshold"],
            "probabilities": (chance["before"], chance["after"]),
        }
        page.figure(plot_encounter(miss, *shape, after=after, **chances), CAPTION)
        curve = summary["figures"].get("warning_time")
        if curve and any(curve["delta_v_km_s"]):
            caption = (
                "The least Δv if the thrust may begin so long before the closest approach: by "
                "linear theory, with no return, and no limit on the burns' lengths or number. "
                "Where there is no line the engine is too weak."
            )
            page.figure(plot_warning_time(curve), caption)
    if burns := summary.get("burn_schedule"):
        page.section("Burn schedule")
        if len(burns) > 2:
            page.figure(plot_delta_v(burns, result.duration))
        headings, *rows = burn_table(summary)
        page.table(headings, rows, "result.json has them all." * (len(rows) > 200))


def plot_keeping(kept: Json, duration: float) -> Plot:
    """Each quantity that is kept, against time."""
    figure, grid = panels(len(kept), height=2.0, sharex=True)
    unit, size = time_unit(duration)
    for axes, (name, record) in zip(grid, kept.items(), strict=True):
        times = np.append(record["times_s"], duration) / size
        low, high = (
            np.array([*record[key], record[key][-1]], float) for key in ("least", "greatest")
        )
        axes.fill_between(times, low, high, step="post", color=COLOURS[0], linewidth=0.8)
        for bound in record["bounds"]:
            axes.axhline(bound, **_LIMIT)
        axes.set_title(f"{_TITLES[name]}, {record['unit'].replace('deg', 'degrees')}", **TITLE)
    grid[-1].set(xlabel=f"time, {unit}", xlim=(0, duration / size))
    return figure


def plot_box(result: TransferResult) -> Plot | None:
    """The path in a geostationary box; None if there is none, or the problem was not saved."""
    kept, path = result.summary["keeping"], result.trajectory
    try:
        problem = result.problem
    except InputError:
        return None
    if not set(GROUND) <= set(kept):
        return None
    found = problem.target.motion.ground_offsets(problem.start, path.times, path.position)
    east, north = (np.degrees(found[name]) for name in GROUND)
    figure, (axes,) = panels(height=4.6, width=6.0)
    axes.plot(east, north, linewidth=0.3, alpha=0.6, rasterized=True)
    _outline(axes, *(kept[name]["bounds"] for name in GROUND))
    axes.set(xlabel=f"{_TITLES['longitude']}, degrees", ylabel="latitude, degrees")
    return figure


def plot_warning_time(curve: Json) -> Plot:
    figure, (axes,) = panels(height=2.8)
    warnings, speeds = np.array(curve["warning_s"]), 1e6 * np.array(curve["delta_v_km_s"], float)
    unit, size = time_unit(warnings[-1])
    axes.plot(warnings / size, speeds, ".-")
    if np.nanmax(speeds) > 20 * np.nanmin(speeds):
        log_axis(axes)
    else:
        axes.set_ylim(0, None)
    axes.set(xlabel=f"warning time, {unit}", xlim=(0, 1.01 * warnings[-1] / size))
    axes.set_title("least Δv, mm/s", **TITLE)
    return figure


def plot_delta_v(burns: list[Json], duration: float) -> Plot:
    """The Δv spent so far, in all and along each axis."""
    figure, (axes,) = panels(height=2.6)
    unit, size = time_unit(duration)
    ends = np.array([[x["start_s"], x["start_s"] + x["duration_s"]] for x in burns])
    times = np.concatenate([[0.0], ends.ravel(), [duration]]) / size
    speeds = np.abs([[x["delta_v_km_s"], *x["delta_v_stw_km_s"]] for x in burns])
    totals = 1e3 * np.repeat(np.vstack([np.zeros(4), speeds.cumsum(axis=0)]), 2, axis=0)
    colours = "black", COLOURS[2], ARC_COLOURS["burn"], COLOURS[0]
    for label, total, colour in zip(("all", *"STW"), totals.T, colours, strict=True):
        axes.plot(times, total, label=label, color=colour, linewidth=2.2 if label == "all" else 1.1)
    axes.set(xlabel=f"time, {unit}", xlim=(0, duration / size))
    axes.set_title("Δv so far, to either side, m/s", **TITLE)
    axes.legend(ncols=4, **KEY)
    return figure


def _outline(axes: Axes, across: list[float], up: list[float]) -> None:
    axes.plot(np.take(across, [0, 1, 1, 0, 0]), np.take(up, [0, 0, 1, 1, 0]), **_LIMIT)
