"""What a mission adds to a transfer's page, and the plot of thrusters' power."""

import numpy as np

from jaxosc.planning.figures import encounter_table
from jaxosc.planning.histories import power_history
from jaxosc.planning.result import TransferResult
from jaxosc.report.figure import ARC_COLOURS, GREY, KEY, TITLE, history, panels
from jaxosc.report.page import Page
from jaxosc.report.track import Track

_FLYBY_COLUMNS = {
    "turn_deg": "turn, degrees",
    "radius_km": "radius, km",
    "height_km": "height, km",
    "b_dot_t_km": "B·T, km",
    "b_dot_r_km": "B·R, km",
    "delta_v_km_s": "Δv, km/s",
}


def add_encounters(page: Page, result: TransferResult) -> None:
    if not result.encounters:
        return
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
    power.set_title("power, kW", **TITLE)
    isp.set_title("Isp, s", **TITLE)
    level.set_title(f"throttle, {'row of the table' if tabled else 'share of a thruster'}", **TITLE)
    power.set_ylim(bottom=0)
    level.set(xlabel=f"time, {time}", ylim=(0, None))
    power.legend(ncols=2, **KEY)
    if on.any():
        level.legend(ncols=6, **KEY)
    page.figure(figure, "While they run. trajectory.csv has these too.")
