"""Saving, resuming and warm starts, with a stand-in for the optimiser that logs its work."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.planning.scan.answer import Answer
from jaxosc.results.journal import Journal, answers_in

DAYS = np.arange(301.0, 313.0)
FAILING, OUTLIER = (304, 305, 306), 310


def scan(folder, stop=None, after=None, days=DAYS):
    """From no guess, three cells fail and one is dear. `stop` is called after so many solves."""

    def solve_all(tasks):
        for place, task in enumerate(tasks):
            if stop is not None and len(worked(folder)) == after:
                stop()
            day, cold = round(float(task.make().duration) / 86400), task.start is None
            with (folder / "log").open("a") as log:
                print(day, "cold" if cold else task.start.duration, file=log)
            cost = day * (2.0 if cold and day == OUTLIER else 1.0)
            answer = Answer("solved", cost, 1.0, day, 1.0, 1.0, cost, np.ones((3, 4), np.float32))
            yield {place: Answer("not_converged") if cold and day in FAILING else answer}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxosc.planning.scan.scan.solve_all", solve_all)
        patch.setattr("jaxosc.results.scan.page_file", lambda *_: {})
        return jo.scan(jo.load_scenario("earth-mars"), durations=86400 * days, out=folder / "out")


def worked(folder):
    return (folder / "log").read_text().splitlines() if (folder / "log").exists() else []


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return scan(folder), worked(folder)


def test_failures_and_outliers_are_solved_again_from_their_neighbours(whole):
    np.testing.assert_array_equal(whole[0].propellant, DAYS)
    assert len(whole[1]) == 12 + 6


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_killed_scan_resumes_with_nothing_lost_or_repeated(whole, tmp_path):
    killed = subprocess.run([sys.executable, __file__, tmp_path], check=False, timeout=300)
    assert killed.returncode == -signal.SIGKILL
    assert not jo.load(tmp_path / "out").complete
    # As a kill in the middle of a write would leave it.
    (tmp_path / "out" / "result.json").unlink()
    with (tmp_path / "out" / "journal.txt").open("a") as journal:
        journal.write('0badf00d [[0, 7, -1], "sol')
    assert scan(tmp_path).summary == whole[0].summary
    assert worked(tmp_path) == whole[1]


@pytest.mark.parametrize("after", [0, 12, 13, 17])
def test_an_interrupted_scan_says_so_and_goes_on(whole, tmp_path, after):
    with pytest.warns(jo.JaxoscWarning, match="not complete"):
        part = scan(tmp_path, interrupt, after)
    assert "NOT COMPLETE" in repr(part)
    assert (part.status == "pending").sum() == max(12 - after, 0)
    assert scan(tmp_path).summary == scan(tmp_path).summary == whole[0].summary
    assert worked(tmp_path) == whole[1]


def test_another_scan_keeps_out_of_the_folder(tmp_path):
    scan(tmp_path)
    with pytest.raises(jo.InputError, match="holds another result"):
        scan(tmp_path, days=DAYS + 1)


@given(st.integers(0, 200), st.binary(min_size=1, max_size=5))
def test_a_damaged_line_of_the_journal_is_dropped_and_never_misread(tmp_path_factory, place, junk):
    folder = tmp_path_factory.mktemp("journal")
    written = {(0, n, -1): Answer("solved", *[n + 0.1] * 6) for n in range(4)}
    journal = Journal(folder, "one")
    journal.add(written)
    journal.close()
    content = (folder / "journal.txt").read_bytes()
    found = answers_in(content[: 20 + place] + junk + content[21 + place :])
    assert len(found) >= 2
    assert found.items() <= written.items()


if __name__ == "__main__":
    scan(Path(sys.argv[1]), lambda: os.kill(os.getpid(), signal.SIGKILL), 7)
