"""A save is whole at every step, and a folder has one writer."""

import contextlib
import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from jaxosc import InputError, JaxoscWarning
from jaxosc.results.commit import current
from jaxosc.results.folder import claim, provenance, read_summary, write_folder
from jaxosc.results.load import load
from jaxosc.results.reading import read_result

SAVED = Path(__file__).parents[1] / "files" / "saved"
KINDS = sorted(x.name for x in SAVED.iterdir())
RECORD, NAMES = provenance("scan", size=1), ["table.csv"]
OPERATIONS = ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "fcntl.flock")


def contents(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir() if not x.name.startswith(".")}


def save_sample(kind, folder):
    summary = read_summary(SAVED / kind)
    files = {name: x for name, x in contents(SAVED / kind).items() if name != "result.json"}
    with claim(folder, "", summary, files, overwrite=True):
        write_folder(folder, summary, files)


def killed_at(step, action, *arguments):
    """Run `action` in a child that dies before its file operation of that number. True if so."""
    if not (child := os.fork()):
        count = itertools.count()
        sys.addaudithook(
            lambda event, _: event in OPERATIONS and next(count) == step and os.kill(os.getpid(), 9)
        )
        action(*arguments)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -9)
    return status != 0


def kill_at_every_step(root):
    """Save each kind over the one before it, and one in a new folder. It forks, so has no JAX."""
    for old, new in itertools.pairwise([None, *KINDS]):
        save_sample(new, root / "whole" / new)
        for step in itertools.count():
            folder = root / new / f"{step:03}"
            shutil.copytree(root / "whole" / old, folder) if old else folder.mkdir(parents=True)
            (folder / "mine.csv").write_text("mine")
            if not killed_at(step, save_sample, new, folder):
                break
    assert "jax" not in sys.modules


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    if not hasattr(os, "fork"):
        pytest.skip("it needs fork")
    root = tmp_path_factory.mktemp("killed")
    subprocess.run([sys.executable, __file__, root], check=True, timeout=300)
    return root


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("old", "new"), list(itertools.pairwise([None, *KINDS])))
def test_a_kill_at_any_step_leaves_the_old_result_or_the_new(killed, old, new):
    expected = {x: contents(killed / "whole" / x) if x else {} for x in (old, new)}
    found = []
    for folder in sorted((killed / new).iterdir()):
        kind = load(folder).summary["kind"] if current(folder, "result.json").exists() else None
        assert contents(folder) == expected[kind] | {"mine.csv": b"mine"}
        found.append(kind)
        save_sample(new, folder)  # no lock is left, and what was half done is cleared away
        assert {x.name for x in folder.iterdir()} == {*expected[new], "mine.csv"}
    assert [kind for kind, _ in itertools.groupby(found)] == [old, new] and len(found) > 20


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_folder("out", RECORD, {"a.csv": "old", "table.csv": "old"})


def test_a_table_that_is_open_keeps_the_old_result_whole(saved, hold_open):
    before = contents(saved)
    hold_open(saved / "table.csv")
    for files in ({"a.csv": "new", "table.csv": "new"}, {"a.csv": "new"}):
        with pytest.raises(InputError, match=r"table\.csv is open in another program"):
            write_folder(saved, RECORD, files)
        assert contents(saved) == before and len(list(saved.iterdir())) == 3
    with pytest.raises(InputError, match="Close it"), claim(saved, "", RECORD, NAMES):
        pass
    with claim(None, "out", RECORD, NAMES) as other:
        assert other == Path("out-2")


def test_a_table_opened_after_the_commit_is_replaced_once_it_is_closed(tmp_path, hold_open):
    save_sample("transfer", tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxosc.results.commit.require_replaceable", lambda *_: None)
        patch.setattr("jaxosc.results.folder.require_replaceable", lambda *_: None)
        close = hold_open(tmp_path / "trajectory.csv")
        with pytest.warns(JaxoscWarning, match="other programs will find some files"):
            save_sample("propagate", tmp_path)
            assert load(tmp_path).path.times.tolist() == [0, 300, 600, 900, 1200]
    close()
    assert load(tmp_path).names == ["CIRCLE"]
    assert contents(tmp_path)["trajectory.csv"] == contents(SAVED / "propagate")["trajectory.csv"]


def test_a_result_that_is_replaced_while_it_is_read_is_read_again(saved):
    def read(folder, summary, changes):
        if "again" not in summary:
            write_folder(folder, RECORD | {"again": True}, {"table.csv": "new"})
        return summary.get("again"), (folder / "table.csv").read_text()

    assert read_result(saved, read)[0] == (True, "new")


@contextlib.contextmanager
def another_run_in(folder):
    code = (
        "import json, sys; from jaxosc.results.folder import claim\n"
        "with claim(sys.argv[1], '', json.loads(sys.argv[2]), []): print(flush=True); input()"
    )
    command = [sys.executable, "-c", code, folder, json.dumps(RECORD)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        try:
            assert other.stdout.readline()
            yield
        finally:
            other.kill()


def test_a_folder_in_use_is_refused_or_passed_over_until_its_run_is_killed(saved, monkeypatch):
    monkeypatch.setattr("jaxosc.results.commit._WAIT", 0)
    with another_run_in(saved):
        busy = pytest.raises(InputError, match="in use by another run")
        with busy, claim(saved, "", RECORD, NAMES, overwrite=True):
            pass
        with claim(None, "out", RECORD, NAMES, overwrite=True) as other:
            assert other == Path("out-2")
        assert read_summary(saved)["files"] == ["a.csv", "table.csv"]
    with claim(None, "out", RECORD, NAMES) as same:
        assert same == saved
    assert not other.exists()


def test_threads_that_save_at_once_each_get_a_folder(saved):
    together = threading.Barrier(3, timeout=60)

    def save(number):
        with claim(None, "new", RECORD, NAMES) as folder:
            together.wait()
            write_folder(folder, RECORD, {"table.csv": str(number)})

    threads = [threading.Thread(target=save, args=(n,)) for n in range(3)]
    for act, thread in itertools.product(("start", "join"), threads):
        getattr(thread, act)()
    assert sorted(x.read_text() for x in Path().glob("new*/table.csv")) == ["0", "1", "2"]


if __name__ == "__main__":
    kill_at_every_step(Path(sys.argv[1]))
