"""`jaxosc propagate` on a file of orbits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxosc as jo
from jaxosc.studies.propagation import run as running
from jaxosc.studies.propagation import saving
from jaxosc.studies.propagation.setup import PropagationSetup

STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
HEADER = f"name,{','.join(STATE)}\n"
FLEET = HEADER + (
    "low,7000,0,0,0,5.3,5.4\n"
    "broken,7000,0,zero,0,7.5,0\n"
    "=cmd(),10000,0,0,0,-8,0\n"
    "falling,7000,0,0,0,6,0\n"
    "buried,100,0,0,0,7,0\n"
    "<b>high</b>,42164,0,0,0,3.07,0.1\n"
)


def states(rows):
    return np.array([[float(row[key] or "nan") for key in STATE] for row in rows])


@pytest.mark.parametrize("seconds", [7200, -3600, 0])
def test_good_rows_complete_beside_bad_ones(run, integrate, seconds):
    done = run(FLEET, "--duration", f"{seconds} s")
    rows = done.table("final.csv")
    assert done.status == 0 and done.summary["forces"] == ["j2"] and "Forces: j2" in done.said
    assert list(rows[0])[:9] == ["name", "status", *STATE, "a_km"]
    assert [row["name"] for row in rows][:3] == ["low", "broken", "'=cmd()"]
    assert [row["status"].partition(":")[0] for row in rows] == [
        *("ok", "bad input", "ok", "hit the surface" if seconds else "ok", "bad input", "ok")
    ]
    for n in (0, 2, 5):
        start = FLEET.splitlines()[n + 1].split(",")[1:]
        expected = integrate(start, 0, seconds, j2=1.08262668e-3).y[:, -1]
        assert_allclose(states(rows)[n], expected, atol=1e-5, rtol=0)
    assert np.isnan(states(rows)[[1, 4]]).all()
    assert "broken, line 3: z_km is 'zero'" in done.said
    assert "buried, line 6: it starts inside the body" in done.said
    assert f"{3 if seconds else 2} of the 6 orbits did not complete" in done.said
    assert "<b>high" not in (done.folder / "report.html").read_text(encoding="utf-8")


def test_a_result_opens_and_is_an_input_again(run, tmp_path):
    first = run(FLEET, "--duration", "2 h")
    result = jo.load(first.folder)
    assert result.names[2] == "=cmd()" and result.ok.tolist() == [1, 0, 1, 0, 0, 1]
    assert_allclose(np.hstack(result.final.cartesian()), states(first.table("final.csv")), rtol=0)
    assert_allclose(np.linalg.norm(result.final.position[3]), 6378.137)
    assert "3 of 6 ok" in jo.write_report(result, tmp_path / "a.html").read_text(encoding="utf-8")
    back = run(first.folder / "final.csv", "--duration", "-2h", out="back")
    assert_allclose(states(back.table("final.csv"))[0], [7000, 0, 0, 0, 5.3, 5.4], atol=1e-5)


def test_chunks_change_nothing_and_an_interrupt_keeps_them(run, monkeypatch):
    whole = run(FLEET, "--duration", "2 h").table("final.csv")
    monkeypatch.setattr(running, "block_sizes", lambda: [3])
    monkeypatch.setattr(running, "devices_in_use", lambda: ["one"])
    monkeypatch.setattr(saving, "_ROWS_AT_ONCE", 4)
    pieces = run(FLEET, "--duration", "2 h").table("final.csv")
    assert [row["status"] for row in pieces] == [row["status"] for row in whole]
    assert_allclose(states(pieces), states(whole), atol=1e-8)

    def fly(self, rows, orbit, real=PropagationSetup.fly):
        if rows[0]:
            raise KeyboardInterrupt
        return real(self, rows, orbit)

    monkeypatch.setattr(PropagationSetup, "fly", fly)
    cut = run(FLEET, "--duration", "2 h")
    assert cut.status == 130
    assert [cut.table("final.csv")[n]["status"] for n in (0, 5)] == ["ok", "interrupted"]


def test_other_results_are_not_overwritten_unasked(run):
    assert run(FLEET).status == 0
    refused = run(FLEET.replace("low", "other"))
    assert refused.status == 2 and "holds another result" in refused.said
    assert run(FLEET.replace("low", "other"), "--force").status == 0


def test_the_real_catalogue_reaches_one_date(run, formats):
    from sgp4.api import Satrec

    path = formats / "tle/active_2026_03.tle"
    done = run(path, "--until", "2026-03-20T00:00:00")
    rows = done.table("final.csv")
    assert done.status == 0 and done.summary["frame"] == "GCRF" and "propagating" in done.said
    assert len(rows) == 3833 and done.summary["ok"] > 3800
    assert {row["epoch_utc"] for row in rows if row["status"] == "ok"} == {
        "2026-03-20T00:00:00.000000"
    }
    # SGP4 has drag and more harmonics, and is in TEME, so only the radius is compared.
    lines = path.read_text().splitlines()
    theirs = [
        Satrec.twoline2rv(*lines[n + 1 : n + 3]).sgp4(2461119.5, 0)[1]
        for n in range(0, 3 * 3833, 3)
    ]
    radii = np.linalg.norm([theirs, states(rows)[:, :3]], axis=-1)
    assert np.nanmedian(abs(radii[0] - radii[1])) < 1.0


def test_a_page_that_fails_does_not_cost_the_result(run, monkeypatch):
    monkeypatch.setattr("jaxosc.report.propagation._plot_population", lambda _: 1 / 0)
    done = run(FLEET, "--duration", "2 h")
    assert done.status == 0 and "report.html could not be made" in done.said
    assert done.summary["files"] == ["final.csv"] and jo.load(done.folder).ok.sum() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--duration", "1 km"], "--duration is '1 km', but 'km' is a unit of length"),
        (["--duration", "1 d", "--until", "2030-01-01"], "cannot be given together"),
        (["--duration", "1e20 s"], "the limit is a million years"),
        (["--until", "2030-01-01"], "these orbits have none"),
        (["--until", "01/02/2030"], "ambiguous"),
        (["--forces", "j2,darg"], "Did you mean 'drag'"),
        (["--forces", "drag"], "low, line 2: drag needs an area and a mass"),
        (["--forces", "j2", "--lifetime"], "A lifetime needs drag"),
        (["--name", "lwo"], "Did you mean 'low'"),
        (["--name", "buried"], "starts inside the body"),
        (["--name", "low", "--step", "0.001 s"], "the limit is 2,000,000"),
        (["--processes", "2"], "go together"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, options, message):
    done = run(FLEET, *options)
    assert done.status == 2 and message in done.summary["error"] and not done.folder.exists()
