"""The page and the plots of a flight."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.report.propagation import propagation_page

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["<i>climb</i> $1 $2", "geostationary", "escape", "falls", "not a number"]


@pytest.fixture(scope="module")
def batch():
    e, i = np.array([0.1, 0, 1.5, 0.3, np.nan]), np.array([0.9, 0, 1, 1, 1])
    p, nu = np.array([8000, 42164, 2e4, 7000, 7000.0]), np.array([0, 0, -1, 3, 0.0])
    start = jo.Orbit.from_classical(jo.EARTH, p=p, e=e, i=i, raan=6.2, argp=1.0, nu=nu)
    thrust = jo.ConstantAcceleration(np.outer([1, 0, 0, 0, 0], [0, 2e-6, 0]))
    times = np.linspace(0, 86400, 300)
    return start, jo.propagate(start, 86400, thrust=thrust, mass=100.0, times=times)


def row(flight, n):
    return jax.tree.map(lambda x: np.asarray(x)[n, ...] if np.ndim(x) else x, flight)


def lines(figure):
    return {axes.get_title("left"): axes.lines[0].get_data() for axes in figure.axes}


def test_a_batch_page_names_its_failures_first(batch):
    start, flight = batch
    page = propagation_page(flight, start=start, names=NAMES).html()
    assert "3 of 5 ok" in page and "<i>" not in page
    assert page.index("falls</td><td>surface") < page.index("geostationary</td><td>ok")
    assert page.count("&lt;i&gt;climb&lt;/i&gt; $1 $2") == 2  # in the table and in the legend


@pytest.mark.parametrize("n", range(5), ids=NAMES)
def test_every_kind_of_flight_has_a_page(batch, tmp_path, n):
    page = jo.write_report(row(batch[1], n), tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("did not reach its end" in page) == (n >= 3)
    assert ("<canvas" in page) == (n != 4)
    assert ("undefined on an equatorial orbit" in page) == (n == 1)
    assert ("Thrust</h2>" in page) == (n == 0)


def test_a_saved_flights_page_works_in_a_browser(tmp_path, browse):
    saved = jo.load(Path(__file__).parents[1] / "files" / "saved" / "propagate")
    page = jo.write_report(saved, tmp_path / "report.html").read_text(encoding="utf-8")
    script = """
    await drawn();
    const canvas = page.querySelector("canvas"), first = canvas.toDataURL();
    page.querySelector("[data-view=top]").click();
    await drawn();
    return {
      turned: canvas.toDataURL() !== first,
      end: page.querySelector("output").textContent,
      first: page.querySelector("main").firstElementChild.innerText.split(/\\s+/).slice(0, 3),
      plots: page.querySelectorAll(".plot svg").length,
      requests: view.performance.getEntriesByType("resource").length,
    };
    """
    found, console = browse(page, script)
    assert console == [] and found == {
        "turned": True,
        "end": "t = 20 min, r = 7,000 km, height 622 km",
        "first": ["Duration", "20", "min"],
        "plots": 1,
        "requests": 0,
    }


def test_histories_of_kepler_motion_are_flat_and_start_at_the_elements(batch):
    found = lines(jo.plot_elements(row(batch[1], 2), ["a", "e", "raan", "tau"], over="revolutions"))
    sinh = np.sqrt(1.25) * np.sin(1.0) / (1 + 1.5 * np.cos(1.0))
    tau = np.sqrt(16000**3 / 398600.4418) * (1.5 * sinh - np.arcsinh(sinh))
    wanted = [-16000, 1.5, np.degrees(6.2), tau / 3600]
    for (x, y), value in zip(found.values(), wanted, strict=True):
        np.testing.assert_allclose(y, value, rtol=1e-7)
        assert x[-1] == pytest.approx(batch[1].revolutions[2])


def test_each_conic_touches_the_path(batch):
    flight = row(batch[1], 0)
    conics, dots = jo.plot_conics(flight, count=5).axes[0].collections
    radii = np.linalg.norm(flight.path.orbit.position, axis=1)
    assert len(conics.get_segments()) == 5
    for line, dot in zip(conics.get_segments(), dots.get_offsets(), strict=True):
        angle, radius = np.arctan2(*line.T[::-1]), np.hypot(*line.T)
        there = np.interp(np.arctan2(*dot[::-1]), angle, radius, period=2 * np.pi)
        assert there == pytest.approx(np.hypot(*dot), rel=1e-4)
        assert np.abs(radii - np.hypot(*dot)).min() < 1e-6


def test_thrust_is_drawn_in_newtons_and_jumps_upright(batch, transfers):
    np.testing.assert_allclose(lines(jo.plot_thrust(row(batch[1], 0)))["thrust, N"][1], 0.2)
    days, newtons = lines(jo.plot_thrust(transfers[0]))["thrust, N"]
    np.testing.assert_allclose(newtons[days == 100], [0.25, 0])


def test_notebooks_show_orbits_flights_and_plots(batch, transfers):
    start, flight = batch
    assert "<td>51.56620156</td>" in start[0]._repr_html_()
    assert start._repr_html_() is None
    assert "SURFACE" in flight._repr_html_()
    assert "<td>0.1728</td>" in row(flight, 0)._repr_html_()
    assert jo.plot_trajectory(transfers[0])._repr_png_().startswith(b"\x89PNG")


def test_what_cannot_be_plotted_is_explained(batch, tmp_path):
    start, flight = batch
    one = row(flight, 1)
    for call, message in [
        (lambda: jo.plot_elements(dataclasses.replace(one, _path=None)), "times="),
        (lambda: jo.plot_elements(one, ["ran"]), "Did you mean 'raan'"),
        (lambda: jo.plot_elements(one, over="days"), "over is 'days'"),
        (lambda: jo.plot_elements(start), "nothing to plot in"),
        (lambda: jo.plot_elements(row(flight, 4)), "see its status"),
        (lambda: jo.plot_trajectory(flight), "given a batch"),
        (lambda: jo.plot_thrust(one), "no thrust"),
        (lambda: jo.plot_conics(one, count=0), "count is 0"),
        (lambda: jo.write_report(start, tmp_path / "a.html"), "must be one of"),
    ]:
        with pytest.raises(jo.InputError, match=message):
            call()
