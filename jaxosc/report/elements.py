"""Histories of the osculating elements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.report.figure import GREY, Plot, history, panels
from jaxosc.report.track import Plottable, Track, tracks_of

_MOST_FLIGHTS = 50
_LABELS = {
    "a": ("semi-major axis a", "length"),
    "p": ("semi-latus rectum p", "length"),
    "pericentre": ("pericentre radius", "length"),
    "apocentre": ("apocentre radius", "length"),
    "e": ("eccentricity e", ""),
    "i": ("inclination i", "angle"),
    "raan": ("node Ω", "angle"),
    "argp": ("argument of pericentre ω", "angle"),
    "nu": ("true anomaly ν", "angle"),
    "u": ("argument of latitude u", "angle"),
    "L": ("true longitude L", "angle"),
    "tau": ("time of pericentre τ", "time"),
    **{name: (name, "") for name in "fghk"},
    "mass": ("mass", "mass"),
}
_UNDEFINED_ON = {"raan": "an equatorial orbit", "apocentre": "an open orbit", "a": "a parabola"}


def plot_elements(
    source: Plottable, elements: Sequence[str] | None = None, *, over: str = "time"
) -> Plot:
    """Histories of the osculating elements, with angles unwrapped, as a Matplotlib figure.

    Args:
        source: a transfer's result, or a `Flight` that was given `times`. The first 50 flights of
            a batch, or of a list of these, are drawn together.
        elements: any of a, p, pericentre, apocentre, e, i, raan, argp, nu, u, L, tau, f, g, h, k
            and mass. By default a, p, e, i, raan, argp, u and tau, and the mass if it changes.
        over: "time" or "revolutions".
    """
    require_choice("over", over, ("time", "revolutions"))
    tracks = tracks_of(source, _MOST_FLIGHTS)
    if elements is None:
        elements = ["a", "p", "e", "i", "raan", "argp", "u", "tau"] + ["mass"] * _loses_mass(
            tracks[0]
        )
    names = [elements] if isinstance(elements, str) else list(elements)
    for name in names or [""]:
        require_choice("An element to plot", name, _LABELS)
    if "mass" in names and tracks[0].mass is None:
        raise InputError("The flight has no mass to plot: give propagate a mass.")

    columns = 1 if len(names) == 1 else 2
    figure, grid = panels(-(-len(names) // columns), columns, height=1.85, sharex=True)
    longest = max(tracks, key=lambda track: abs(track.times[-1]))
    units = {"length": longest.length_unit, "time": longest.time_unit}
    units |= {"angle": ("degrees", np.pi / 180), "mass": ("kg", 1.0), "": ("", 1.0)}
    for axes, name in zip(grid, names, strict=False):
        label, dimension = _LABELS[name]
        unit, size = units[dimension]
        for track in tracks:
            x = track.times / units["time"][1] if over == "time" else track.revolutions
            history(axes, x, _values(track, name) / size)
        axes.set_title(f"{label}, {unit}" if unit else label, loc="left", fontsize=10, y=1)
        _set_limits(axes, name, longest)
    for spare in grid[len(names) :]:
        spare.remove()
    for axes in grid[: len(names)][-columns:]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel(f"time, {units['time'][0]}" if over == "time" else "revolutions")
    return figure


def page_elements(track: Track) -> list[str]:
    """The elements that tell most about this track, for its page."""
    closed = bool((track.elements["e"] < 1).all())
    names = ["a" if closed else "p", "e", "i", "raan", "argp", "pericentre"]
    return names + (["apocentre" if closed else "u", "mass"] if _loses_mass(track) else [])


def _loses_mass(track: Track) -> bool:
    return track.mass is not None and bool(np.ptp(track.mass) > 0)


def _values(track: Track, name: str) -> Any:
    if name == "tau":
        return track.pericentre_time()
    return track.mass if name == "mass" else track.elements[name]


def _set_limits(axes: Axes, name: str, track: Track) -> None:
    """Keep rounding noise from filling a panel, and say why an empty one is empty."""
    low, high = axes.dataLim.intervaly
    if not low <= high:
        why = f"undefined on {_UNDEFINED_ON.get(name, 'a circular orbit')}"
        axes.text(0.5, 0.5, why, color=GREY, ha="center", va="center", transform=axes.transAxes)
        axes.set_yticks([])
    elif high - low < 1e-9 * max(abs(high), 1):
        margin = 1e-3 * max(abs(high), 1)
        axes.set_ylim(low - margin, high + margin)
    elif name in ("a", "apocentre") and 0 < (track.elements["e"] >= 1).mean() < 1:
        # They pass through infinity at escape.
        reach = 4 * np.nanmedian(np.abs(track.elements[name])) / track.length_unit[1]
        axes.set_ylim(max(low, -reach), min(high, reach))
