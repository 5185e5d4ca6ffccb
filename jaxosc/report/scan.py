"""The page of a scan."""

from jaxosc.planning.scan import figures
from jaxosc.planning.scan.result import ScanResult
from jaxosc.report.page import Page
from jaxosc.report.scan_plots import plot_ranking, plot_scan

_MOST_MAPS = 6


def scan_page(result: ScanResult, title: str | None = None) -> Page:
    """The best cell, the ranking, and the maps."""
    summary, statuses = result.summary, result.summary["statuses"]
    verdict = ("complete", "good" if statuses["solved"] else "bad")
    page = Page(
        title or summary.get("name") or "Scan",
        f"{summary['objective'].capitalize()}: {figures.counts(summary)}.",
        verdict if result.complete else ("not complete", "warn"),
    )
    best = summary["ranking"][0]
    if best["status"] == "solved":
        page.key_figures(
            [
                ("Best target", best.get("target"), ""),
                ("Targets", figures.motions(summary) or None, ""),
                ("Departure", best.get("departure", "")[:10] or None, ""),
                ("Flight", best["flight_time_s"] / 86400, "d"),
                ("Propellant", best["propellant_kg"], "kg"),
                ("Revolutions", round(best["revolutions"], 2), ""),
            ]
        )
    for entry in summary.get("verified", ()):
        page.note(figures.verified(entry), "good" if entry["converged"] else "bad")
    for reason in summary["refusals"]:
        page.note(reason)
    page.section("Ranking")
    if "target" in result.axes:
        page.figure(plot_ranking(result), "The best cell of each target.")
    caption = "Only cells that are solved in full have been verified. ranking.csv has every row."
    page.table(*figures.ranking_table(summary), caption, most=100 if "target" in best else 20)
    if any(name != "target" and len(values) > 1 for name, values in result.axes.items()):
        page.section("Maps")
        ranked = summary["ranking"][: _MOST_MAPS if "target" in best else 1]
        for row in ranked[:1] + [row for row in ranked[1:] if row["status"] != "unreachable"]:
            caption = "Any other axis is held at the best cell's value."
            page.figure(
                plot_scan(result, row["index"]),
                caption * (len(result.axes) - ("target" in best) > 2),
            )
    if summary.get("scenario"):
        page.section("Record")
        page.code(summary["scenario"], "Scenario")
    return page
