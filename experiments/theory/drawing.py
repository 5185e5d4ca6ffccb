"""Draw Ω, i, ω, ν, u and S, T, W for docs/theory.md: `python experiments/theory/drawing.py`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxosc.report.figure import COLOURS
from jaxosc.report.scene import project

NODE, TILT, APSE, ANOMALY = np.radians([48, 42, 42, 62])
P, E = 1.12, 0.2
VIEW = np.radians([22, 22])
BLUE, RED, GREEN, PINK, *_ = COLOURS
X, Y, Z = np.eye(3)
TO_NODE = np.cos(NODE) * X + np.sin(NODE) * Y
EAST = np.cross(Z, TO_NODE)
TO_APEX = np.cos(TILT) * EAST + np.sin(TILT) * Z

figure = Figure(figsize=(8, 5.4))
axes = figure.add_axes((0, 0, 1, 1), aspect="equal")
axes.axis("off")


def flat(points: Any) -> np.ndarray:
    return project(np.asarray(points, dtype=float), *VIEW)[..., :2]


def toward(angle: Any, first: np.ndarray = TO_NODE, second: np.ndarray = TO_APEX) -> np.ndarray:
    return np.multiply.outer(np.cos(angle), first) + np.multiply.outer(np.sin(angle), second)


def on_orbit(u: Any) -> np.ndarray:
    return toward(u) * np.asarray(P / (1 + E * np.cos(u - APSE)))[..., None]


def write(text: str, at: np.ndarray, shift: tuple = (0, 0), **style: Any) -> None:
    style = {"ha": "center", "va": "center", "fontsize": 14, **style}
    axes.annotate(text, flat(at), shift, textcoords="offset points", **style)


def arrow(start: np.ndarray, end: np.ndarray, colour: str, width: float = 1.2) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", flat(end), flat(start), arrowprops=style)
    axes.update_datalim([flat(end)])


def angle(name: str, arc: np.ndarray, label: np.ndarray, colour: str) -> None:
    axes.plot(*flat(arc[:-1]).T, color=colour, lw=1.6)
    arrow(arc[-3], arc[-1], colour)
    write(name, label, color=colour, fontsize=16)


def main() -> None:
    half, origin, u = np.linspace(0, np.pi, 200), np.zeros(3), APSE + ANOMALY
    axes.fill(*flat(1.55 * toward(2 * half, X, Y)).T, fc="#f0f1f3", ec="#c8ccd2")
    axes.fill(*flat(on_orbit(half)).T, fc="#d9eaf5", alpha=0.8)
    axes.plot(*flat(on_orbit(half)).T, color="black", lw=1.6)
    axes.plot(*flat(on_orbit(-half)).T, color="#888888", lw=1.1, dashes=(4, 3))
    for name, tip in (("x", 1.75 * X), ("y", 1.7 * Y), ("z", 1.3 * Z)):
        arrow(origin, tip, "#777777", 1)
        write(name, tip + 0.09 * tip / np.linalg.norm(tip), color="#555555")
    for line in (
        [on_orbit(np.pi), 1.55 * TO_NODE],
        [origin, on_orbit(APSE)],
        [origin, on_orbit(u)],
    ):
        axes.plot(*flat(line).T, color="black", lw=0.9)
    axes.plot(*flat([origin, on_orbit(0), on_orbit(APSE), on_orbit(u)]).T, "o", color="black", ms=6)
    write("ascending node", on_orbit(0), (-8, -12), fontsize=11, ha="right")
    write("pericentre", on_orbit(APSE), (9, 0), fontsize=11, ha="left")
    write("reference plane", 1.25 * Y - 0.3 * X, fontsize=11, color="#666666")
    write("r", 0.87 * on_orbit(u), (-8, 2))

    share = np.linspace(0, 1, 60)
    angle("Ω", 0.55 * toward(NODE * share, X, Y), 0.72 * toward(NODE / 2, X, Y), GREEN)
    angle("ω", 0.4 * toward(APSE * share), 0.51 * toward(APSE / 2), BLUE)
    angle("ν", 0.4 * toward(APSE + ANOMALY * share), 0.49 * toward(APSE + ANOMALY / 2), BLUE)
    angle("u", 0.68 * toward(u * share), 0.77 * toward(0.72 * u), "#2b2f5e")
    corner = on_orbit(0)
    for side in (EAST, TO_APEX):
        axes.plot(*flat([corner, corner + 0.55 * side]).T, color=PINK, lw=0.9)
    arc = corner + 0.45 * toward(TILT * share, EAST, Z)
    angle("i", arc, corner + 0.55 * toward(TILT / 2, EAST, Z), PINK)

    directions = toward(u), toward(u + np.pi / 2), np.cross(TO_NODE, TO_APEX)
    for name, direction in zip("STW", directions, strict=True):
        tip = on_orbit(u) + 0.5 * direction
        arrow(on_orbit(u), tip, RED, 2.2)
        write(name, tip + 0.09 * direction, color=RED, fontweight="bold")
    axes.margins(0.09)
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "elements.png", dpi=100)


if __name__ == "__main__":
    main()
