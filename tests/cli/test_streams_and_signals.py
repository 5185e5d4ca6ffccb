"""Real pipes and signals, with a stand-in for a command's work so that no JAX is imported."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

from jaxosc.cli.console import Console

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX pipes and signals")

COMMAND = """
import gc, pathlib, signal, sys, time
from jaxosc.cli import verify
from jaxosc.cli.main import main
from jaxosc.cli.signals import uninterrupted

def interrupt(*_):
    signal.raise_signal(signal.{signal})
    sum(range(9))

def run(args, console):
{work}
    console.finish({{}}, "result")
    return 3

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
verify.run = run
sys.exit(main(["verify", "."]))
"""
CHATTER = """
console.progress("working")
print("a library's chatter" * 1000, flush=True)
print("and more", file=sys.stderr, flush=True)
with open("saved", "w") as file:
    file.write("whole" if file.fileno() > 2 else "a standard stream")
"""


def run(work, folder, name="SIGINT", through=(), **streams):
    code = COMMAND.format(work=textwrap.indent(work, "    "), signal=name)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(
        [*through, sys.executable, "-c", code], cwd=folder, timeout=100, **streams
    )


@pytest.mark.parametrize("broken", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_a_closed_pipe_costs_neither_the_result_nor_the_status(tmp_path, broken):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(CHATTER, tmp_path, **dict.fromkeys(broken, writer))
    os.close(writer)
    assert (done.returncode, (tmp_path / "saved").read_text()) == (3, "whole")
    assert done.stdout in (None, b"result\n") and b"rror" not in (done.stderr or b"")


def test_nor_do_streams_that_were_never_open(tmp_path):
    done = run(CHATTER, tmp_path, through=["sh", "-c", 'exec "$@" >&- 2>&-', "sh"])
    assert (done.returncode, (tmp_path / "saved").read_text()) == (3, "whole")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /dev/full")
def test_output_that_a_full_disk_lost_is_a_failure():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "jaxosc", "example"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, b"cannot write to standard output" in done.stderr) == (1, True)


def test_a_device_that_claims_to_be_a_terminal_gets_plain_lines(tmp_path, monkeypatch):
    """As NUL does on Windows."""
    with open(tmp_path / "nul", "w") as device:
        monkeypatch.setattr(device, "isatty", lambda: True, raising=False)
        monkeypatch.setattr(sys, "stderr", device)
        Console().progress("working", 0.5)
    assert "working, 50%" in (tmp_path / "nul").read_text()


WAIT = "\nfor _ in range(3000): time.sleep(0.01)"
PLACES = {
    "collector": "gc.callbacks.append(interrupt); gc.collect(); gc.callbacks.clear()",
    "finaliser": "type('Litter', (), {'__del__': interrupt})()",
    "careless library": "try: interrupt()\nexcept BaseException: pass",
    "library's own error": "try: interrupt()\nexcept BaseException: raise ImportError('failed')",
}


@pytest.mark.parametrize("place", PLACES)
def test_an_interrupt_is_not_lost_in_a(tmp_path, place):
    done = run(PLACES[place] + WAIT, tmp_path)
    assert (done.returncode, done.stdout) == (130, b"")
    assert done.stderr == b"error: interrupted before the result was ready.\n"


def test_an_interrupt_waits_for_the_end_of_an_import(tmp_path):
    (tmp_path / "library.py").write_text("import __main__\n__main__.interrupt()\nprint('whole')")
    done = run("import library" + WAIT, tmp_path, "SIGTERM")
    assert (done.returncode, done.stdout, done.stderr[:6]) == (130, b"", b"whole\n")


def test_an_interrupt_waits_for_a_save_and_is_then_obeyed(tmp_path):
    saving = "with uninterrupted():\n    interrupt()\n    pathlib.Path('saved').touch()"
    done = run(saving, tmp_path, signal.SIGHUP.name)
    assert (done.returncode, done.stdout, (tmp_path / "saved").exists()) == (130, b"", True)
