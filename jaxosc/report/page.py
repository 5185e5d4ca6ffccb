"""One self-contained HTML page, built from the top down. Every string given to it stays text."""

import base64
import functools
import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import jaxosc
from jaxosc.base.display import as_html
from jaxosc.base.types import Json
from jaxosc.formats.text import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fact = tuple[str, object, str]
"""A label, a value and its unit."""


class Page:
    """A report that needs no network and no other file.

    Args:
        title: the heading.
        subtitle: a line under it.
        verdict: a word beside the heading, and its tone: "good", "warn" or "bad".
    """

    def __init__(self, title: str, subtitle: str = "", verdict: tuple[str, str] | None = None):
        self._title, self._subtitle, self._verdict = title, subtitle, verdict
        self._parts: list[str] = []
        self._sections: list[str] = []
        self._scripts: dict[str, str] = {}

    def key_figures(self, facts: Iterable[Fact]) -> None:
        """Large tiles. A figure whose value is None is left out."""
        tiles = (
            f"<div><dt>{as_html(label)}</dt>"
            f"<dd>{as_html(value, 6)} <small>{as_html(unit)}</small></dd></div>"
            for label, value, unit in facts
            if value is not None
        )
        self._parts.append(f'<dl class="key">{"".join(tiles)}</dl>')

    def facts(self, facts: Iterable[Fact]) -> None:
        """A compact list, for what matters less than the key figures."""
        items = "".join(
            f"<div><dt>{as_html(label)}</dt><dd>{as_html(value, 10)} {as_html(unit)}</dd></div>"
            for label, value, unit in facts
            if value is not None
        )
        self._parts.append(f'<dl class="facts">{items}</dl>' if items else "")

    def section(self, heading: str) -> None:
        """A heading, which the page's menu links to."""
        self._sections.append(heading)
        self._parts.append(f'<h2 id="s{len(self._sections)}">{as_html(heading)}</h2>')

    def text(self, paragraph: str) -> None:
        self._parts.append(f"<p>{as_html(paragraph)}</p>")

    def note(self, paragraph: str, tone: str = "warn") -> None:
        """A paragraph in a coloured box."""
        self._parts.append(f'<p class="note {as_html(tone)}">{as_html(paragraph)}</p>')

    def code(self, text: str, summary: str) -> None:
        """Verbatim text, folded under `summary`."""
        lines = as_html(text.replace("\r\n", "\n"))
        self._parts.append(
            f"<details><summary>{as_html(summary)}</summary><pre>{lines}</pre></details>"
        )

    def table(
        self,
        columns: Sequence[str],
        rows: Iterable[Sequence[object]],
        caption: str = "",
        most: int = 200,
        digits: int = 7,
    ) -> None:
        """The first `most` rows, and the count of the rest. True and False read pass and FAIL."""
        rows = iter(rows)
        shown = [[_plain(cell) for cell in row] for row in islice(rows, most)]
        if rest := sum(1 for _ in rows):
            caption = f"{caption} The first {most} of {most + rest:,} rows.".strip()
        numeric = [any(type(row[n]) in (int, float) for row in shown) for n in range(len(columns))]
        sides = [' class="number"' if number else "" for number in numeric]
        head = "".join(f"<th{s}>{as_html(c)}</th>" for c, s in zip(columns, sides, strict=True))
        cell = functools.partial(_cell, digits=digits)
        body = "".join(f"<tr>{''.join(map(cell, row, sides))}</tr>" for row in shown)
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        self._captioned(f'<div class="scroll" tabindex="0">{table}</div>', caption)

    def figure(self, figure: "Figure", caption: str = "") -> None:
        """A Matplotlib figure, as vector graphics."""
        from jaxosc.report.figure import svg

        self._captioned(f'<div class="plot">{svg(figure)}</div>', caption)

    def widget(self, name: str, data: Json, caption: str = "") -> None:
        """The markup `assets/<name>.html`, with the script `assets/<name>.js` and its `data`."""
        self._scripts[name] = _asset(f"{name}.js")
        payload = as_html(json.dumps(data, allow_nan=False, separators=(",", ":")))
        markup = _asset(f"{name}.html")
        self._captioned(f'<div class="{name}" data-scene="{payload}">{markup}</div>', caption)

    def html(self) -> str:
        """The whole page."""
        script = "\n".join(self._scripts.values())
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        # The browser itself then refuses any request, and any script but this one.
        policy = (
            "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
            f"script-src 'sha256-{digest}'"
        )
        word, tone = map(as_html, self._verdict or ("", ""))
        badge = f' <span class="verdict {tone}">{word}</span>' if word else ""
        menu = "".join(f'<a href="#s{n}">{as_html(s)}</a>' for n, s in enumerate(self._sections, 1))
        lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>{as_html(self._title)}</title>\n<link rel="icon" href="data:,">',
            f"<style>{_asset('page.css')}</style>\n</head>\n<body>",
            f"<header><h1><bdi>{as_html(self._title)}</bdi>{badge}</h1>",
            f"<p>{as_html(self._subtitle)}</p><nav>{menu}</nav></header>\n<main>",
            *self._parts,
            f"</main>\n<footer>Written by jaxosc {jaxosc.__version__}.</footer>",
            f"<script>{script}</script>" if script else "",
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write the page, and return its path."""
        return write_atomically(path, self.html())

    def _captioned(self, markup: str, caption: str) -> None:
        below = f"<figcaption>{as_html(caption)}</figcaption>" if caption else ""
        self._parts.append(f"<figure>{markup}{below}</figure>")


def _asset(name: str) -> str:
    return (resources.files("jaxosc.report") / "assets" / name).read_text(encoding="utf-8")


def _plain(cell: object) -> object:
    return cell.tolist() if hasattr(cell, "tolist") else cell


def _cell(value: object, side: str, digits: int) -> str:
    if isinstance(value, bool):
        return '<td class="pass">pass</td>' if value else '<td class="fail">FAIL</td>'
    return f"<td{side}>{as_html(value, digits)}</td>"
