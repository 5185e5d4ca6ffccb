"""What a mission adds to a transfer's page, and the plot of thrusters' power."""

import contextlib

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.planning.figures import encounter_table
from jaxosc.planning.histories import power_history, relative_motion
from jaxosc.planning.result import TransferResult
from jaxosc.report.figure import ARC_COLOURS, GREY, Style, history, literal, log_axis, panels
from jaxosc.report.page import Page
from jaxosc.report.track import Track

_TITLE: Style = {"loc": "left", "fontsize": 10, "y": 1}
_KEY: Style = {"frameon": False, "fontsize": 9, "loc": "lower right", "bbox_to_anchor": (1, 0.96)}
_MOST_RELATIVE = 7  # legs whose motion relative to the target is drawn
_MOST_SAMPLES = 6000
_FLYBY_COLUMNS = {
    "turn_deg": "turn, degrees",
    "radius_km": "radius, km",
    "height_km": "height, km",
    "b_dot_t_km": "B·T, km",
    "b_dot_r_km": "B·R, km",
    "delta_v_km_s": "Δv, km/s",
}


def add_encounters(page: Page, result: TransferResult, track: Track) -> None:
    summary = result.summary
    page.section("Encounters")
    headings, *rows = encounter_table(summary)
    page.table(headings, rows, "The mass is on arrival. Propellant and Δv are those of the leg.")
    flybys = [
        (n, x["name"], x["relative_speed_km_s"], *map(x["flyby"].get, _FLYBY_COLUMNS))
        for n, x in enumerate(result.encounters, 1)
        if "flyby" in x
    ]
    if flybys:
        caption = "T of the B-plane lies in the frame's xy plane."
        page.table(
            ["", "flyby", "speed, km/s", *_FLYBY_COLUMNS.values()], flybys, caption, digits=5
        )
    if len(result.encounters) <= _MOST_RELATIVE:
        with contextlib.suppress(InputError):  # a problem that held code was not saved
            _add_relative_motion(page, result, track)


def _add_relative_motion(page: Page, result: TransferResult, track: Track) -> None:
    times = result.trajectory.times
    ends = np.searchsorted(times, [x["time_s"] for x in result.encounters]).clip(max=len(times) - 1)
    rows = np.union1d(np.arange(0, len(times), len(times) // _MOST_SAMPLES + 1), ends)
    if not (legs := relative_motion(result, rows)):
        return
    figure, (distance, phase, node) = panels(3, height=1.7, sharex=True)
    time, seconds = track.time_unit
    for leg in legs:
        t, number = leg["times"] / seconds, int(leg["leg"])
        name = literal(result.encounters[number - 1]["name"] or f"encounter {number}")
        history(distance, t, np.maximum(leg["range"], 1e-3), label=name)
        for axes, angle in ((phase, leg["u"]), (node, leg["raan"])):
            wraps = np.flatnonzero(np.abs(np.diff(angle)) > np.pi) + 1
            history(
                axes, np.insert(t, wraps, t[wraps]), np.insert(np.degrees(angle), wraps, np.nan)
            )
    log_axis(distance)
    distance.set_title("range, km", **_TITLE)
    distance.legend(ncols=len(legs), **_KEY)
    phase.set_title("lead in argument of latitude, degrees", **_TITLE)
    node.set_title("lead in node, degrees", **_TITLE)
    node.set_xlabel(f"time, {time}")
    page.figure(figure, "The spacecraft relative to the object that each leg is bound for.")


def add_power(page: Page, result: TransferResult, track: Track) -> None:
    if not (columns := power_history(result)):
        return
    figure, (power, isp, level) = panels(3, height=1.7, sharex=True)
    time, seconds = track.time_unit
    t, on = result.trajectory.times / seconds, columns["thrusters"] > 0
    history(power, t, columns["power_kW"], color=GREY, label="there for the thrusters")
    history(
        power,
        t,
        columns["used_kW"],
        color=ARC_COLOURS["burn"],
        label="used",
        drawstyle="steps-post",
    )
    history(isp, t, np.where(on, columns["isp_s"], np.nan))
    for count in np.unique(columns["thrusters"][on]):
        running = np.where(columns["thrusters"] == count, columns["level"], np.nan)
        history(level, t, running, label=f"{count:.0f} running")
    tabled = result.problem.engine.table is not None
    power.set_title("power, kW", **_TITLE)
    isp.set_title("Isp, s", **_TITLE)
    level.set_title(
        f"throttle, {'row of the table' if tabled else 'share of a thruster'}", **_TITLE
    )
    power.set_ylim(bottom=0)
    level.set(xlabel=f"time, {time}", ylim=(0, None))
    power.legend(ncols=2, **_KEY)
    if on.any():
        level.legend(ncols=6, **_KEY)
    page.figure(figure, "While they run. trajectory.csv has these too.")
