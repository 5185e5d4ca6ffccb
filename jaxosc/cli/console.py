"""What a command says: results on standard output, and all else on standard error."""

import contextlib
import errno
import io
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

from jaxosc.base.types import Json

SUCCESS, FAULT, BAD_INPUT, NO_SOLUTION, INTERRUPTED = 0, 1, 2, 3, 130
"""Exit statuses."""

_LOG_INTERVAL = 8.0  # seconds between lines on one stage, where there is no terminal to redraw
_TICK = 1.0  # seconds between redraws, while the work itself reports nothing
_READER_GONE = (errno.EPIPE, errno.EINVAL, errno.ECONNRESET)  # Windows gives EINVAL
_BAR = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
_NO_BAR = "{desc} {elapsed}{postfix}"
_LABELS = {"miss": "relative miss"}  # of the figures whose names do not give their units


class CommandError(Exception):
    """A failure that is not of the input, with its message and its exit status."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class _Stream:
    """A standard stream whose failure, as when `head` has closed the pipe, stops no work.

    Attributes:
        failure: the error that lost some text, unless its reader had only stopped reading.
    """

    def __init__(self, stream: Any) -> None:
        self.stream = io.StringIO() if stream is None else stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        with self._tolerantly():
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._tolerantly():
            self.stream.flush()

    def columns(self) -> int | None:
        """The width of the terminal, or None. Windows' NUL claims to be one, and has no size."""
        with contextlib.suppress(OSError):
            if self.stream.isatty():
                # A terminal may report no size, and tqdm would then find no room to draw in.
                return os.get_terminal_size(self.stream.fileno()).columns or 80
        return None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    @contextlib.contextmanager
    def _tolerantly(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure if error.errno in _READER_GONE else error
            # Python would fail again on what is left in the buffer, and exit with 120.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())


class Console:
    """The two streams of one command.

    Args:
        json: whether the result is printed as one JSON object.
        quiet: whether progress and notes are left out. Warnings never are. Each shows once.

    Attributes:
        finished: whether the result has been printed.
        exit_at_once: whether the process must end without Python's usual cleaning up.
    """

    def __init__(self, *, json: bool = False, quiet: bool = False) -> None:
        self.json, self.quiet = json, quiet
        _fill_closed_descriptors()
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a terminal may lack Δ or °; a file is UTF-8
                stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
        self._stdout, self._stderr = _Stream(sys.stdout), _Stream(sys.stderr)
        self._began = self._logged = time.monotonic()
        self._stage: str | None = None
        self._latest: tuple[str, float | None, str] | None = None  # the progress on show
        self._showing = threading.RLock()
        self._bar: Any = None
        self._said: list[str] = []
        self.finished = self.exit_at_once = False

    @property
    def lost_output(self) -> OSError | None:
        """Why standard output could not be written, as on a full disk."""
        return self._stdout.failure

    def progress(
        self, stage: str, fraction: float | None = None, figures: Mapping[str, object] | None = None
    ) -> None:
        """Show the stage in hand, the share of it that is done, and some figures."""
        if self.quiet:
            return
        details = ", ".join(
            f"{_LABELS.get(k, k.replace('_', ' '))} {_short(v)}" for k, v in (figures or {}).items()
        )
        share = None if fraction is None else min(max(float(fraction), 0.0), 1.0)
        self._latest = stage, share, details
        self._show()

    @contextlib.contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the progress moving through a long compilation, or one long compiled call."""
        over = threading.Event()

        def tick() -> None:
            while not over.wait(_TICK):
                self._show()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def note(self, text: str) -> None:
        if not self.quiet and not self.has_said(text):
            self._said.append(text)
            self._say(text)

    def warn(self, text: str) -> None:
        if text not in self._said:
            self._said.append(text)
            self._say(f"warning: {text}")

    def has_said(self, text: str) -> bool:
        """Whether a note or a warning has shown `text`, perhaps after the name of its file."""
        return any(said.endswith(text) for said in self._said)

    def error(self, text: str) -> None:
        self.close()
        self._say(f"error: {text}")

    def finish(self, summary: Json, text: str) -> None:
        """Print the result: `summary` with --json, and otherwise `text`."""
        self.close()
        if self.json:
            from jaxosc.results.folder import to_json

            text = to_json(summary)
        self.finished = True
        print(text.rstrip("\n"), file=self._stdout, flush=True)

    @contextlib.contextmanager
    def keeping_stdout(self) -> Iterator[None]:
        """Send to standard error whatever else is printed, by Python or by a compiled library."""
        stderr: Any = self._stderr
        with contextlib.redirect_stdout(stderr), contextlib.redirect_stderr(stderr):
            if self._stdout.stream is not sys.__stdout__:  # a caller has captured it
                yield
                return
            usual: Any = self._stdout.stream
            self._stdout.flush()
            with open(os.dup(1), "w", encoding=usual.encoding, errors="replace") as kept:
                self._stdout.stream = kept
                os.dup2(2, 1)
                try:
                    yield
                finally:
                    os.dup2(kept.fileno(), 1)
                    self._stdout.stream = usual

    def close(self) -> None:
        """Take the progress bar away, and flush the streams."""
        with self._showing:
            if self._bar is not None:
                self._bar.close()
            self._bar = self._latest = None
        self._stdout.flush()
        self._stderr.flush()

    def _show(self) -> None:
        with self._showing:
            if (latest := self._latest) is not None:
                (self._draw if self._stderr.columns() else self._log)(*latest)
                self._stage = latest[0]

    def _say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.write(text, file=self._stderr)
        else:
            print(f"{text}\n", end="", file=self._stderr, flush=True)  # no interrupt splits it

    def _draw(self, stage: str, share: float | None, details: str) -> None:
        from tqdm import tqdm

        layout = _NO_BAR if share is None else _BAR
        if self._bar is None:
            columns = self._stderr.columns() or 80
            room: dict[str, Any] = {"ncols": columns - 1, "nrows": 24, "file": self._stderr}
            self._bar = tqdm(desc=stage, total=1.0, bar_format=layout, leave=False, **room)
        self._bar.desc, self._bar.bar_format, self._bar.n = stage, layout, share or 0.0
        self._bar.set_postfix_str(details)

    def _log(self, stage: str, share: float | None, details: str) -> None:
        now = time.monotonic()
        if stage != self._stage or now - self._logged > _LOG_INTERVAL:
            parts = [stage, f"{share:.0%}" if share else "", details]
            self._say(f"[{now - self._began:5.1f} s] {', '.join(filter(None, parts))}")
            self._logged = now


def _fill_closed_descriptors() -> None:
    """After `2>&-`, the next file to be opened would become standard error."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


def _short(value: object) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    return f"{value:.6g}" if isinstance(value, float) else str(value)
