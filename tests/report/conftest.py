import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import assemble
from jaxosc.planning.trajectory import Trajectory
from jaxosc.sky.body import EARTH, SUN
from jaxosc.thrust.engine import Engine
from jaxosc.transfer.plan import Plan
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

DAY = 86400.0
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
--disable-background-networking --disable-component-update --enable-logging=stderr
--virtual-time-budget=5000 --dump-dom"""
FRAME = """<!doctype html><meta charset="utf-8">
<iframe srcdoc="%s" width="1100" height="2000"></iframe><pre></pre>
<script>onload = async () => {
  const view = frames[0], page = view.document;
  view.requestAnimationFrame = (draw) => setTimeout(draw);
  const drawn = () => new Promise((done) => setTimeout(done, 50));
  document.querySelector("pre").textContent = JSON.stringify(await (async () => { %s })());
}</script>"""


@pytest.fixture(scope="session")
def transfers():
    """A plan of two burns about the Sun: judged against where it arrives, and against elsewhere."""
    start = Orbit.from_classical(SUN, a=1.496e8, e=0.02, i=0.05, raan=1.0, argp=2.0, nu=0.3)
    times = DAY * np.array([0, 50, 100, 100, 250, 250, 400.0])
    stw = 0.25 * np.array(
        [[0, 1, 0], [0.6, 0.8, 0], [0, 0.8, 0.6], *[[0] * 3] * 2, *[[0, 1, 0]] * 2]
    )
    table = ThrustTable(times, stw, np.zeros(7))

    def judged(target):
        problem = Transfer(
            start, target, mass=1000.0, engine=Engine(0.25, 2000.0), duration=400 * DAY
        )
        return assemble(problem, Plan(table, start, method="by hand"), verify(problem, table))

    missed = judged(start)
    return judged(missed.final), missed


@pytest.fixture(scope="session")
def spiral(transfers):
    """A made-up climb of 2000 revolutions, with a burn, a coast and a shadow in each."""
    turns = np.linspace(0, 2000, 2000 * 64 + 1)
    share, longitude = turns / 2000, 2 * np.pi * turns
    p, e, i = 7000 + 35000 * share**2, 0.3 * np.sin(np.pi * share) ** 2, 0.5 * (1 - share) + 0.01
    raan = -2.0 * np.sqrt(share + 0.01)
    orbit = Orbit.from_classical(EARTH, p=p, e=e, i=i, raan=raan, argp=-raan, nu=longitude)
    r, v = map(np.asarray, orbit.cartesian())
    pace = np.vecdot(r, r) / np.sqrt(EARTH.mu * p)
    times = np.append(0, np.cumsum(np.diff(longitude) * (pace[1:] + pace[:-1]) / 2))
    yaw, pitch = 0.8 * np.cos(longitude - raan), share * np.sin(longitude)
    stw = np.column_stack([np.sin(pitch) * np.cos(yaw), np.cos(pitch) * np.cos(yaw), np.sin(yaw)])
    stw *= 0.3 * (np.arange(len(turns)) % 64 < 40)[:, None]
    mass = 1000 - 150 * times / times[-1]
    good = transfers[0]
    shadows = np.column_stack([times[44::64], times[54::64]])
    summary = good.summary | {"duration_s": times[-1], "revolutions": 2000.0}
    summary |= {"target_equinoctial": [42000, 0, 0, 0, 0, 0]}
    summary["eclipses"] = {"count": 2000, "longest_s": np.diff(shadows).max(), "table": shadows}
    return dataclasses.replace(
        good,
        summary=summary,
        table=ThrustTable(times, stw, longitude),
        trajectory=Trajectory(times, r, v, mass, stw, float(EARTH.mu)),
        departure=Orbit.from_cartesian(EARTH, r[0], v[0], epoch="2030-03-01T00:00:00 UTC"),
    )


@pytest.fixture
def browse(tmp_path):
    """Open a page in headless Chromium, run a script on it, and return what the script returns
    with the lines of the browser's console."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")

    def run(page, script):
        # The page allows no script but its own, so the test's runs in a frame around it.
        frame = tmp_path / "frame.html"
        frame.write_text(FRAME % (html.escape(page), script), encoding="utf-8")
        root = hasattr(os, "geteuid") and os.geteuid() == 0
        flags = FLAGS.split() + ["--no-sandbox"] * root
        profile, address = f"--user-data-dir={tmp_path / 'profile'}", frame.as_uri()
        done = subprocess.run(
            [browser, *flags, profile, address], capture_output=True, text=True, timeout=300
        )
        console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
        found = re.search("<pre>(.+?)</pre>", done.stdout, re.S)
        assert found, console or done.stderr
        return json.loads(html.unescape(found[1])), console

    return run
