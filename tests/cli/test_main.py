import json
import os
import subprocess
import sys
import tomllib

import pytest

from jaxosc.cli import backend, example
from jaxosc.cli.console import Console
from jaxosc.cli.main import main

WITHOUT_JAX = """
import sys
from jaxosc.cli.console import Console
from jaxosc.cli.main import main
for words in sys.argv[1:]:
    try:
        print("status", main(words.split()))
    except SystemExit as stop:
        print("status", stop.code)
assert "jax" not in sys.modules
"""


def test_help_and_faults_in_a_scenario_need_no_jax(tmp_path):
    (tmp_path / "bad.toml").write_text('epoch = "2030-01-01"\n[spacecraft]\nmass = "1 N"')
    solving = ["transfer", "propagate", "sensitivity", "scan"]
    helped = ["--help", "example", *(f"{name} --help" for name in (*solving, "verify"))]
    refused = [*(f"{name} bad.toml" for name in solving), "verify absent", "transfr"]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_JAX, *helped, *refused],
        cwd=tmp_path,
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    statuses = [line[7:] for line in done.stdout.splitlines() if line.startswith("status ")]
    assert (done.returncode, statuses) == (0, ["0"] * len(helped) + ["2"] * len(refused)), (
        done.stderr
    )
    assert done.stderr.count("bad.toml, line 3: spacecraft.mass is '1 N'") == len(solving)
    assert {file.name for file in tmp_path.iterdir()} <= {"bad.toml", "cache"}


def test_examples_are_listed_and_printed_as_toml(capsys):
    assert main(["example", "--json"]) == 0
    assert "earth-mars" in json.loads(capsys.readouterr().out)["examples"]
    assert main(["example", "earth-mars"]) == 0
    assert tomllib.loads(capsys.readouterr().out)["spacecraft"]["mass"] == "1000 kg"


@pytest.mark.parametrize(
    ("error", "status"), [(RuntimeError("deep\ninside"), 1), (KeyboardInterrupt(), 130)]
)
def test_no_failure_shows_a_traceback(monkeypatch, capsys, error, status):
    def fail(*_):
        raise error

    monkeypatch.delenv("JAXOSC_TRACEBACK", raising=False)
    monkeypatch.setattr(example, "run", fail)
    assert main(["example", "--json"]) == status
    out, err = capsys.readouterr()
    assert json.loads(out)["exit_status"] == status
    assert (err.count("\n"), err[:7]) == (1, "error: ")


def test_the_cache_is_the_users_and_drops_its_oldest_programs(monkeypatch, tmp_path):
    folder = tmp_path / "jaxosc" / "xla"
    folder.mkdir(parents=True)
    for age, name in enumerate(["new", "old"]):
        (folder / name).write_bytes(bytes(60))
        os.utime(folder / name, (1000 - age, 1000 - age))
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    monkeypatch.setattr(backend, "_CACHE_BYTES", 100)
    monkeypatch.delitem(sys.modules, "jax", raising=False)
    backend.configure("auto")
    assert os.environ["JAX_COMPILATION_CACHE_DIR"] == str(folder)
    assert [file.name for file in folder.iterdir()] == ["new"]


def test_a_cache_that_cannot_be_made_is_done_without(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path / "file")})
    monkeypatch.delitem(sys.modules, "jax", raising=False)
    backend.configure("cpu")
    assert os.environ["JAX_PLATFORMS"] == "cpu"
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_gets_a_bar_even_if_it_reports_no_size(monkeypatch):
    reader, writer = os.openpty()
    with open(reader, "rb", 0) as screen, open(writer, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        console = Console()
        console.progress("propagating", 0.5, {"orbits": 7})
        console.close()
        print("end", file=terminal, flush=True)
        shown = b""
        while b"end" not in shown:
            shown += screen.read(4096)
    assert b"propagating  50%|" in shown and b"orbits 7" in shown
