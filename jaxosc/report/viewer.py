"""The 3D view that can be turned: a scene, packed for `assets/viewer.js`."""

import base64

import numpy as np

from jaxosc.report.figure import ARC_COLOURS, ARROW_COLOUR, ORBIT_COLOURS
from jaxosc.report.page import Page
from jaxosc.report.scene import Scene, project
from jaxosc.report.track import ARCS

_HELP = "Drag to turn, shift-drag to move; after a click the wheel zooms."


def add_viewer(page: Page, scene: Scene) -> None:
    """Put the scene on the page."""
    track, view = scene.track, scene.view
    extent = np.linalg.norm(scene.everything, axis=-1).max()
    (time_name, seconds), (length_name, km) = track.time_unit, track.length_unit
    radius = float(track.body.radius) / extent
    rings = _rings(radius * extent / km, extent / km)
    screen = project(scene.everything / extent, *view)[:, :2]
    low, high = screen.min(axis=0).clip(max=-radius), screen.max(axis=0).clip(min=radius)

    def short(points: np.ndarray) -> list:
        return np.round(points / extent, 4).tolist()

    data = {
        "points": _packed(np.round(scene.points / extent * 32767), "<i2"),
        "kinds": _packed(scene.kinds, "u1"),
        "times": _packed(scene.times / seconds, "<f4"),
        "arcs": [{"name": name, "colour": ARC_COLOURS[name]} for name in ARCS],
        "orbits": [
            {"name": name, "colour": colour, "points": short(line)}
            for (name, line), colour in zip(scene.orbits.items(), ORBIT_COLOURS, strict=False)
        ],
        "arrows": [[n, *short(tip)] for n, tip in scene.arrows.items()],
        "arrowColour": ARROW_COLOUR,
        "body": {"radius": radius, "colours": scene.body_colours},
        "rings": [[r * km / extent, f"{r:,.10g} {length_name}"] for r in rings],
        "width": scene.line_width,
        "view": view,
        "half": ((high - low) / 2).clip(min=0.05).tolist(),
        "shift": ((high + low) / 2 * [-1, 1]).tolist(),
        "extent": extent / km,
        "timeUnit": time_name,
        "lengthUnit": length_name,
    }
    plane = "The rings lie in the frame's xy plane."
    page.widget("viewer", data, " ".join(filter(None, [scene.caption, plane, _HELP])))


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _rings(body: float, extent: float) -> list[float]:
    """Up to five round radii between the body and the extent, or else the first beyond."""
    steps = 10 ** np.floor(np.log10(extent)) * np.array([0.2, 0.5, 1, 2])
    step = steps[np.argmax(extent / steps < 6)]
    first = body // step + 1
    return (step * np.arange(first, max(extent // step, first) + 1)).tolist()
