"""A transfer's page, as text and in a browser."""

import dataclasses
import re

import numpy as np
import pytest

import jaxosc as jo
from jaxosc.report.transfer import transfer_page

NAME = '<b id="name">R&D</b> "A" </script>'
# Counts the canvas's pixels in each arc's colour, and sums them all to tell two pictures apart.
PIXELS = """
const canvas = page.querySelector("canvas");
const look = async () => {
  await drawn();
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const data = copy.getImageData(0, 0, canvas.width, canvas.height).data;
  const colours = {burn: [213, 94, 0], coast: [86, 180, 233], shadow: [43, 47, 94]};
  const found = {burn: 0, coast: 0, shadow: 0, sum: 0};
  for (let n = 0; n < data.length; n += 4) {
    found.sum += data[n + 3] * (n % 1009);
    for (const name in colours)
      if (data[n + 3] > 99)
        found[name] += colours[name].every((x, k) => Math.abs(data[n + k] - x) < 6);
  }
  return found;
};
const send = (Kind, type, options) => canvas.dispatchEvent(new Kind(type, options));
"""


@pytest.mark.filterwarnings("error")
def test_key_figures_come_first_and_every_check_is_listed(transfers, tmp_path):
    good, _ = transfers
    page = jo.write_report(good, tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    order = [f"{good.final_mass:.3f}", "<canvas", "<svg", "position miss"]
    assert sorted(order, key=page.index) == order
    assert page.count(">pass<") == len(good.summary["verification"]["checks"])
    assert "FAIL" not in page and "Do not fly" not in page
    addresses = re.findall(r'(?:href|src)="([^"]*)"|url\(([^)]*)\)', page)
    assert addresses and all("".join(found).startswith(("#", "data:")) for found in addresses)


def test_a_missed_target_does_not_look_solved(transfers):
    page = transfer_page(transfers[1]).html()
    assert 'class="verdict bad"' in page
    assert page.index("Do not fly it") < page.index("<canvas")
    assert re.search("position miss</td>((?!</tr>).)*FAIL", page)


def test_trades_and_findings_are_shown(transfers):
    more = {
        "curve": [{"duration_s": d * 86400.0, "propellant_kg": 9e4 / d} for d in (500, 300, 400)],
        "alternatives": [{"revolutions": 2.5, "final_mass_kg": 612.25}],
        "derivatives": {"propellant_kg": {"thrust_N": -41.5}},
        "findings": {"shortest_duration_s": 12345.5},
    }
    result = dataclasses.replace(transfers[0], summary=transfers[0].summary | more)
    page = transfer_page(result).html()
    for text in ("Propellant against duration", "612.25", "-41.5", "kg per N", "12345.5 s"):
        assert text in page


def test_2000_revolutions_make_a_small_page_that_turns_in_a_browser(spiral, browse):
    page = transfer_page(spiral, NAME, f"name = '{NAME}'").html()
    assert len(page.encode()) < 500_000
    script = """
    const first = await look();
    send(view.PointerEvent, "pointerdown", {clientX: 300, clientY: 300});
    send(view.PointerEvent, "pointermove", {clientX: 400, clientY: 250});
    send(view.PointerEvent, "pointerup", {});
    const dragged = await look();
    send(view.KeyboardEvent, "keydown", {key: "ArrowLeft"});
    const keyed = await look();
    page.querySelector("[data-view=home]").click();
    const reset = await look();
    const labels = [...page.querySelectorAll(".legend label")];
    labels.find((label) => label.textContent === "burn").click();
    const unlit = await look();
    const end = page.querySelector("output").textContent;
    const slider = page.querySelector("[type=range]");
    slider.value = 0;
    slider.dispatchEvent(new view.Event("input"));
    return {
      first, dragged, keyed, reset, unlit, end, rewound: await look(),
      legend: labels.map((label) => label.textContent),
      title: page.querySelector("h1 bdi").textContent,
      markup: page.querySelectorAll("#name").length,
      requests: view.performance.getEntriesByType("resource").length,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    };
    """
    found, console = browse(page, PIXELS + script)
    assert console == []
    assert (found["title"], found["markup"], found["requests"]) == (NAME, 0, 0)
    assert found["overflow"] == 0
    assert found["legend"] == ["coast", "burn", "shadow", "start orbit", "target orbit"]
    assert found["first"]["burn"] > found["first"]["coast"] > found["first"]["shadow"] > 1000
    assert len({found[step]["sum"] for step in ("first", "dragged", "keyed")}) == 3
    assert found["reset"]["sum"] == pytest.approx(found["first"]["sum"], rel=1e-3)
    assert found["unlit"]["burn"] == found["rewound"]["coast"] == 0 < found["unlit"]["coast"]
    radius = np.linalg.norm(spiral.trajectory.position[-1])
    assert found["end"] == f"t = {spiral.duration / 86400:.1f} days, r = {radius:,.0f} km"
