"""Histories of the thrust: lines for a few revolutions, and maps for many."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Patch

from jaxosc.base.errors import InputError
from jaxosc.report.figure import ARC_COLOURS, COLOURS, Plot, Style, history, panels
from jaxosc.report.track import BURN, SHADOW, TURN, Plottable, Track, track_of

_MOST_LINE_REVOLUTIONS = 15
_FEWEST_MAP_SAMPLES = 8  # a revolution
_MAP_COLUMNS, _MAP_ROWS = 400, 120
_KEY: Style = {"frameon": False, "fontsize": 9, "loc": "lower right", "bbox_to_anchor": (1, 0.96)}
_TITLE: Style = {"loc": "left", "fontsize": 10, "y": 1}


def plot_thrust(source: Plottable) -> Plot:
    """The thrust's size and direction through a flight, as a Matplotlib figure.

    Above 15 revolutions these are maps over the revolution and the true longitude. Pitch is the
    angle in the orbit's plane from T toward S, and yaw the angle out of it toward W.

    Args:
        source: a transfer's result, or one `Flight` that was given `times` and an engine.
    """
    track = track_of(source)
    if track.thrust is None:
        raise InputError("The flight has no thrust to plot: no engine ran at any of its times.")
    turns = abs(track.revolutions[-1])
    many = _MOST_LINE_REVOLUTIONS < turns < len(track.times) / _FEWEST_MAP_SAMPLES
    return (_maps if many else _lines)(track, track.thrust)


def _angles(stw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pitch and yaw in degrees, NaN where there is no thrust."""
    s, t, w = np.where(stw.any(axis=-1), np.moveaxis(stw, -1, 0), np.nan)
    return np.degrees(np.arctan2(s, t)), np.degrees(np.arctan2(w, np.hypot(s, t)))


def _newtons(stw: np.ndarray) -> tuple[str, float]:
    return ("mN", 1e-3) if np.abs(stw).max() < 0.1 else ("N", 1.0)


def _lines(track: Track, stw: np.ndarray) -> Plot:
    figure, (size, parts, angles) = panels(3, height=1.8, sharex=True)
    (time, seconds), (force, newtons) = track.time_unit, _newtons(stw)
    t, stw = track.times / seconds, stw / newtons
    history(size, t, np.linalg.norm(stw, axis=-1), color=ARC_COLOURS["burn"])
    size.fill_between(*size.lines[0].get_data(), color=ARC_COLOURS["burn"], alpha=0.12, linewidth=0)
    size.set_ylim(bottom=0)
    if len(track.shadows):
        spans = np.column_stack([track.shadows[:, 0], np.diff(track.shadows)]) / seconds
        style: Style = {"color": ARC_COLOURS["shadow"], "alpha": 0.25, "linewidth": 0}
        size.broken_barh(spans, size.get_ylim(), label="shadow", **style)
        size.legend(**_KEY)
    for values, name in zip(stw.T, ("S, radial", "T, transverse", "W, normal"), strict=True):
        history(parts, t, values, label=name)
    pitch, yaw = _angles(stw)
    wraps = np.flatnonzero(np.abs(np.diff(pitch)) > 180) + 1
    history(angles, np.insert(t, wraps, t[wraps]), np.insert(pitch, wraps, np.nan), label="pitch")
    history(angles, t, yaw, label="yaw", color=COLOURS[2])
    size.set_title(f"thrust, {force}", **_TITLE)
    parts.set_title(f"components, {force}", **_TITLE)
    angles.set_title("direction, degrees: pitch from T toward S, yaw toward W", **_TITLE)
    angles.set_xlabel(f"time, {time}")
    parts.legend(ncols=3, **_KEY)
    angles.legend(ncols=2, **_KEY)
    return figure


def _maps(track: Track, stw: np.ndarray) -> Plot:
    figure, (means, size, pitch, yaw) = panels(2, 2, height=3.0)
    force, newtons = _newtons(stw)
    forward = slice(None, None, 1 if track.revolutions[-1] > 0 else -1)
    turns = np.maximum.accumulate(track.longitude[forward]) / TURN
    times, stw = track.times[forward], stw[forward] / newtons
    _draw_means(means, track, turns, times, stw)
    means.set_title(f"mean of each revolution, {force}", **_TITLE)

    first, last = np.floor(turns[0]), np.ceil(turns[-1]) - 1
    columns = np.round(np.linspace(first, last, int(min(last - first + 1, _MAP_COLUMNS))))
    cells = columns + (np.arange(_MAP_ROWS)[:, None] + 0.5) / _MAP_ROWS
    flown = (cells >= turns[0]) & (cells <= turns[-1])
    arcs = track.arcs(np.interp(cells, turns, times))
    thrust = np.stack([np.interp(cells, turns, x) for x in stw.T], axis=-1)
    thrust *= (flown & (arcs == BURN))[..., None]
    origin = np.floor(track.longitude[0] / TURN)
    extent = (first - origin, last + 1 - origin, 0, 360)
    shown: Style = {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "none"}

    def draw(
        axes: Axes,
        values: np.ndarray,
        title: str,
        colours: str | Colormap,
        span: tuple[float, float],
    ) -> None:
        image = axes.imshow(values, cmap=colours, vmin=span[0], vmax=span[1], **shown)
        bar = figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.025, 1)))
        bar.ax.tick_params(labelsize=8)
        axes.set(xlabel="revolution", ylabel="true longitude, degrees", yticks=range(0, 361, 90))
        axes.set_title(title, **_TITLE)
        axes.grid(False)

    length = np.where(flown, np.linalg.norm(thrust, axis=-1), np.nan)
    heat = LinearSegmentedColormap.from_list("", [ARC_COLOURS["coast"], "w", ARC_COLOURS["burn"]])
    draw(size, length, f"thrust, {force}", heat, (0, np.linalg.norm(stw, axis=-1).max() or 1))
    if (dark := flown & (arcs == SHADOW)).any():
        size.imshow(
            np.where(dark, 1, np.nan), cmap=ListedColormap([ARC_COLOURS["shadow"]]), **shown
        )
        size.legend(handles=[Patch(color=ARC_COLOURS["shadow"], label="shadow")], **_KEY)
    in_plane, out_of_plane = _angles(thrust)
    tilt = np.nan_to_num(np.abs(out_of_plane)).max().clip(min=1)
    draw(pitch, in_plane, "pitch from T toward S, degrees", "twilight_shifted", (-180, 180))
    draw(yaw, out_of_plane, "yaw toward W, degrees", "coolwarm", (-tilt, tilt))
    figure.subplots_adjust(left=0.07, right=0.935, wspace=0.38)
    return figure


def _draw_means(
    axes: Axes, track: Track, turns: np.ndarray, times: np.ndarray, stw: np.ndarray
) -> None:
    time, seconds = track.time_unit
    edges = np.interp(np.arange(turns[0], turns[-1], 1.0), turns, times)
    sizes = {"total": np.linalg.norm(stw, axis=-1)} | dict(zip("STW", np.abs(stw.T), strict=True))
    for (name, size), colour in zip(sizes.items(), ("black", *COLOURS), strict=False):
        impulse = np.append(0, np.cumsum(np.diff(times) * (size[:-1] + size[1:]) / 2))
        mean = np.diff(np.interp(edges, times, impulse)) / np.diff(edges)
        label = name if name == "total" else f"|{name}|"
        history(axes, (edges[:-1] + edges[1:]) / 2 / seconds, mean, color=colour, label=label)
    axes.set_xlabel(f"time, {time}")
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.legend(ncols=4, frameon=False, fontsize=9, loc="upper left", columnspacing=1)
