"""What Ctrl-C and a scheduler's SIGTERM do to a command."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


def terminating_gently() -> contextlib.AbstractContextManager:
    """Take SIGTERM as Ctrl-C, so that the best result so far is kept."""
    return _handling(signal.default_int_handler, signal.SIGTERM)


def uninterrupted() -> contextlib.AbstractContextManager:
    """Let one interrupt pass unheeded, so that a finished result is saved. The next is obeyed."""

    def only_once(number: int, _: Any) -> None:
        signal.signal(number, signal.default_int_handler)

    return _handling(only_once, signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def _handling(handler: Any, *numbers: int) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if in_main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
