"""The page of a propagation: one flight, or a batch."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxosc.orbit.orbit import Orbit
from jaxosc.report.elements import chief_elements, plot_elements
from jaxosc.report.figure import COLOURS, GREY, Plot, literal, log_axis, panels
from jaxosc.report.page import Fact, Page
from jaxosc.report.scene import scene_of
from jaxosc.report.thrust import plot_thrust
from jaxosc.report.track import length_unit, path_tracks, time_unit
from jaxosc.report.viewer import add_viewer

if TYPE_CHECKING:
    from jaxosc.propagation.flight import Flight

_MOST_ROWS = 200
_MOST_DOTS = 20_000
_ELEMENTS = ("a, km", "e", "i, degrees", "raan, degrees", "argp, degrees", "nu, degrees")


def propagation_page(
    flight: "Flight",
    *,
    start: Orbit | None = None,
    names: Sequence[str] | None = None,
    title: str = "Propagation",
    facts: Iterable[Fact] = (),
    statuses: Sequence[str] | None = None,
    scenario: str | None = None,
) -> Page:
    """The key figures, then the plots that the flight has data for.

    Args:
        start: the initial orbits, to set beside the final ones.
        names: one for each orbit of the batch.
        facts: what the flight does not know of itself, such as its forces.
        statuses: "ok" or the reason why not, for each orbit, in place of the flight's own.
        scenario: the text that asked for it.
    """
    ok = np.ravel(flight.ok) if statuses is None else np.array([s == "ok" for s in statuses])
    reasons = _reasons(flight) if statuses is None else np.asarray(statuses, dtype=object)
    orbit = flight.final
    body = orbit.body.name.title() or "a body"
    where = f"About {body}, in {orbit.frame}" if orbit.frame else f"About {body}"
    word = str(reasons[0]).partition(":")[0] if len(ok) == 1 else f"{ok.sum():,} of {len(ok):,} ok"
    tone = "good" if ok.all() else "warn" if ok.any() else "bad"
    page = Page(title, f"{where}. Elements are osculating.", (word[:40], tone))
    ends = {"start": start, "end": orbit}
    elements = {name: _elements(x, len(ok)) for name, x in ends.items() if x is not None}
    if len(ok) == 1:
        named = [("Name", names[0], "")] if names is not None else []
        _add_one(page, flight, elements, [*named, *facts], "" if ok[0] else str(reasons[0]))
    else:
        _add_batch(page, flight, elements, facts, names, ok, reasons)
    if scenario:
        page.code(scenario, "Scenario")
    return page


def _reasons(flight: "Flight") -> np.ndarray:
    from jaxosc.dynamics.status import Status

    codes, rows = np.unique(np.ravel(flight.status), return_inverse=True)
    return np.array([Status(code).name.lower().replace("_", " ") for code in codes], object)[rows]


def _elements(orbit: Orbit, count: int) -> np.ndarray:
    """(count, 6), as `_ELEMENTS` lists them."""
    c = jax.tree.map(np.ravel, jax.device_get(orbit.classical()))
    with np.errstate(all="ignore"):
        columns = [c.a, c.e, *np.degrees([c.i, c.raan, c.argp, c.nu])]
    return np.broadcast_to(np.column_stack(columns), (count, 6))


def _duration(flight: "Flight") -> Fact:
    times = np.nan_to_num(np.ravel(flight.time))
    longest = times[np.argmax(np.abs(times))]
    unit, size = time_unit(longest)
    return "Duration" if np.ptp(times) == 0 else "Longest flight", longest / size, unit


def _add_one(
    page: Page, flight: "Flight", elements: dict[str, np.ndarray], facts: list[Fact], fault: str
) -> None:
    def figure(name: str) -> Any:
        value = getattr(flight, name)
        return None if value is None else np.ravel(value)[0]

    a, e, i, *_ = elements["end"][0]
    length, km = length_unit(abs(a))
    page.key_figures(
        [
            _duration(flight),
            ("Revolutions", round(figure("revolutions"), 2), ""),
            ("Final a", a / km, length),
            ("Final e", round(e, 6), ""),
            ("Final i", round(i, 4), "°"),
            ("Final mass", figure("mass"), "kg"),
            ("Δv", figure("delta_v") or None, "km/s"),
        ]
    )
    if fault:
        page.note(f"The flight did not reach its end: {fault}", "bad")
    r, v = (np.ravel(x) for x in flight.final.cartesian())
    peak = float(f"{figure('peak_perturbation'):.3g}")
    state = [("Final position", r, "km"), ("Final velocity", v, "km/s")]
    page.facts([*facts, *state, ("Peak perturbation", peak, "of gravity")])
    page.table(["", *_ELEMENTS], [(name, *rows[0]) for name, rows in elements.items()])
    for _, track in path_tracks(flight.path, 1):
        page.section("Trajectory")
        add_viewer(page, scene_of(track))
        page.section("Elements")
        page.figure(plot_elements(track, chief_elements(track)), "Angles are unwrapped.")
        if track.thrust is not None:
            page.section("Thrust")
            page.figure(plot_thrust(track))


def _add_batch(
    page: Page,
    flight: "Flight",
    elements: dict[str, np.ndarray],
    facts: Iterable[Fact],
    names: Sequence[str] | None,
    ok: np.ndarray,
    reasons: np.ndarray,
) -> None:
    def name(row: int) -> str:
        return (names[row] if names is not None else "") or f"row {row + 1}"

    def table(rows: np.ndarray) -> None:
        caption = f"The first {_MOST_ROWS} of {len(rows):,}." * (len(rows) > _MOST_ROWS)
        cells = [(name(n), reasons[n], *elements["end"][n]) for n in rows[:_MOST_ROWS]]
        page.table(["name", "status", *_ELEMENTS], cells, caption)

    counts = [("Orbits", len(ok)), ("Succeeded", ok.sum()), ("Failed", (~ok).sum())]
    page.key_figures([*((label, f"{n:,}", "") for label, n in counts), _duration(flight)])
    page.facts(facts)
    if not ok.all():
        page.section("Failures")
        kinds = Counter(str(reason).partition(":")[0] for reason in reasons[~ok])
        page.table(["status", "orbits"], kinds.most_common(), most=20)
        table(np.flatnonzero(~ok))
    if ok.any():
        page.section("Final orbits")
        rows = np.flatnonzero(ok)
        some = rows[:: -(-len(rows) // _MOST_DOTS)]
        caption = f"{len(some):,} of the {len(rows):,} are drawn." * (len(some) < len(rows))
        page.figure(_plot_population({key: x[some] for key, x in elements.items()}), caption)
        table(rows)
    if shown := path_tracks(flight.path, len(COLOURS)):
        page.section("Elements")
        figure = plot_elements([track for _, track in shown], chief_elements(shown[0][1]))
        labels = [literal(name(row)) for row, _ in shown]
        figure.set_figheight(figure.get_figheight() + 0.6)
        figure.subplots_adjust(top=1 - 0.95 / figure.get_figheight())
        figure.legend(figure.axes[0].lines, labels, loc="upper center", ncols=4, frameon=False)
        page.figure(figure, f"The first {len(shown)} orbits." * (len(shown) < len(ok)))


def _plot_population(elements: dict[str, np.ndarray]) -> Plot:
    figure, (shapes, planes) = panels(1, 2, height=3.2)
    sizes = {key: rows[:, 0] * (1 - rows[:, 1]) for key, rows in elements.items()}
    known = sizes["end"][np.isfinite(sizes["end"])]
    length, km = length_unit(known.max(initial=0.0))
    for when, rows in elements.items():
        style: Any = {
            "color": COLOURS[0] if when == "end" else GREY,
            "alpha": 0.8 if when == "end" else 0.35,
            "markersize": np.clip(40 / len(rows) ** 0.3, 3, 9),
            "markeredgewidth": 0,
            "rasterized": len(rows) > 300,
        }
        shapes.plot(sizes[when] / km, rows[:, 1], ".", label=when, **style)
        planes.plot(rows[:, 3], rows[:, 2], ".", **style)
    if len(known) and known.max() > 100 * known.min() > 0:
        log_axis(shapes, "x")
    else:
        shapes.locator_params("x", nbins=5)
    shapes.set(xlabel=f"pericentre radius, {length}", ylabel="eccentricity")
    planes.set(xlabel="node Ω, degrees", ylabel="inclination, degrees")
    key = shapes.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 0.98))
    for sample in key.get_lines():
        sample.set_markersize(10)
    return figure
