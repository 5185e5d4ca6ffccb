import json
import os
import subprocess
import sys
import tomllib

import pytest

from jaxosc.cli import backend, example
from jaxosc.cli.console import Console
from jaxosc.cli.main import main
from jaxosc.compiler import runtime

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


@pytest.fixture
def options(monkeypatch):
    """What a command sets in JAX, if it is the first to import it."""
    chosen = {}
    for module in (backend, runtime):
        monkeypatch.setattr(module, "set_option", chosen.__setitem__)
    monkeypatch.setattr(runtime, "_folders", [])
    monkeypatch.delitem(sys.modules, "jax", raising=False)
    return chosen


def test_the_cache_is_the_users_and_drops_its_oldest_programs(monkeypatch, tmp_path, options):
    folder = tmp_path / "jaxosc" / "xla"
    folder.mkdir(parents=True)
    for age, name in enumerate(["new", "old"]):
        (folder / name).write_bytes(bytes(60))
        os.utime(folder / name, (1000 - age, 1000 - age))
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    monkeypatch.setattr(backend, "_CACHE_BYTES", 100)
    backend.configure("auto")
    assert options["jax_compilation_cache_dir"] == str(folder)
    assert [file.name for file in folder.iterdir()] == ["new"]
    assert list(os.environ) == ["XDG_CACHE_HOME"]


def test_a_cache_that_cannot_be_made_is_done_without(monkeypatch, tmp_path, options):
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path / "file")})
    backend.configure("cpu")
    assert options == {"jax_platforms": "cpu"}


def test_the_cache_can_be_moved_or_turned_off(monkeypatch, tmp_path, options):
    moved = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "mine")}
    monkeypatch.setattr(os, "environ", moved | {"JAX_ENABLE_COMPILATION_CACHE": "0"})
    backend.configure("auto")
    assert runtime.programs_folder() is None
    monkeypatch.setattr(os, "environ", moved)
    backend.configure("auto")
    assert runtime.programs_folder() == tmp_path / "mine"


TRACED = """
import sys
from jaxosc.cli import backend
from jaxosc.cli.main import main

backend.configure("cpu")
import jax

def note(event, seconds, fun_name=None):
    if event.endswith("jaxpr_trace_duration"):
        print(f"traced {fun_name}", file=sys.stderr)

jax.monitoring.register_event_duration_secs_listener(note)
sys.exit(main(["transfer", "other.toml", "--json", "--force"]))
"""


@pytest.mark.slow
def test_a_second_transfer_traces_no_optimiser_and_heeds_its_new_numbers(tmp_path, capsys):
    main(["example", "earth-mars"])
    scenario, runs = capsys.readouterr().out, []
    settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "programs")}
    for thrust in ('"0.6 N"', '"0.5 N"'):
        (tmp_path / "other.toml").write_text(scenario.replace('"0.5 N"', thrust))
        command = [sys.executable, "-c", TRACED]
        runs.append(subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True))
    assert [b"traced _advance" in x.stderr for x in runs] == [True, False]
    assert json.loads(runs[1].stdout)["final_mass_kg"] == pytest.approx(603.935, abs=0.01)


TWO_PROGRAMS = """
import pathlib, sys
from jaxosc.cli import verify
from jaxosc.cli.main import main

def run(args, console):
    import jax, numpy

    def twice(x):
        return 2 * x

    def entries():
        return {x.name: x.read_bytes() for x in folder.iterdir()}

    def compute():
        jax.clear_caches()
        return [jax.jit(twice)(numpy.ones(n)).sum() for n in (2, 3)]

    folder = pathlib.Path(jax.config.jax_compilation_cache_dir)
    compute()
    whole = entries()
    cut, other = sorted(name for name in whole if "twice" in name)
    for length in (len(whole[cut]) // 2, 0):
        (folder / cut).write_bytes(whole[cut][:length])
        written = (folder / other).stat().st_mtime_ns
        assert compute() == [4, 6]
        assert len(entries()[cut]) > 0.9 * len(whole[cut])
        assert (folder / other).stat().st_mtime_ns == written
    return 0

verify.run = run
sys.exit(main(["verify", "."]))
"""


def test_a_cut_entry_of_the_cache_is_written_anew_in_silence(tmp_path):
    plain = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    plain |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    command = [sys.executable, "-c", TWO_PROGRAMS]
    done = subprocess.run(command, env=plain | {"JAXOSC_TRACEBACK": "1"}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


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
