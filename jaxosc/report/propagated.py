"""The page of a saved propagation."""

from typing import Any

from jaxosc.orbit.orbit import Orbit
from jaxosc.report.page import Page
from jaxosc.report.propagation import propagation_page
from jaxosc.results.propagation import PropagationResult
from jaxosc.studies.propagation.figures import findings, settings


def propagated_page(
    result: PropagationResult, *, title: str | None = None, start: Orbit | None = None
) -> Page:
    """The page of a flight, with what the summary adds. `start` holds the initial orbits."""
    summary = result.summary
    flight: Any = result  # it has every field of a Flight that the page reads
    notes = [("Note", note) for note in summary["notes"]]
    return propagation_page(
        flight,
        start=start,
        names=result.names,
        title=title or summary["name"],
        facts=[
            (label, text, "") for label, text in (*findings(summary), *settings(summary), *notes)
        ],
        statuses=result.status.tolist(),
        scenario=summary["scenario"],
    )
