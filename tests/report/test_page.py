"""The page builder: what it is given stays text, and nothing is fetched."""

import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxosc.base.display import html_table, readable
from jaxosc.report.figure import history, literal, panels
from jaxosc.report.page import Page

NAMES = ['<b id="name">R&D</b> "A" </script>', r"$5 \to $6_{", "_きぼう 🛰", "a\x00\udce9\u202eb"]


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))

    def handle_data(self, text):
        self.text.append(text)


def everywhere(name):
    page = Page(name, name, (name, name))
    page.key_figures([(name, name, name)])
    page.facts([(name, name, name)])
    page.section(name)
    page.text(name)
    page.note(name, name)
    page.code(name, name)
    page.table([name], [[name]], name)
    page.widget("viewer", {"name": name}, name)
    return page.html() + html_table(name, [(name, name, name)])


@given(st.sampled_from(NAMES) | st.text(min_size=1) | st.text("<>/&\"' ab=!-", min_size=1))
def test_a_name_never_changes_the_markup(name):
    page = everywhere(name)
    assert Parsed(page).tags == Parsed(everywhere("plain")).tags
    page.encode()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES[:3])
def test_a_name_in_a_plot_is_shown_as_typed(name):
    figure, (axes,) = panels()
    axes.plot([0, 1], label=literal(name))
    axes.legend()
    page = Page("Plot")
    page.figure(figure)
    assert name in map(str.strip, Parsed(page.html()).text)


def test_a_long_table_is_cut_and_says_so():
    page = Page("Table")
    page.table(["n", "ok"], ((n, np.bool_(n != 1)) for n in range(5000)), most=3)
    assert "The first 3 of 5,000 rows." in page.html()
    assert re.findall(">(pass|FAIL)<", page.html()) == ["pass", "FAIL", "pass"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.float64(603.9401234), "603.9401"),
        (-140699693.2, "-140,699,693"),
        (np.nan, "–"),
        (np.array([1.5, 2e-9]), "1.5, 2e-09"),
    ],
)
def test_numbers_are_readable(value, text):
    assert readable(value) == text


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_history_is_small_and_keeps_its_peaks(sign):
    x, y = sign * np.arange(1e6), np.zeros(1_000_000)
    y[[123_457, 700_001, 5]] = 7, -3, np.nan
    _, (axes,) = panels()
    history(axes, x, y)
    across, up = axes.lines[0].get_data()
    assert len(up) < 1000
    assert (up.max(), up.min()) == (7, -3)
    assert across[up.argmax()] == pytest.approx(sign * 123_457, abs=2500)


def test_a_page_without_plots_loads_neither_jax_nor_matplotlib():
    code = "import sys, jaxosc.report.page; sys.exit(bool({'jax', 'matplotlib'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
