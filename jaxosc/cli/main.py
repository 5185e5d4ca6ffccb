"""The `jaxosc` command: its options, its exit statuses, and errors without a traceback."""

import argparse
import contextlib
import importlib
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import jaxosc
from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.cli import backend, processes
from jaxosc.cli.console import BAD_INPUT, FAULT, INTERRUPTED, SUCCESS, CommandError, Console
from jaxosc.cli.signals import interruptible, was_interrupted

# Each is a module of this package with `add_arguments(parser)` and `run(args, console)`.
_COMMANDS = {
    "transfer": "optimise a low-thrust transfer or mission, and verify it",
    "propagate": "fly a scenario, or a file of orbits",
    "sensitivity": "find what errors of thrust and state do to a flight",
    "scan": "solve many transfers at once",
    "verify": "fly a saved transfer again, and check it",
    "example": "list the built-in scenarios, or print one",
}
_SAVING = ("transfer", "propagate", "sensitivity", "scan")
_SERIAL = ("transfer", "verify")  # chains of small steps, for which no GPU is started
_EPILOGUE = """\
To start: `jaxosc transfer` solves Earth to Mars, and `jaxosc example earth-mars > mine.toml`
gives its scenario to edit. Exit status: 0 success, 2 bad input, 3 no solution found."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else list(argv)
    console = Console(json="--json" in argv, quiet=bool({"-q", "--quiet"} & set(argv)))
    status = INTERRUPTED
    with contextlib.suppress(KeyboardInterrupt), interruptible():
        try:
            status = _status(argv, console)
        except KeyboardInterrupt:
            status = INTERRUPTED
            if not console.finished:
                _fail(console, "interrupted before the result was ready.", status)
        finally:
            console.close()
        status = INTERRUPTED if was_interrupted() else status
    if (error := console.lost_output) is not None:
        console.error(f"cannot write to standard output: {error.strerror}.")
        status = status or FAULT
    if console.exit_at_once:
        os._exit(status)
    return status


def _status(argv: list[str], console: Console) -> int:
    try:
        return _run(argv, console)
    except InputError as error:
        return _fail(console, str(error), BAD_INPUT)
    except CommandError as error:
        return _fail(console, str(error), error.status)
    except Exception as error:
        if was_interrupted():  # a library has turned the interrupt into an error of its own
            raise KeyboardInterrupt from None
        if os.environ.get("JAXOSC_TRACEBACK"):
            raise
        return _fail(console, _unexpected(error), FAULT)


def _run(argv: list[str], console: Console) -> int:
    parser = _parser(next((word for word in argv if not word.startswith("-")), None))
    args = parser.parse_args(_with_negatives_joined(argv))
    if args.command is None:
        parser.print_help()
        return SUCCESS
    if args.command != "example":
        backend.configure(
            "cpu" if args.device == "auto" and args.command in _SERIAL else args.device
        )
    command = importlib.import_module(f"jaxosc.cli.{args.command}")
    with _warnings_to(console), console.keeping_stdout(), processes.joined(args, console):
        if getattr(args, "device", None) == "gpu":
            backend.require_gpu()
        with console.ticking():
            return command.run(args, console)


def _with_negatives_joined(argv: list[str]) -> list[str]:
    """`--duration -1d` as `--duration=-1d`, since argparse would take the value for an option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            word = f"{words.pop()}={word}"
        words.append(word)
    return words


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the arguments of the chosen command alone, so that no other is imported."""
    parser = _Parser(
        prog="jaxosc",
        description="A differentiable orbit propagator and low-thrust optimiser.",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxosc {jaxosc.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, purpose in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        sub = commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)
        if name == chosen:
            importlib.import_module(f"jaxosc.cli.{name}").add_arguments(sub)
            _add_shared(sub, name)
    return parser


def _add_shared(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    if command in _SAVING:
        add("--out", type=Path, metavar="DIR", help="where to save (default: after the input)")
        add("--force", action="store_true", help="overwrite other results in that folder")
    add("--json", action="store_true", help="print the result as one JSON object")
    if command != "example":
        add("-q", "--quiet", action="store_true", help="show no progress")
        add("--device", choices=backend.DEVICES, default="auto", help="where to compute")


def _fail(console: Console, message: str, status: int) -> int:
    console.error(message)
    if console.json and not console.finished:
        console.finish({"error": message, "exit_status": status}, "")
    return status


def _unexpected(error: Exception) -> str:
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return (
            "out of memory. Make the batch, the duration or the number of samples smaller. On a "
            "GPU, stop what else uses it, or use --device cpu."
        )
    if (reason := backend.failure_to_start(error)) is not None:
        return reason
    first_line = str(error).partition("\n")[0][:300]
    return (
        f"jaxosc failed, through no fault of your input ({type(error).__name__}: {first_line}). "
        "Run it with JAXOSC_TRACEBACK=1 for the details."
    )


@contextlib.contextmanager
def _warnings_to(console: Console) -> Iterator[None]:
    """Show each warning once, as a sentence."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = str(message)
        if not (text.startswith(backend.UNREADABLE) and backend.drop_unreadable(text)):
            console.warn(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxoscWarning)
        warnings.filterwarnings("always", backend.UNREADABLE)
        warnings.showwarning = show
        yield
