"""The pages of a dispersion and of missed thrust, and the folder that either is saved in."""

import os
from pathlib import Path

from jaxosc.base.display import readable
from jaxosc.report import sensitivity_plots as plots
from jaxosc.report.optional import page_file
from jaxosc.report.page import Page
from jaxosc.results.folder import claim, write_folder
from jaxosc.results.sensitivity import data_files, saved_summary
from jaxosc.sensitivity import figures
from jaxosc.sensitivity.outages.result import MissedThrust
from jaxosc.sensitivity.quantities import MISS
from jaxosc.sensitivity.result import LINEAR_WITHIN, Dispersion
from jaxosc.studies.sensitivity.request import FILES


def dispersion_page(result: Dispersion, title: str | None = None) -> Page:
    """The miss, the budget, the spread, the influence functions and any missed thrust."""
    summary = result.summary
    sentence, holds = figures.verdict(summary)
    checked = summary["sampled"] is not None
    word = "linear" if holds else "not linear" if checked else "no samples"
    heading = title or summary.get("name") or "Sensitivity"
    page = Page(heading, figures.flight_sentence(summary), (word, "good" if holds else "warn"))
    spread = result.sampled if checked and not holds else result.linear
    tiles = [(f"3σ {x.replace('_', ' ')}", readable(spread[x], 4), "km") for x in MISS]
    page.key_figures([*tiles, ("Largest source", summary["budget"][0]["source"], "")])
    page.note(sentence, "good" if holds else "warn")
    for caution in figures.cautions(summary):
        page.note(caution)

    page.section("Error budget")
    page.figure(plots.plot_budget(result), "3σ of the miss that each source causes by itself.")
    caption = "3σ at the end, by linear covariance. The share is of the squared miss."
    page.table(*figures.budget_table(summary), caption, digits=4)

    page.section("Dispersion")
    caption = "The miss is at the nominal time of arrival, measured along and across the orbit."
    page.figure(plots.plot_dispersion(result), caption)
    caption = (
        f"The linear answer holds while the samples stay within {LINEAR_WITHIN:.0%} of σ of their "
        "own linear predictions."
    )
    page.table(*figures.spread_table(summary), caption * checked, digits=4)

    page.section("Influence functions")
    caption = "The change at the end for each m/s along S, T or W, by the time of that push."
    page.figure(plots.plot_influence(result), caption)
    if result.missed_thrust is not None:
        _add_missed_thrust(page, result.missed_thrust)
    page.section("Record")
    page.facts([(key.capitalize(), summary[key], "") for key in ("samples", "seed", "frame")])
    if summary.get("scenario"):
        page.code(summary["scenario"], "Scenario")
    return page


def missed_thrust_page(result: MissedThrust, title: str | None = None) -> Page:
    """The misses, the cost of new plans, and the longest outages."""
    page = Page(title or "Missed thrust")
    _add_missed_thrust(page, result)
    return page


def save_sensitivity(
    result: Dispersion | MissedThrust, folder: str | os.PathLike[str], *, overwrite: bool
) -> Path:
    """Write the folder, unless it holds other results and not `overwrite`."""
    summary = saved_summary(result)
    page = dispersion_page if isinstance(result, Dispersion) else missed_thrust_page
    with claim(folder, "", summary, FILES, overwrite=overwrite) as folder:
        return write_folder(folder, summary, data_files(result) | page_file(page, result))


def _add_missed_thrust(page: Page, result: MissedThrust) -> None:
    summary = result.summary
    page.section("Missed thrust")
    caption = "By the time at which the outage begins. The plan's burns are shaded."
    page.figure(plots.plot_missed_thrust(result), caption)
    title, table = figures.miss_table(summary)
    page.table(*table, f"{title}.", digits=4)
    if summary["replanned"]:
        caption = f"Extra propellant in kg, and the longest outage. {figures.allowance(summary)}"
        page.table(*figures.replan_table(summary), caption, digits=4)
    if late := figures.delay_table(summary):
        page.table(*late[1], f"How much later a new plan arrives, in {late[0]}.", digits=4)
